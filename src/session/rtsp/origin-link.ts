import { connect, isIP, type Socket } from 'node:net';
import { connect as connectSecurely } from 'node:tls';
import type { Endpoint } from '../../dataplane/native.js';
import { connectAs } from '../../dataplane/sockets.js';
import type { Framed } from '../../protocol/rtsp/framer.js';
import type { InterleavedFrame } from '../../protocol/rtsp/interleaved.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { plainAddress } from '../../protocol/subnet.js';
import type { Rule } from '../rules.js';
import type { Account } from './account.js';
import { Wire } from './wire.js';

const ANSWER_TIMEOUT_MS = 10_000;
const MAX_OPEN_REQUESTS = 64;
/** Some origins never answer these, so nothing waits longer for one. */
export const KEEP_ALIVES = ['OPTIONS', 'GET_PARAMETER', 'SET_PARAMETER'];
export const KEEP_ALIVE_PATIENCE_MS = 1000;
const VIEWERS_OWN = ['DESCRIBE', 'SETUP', 'PLAY'];

/** Called with no response if the connection ends first. */
export type OnReply = (response: Response | undefined) => void;

export interface Target {
  /** A proxy may know it by name. */
  readonly origin: Endpoint;
  /** The viewer's address. With none, the machine's own is used. */
  readonly from?: string | undefined;
  readonly tls?: Rule['tls'] | undefined;
}

/** The addresses of an open connection. */
export interface Ends {
  readonly local: Endpoint;
  readonly remote: string;
}

/** The viewer's side of a link. It gets what the origin sends of its own accord, and nobody else has taken. */
export interface LinkListener {
  onFromOrigin(item: Request | Response | InterleavedFrame | Buffer, source: Wire): void;
  onLinkClosed(link: OriginLink, failed: boolean): void;
}

/** An upstream session on a link. */
export interface Tenant {
  /** True if the origin's request is dealt with, and is not for the viewer. */
  onRequest(request: Request): boolean;
  onLinkClosed(): void;
}

interface OpenRequest {
  readonly request: Request;
  readonly onReply: OnReply;
  /** After this, only a reply with its CSeq is expected. */
  expiresMs: number;
}

/** The connection to an origin. It is opened again if it is needed after a close. */
export class OriginLink {
  listener: LinkListener | undefined;
  account: Account | undefined;
  wire: Wire | undefined;
  /** This end of the last connection. */
  local: Endpoint | undefined;
  readonly tenants = new Set<Tenant>();
  /** The last connection was closed from the far end, without notice. */
  lost = false;
  /** The origin has seen only the viewer's own requests, with their own numbers. */
  pristine = true;
  /** The origin waits for ZTE's probe. */
  probes = false;

  private open: OpenRequest[] = [];
  private lastForwarded: OpenRequest | undefined;
  private opening: Promise<Ends | undefined> = Promise.resolve(undefined);
  private lastCseq = 0;
  private holders = 0;
  private raw = false;
  private closeAnnounced = false;

  constructor(readonly target: Target) {}

  get origin(): Endpoint {
    return this.target.origin;
  }

  get idle(): boolean {
    return this.open.length === 0;
  }

  /** Undefined if the origin cannot be reached. */
  ends(): Promise<Ends | undefined> {
    this.connect();
    return this.opening;
  }

  /** The link closes when its last holder lets go. */
  hold(): void {
    this.holders++;
  }

  release(): void {
    if (--this.holders === 0) this.wire?.close();
  }

  /** Sends a viewer's request. The reply comes back under the viewer's CSeq, before anything that follows it. */
  forward(request: Request, onReply: OnReply): void {
    const { cseq } = request;
    const fits = this.pristine || cseq === undefined || cseq > this.lastCseq;
    this.signAndSend(fits ? request : this.renumber(request), this.account?.forViewers === true, (response) =>
      onReply(cseq === undefined || response?.cseq === cseq ? response : response?.with('CSeq', cseq)),
    );
    this.lastForwarded = this.open.at(-1);
  }

  /** The viewer's next request will not wait for the answer to its last, and must not lose its own answer to it. */
  giveUpOnLast(): void {
    if (this.lastForwarded) this.lastForwarded.expiresMs = 0;
  }

  /** Sends a request of the gateway's own making. Undefined if no answer comes. */
  ask(request: Request): Promise<Response | undefined> {
    const signs = this.account?.forViewers === true || !VIEWERS_OWN.includes(request.method);
    const patienceMs = KEEP_ALIVES.includes(request.method) ? 2 * KEEP_ALIVE_PATIENCE_MS : ANSWER_TIMEOUT_MS;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, patienceMs, undefined);
      this.signAndSend(this.renumber(request), signs, (response) => {
        clearTimeout(timer);
        resolve(response);
      });
    });
  }

  /** Stops reading RTSP: from here on, bytes pass as they are. */
  passThrough(): void {
    this.raw = true;
    const rest = this.wire?.framer.takeRest();
    if (this.wire && rest?.length) this.listener?.onFromOrigin(rest, this.wire);
  }

  connect(): Wire | undefined {
    if (this.wire) return this.wire;
    try {
      const wire: Wire = new Wire(this.dial(), {
        onData: (chunk) => this.read(chunk, wire),
        onEnd: () => wire.destroy(),
        onClose: (failed) => this.closed(failed),
      });
      this.wire = wire;
      this.opening = endsOf(wire.socket, this.origin);
      void this.opening.then((ends) => (this.local = ends?.local));
    } catch {
      // No route, or no descriptor left.
      this.opening = Promise.resolve(undefined);
      setImmediate(() => this.closed(true));
    }
    return this.wire;
  }

  protected send(request: Request, onReply: OnReply): void {
    this.lastCseq = Math.max(this.lastCseq, request.cseq ?? 0);
    const expiresMs = KEEP_ALIVES.includes(request.method) ? performance.now() + KEEP_ALIVE_PATIENCE_MS : Infinity;
    if (this.open.push({ request, onReply, expiresMs }) > MAX_OPEN_REQUESTS) this.open.shift();
    this.connect()?.pass(request.toBuffer());
  }

  private dial(): Socket {
    const { origin, from, tls } = this.target;
    if (from !== undefined) return connectAs(from, origin);
    const where = { host: origin.address, port: origin.port };
    const servername = isIP(origin.address) === 0 ? origin.address : undefined;
    const socket = tls
      ? connectSecurely({ ...where, servername, ca: tls.ca, rejectUnauthorized: tls.verify })
      : connect(where);
    const timer = setTimeout(() => socket.destroy(new Error('no answer')), ANSWER_TIMEOUT_MS).unref();
    return socket.setNoDelay().once(tls ? 'secureConnect' : 'connect', () => clearTimeout(timer));
  }

  private renumber(request: Request): Request {
    this.pristine = false;
    return request.with('CSeq', this.lastCseq + 1);
  }

  private signAndSend(request: Request, signs: boolean, onReply: OnReply): void {
    const { account } = this;
    if (!account || !signs) return this.send(request, onReply);
    this.send(account.sign(request), (response) => {
      if (account.learn(response)) this.send(account.sign(this.renumber(request)), onReply);
      else onReply(response);
    });
  }

  private read(chunk: Buffer, wire: Wire): void {
    this.lost = false;
    if (this.raw) return this.listener?.onFromOrigin(chunk, wire);
    try {
      for (const item of wire.framer.push(chunk)) this.take(item, wire);
    } catch (cause) {
      wire.destroy(new Error('the origin sent malformed RTSP', { cause }));
    }
  }

  private take(item: Framed, wire: Wire): void {
    if (item.kind === 'gap') return;
    if (item.kind === 'response' && this.answer(item)) return;
    if (item.kind === 'frame' && wire.channels.has(item.channel))
      return wire.channels.get(item.channel)?.(item.payload);
    if (item.kind === 'request' && [...this.tenants].some((tenant) => tenant.onRequest(item))) {
      return wire.write(item.reply(200, { Session: item.get('Session') }).toBuffer());
    }
    this.listener?.onFromOrigin(item.kind === 'foreign' ? item.bytes : item, wire);
  }

  /** Origins omit CSeq or repeat an old one. The reply is then for the oldest request that can still expect one. */
  private answer(response: Response): boolean {
    const open =
      this.open.find(({ request }) => request.cseq === response.cseq) ??
      this.open.find(({ expiresMs }) => performance.now() < expiresMs) ??
      this.open.at(-1);
    if (!open) return false;
    this.open = this.open.filter((each) => each !== open);
    this.closeAnnounced = /close/i.test(response.get('Connection') ?? open.request.get('Connection') ?? '');
    open.onReply(response);
    return true;
  }

  private closed(failed: boolean): void {
    const unanswered = this.open.splice(0);
    this.wire = undefined;
    this.lost = failed || !this.closeAnnounced;
    const announced = this.closeAnnounced;
    this.closeAnnounced = false;
    for (const tenant of this.tenants) tenant.onLinkClosed();
    // What was sent behind a reply that announced the close was never read.
    for (const { request, onReply } of announced ? unanswered : []) this.send(request, onReply);
    this.listener?.onLinkClosed(this, failed);
    for (const { onReply } of announced ? [] : unanswered) onReply(undefined);
  }
}

async function endsOf(socket: Socket, origin: Endpoint): Promise<Ends | undefined> {
  if (socket.connecting) await new Promise((resolve) => socket.once('connect', resolve).once('close', resolve));
  const [address, remote] = [plainAddress(socket.localAddress), plainAddress(socket.remoteAddress ?? origin.address)];
  if (address === undefined || remote === undefined) return undefined;
  return { local: { address, port: socket.localPort ?? 0 }, remote };
}
