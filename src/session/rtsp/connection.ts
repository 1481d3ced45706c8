import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Endpoint } from '../../dataplane/native.js';
import { type Framed, Framer, FramingError } from '../../protocol/rtsp/framer.js';
import { encodeFrame } from '../../protocol/rtsp/interleaved.js';
import { type Request, Response } from '../../protocol/rtsp/message.js';
import type { Gateway } from '../gateway.js';
import { chosenTransport } from './described.js';
import { type LinkListener, OriginLink } from './origin-link.js';
import type { Caller } from './session.js';

const MAX_QUEUED_REQUESTS = 16;
const MAX_UNREAD_BYTES = 4 << 20;
const MESSAGE_TIMEOUT_MS = 30_000;
const LINGER_MS = 2000;
/** Some origins never answer a keep-alive, and the requests behind it must not wait for ever. */
const MAX_TURN_MS = 1000;
const KEEP_ALIVES = ['OPTIONS', 'GET_PARAMETER', 'SET_PARAMETER'];

export interface ConnectionListener {
  /** Settles when the request has been answered. */
  onRequest(request: Request, connection: Connection): Promise<void>;
  /** Whether a viewer on this connection is being served from the store. */
  delivers(connection: Connection): boolean;
  onClose(connection: Connection): void;
}

/** A viewer's RTSP connection, and its twin to the origin. Requests are answered in the order they came. */
export class Connection implements Caller, LinkListener {
  readonly link: OriginLink;
  open = true;

  private readonly framer = new Framer();
  private readonly queue: Request[] = [];
  private working = false;
  private raw = false;
  private hungUp = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly gateway: Gateway,
    private readonly socket: Socket,
    readonly viewer: Endpoint,
    origin: Endpoint,
    private readonly listener: ConnectionListener,
  ) {
    this.link = new OriginLink(viewer.address, origin);
    this.link.listener = this;
    this.link.hold();
    this.link.connect();
    // A viewer that vanishes without a word must not hold its place for ever.
    socket.setKeepAlive(true, MESSAGE_TIMEOUT_MS);
    socket.on('error', () => undefined);
    socket.on('data', (chunk: Buffer) => gateway.guard(() => this.read(chunk)));
    socket.on('end', () => this.hangUp()).on('close', () => this.closed());
  }

  write(response: Response): void {
    if (this.socket.writableLength > MAX_UNREAD_BYTES) this.socket.destroy();
    if (this.socket.writable) this.socket.write(response.toBuffer());
    // Media on the connection itself is not cached, so nothing more need be parsed.
    const interleaved = response.ok && chosenTransport(response)?.lower === 'tcp';
    if (interleaved && this.link.pristine && this.link.idle && !this.framer.incomplete) this.passThrough();
  }

  onBytes(bytes: Buffer, source: Socket): void {
    if (this.socket.writable && !this.socket.write(bytes)) holdBack(source, this.socket);
  }

  onClose(failed: boolean): void {
    if (this.listener.delivers(this)) return;
    if (failed && this.socket.writable) this.socket.resetAndDestroy();
    else this.socket.destroySoon();
  }

  close(): void {
    this.socket.destroy();
  }

  private read(chunk: Buffer): void {
    if (this.hungUp) return;
    if (this.raw) return this.pass(chunk);
    try {
      for (const item of this.framer.push(chunk)) this.take(item);
    } catch (error) {
      if (!(error instanceof FramingError)) throw error;
      return this.refuse(error.status, error.message, error.cseq);
    }
    if (this.framer.incomplete)
      this.timer ??= setTimeout(() => this.refuse(408, 'a message is unfinished'), MESSAGE_TIMEOUT_MS);
  }

  private take(item: Framed): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (item.kind === 'request') {
      if (this.queue.push(item) >= MAX_QUEUED_REQUESTS) this.socket.pause();
      if (!this.working) this.gateway.spawn(this.work());
    } else if (item.kind === 'foreign') {
      this.gateway.noteRelay('protocol');
      this.passThrough();
      this.pass(item.bytes);
    } else if (item.kind !== 'gap') {
      this.pass(item.kind === 'frame' ? encodeFrame(item) : item.toBuffer());
    }
  }

  private async work(): Promise<void> {
    this.working = true;
    try {
      for (let request = this.queue.shift(); request; request = this.queue.shift()) {
        if (this.queue.length === MAX_QUEUED_REQUESTS - 1) this.socket.resume();
        const answered = this.listener.onRequest(request, this);
        const patience = KEEP_ALIVES.includes(request.method) ? [sleep(MAX_TURN_MS, undefined, { ref: false })] : [];
        await Promise.race([answered, ...patience]);
      }
    } catch (error) {
      this.socket.destroy();
      throw error;
    } finally {
      this.working = false;
      if (this.hungUp) this.hangUp();
    }
  }

  private pass(bytes: Buffer): void {
    const full = this.link.write(bytes);
    if (full) holdBack(this.socket, full);
  }

  private passThrough(): void {
    this.raw = true;
    for (const request of this.queue.splice(0)) this.pass(request.toBuffer());
    this.link.passThrough();
  }

  private refuse(status: number, cause: string, cseq?: number): void {
    this.gateway.counters.malformedConnections++;
    this.gateway.log.info({ viewer: this.viewer.address, cause }, 'closing a connection for malformed RTSP');
    this.hungUp = true;
    this.queue.length = 0;
    // Closing with input unread would send a reset, which may overtake the answer.
    this.socket.end(Response.build(status, { CSeq: cseq }).toBuffer()).resume();
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.socket.destroy(), LINGER_MS);
  }

  /** A viewer may stop sending and still wait for its answers. */
  private hangUp(): void {
    this.hungUp = true;
    if (this.raw) this.link.connect()?.end();
    else if (!this.working) this.socket.end();
    if (!this.open && !this.working) this.link.release();
  }

  private closed(): void {
    clearTimeout(this.timer);
    this.open = false;
    this.link.listener = undefined;
    this.listener.onClose(this);
    // A last TEARDOWN may still be on its way to the origin.
    this.raw = false;
    this.hangUp();
  }
}

/** Stops reading one socket until the other has caught up, or gone. */
function holdBack(source: Socket, sink: Socket): void {
  if (source.isPaused()) return;
  source.pause();
  const resume = (): void => {
    sink.off('drain', resume).off('close', resume);
    source.resume();
  };
  sink.on('drain', resume).on('close', resume);
}
