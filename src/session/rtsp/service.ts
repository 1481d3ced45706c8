import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { remember } from '../../cache/remember.js';
import type { Title } from '../../cache/title.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import type { Foreign } from '../../protocol/rtsp/framer.js';
import { type Request, Response } from '../../protocol/rtsp/message.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import { plainAddress } from '../../protocol/subnet.js';
import type { Gateway, Session } from '../gateway.js';
import { Broadcasts } from './broadcast.js';
import { Connection, type ConnectionListener } from './connection.js';
import { Described, keyOf } from './described.js';
import { Door } from './door.js';
import type { Call, Front } from './front.js';
import { Ports } from './ports.js';
import { Register } from './register.js';
import { RtspSession } from './session.js';
import { METHODS } from './stand-in.js';
import type { Commons } from './tracks.js';

export const MAX_REDIRECTS = 5;
const MAX_DESCRIPTIONS = 4096;
/** Players that open a new connection for SETUP do so at once. */
const DESCRIPTION_MS = 30_000;
/** How long a viewer of a cached title waits for an origin that need not be asked. */
const REACHABLE_MS = 2000;

/** What has been learnt on one connection, outside any session. */
interface Memory {
  described?: Described | undefined;
  titleUrl?: string;
  /** Some origins give a session its id before SETUP. */
  earlyId?: string | undefined;
  originIsDown?: boolean;
  /** Stands in the listing for a connection that is not RTSP 1.0. */
  foreign?: Session;
}

export function redirectOf(response: Response): string | undefined {
  return response.status >= 300 && response.status < 400 ? response.get('Location') : undefined;
}

/** Takes viewers' RTSP connections, and finds the session that each request belongs to. */
export class RtspService implements ConnectionListener, Commons {
  readonly ports: Ports;
  readonly broadcasts: Broadcasts;

  private readonly register: Register;
  private readonly connections = new Map<Connection, Memory>();
  private readonly door: Door;
  private readonly recent = new Map<string, { readonly described: Described; readonly atMs: number }>();

  constructor(
    readonly gateway: Gateway,
    readonly front: Front,
  ) {
    this.ports = new Ports(gateway.settings);
    this.broadcasts = new Broadcasts(gateway, this.ports);
    this.register = new Register(gateway);
    this.door = new Door(
      gateway,
      (connection) =>
        this.connections.get(connection)?.foreign !== undefined || this.register.sessionsOn(connection).length > 0,
    );
  }

  accept(socket: Socket): void {
    socket.on('error', () => undefined);
    const [address, localAddress] = [plainAddress(socket.remoteAddress), plainAddress(socket.localAddress)];
    if (address === undefined || localAddress === undefined) return void socket.destroy();
    if (!this.door.admits(address)) {
      socket.write(Response.build(503).toBuffer());
      return socket.destroySoon();
    }
    const viewer = { address, port: socket.remotePort ?? 0 };
    const connection = new Connection(
      this.gateway,
      socket,
      viewer,
      { address: localAddress, port: socket.localPort ?? 0 },
      this,
    );
    this.connections.set(connection, {});
    this.door.enter(connection);
    if (!this.front.onOpen(connection)) connection.close();
  }

  close(): void {
    for (const connection of this.connections.keys()) connection.close();
  }

  async onRequest(request: Request, connection: Connection): Promise<void> {
    if (!this.door.admitsRequest(connection)) return connection.turnAway(503, request.cseq);
    const routed = this.front.route(request, connection);
    if (routed instanceof Response) return connection.write(routed);
    const call = await this.withOwnProbeAddress(routed);
    const id = parseSession(request.get('Session'))?.id;
    const found = id === undefined ? undefined : this.register.find(call, id);
    if (found instanceof RtspSession) return found.handle(call);
    if (found && id !== this.memoryOf(call).earlyId) return call.reply(request.reply(454));
    return request.method === 'SETUP' ? this.openSession(call) : this.pass(call, 0);
  }

  onForeign(protocol: Foreign['protocol'], connection: Connection): boolean {
    if (!this.front.tunnels(protocol, connection)) return false;
    const url = `${protocol}://${formatEndpoint(connection.link?.origin ?? connection.local)}/`;
    const viewer = formatEndpoint(connection.viewer);
    const foreign: Session = {
      view: () => ({ viewer, url, state: 'playing', delivery: 'relay', reason: 'protocol' }),
      tick: () => undefined,
      close: () => connection.close(),
      endpoints: () => [connection.viewer, connection.link?.local ?? []].flat(),
    };
    this.connections.set(connection, { foreign });
    this.gateway.add(foreign);
    this.gateway.noteRelay('protocol', url);
    return true;
  }

  outlivesOrigin(connection: Connection): boolean {
    const sessions = this.register.sessionsOn(connection);
    if (sessions.some(({ delivery }) => delivery?.positionSeconds !== undefined)) return true;
    return this.front.speaksForOrigin(connection) && !sessions.some(({ reason }) => reason);
  }

  onWeight(connection: Connection): void {
    this.door.weigh(connection);
  }

  onClose(connection: Connection): void {
    const { foreign } = this.connections.get(connection) ?? {};
    if (foreign) this.gateway.remove(foreign);
    this.connections.delete(connection);
    this.door.leave(connection);
  }

  /** Sends on a request that belongs to no session here. */
  private async pass(call: Call, redirects: number): Promise<void> {
    const { request, link, rule } = call;
    const memory = this.memoryOf(call);
    const elsewhere =
      this.gateway.broker && request.method === 'DESCRIBE' && redirects === 0 ? await this.elsewhere(call) : undefined;
    if (elsewhere !== undefined) return call.connection.write(request.reply(302, { Location: elsewhere }));
    const remembered = this.rememberedFor(call);
    const response = await (remembered ? this.askIfReachable(call) : forward(call));
    if (remembered && !response) return this.answerFromMemory(call, remembered);
    if (!response) return this.front.speaksForOrigin(call.connection) ? call.reply(request.reply(502)) : undefined;

    const location = redirectOf(response);
    if (location !== undefined && redirects >= MAX_REDIRECTS) return call.reply(request.reply(502));
    const next = location === undefined ? undefined : await this.front.onRedirect(call, location);
    if (next) return this.pass(await this.withOwnProbeAddress(next), redirects + 1);

    if (!request.has('Session')) memory.earlyId = parseSession(response.get('Session'))?.id ?? memory.earlyId;
    if (request.method !== 'DESCRIBE') return call.reply(response);
    this.describe(call, response, Described.from(link.origin, request, response, rule));
  }

  private describe(call: Call, response: Response, described: Described | undefined): void {
    Object.assign(this.memoryOf(call), { described, titleUrl: call.viewerUrl });
    if (described) remember(this.recent, partyOf(call), { described, atMs: performance.now() }, MAX_DESCRIPTIONS);
    call.reply(response, described);
  }

  private elsewhere({ request, link, rule, connection, viewerUrl }: Call): Promise<string | undefined> | undefined {
    const key = this.gateway.broker && keyOf(link.origin, request.url, rule);
    return key === undefined ? undefined : this.gateway.broker?.redirect(connection.viewer.address, key, viewerUrl);
  }

  private titleOf({ request, link, rule }: Call): Title | undefined {
    return this.gateway.catalogue.find(keyOf(link.origin, request.url, rule) ?? '');
  }

  /** What may be served of a title without the origin's word. */
  private rememberedFor(call: Call): Described | undefined {
    const { request, rule } = call;
    if (rule.check === 'always' || rule.bypass || !['OPTIONS', 'DESCRIBE'].includes(request.method)) return undefined;
    const title = this.titleOf(call);
    return title?.complete(undefined, 1) ? Described.remember(title.identity, request.url) : undefined;
  }

  /** Undefined also if the origin is too busy, as a recorder with no slot left is. */
  private async askIfReachable(call: Call): Promise<Response | undefined> {
    const memory = this.memoryOf(call);
    // Missing layers can come only from the origin.
    const whole = this.titleOf(call)?.complete();
    if ((call.rule.check === 'never' && whole) || memory.originIsDown) return undefined;
    const response = await Promise.race([forward(call), sleep(REACHABLE_MS, undefined, { ref: false })]);
    memory.originIsDown = !response || [453, 500, 502, 503, 504].includes(response.status);
    return memory.originIsDown ? undefined : response;
  }

  private answerFromMemory(call: Call, described: Described): void {
    const { request } = call;
    if (request.method === 'OPTIONS') return call.reply(request.reply(200, { Public: METHODS }));
    const body = Buffer.from(described.identity.description ?? '', 'latin1');
    const response = request.reply(200, { 'Content-Base': described.base }).withBody(body, 'application/sdp');
    this.describe(call, response, described);
  }

  private async openSession(call: Call): Promise<void> {
    if (!this.gateway.admits()) return call.reply(call.request.reply(453));
    this.gateway.arriving++;
    try {
      await this.register.freeFor(call);
      await this.sessionFor(call).handle(call);
    } finally {
      this.gateway.arriving--;
    }
  }

  private sessionFor(call: Call): RtspSession {
    const recent = this.recent.get(partyOf(call));
    const fresh = recent && performance.now() - recent.atMs < DESCRIPTION_MS ? recent.described : undefined;
    const origin = formatEndpoint(call.link.origin);
    const described = [this.memoryOf(call).described, fresh].find(
      (each) => each?.identity.origin === origin && each.trackAt(call.request.url) !== undefined,
    );
    const session: RtspSession = new RtspSession(this, call, described, {
      onId: (id) => this.register.add(session, id),
      onClosed: () => this.register.onLeft(session),
      isNamed: (port) => this.register.isNamed(session.connection, port),
      speaksForOrigin: () => this.front.speaksForOrigin(session.connection),
    });
    session.titleUrl = this.memoryOf(call).titleUrl;
    return session;
  }

  /** ZTE's servers compare this header with the connection, which is the gateway's and not the viewer's. */
  private async withOwnProbeAddress(call: Call): Promise<Call> {
    const { request, link, rule } = call;
    if (!request.has('x-NAT') && !(rule.zteProbe && ['DESCRIBE', 'SETUP'].includes(request.method))) return call;
    const ends = await link.ends();
    link.probes = ends?.local.address.includes('.') === true;
    return ends && link.probes ? { ...call, request: request.with('x-NAT', formatEndpoint(ends.local)) } : call;
  }

  private memoryOf({ connection }: Call): Memory {
    return this.connections.get(connection) ?? {};
  }
}

function forward({ link, request }: Call): Promise<Response | undefined> {
  return new Promise((resolve) => link.forward(request, resolve));
}

function partyOf({ connection, link }: Call): string {
  return `${connection.viewer.address} ${formatEndpoint(link.origin)}`;
}
