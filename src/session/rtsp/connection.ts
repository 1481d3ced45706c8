import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Endpoint } from '../../dataplane/native.js';
import { type Foreign, type Framed, FramingError } from '../../protocol/rtsp/framer.js';
import { encodeFrame, type InterleavedFrame } from '../../protocol/rtsp/interleaved.js';
import { type Message, type Request, Response } from '../../protocol/rtsp/message.js';
import type { Gateway } from '../gateway.js';
import { KEEP_ALIVE_PATIENCE_MS, KEEP_ALIVES, type LinkListener, type OriginLink } from './origin-link.js';
import { Wire } from './wire.js';

const MAX_QUEUED_REQUESTS = 16;
const MAX_UNREAD_BYTES = 4 << 20;
const MAX_LINKS = 16;
const MESSAGE_TIMEOUT_MS = 30_000;
/** Clear of the numbers that an origin gives its own requests. */
const FIRST_OWN_CSEQ = 1_000_000;

export interface ConnectionListener {
  /** Settles when the request has been answered. */
  onRequest(request: Request, connection: Connection): Promise<void>;
  /** Returns whether it is to be relayed, to the connection's present link. */
  onForeign(protocol: Foreign['protocol'], connection: Connection): boolean;
  /** Whether the connection is of use with its origin gone. */
  outlivesOrigin(connection: Connection): boolean;
  /** Its `heldBytes` may have changed. */
  onWeight(connection: Connection): void;
  onClose(connection: Connection): void;
}

/** A viewer's RTSP connection, and its links to origins. Requests are answered in the order they came. */
export class Connection implements LinkListener {
  readonly wire: Wire;
  /** The one last used. */
  link: OriginLink | undefined;
  open = true;
  heardMs = performance.now();
  /** Puts a request from the origin in the viewer's terms. */
  present = (request: Request): Request => request;

  private readonly links = new Map<string, OriginLink>();
  private readonly queue: Request[] = [];
  private working = false;
  private passes: 'messages' | 'frames' | 'bytes' = 'messages';
  private hungUp = false;
  private originGone: 'closed' | 'failed' | undefined;
  private lastOwnCseq = FIRST_OWN_CSEQ;
  private timer: NodeJS.Timeout | undefined;

  /** `local` is where the viewer believes that it is connected. */
  constructor(
    private readonly gateway: Gateway,
    socket: Socket,
    readonly viewer: Endpoint,
    readonly local: Endpoint,
    private readonly listener: ConnectionListener,
  ) {
    // A viewer that vanishes without a word must not hold its place for ever.
    socket.setKeepAlive(true, MESSAGE_TIMEOUT_MS);
    this.wire = new Wire(socket, {
      onData: (chunk) =>
        gateway.guard(() => {
          this.read(chunk);
          listener.onWeight(this);
        }),
      onEnd: () => this.hangUp(),
      onClose: () => this.closed(),
    });
  }

  get heldBytes(): number {
    const queued = this.queue.reduce((sum, request) => sum + request.toBuffer().length, 0);
    return this.wire.framer.heldBytes + queued + (this.wire.native ? 0 : this.wire.unsentBytes);
  }

  /** Turns to the link of that name, which is made if there is none. */
  use(name: string, make: () => OriginLink): OriginLink {
    this.link = this.links.get(name);
    if (this.link) return this.link;
    for (const [oldest, link] of this.links) {
      if (this.links.size < MAX_LINKS) break;
      this.links.delete(oldest);
      link.release();
    }
    this.link = make();
    this.link.listener = this;
    this.link.hold();
    this.links.set(name, this.link);
    return this.link;
  }

  write(message: Message): void {
    if (this.wire.unsentBytes > MAX_UNREAD_BYTES) this.wire.destroy();
    this.wire.write(message.toBuffer());
    if (this.wire.unsentBytes > 0) this.listener.onWeight(this);
  }

  /** Sends a request in the origin's place. The answer goes no further. */
  tell(request: Request): void {
    this.write(this.present(request.with('CSeq', ++this.lastOwnCseq)));
  }

  /** Lets frames that nobody has claimed through. If that is `forGood`, nothing more need be parsed at all. */
  trustFrames(forGood: boolean): void {
    if (this.passes === 'messages') this.passes = 'frames';
    const untouched = this.link?.pristine && this.link.idle && !this.wire.native && !this.wire.framer.incomplete;
    if (forGood && untouched) this.passThrough();
  }

  onFromOrigin(item: Message | InterleavedFrame | Buffer, source: Wire): void {
    if (Buffer.isBuffer(item)) return this.wire.pass(item, source);
    if (item.kind !== 'frame') this.wire.pass((item.kind === 'request' ? this.present(item) : item).toBuffer(), source);
    else if (this.passes !== 'messages') this.wire.pass(encodeFrame(item), source);
  }

  onLinkClosed(link: OriginLink, failed: boolean): void {
    if (link !== this.link || (this.passes !== 'bytes' && this.listener.outlivesOrigin(this))) return;
    this.originGone = failed ? 'failed' : 'closed';
    if (!this.working) this.settle();
  }

  close(): void {
    this.wire.destroy();
  }

  /** Answers at once, lets go of all that it holds, and closes. */
  turnAway(status: number, cseq?: number): void {
    this.hungUp = true;
    this.queue.length = 0;
    this.wire.framer.takeRest();
    clearTimeout(this.timer);
    if (this.wire.unsentBytes > 0) return this.wire.destroy();
    this.wire.write(Response.build(status, { CSeq: cseq }).toBuffer());
    this.wire.close();
  }

  private read(chunk: Buffer): void {
    if (this.hungUp) return;
    this.heardMs = performance.now();
    if (this.passes === 'bytes') return this.pass(chunk);
    try {
      for (const item of this.wire.framer.push(chunk)) this.take(item);
    } catch (error) {
      if (!(error instanceof FramingError)) throw error;
      return this.refuse(error.status, error.message, error.cseq);
    }
    if (!this.wire.framer.incomplete) return;
    this.timer ??= setTimeout(() => this.refuse(408, 'a message is unfinished'), MESSAGE_TIMEOUT_MS);
  }

  private take(item: Framed): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (item.kind === 'request') {
      if (this.queue.push(item) >= MAX_QUEUED_REQUESTS) this.wire.setPaused(true);
      if (!this.working) this.gateway.spawn(this.work());
    } else if (item.kind === 'foreign') {
      if (!this.listener.onForeign(item.protocol, this)) return this.refuse(505, 'it is not RTSP 1.0');
      this.passThrough();
      this.pass(item.bytes);
    } else if (item.kind === 'frame') {
      const taker = this.wire.channels.get(item.channel);
      if (taker) taker(item.payload);
      else if (this.passes === 'frames') this.pass(encodeFrame(item));
    } else if (item.kind === 'response' && !((item.cseq ?? 0) > FIRST_OWN_CSEQ && this.lastOwnCseq > FIRST_OWN_CSEQ)) {
      this.pass(item.toBuffer());
    }
  }

  private async work(): Promise<void> {
    this.working = true;
    try {
      for (let request = this.queue.shift(); request; request = this.queue.shift()) {
        if (this.queue.length === MAX_QUEUED_REQUESTS - 1) this.wire.setPaused(false);
        const answered = this.listener.onRequest(request, this);
        const patient = !KEEP_ALIVES.includes(request.method) || !request.has('Session');
        if (patient) await answered;
        else if (await Promise.race([answered, sleep(KEEP_ALIVE_PATIENCE_MS, true, { ref: false })]))
          this.link?.giveUpOnLast();
      }
    } catch (error) {
      this.wire.destroy();
      throw error;
    } finally {
      this.working = false;
      this.settle();
    }
  }

  private pass(bytes: Buffer): void {
    this.link?.wire?.pass(bytes, this.wire);
  }

  private passThrough(): void {
    this.passes = 'bytes';
    this.link?.connect();
    for (const request of this.queue.splice(0)) this.pass(request.toBuffer());
    this.link?.passThrough();
  }

  private refuse(status: number, cause: string, cseq?: number): void {
    this.gateway.counters.malformedConnections++;
    this.gateway.log.info({ viewer: this.viewer.address, cause }, 'closing a connection for malformed RTSP');
    this.turnAway(status, cseq);
  }

  /** A viewer may stop sending and still wait for its answers. */
  private hangUp(): void {
    this.hungUp = true;
    if (this.passes === 'bytes') this.link?.wire?.end();
    else if (!this.working) this.settle();
  }

  /** Ends what was waiting for the last answer to go out. */
  private settle(): void {
    if (!this.open) {
      for (const link of this.links.values()) link.release();
      this.links.clear();
    } else if (this.originGone === 'failed') this.wire.reset();
    else if (this.originGone || (this.hungUp && this.passes !== 'bytes')) this.wire.close();
  }

  private closed(): void {
    clearTimeout(this.timer);
    this.open = false;
    for (const link of this.links.values()) link.listener = undefined;
    this.listener.onClose(this);
    // A last TEARDOWN may still be on its way to the origin.
    if (!this.working) this.settle();
  }
}
