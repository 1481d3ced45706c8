import type { Cancel } from '../../base/clock.js';
import type { Endpoint } from '../../base/endpoint.js';
import type { Fields, Packing } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import type { SavedWire, Wire } from '../../dataplane/wire.js';
import { type Foreign, type Framed, FramingError } from '../../protocol/rtsp/framer.js';
import { encodeFrame } from '../../protocol/rtsp/interleaved.js';
import { type Message, type Request, Response } from '../../protocol/rtsp/message.js';
import { printable } from '../../protocol/text.js';
import { Journal } from '../../telemetry/journal.js';
import {
  type ClientConnection,
  KEEP_ALIVE_PATIENCE_MS,
  KEEP_ALIVES,
  type SavedClientConnection,
  type Unprompted,
} from '../client/connection.js';

const MAX_QUEUED_REQUESTS = 16;
const MAX_UNREAD_BYTES = 4 << 20;
const BAD_GATEWAY = 502;
const RETRIED_STATUSES = [401, 461];
const MAX_NOTED_LENGTH = 64;
const MAX_ORIGINS = 16;
const MESSAGE_TIMEOUT_MS = 30_000;
/** A viewer that has stopped sending may still be waiting for answers, or may be gone. It gets them for this long. */
const HANG_UP_GRACE_MS = 3000;
/** Clear of the numbers that an origin gives its own requests. */
const FIRST_OWN_CSEQ = 1_000_000;

export interface ConnectionListener {
  /** Settles when the request has been answered. */
  onRequest(request: Request): Promise<void>;
  /** Returns whether the connection is to be relayed, to its present origin. */
  onForeign(protocol: Foreign['protocol']): boolean;
  onMalformed(cause: string): void;
  /** Whether the connection is still of use now that its origin has gone. */
  outlivesOrigin(): boolean;
  /** Its `heldBytes` may have changed. */
  onHeldBytes(): void;
  /** The viewer's request has failed, and no session has taken note of that. */
  onRefused(url: string, journal: Journal): void;
  onClose(): void;
}

type State =
  | { readonly kind: 'open' }
  /** It is to be closed, or reset, once the requests that have come are answered. */
  | { readonly kind: 'ending'; readonly by: 'close' | 'reset' }
  | { readonly kind: 'closed' };

export interface SavedServerConnection {
  readonly viewer: Endpoint;
  readonly local: Endpoint;
  /** There is none if it has closed, or closes with the hand-over. Its sessions may live on without it. */
  readonly wire: SavedWire | undefined;
  readonly origins: readonly (readonly [string, SavedClientConnection])[];
  /** The name of the origin that was last used. */
  readonly origin: string | undefined;
  readonly fields: Fields;
}

/** A viewer's RTSP connection, and its connections to origins. Requests are answered in the order they came. */
export class ServerConnection {
  /** Owns every wait that is made for this viewer's requests. */
  readonly scope: Scope;
  /** The connection to the origin that was last used. */
  origin: ClientConnection | undefined;
  heardMs: number;
  /** Of the session that is on this connection, or that its requests so far lead up to. */
  journal = new Journal();
  /** Puts a request from the origin in the viewer's terms. */
  present = (request: Request): Request => request;

  private state: State = { kind: 'open' };
  /** What is passed between viewer and origin beside messages: nothing, frames that nobody has claimed, or all. */
  private passes: 'messages' | 'frames' | 'bytes' = 'messages';
  private readonly origins = new Map<string, { readonly connection: ClientConnection; readonly detach: Cancel }>();
  /** The first is being answered. */
  private readonly queue: Request[] = [];
  private messagesWritten = 0;
  /** The URL of the last request, if that has been refused with a challenge or has had no answer. */
  private unserved: string | undefined;
  private lastOwnCseq = FIRST_OWN_CSEQ;
  private cancelTimeout: Cancel | undefined;

  /** `local` is where the viewer believes that it is connected. */
  constructor(
    parent: Scope,
    readonly wire: Wire,
    readonly viewer: Endpoint,
    readonly local: Endpoint,
    private readonly listener: ConnectionListener,
  ) {
    this.scope = parent.child();
    this.heardMs = parent.nowMs();
    wire.listener = {
      onData: (chunk) => this.scope.guard(() => this.read(chunk)),
      onEnd: () => (this.passes === 'bytes' ? this.origin?.wire?.end() : this.end('close')),
      onClose: (failed) => this.scope.guard(() => this.closed(failed)),
    };
  }

  get open(): boolean {
    return this.state.kind !== 'closed';
  }

  get heldBytes(): number {
    const waiting = this.queue.slice(1).reduce((sum, request) => sum + request.toBuffer().length, 0);
    return this.wire.framer.heldBytes + waiting + (this.wire.native ? 0 : this.wire.unsentBytes);
  }

  /** No request is being answered. */
  get resting(): boolean {
    // A tunnel may only be behind with its writes, so it is worth waiting for.
    if (this.passes === 'bytes' && !this.portable) return false;
    return this.queue.length === 0 && [...this.origins.values()].every(({ connection }) => connection.resting);
  }

  get portable(): boolean {
    const portable = this.wire.portable && [...this.origins.values()].every(({ connection }) => connection.portable);
    return portable && this.state.kind === 'open';
  }

  /** While they are held, requests wait unread. A tunnel's bytes are not requests, and go on. */
  holdRequests(held: boolean): void {
    if (this.passes !== 'bytes') this.wire.setPaused(held);
    // One that is half closed can be handed over only from the engine.
    else if (held && !this.portable) this.offerTunnel();
  }

  save(packing: Packing, kept: boolean): SavedServerConnection {
    const { viewer, local, heardMs, passes, lastOwnCseq } = this;
    const origins = kept ? [...this.origins] : [];
    return {
      ...{ viewer, local, wire: kept ? this.wire.save?.(packing) : undefined },
      origins: origins.map(([name, { connection }]) => [name, connection.save(packing)]),
      origin: origins.find(([, { connection }]) => connection === this.origin)?.[0],
      fields: { heardMs, passes, lastOwnCseq },
    };
  }

  restore(saved: SavedServerConnection, originOf: (saved: SavedClientConnection) => ClientConnection): void {
    Object.assign(this, saved.fields);
    for (const [name, origin] of saved.origins) this.use(name, () => originOf(origin));
    this.origin = saved.origin === undefined ? undefined : this.origins.get(saved.origin)?.connection;
    if (!saved.wire) this.closed(false);
  }

  /** Turns to the origin of that name. If there is no connection to it yet, one is made. */
  use(name: string, make: () => ClientConnection): ClientConnection {
    const known = this.origins.get(name);
    if (known) return (this.origin = known.connection);
    for (const [oldest, { detach }] of this.origins) {
      if (this.origins.size < MAX_ORIGINS) break;
      this.origins.delete(oldest);
      detach();
    }
    const connection = make();
    const detach = connection.attach({
      role: 'viewer',
      onUnprompted: (item, source) => this.passToViewer(item, source),
      onEnd: () => this.wire.end(),
      onClosed: (how) => this.onOriginClosed(connection, how === 'failed'),
      onNews: (sentence, failure) => (failure ? this.journal.noteTrouble(sentence) : this.journal.note(sentence)),
    });
    this.origins.set(name, { connection, detach: this.scope.own(detach) });
    return (this.origin = connection);
  }

  write(message: Message): void {
    if (this.wire.unsentBytes > MAX_UNREAD_BYTES) this.wire.destroy();
    this.wire.write(message.toBuffer());
    this.messagesWritten++;
    if (message.kind === 'response' && this.queue[0]) this.noteAnswer(this.queue[0], message);
    if (this.wire.unsentBytes > 0) this.listener.onHeldBytes();
  }

  /** Sends a request in the origin's place. The viewer's answer goes no further. */
  tell(request: Request): void {
    this.write(this.present(request.with('CSeq', ++this.lastOwnCseq)));
  }

  /** Lets interleaved frames through that no track has claimed. */
  passUnclaimedFrames(): void {
    if (this.passes === 'messages') this.passes = 'frames';
  }

  /** Closes it in good order once the requests that have come are answered. */
  end(by: 'close' | 'reset'): void {
    if (this.state.kind !== 'open') return;
    this.state = { kind: 'ending', by };
    if (this.queue.length === 0) this.settle();
    else this.scope.after(HANG_UP_GRACE_MS, () => this.wire.destroy());
  }

  /** A tunnel is reset, because its ends would take an orderly end to mean that they have had everything. */
  close(): void {
    if (this.passes !== 'bytes') return this.wire.destroy();
    this.origin?.wire?.reset();
    this.wire.reset();
  }

  /** Answers at once, lets go of all that it holds, and closes. */
  turnAway(status: number, cseq?: number): void {
    if (this.state.kind === 'open') this.state = { kind: 'ending', by: 'close' };
    this.queue.splice(1);
    this.wire.framer.takeRest();
    this.cancelTimeout?.();
    if (this.wire.unsentBytes > 0) return this.wire.destroy();
    this.wire.write(Response.build(status, { CSeq: cseq }).toBuffer());
    this.wire.close();
  }

  private noteAnswer(request: Request, response: Response): void {
    const { journal } = this;
    const { method } = request;
    this.unserved = undefined;
    // A challenge that the player has answered was no trouble.
    if (response.ok && !journal.claimed) journal.trouble = undefined;
    if (KEEP_ALIVES.includes(method) && (response.ok || request.has('Session'))) return;
    const range = request.get('Range');
    const asked = `${printable(method)}${range ? ` for ${printable(range.slice(0, MAX_NOTED_LENGTH))}` : ''}`;
    const bare = response.status === 401 && !request.has('Authorization');
    const sentence = `The viewer's ${asked} ${bare ? 'had no password, and ' : ''}got ${response.statusText}.`;
    if (response.status < 400) return method === 'PLAY' || method === 'PAUSE' ? journal.note(sentence) : undefined;
    // The cause that is known already says more than the status that it has led to.
    const explained = response.status === BAD_GATEWAY && journal.trouble !== undefined;
    // Video goes on after a PAUSE that has been refused.
    if (explained || (method === 'PAUSE' && journal.claimed)) journal.note(sentence);
    else if (method === 'TEARDOWN') return;
    else journal.noteTrouble(sentence);
    this.unserved = request.url;
    // Players answer a challenge, and try another transport, by themselves.
    if (!RETRIED_STATUSES.includes(response.status)) this.reportRefusal();
  }

  private reportRefusal(): void {
    const { unserved, journal } = this;
    this.unserved = undefined;
    if (unserved === undefined || journal.claimed || journal.ending !== undefined) return;
    if (!journal.trouble) journal.noteTrouble('The viewer has hung up before it had an answer.');
    this.journal = new Journal();
    this.listener.onRefused(unserved, journal);
  }

  private read(chunk: Buffer): void {
    if (this.state.kind !== 'open') return;
    this.heardMs = this.scope.nowMs();
    if (this.passes === 'bytes') {
      this.passToOrigin(chunk);
      return this.offerTunnel();
    }
    try {
      for (const item of this.wire.framer.push(chunk)) this.take(item);
    } catch (error) {
      if (!(error instanceof FramingError)) throw error;
      this.refuse(error.status, error.message, error.cseq);
    }
    if (this.wire.framer.incomplete)
      this.cancelTimeout ??= this.scope.after(MESSAGE_TIMEOUT_MS, () => this.refuse(408, 'a message is unfinished'));
    this.listener.onHeldBytes();
  }

  private take(item: Framed): void {
    this.cancelTimeout?.();
    this.cancelTimeout = undefined;
    if (item.kind === 'request') {
      if (this.queue.push(item) > MAX_QUEUED_REQUESTS) this.wire.setPaused(true);
      if (this.queue.length === 1) this.scope.spawn(this.answerAll());
    } else if (item.kind === 'foreign') {
      if (!this.listener.onForeign(item.protocol)) return this.refuse(505, 'it is not RTSP 1.0');
      this.passes = 'bytes';
      this.origin?.passBytes();
      for (const request of this.queue.splice(1)) this.passToOrigin(request.toBuffer());
      this.passToOrigin(item.bytes);
    } else if (item.kind === 'frame') {
      const taker = this.wire.channels.get(item.channel);
      if (taker) taker(item.payload);
      else if (this.passes === 'frames') this.passToOrigin(encodeFrame(item));
    } else if (item.kind === 'response' && !((item.cseq ?? 0) > FIRST_OWN_CSEQ && this.lastOwnCseq > FIRST_OWN_CSEQ)) {
      this.passToOrigin(item.toBuffer());
    }
  }

  private async answerAll(): Promise<void> {
    try {
      for (let request = this.queue[0]; request && !this.scope.closed; this.queue.shift(), request = this.queue[0]) {
        if (this.queue.length === MAX_QUEUED_REQUESTS) this.wire.setPaused(false);
        await this.answer(request);
      }
    } catch (error) {
      this.wire.destroy();
      throw error;
    } finally {
      this.queue.length = 0;
      this.settle();
    }
  }

  /** Some origins never answer a keep-alive, and the viewer's next request must not wait for that. */
  private async answer(request: Request): Promise<void> {
    const before = this.messagesWritten;
    if (this.journal.ending !== undefined) this.journal = new Journal();
    if (!request.has('Session')) this.unserved = request.url;
    const answered = this.listener.onRequest(request).then(() => {
      // The origin has hung up on this request, and the viewer is not to be hung up on.
      const dropped = this.state.kind === 'open' && this.origin?.lost && this.messagesWritten === before;
      if (dropped) this.write(request.reply(BAD_GATEWAY));
    });
    if (!KEEP_ALIVES.includes(request.method) || !request.has('Session')) return answered;
    const watched = answered.then(() => true);
    if (await this.scope.within(KEEP_ALIVE_PATIENCE_MS, watched)) return;
    this.origin?.giveUpOnLast();
    this.scope.spawn(watched);
  }

  private passToViewer(item: Unprompted, source: Wire): boolean {
    if (Buffer.isBuffer(item)) this.wire.pass(item, source);
    else if (item.kind !== 'frame')
      this.wire.pass((item.kind === 'request' ? this.present(item) : item).toBuffer(), source);
    else if (this.passes !== 'messages') this.wire.pass(encodeFrame(item), source);
    if (this.passes === 'bytes') this.offerTunnel();
    return true;
  }

  /** Bytes that need no reading are left to the engine. It takes only connections with nothing queued, so each chunk asks. */
  private offerTunnel(): void {
    this.scope.soon(() => {
      const far = this.origin?.wire;
      if (far && this.state.kind === 'open' && this.queue.length === 0) this.wire.tunnelTo?.(far);
    });
  }

  private passToOrigin(bytes: Buffer): void {
    this.origin?.wire?.pass(bytes, this.wire);
  }

  private onOriginClosed(connection: ClientConnection, failed: boolean): void {
    if (connection !== this.origin || (this.passes !== 'bytes' && this.listener.outlivesOrigin())) return;
    this.end(failed ? 'reset' : 'close');
  }

  private refuse(status: number, cause: string, cseq?: number): void {
    this.listener.onMalformed(cause);
    this.turnAway(status, cseq);
  }

  /** Does what was waiting for the last answer to go out. */
  private settle(): void {
    if (this.state.kind === 'closed') this.scope.close();
    else if (this.state.kind === 'ending' && this.state.by === 'reset') this.wire.reset();
    else if (this.state.kind === 'ending') this.wire.close();
  }

  private closed(failed: boolean): void {
    if (failed && this.passes === 'bytes') this.origin?.wire?.reset();
    // A last TEARDOWN may still be on its way to the origin.
    const waitsMs = this.state.kind === 'open' && this.queue.length > 0 ? HANG_UP_GRACE_MS : 0;
    this.state = { kind: 'closed' };
    this.reportRefusal();
    this.listener.onClose();
    if (waitsMs > 0) this.scope.after(waitsMs, () => this.scope.close());
    else this.scope.close();
  }
}
