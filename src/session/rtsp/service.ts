import type { Socket } from 'node:net';
import { formatEndpoint } from '../../dataplane/sockets.js';
import { type Request, Response } from '../../protocol/rtsp/message.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import { parseTransports } from '../../protocol/rtsp/transport.js';
import type { Gateway } from '../gateway.js';
import { remember } from '../origins.js';
import { Connection, type ConnectionListener } from './connection.js';
import { Described } from './described.js';
import { RtspSession } from './session.js';
import type { Upstream } from './upstream.js';

export const MAX_CONNECTIONS = 16_384;
/** A whole building may share one address. */
export const MAX_CONNECTIONS_PER_ADDRESS = 2048;
export const MAX_SESSIONS = 16_384;
const MAX_DESCRIPTIONS = 4096;
/** Players that open a new connection for SETUP do so at once. */
const DESCRIPTION_MS = 30_000;

/** What is known of one viewer's address at one origin. */
interface Party {
  readonly sessions: Map<string, RtspSession>;
  /** Upstream sessions that outlive their viewers, by the ids that those knew. */
  readonly orphans: Map<string, Upstream>;
}

/** Takes the diverted RTSP connections, and finds the session that each request belongs to. */
export class RtspService implements ConnectionListener {
  private readonly connections = new Map<Connection, Described | undefined>();
  private readonly connectionsByAddress = new Map<string, number>();
  private readonly parties = new Map<string, Party>();
  private readonly recent = new Map<string, { readonly described: Described; readonly atMs: number }>();

  constructor(private readonly gateway: Gateway) {}

  accept(socket: Socket): void {
    const { remoteAddress, remotePort = 0, localAddress, localPort = 0 } = socket;
    socket.on('error', () => undefined);
    // A connection made to the listener itself was not diverted, and has no origin.
    if (!remoteAddress || !localAddress || ['127.0.0.1', '::1'].includes(localAddress)) return void socket.destroy();
    const count = this.connectionsByAddress.get(remoteAddress) ?? 0;
    if (this.connections.size >= MAX_CONNECTIONS || count >= MAX_CONNECTIONS_PER_ADDRESS) {
      this.gateway.counters.refusedViewers++;
      socket.write(Response.build(503).toBuffer());
      return socket.destroySoon();
    }
    this.connectionsByAddress.set(remoteAddress, count + 1);
    const [viewer, origin] = [
      { address: remoteAddress, port: remotePort },
      { address: localAddress, port: localPort },
    ];
    this.connections.set(new Connection(this.gateway, socket, viewer, origin, this), undefined);
  }

  close(): void {
    for (const connection of this.connections.keys()) connection.close();
  }

  async onRequest(request: Request, connection: Connection): Promise<void> {
    const party = this.party(connection);
    const id = parseSession(request.get('Session'))?.id ?? '';
    const session = party?.sessions.get(id);
    if (session) return session.handle(request, connection);
    if (party?.orphans.has(id)) return connection.write(request.reply(454));
    if (request.method === 'SETUP' && party) await this.freePorts(party, request);
    return new Promise((resolve) => {
      connection.link.forward(request, (response) => {
        if (response) this.gateway.guard(() => this.observe(request, response, connection));
        if (response) connection.write(response);
        resolve();
      });
    });
  }

  delivers(connection: Connection): boolean {
    const sessions = this.party(connection)?.sessions.values() ?? [];
    return [...sessions].some((session) => session.isOn(connection) && session.delivery?.positionSeconds !== undefined);
  }

  onClose(connection: Connection): void {
    this.connections.delete(connection);
    const { address } = connection.viewer;
    const count = (this.connectionsByAddress.get(address) ?? 0) - 1;
    if (count > 0) this.connectionsByAddress.set(address, count);
    else this.connectionsByAddress.delete(address);
  }

  private observe(request: Request, response: Response, connection: Connection): void {
    if (request.method === 'DESCRIBE') {
      const described = Described.from(connection.link.origin, request, response);
      if (connection.open) this.connections.set(connection, described);
      if (described)
        remember(this.recent, partyKey(connection), { described, atMs: performance.now() }, MAX_DESCRIPTIONS);
    }
    const id = request.method === 'SETUP' && response.ok ? parseSession(response.get('Session'))?.id : undefined;
    // A session that is not tracked is simply relayed.
    if (id === undefined || this.gateway.sessions.size >= MAX_SESSIONS) return;
    const known = this.party(connection)?.sessions.get(id);
    (known ?? this.openSession(id, request, connection)).addTrack(request, response);
  }

  private openSession(id: string, setup: Request, connection: Connection): RtspSession {
    const key = partyKey(connection);
    const recent = this.recent.get(key);
    const fresh = recent && performance.now() - recent.atMs < DESCRIPTION_MS ? recent.described : undefined;
    const described = [this.connections.get(connection), fresh].find((each) => each?.trackAt(setup.url) !== undefined);
    const party = this.party(connection) ?? { sessions: new Map(), orphans: new Map() };
    const tidy = (): void => {
      if (party.sessions.size + party.orphans.size === 0) this.parties.delete(key);
    };
    const session: RtspSession = new RtspSession(this.gateway, id, connection, described, setup.url, (kept) => {
      party.sessions.delete(id);
      if (!kept) return tidy();
      party.orphans.set(id, session.upstream);
      session.upstream.onClosed = () => {
        party.orphans.delete(id);
        tidy();
      };
    });
    party.sessions.set(id, session);
    this.parties.set(key, party);
    return session;
  }

  /** A viewer that sets up on a port again has left the session that had it, whose media would mix with the new. */
  private async freePorts({ sessions, orphans }: Party, setup: Request): Promise<void> {
    const ports = parseTransports(setup.get('Transport')).map(({ clientPort }) => clientPort?.rtp);
    const clashes = ({ setups, inlets }: Upstream): boolean =>
      inlets.size > 0 && [...setups.values()].some(({ viewerPort }) => ports.includes(viewerPort));
    const stale = [...sessions.values()].filter(({ upstream }) => clashes(upstream));
    const upstreams = [...orphans.values(), ...stale.map(({ upstream }) => upstream)].filter(clashes);
    for (const session of stale) session.close();
    for (const upstream of upstreams) this.gateway.reclaim(upstream);
    await Promise.all(upstreams.map((upstream) => upstream.close()));
  }

  private party(connection: Connection): Party | undefined {
    return this.parties.get(partyKey(connection));
  }
}

function partyKey({ viewer, link }: Connection): string {
  return `${viewer.address} ${formatEndpoint(link.origin)}`;
}
