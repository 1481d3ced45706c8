import type { Cancel } from '../../base/clock.js';
import { messageOf } from '../../base/error.js';
import { type Endpoint, formatEndpoint } from '../../base/endpoint.js';
import type { Fields, Packing } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import type { Ends, Network, Target } from '../../dataplane/network.js';
import type { RestoreWire, SavedWire, Wire } from '../../dataplane/wire.js';
import { type Framed, FramingError, messageIn } from '../../protocol/rtsp/framer.js';
import type { InterleavedFrame } from '../../protocol/rtsp/interleaved.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { printable } from '../../protocol/text.js';
import { Account, type SavedAccount } from './account.js';

const MAX_OPEN_REQUESTS = 64;
const NOT_ENOUGH_BANDWIDTH = 453;
/** Some origins never answer these, so nothing waits longer for one than the patience below. */
export const KEEP_ALIVES = ['OPTIONS', 'GET_PARAMETER', 'SET_PARAMETER'];
export const KEEP_ALIVE_PATIENCE_MS = 1000;
/** An origin that has not answered one of these requests by then counts as not answering. */
const [OPENING_METHODS, OVERDUE_MS] = [['OPTIONS', 'DESCRIBE', 'SETUP', 'PLAY'], 3000];

/** Called with no response if none will come. */
export type OnReply = (response: Response | undefined) => void;

/** What an origin sends of its own accord. Plain bytes come once RTSP is no longer being read. */
export type Unprompted = Request | Response | InterleavedFrame | Buffer;

/** A session, or a viewer's connection, that keeps the connection to an origin in use. */
export interface ConnectionUser {
  /** Sessions hear of everything before the viewer's connection does. */
  readonly role: 'session' | 'viewer';
  /** Returns true if the item has been dealt with. */
  onUnprompted(item: Unprompted, source: Wire): boolean;
  /** The origin has finished sending plain bytes, and may still be listening. */
  onEnd?(): void;
  onClosed(how: 'failed' | 'hung-up' | 'expected'): void;
  /** Is told in a sentence what the origin has done, and whether that was to fail. */
  onNews?(sentence: string, failure: boolean): void;
}

type State =
  | { readonly kind: 'idle' }
  /** It is `suspect` if the last connection was lost and this one has brought nothing yet. */
  | { readonly kind: 'open'; readonly wire: Wire; readonly ends: Promise<Ends | undefined>; readonly suspect: boolean }
  /** The origin closed the connection without notice, or cannot be reached. */
  | { readonly kind: 'lost' }
  /** Its last user has gone. It never connects again. */
  | { readonly kind: 'released' };

interface OpenRequest {
  readonly request: Request;
  readonly sentMs: number;
  onReply: OnReply;
  /** After this time, only a reply that bears the request's CSeq is taken to be its own. */
  expiresMs: number;
  stopWatching?: Cancel | undefined;
}

export interface SavedClientConnection {
  readonly target: Target;
  readonly lost: boolean;
  readonly wire: SavedWire | undefined;
  readonly ends: Ends | undefined;
  readonly account: SavedAccount | undefined;
  /** Requests whose answers nobody waits for, and which must not be taken for another's. */
  readonly unanswered: readonly (Pick<OpenRequest, 'sentMs' | 'expiresMs'> & { readonly request: Buffer })[];
  /** Only a stand-in has one. */
  readonly sessionId?: string;
  readonly fields: Fields;
}

/** The connection to an origin. If it is needed after the origin has closed it, it is opened again. */
export class ClientConnection {
  account: Account | undefined;
  /** The origin sends no media until it has had ZTE's probe. */
  wantsProbe = false;
  slowestAnswerMs = 0;
  /** Why the last connection broke, or could not be made. */
  failure: string | undefined;

  protected readonly scope: Scope;
  private state: State = { kind: 'idle' };
  /** Of the last connection. */
  private knownEnds: Ends | undefined;
  private readonly users = new Set<ConnectionUser>();
  private open: OpenRequest[] = [];
  private lastForwarded: OpenRequest | undefined;
  private lastCseq = 0;
  /** `renumbered`: the origin has had requests of the cache's own. `raw`: RTSP is no longer being read. */
  private mode: 'verbatim' | 'renumbered' | 'raw' = 'verbatim';
  private closeAnnounced = false;

  constructor(
    parent: Scope,
    private readonly network: Pick<Network, 'connect' | 'health'>,
    readonly target: Target,
  ) {
    this.scope = parent.child();
    this.scope.own(() => {
      this.wire?.close();
      this.state = { kind: 'released' };
      for (const { onReply } of this.open.splice(0)) onReply(undefined);
    });
  }

  get origin(): Endpoint {
    return this.target.origin;
  }

  /** This end of the last connection. */
  get local(): Endpoint | undefined {
    return this.knownEnds?.local;
  }

  /** No answer is awaited that a viewer or a fill depends on. */
  get resting(): boolean {
    const idle = ({ request, expiresMs }: OpenRequest): boolean =>
      KEEP_ALIVES.includes(request.method) || expiresMs === 0;
    return this.open.every(idle);
  }

  get portable(): boolean {
    return this.wire?.portable ?? true;
  }

  get wire(): Wire | undefined {
    return this.state.kind === 'open' ? this.state.wire : undefined;
  }

  get lost(): boolean {
    return this.state.kind === 'lost' || (this.state.kind === 'open' && this.state.suspect);
  }

  get sessionCount(): number {
    return [...this.users].filter(({ role }) => role === 'session').length;
  }

  save(packing: Packing): SavedClientConnection {
    const { target, lost, wantsProbe, slowestAnswerMs, lastCseq, mode, closeAnnounced } = this;
    return packing.once(this, () => ({
      ...{ target, lost, wire: this.wire?.save?.(packing), ends: this.knownEnds, account: this.account?.save() },
      unanswered: this.open.map(({ request, sentMs, expiresMs }) => ({
        request: request.toBuffer(),
        sentMs,
        expiresMs,
      })),
      fields: { wantsProbe, slowestAnswerMs, lastCseq, mode, closeAnnounced },
    }));
  }

  restore({ lost, wire, ends, account, unanswered, fields }: SavedClientConnection, wireOf: RestoreWire): this {
    Object.assign(this, fields);
    this.knownEnds = ends;
    this.account = account && Account.restore(account);
    this.open = unanswered.map((each) => ({
      ...each,
      request: messageIn(each.request, 'request'),
      onReply: () => undefined,
    }));
    if (lost) this.state = { kind: 'lost' };
    if (wire) this.use(wireOf(wire), Promise.resolve(ends));
    return this;
  }

  /** The connection closes for good when its last user has cancelled. */
  attach(user: ConnectionUser): Cancel {
    this.users.add(user);
    return () => this.users.delete(user) && this.users.size === 0 && this.scope.close();
  }

  /** Undefined if the origin cannot be reached. */
  ends(): Promise<Ends | undefined> {
    this.connect();
    return this.state.kind === 'open' ? this.state.ends : Promise.resolve(undefined);
  }

  /**
   * Sends a viewer's request. The reply comes back under the viewer's CSeq, before anything that follows it. It is
   * waited for as long as the viewer would wait, which is until `owner` closes.
   */
  forward(request: Request, owner: Scope, onReply: OnReply): void {
    const { cseq } = request;
    let reply: Response | undefined;
    const settle = owner.own(() =>
      onReply(cseq === undefined || reply?.cseq === cseq ? reply : reply?.with('CSeq', cseq)),
    );
    if (owner.closed) return;
    const fits = this.mode === 'verbatim' || cseq === undefined || cseq > this.lastCseq;
    this.signAndSend(fits ? request : this.renumber(request), this.account?.forViewers === true, (response) => {
      reply = response;
      settle();
    });
    this.lastForwarded = this.open.at(-1);
  }

  /** The viewer's next request will not wait for the answer to its last, and must not lose its own answer to that. */
  giveUpOnLast(): void {
    if (this.lastForwarded) this.lastForwarded.expiresMs = 0;
  }

  /** Sends a request of the cache's own making. Undefined if no answer comes by the deadline. */
  async ask(request: Request, signs: boolean, deadlineMs: number): Promise<Response | undefined> {
    const reply = new Promise<Response | undefined>((resolve) =>
      this.signAndSend(this.renumber(request), signs, resolve),
    );
    const sent = this.open.at(-1);
    const response = await this.scope.within(deadlineMs, reply);
    if (sent) sent.expiresMs = 0;
    return response;
  }

  /** Stops reading RTSP: from here on, bytes pass as they are. */
  passBytes(): void {
    this.mode = 'raw';
    const wire = this.connect();
    const rest = wire?.framer.takeRest();
    if (wire && rest?.length) this.offer(rest, wire);
  }

  connect(): Wire | undefined {
    if (this.state.kind === 'open' || this.state.kind === 'released') return this.wire;
    try {
      const { wire, ends } = this.network.connect(this.target);
      this.use(wire, ends);
    } catch (error) {
      this.failure = messageOf(error);
      // There is no route, or no descriptor is left.
      this.scope.soon(() => this.wire ?? this.closed('failed'));
    }
    return this.wire;
  }

  /** Closes the present connection, and keeps the right to open another. */
  disconnect(): void {
    if (!this.wire) return;
    this.wire.close();
    this.closeAnnounced = false;
    this.closed('expected');
  }

  protected send(request: Request, onReply: OnReply): void {
    if (this.state.kind === 'released') return onReply(undefined);
    this.lastCseq = Math.max(this.lastCseq, request.cseq ?? 0);
    const expiresMs = KEEP_ALIVES.includes(request.method) ? this.scope.nowMs() + KEEP_ALIVE_PATIENCE_MS : Infinity;
    const open = { request, onReply, expiresMs, sentMs: this.scope.nowMs(), stopWatching: this.watchFor(request) };
    if (this.open.push(open) > MAX_OPEN_REQUESTS) this.open.shift()?.onReply(undefined);
    this.connect()?.pass(request.toBuffer());
  }

  private watchFor({ method }: Request): Cancel | undefined {
    const opens = OPENING_METHODS.includes(method) && (method !== 'OPTIONS' || this.slowestAnswerMs === 0);
    const overdue = (): void => this.reportFailure(`has not answered ${method} for ${OVERDUE_MS / 1000} s`);
    return opens && this.network.health ? this.scope.after(OVERDUE_MS, overdue) : undefined;
  }

  private reportAnswer({ request: { method }, sentMs }: OpenRequest, response: Response): void {
    const [origin, ms] = [formatEndpoint(this.origin), this.scope.nowMs() - sentMs];
    const what = `answered ${printable(method)} with ${response.statusText}`;
    this.network.health?.noteAnswer(origin, ms / 1000);
    if (KEEP_ALIVES.includes(method)) return;
    if (response.status >= 500 || response.status === NOT_ENOUGH_BANDWIDTH)
      this.network.health?.noteError(origin, `It ${what}.`);
    for (const user of this.users) user.onNews?.(`The origin ${what} after ${Math.ceil(ms)} ms.`, false);
  }

  private reportFailure(what: string): void {
    const origin = formatEndpoint(this.origin);
    this.network.health?.noteUnreachable(origin, `It ${what}.`);
    for (const user of this.users) user.onNews?.(`The origin ${printable(origin)} ${what}.`, true);
  }

  private reportClose(cause: 'failed' | 'hung-up', unanswered: readonly OpenRequest[]): void {
    const owed = unanswered.find(({ request }) => OPENING_METHODS.includes(request.method))?.request.method;
    const why = printable(this.failure ?? 'it hung up');
    if (owed) return this.reportFailure(`has not answered ${owed}, and the connection has failed: ${why}`);
    const text = cause === 'failed' ? `The connection to the origin has broken: ${why}.` : 'The origin has hung up.';
    // A session may outlive its connection to the origin, but a tunnel cannot.
    for (const user of this.users) user.onNews?.(text, cause === 'failed' && this.mode === 'raw');
  }

  private use(wire: Wire, ends: Promise<Ends | undefined>): void {
    this.state = { kind: 'open', wire, ends, suspect: this.lost };
    const whileCurrent = (work: () => void): void => (this.wire === wire ? this.scope.guard(work) : undefined);
    wire.listener = {
      onData: (chunk) => whileCurrent(() => this.read(chunk, wire)),
      onEnd: () => (this.mode === 'raw' ? this.users.forEach((user) => user.onEnd?.()) : wire.destroy()),
      onClose: (failed) => whileCurrent(() => this.closed(failed ? 'failed' : 'hung-up')),
    };
    this.scope.spawn(this.scope.within(Infinity, ends).then((found) => (this.knownEnds = found)));
  }

  private renumber(request: Request): Request {
    if (this.mode === 'verbatim') this.mode = 'renumbered';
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
    if (this.state.kind === 'open' && this.state.suspect) this.state = { ...this.state, suspect: false };
    if (this.mode === 'raw') return this.offer(chunk, wire);
    try {
      // A fault in one handler is the daemon's own, and must not pass for the origin's or hide the next item.
      for (const item of wire.framer.push(chunk)) this.scope.guard(() => this.take(item, wire));
    } catch (cause) {
      if (!(cause instanceof FramingError)) throw cause;
      wire.destroy(new Error('the origin sent malformed RTSP', { cause }));
    }
  }

  private take(item: Framed, wire: Wire): void {
    if (item.kind === 'gap' || (item.kind === 'response' && this.answer(item))) return;
    const taker = item.kind === 'frame' ? wire.channels.get(item.channel) : undefined;
    if (item.kind === 'frame' && taker) taker(item.payload);
    else this.offer(item.kind === 'foreign' ? item.bytes : item, wire);
  }

  private offer(item: Unprompted, wire: Wire): void {
    [...this.usersAs('session'), ...this.usersAs('viewer')].some((user) => user.onUnprompted(item, wire));
  }

  /** Origins omit CSeq or repeat an old one. The reply is then for the oldest request that can still expect one. */
  private answer(response: Response): boolean {
    const open =
      this.open.find(({ request }) => request.cseq === response.cseq) ??
      this.open.find(({ expiresMs }) => this.scope.nowMs() < expiresMs) ??
      this.open.at(-1);
    if (!open) return false;
    this.open = this.open.filter((each) => each !== open);
    this.slowestAnswerMs = Math.max(this.slowestAnswerMs, this.scope.nowMs() - open.sentMs);
    this.closeAnnounced = /close/i.test(response.get('Connection') ?? open.request.get('Connection') ?? '');
    open.stopWatching?.();
    this.reportAnswer(open, response);
    open.onReply(response);
    return true;
  }

  private closed(cause: Parameters<ConnectionUser['onClosed']>[0]): void {
    const unanswered = this.open.splice(0);
    if (this.wire) this.failure = this.wire.failure;
    const announced = this.closeAnnounced && cause === 'hung-up';
    const how = announced ? 'expected' : cause;
    this.closeAnnounced = false;
    this.state = { kind: how === 'expected' ? 'idle' : 'lost' };
    for (const { stopWatching } of unanswered) stopWatching?.();
    if (how !== 'expected') this.reportClose(how, unanswered);
    for (const user of this.usersAs('session')) user.onClosed(how);
    // What was sent behind a reply that announced the close was never read.
    for (const { request, onReply } of announced ? unanswered : []) this.send(request, onReply);
    for (const user of this.usersAs('viewer')) user.onClosed(how);
    for (const { onReply } of announced ? [] : unanswered) onReply(undefined);
  }

  private usersAs(role: ConnectionUser['role']): ConnectionUser[] {
    return [...this.users].filter((user) => user.role === role);
  }
}
