import { connect, type Socket } from 'node:net';
import type { Endpoint } from '../../dataplane/native.js';
import { connectAs } from '../../dataplane/sockets.js';
import { Framer } from '../../protocol/rtsp/framer.js';
import { encodeFrame } from '../../protocol/rtsp/interleaved.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';

const ANSWER_TIMEOUT_MS = 10_000;
/** Some origins never answer a keep-alive, so the oldest open request is forgotten past this. */
const MAX_OPEN_REQUESTS = 64;

/** Called with no response if the connection ends first. */
export type OnReply = (response: Response | undefined) => void;

/** The viewer's side of a link. */
export interface LinkListener {
  /** What the origin sends of its own accord: requests, interleaved frames, another protocol. */
  onBytes(bytes: Buffer, source: Socket): void;
  onClose(failed: boolean): void;
}

interface OpenRequest {
  readonly cseq: number | undefined;
  readonly onReply: OnReply;
}

/** The TCP connection to an origin, under a viewer's address. It is opened again if it is needed after a close. */
export class OriginLink {
  listener: LinkListener | undefined;
  /** The last connection was closed from the far end. */
  lost = false;
  /** The origin has seen only the viewer's own requests, with their own numbers. */
  pristine = true;

  private socket: Socket | undefined;
  private framer = new Framer();
  private open: OpenRequest[] = [];
  private lastCseq = 0;
  private holders = 0;
  private raw = false;

  /** With no viewer's address, the gateway's own is used. */
  constructor(
    private readonly viewerAddress: string | undefined,
    readonly origin: Endpoint,
  ) {}

  get localAddress(): string | undefined {
    return this.socket?.localAddress;
  }

  get idle(): boolean {
    return this.open.length === 0;
  }

  /** The link closes when its last holder lets go. */
  hold(): void {
    this.holders++;
  }

  release(): void {
    if (--this.holders === 0) this.socket?.destroySoon();
  }

  /** Sends a viewer's request. The reply comes back under the viewer's CSeq, before anything that follows it. */
  forward(request: Request, onReply: OnReply): void {
    const { cseq } = request;
    if (this.pristine || cseq === undefined || cseq > this.lastCseq) return this.send(request, onReply);
    this.send(request.with('CSeq', this.lastCseq + 1), (response) => onReply(response?.with('CSeq', cseq)));
  }

  /** Sends a request of the gateway's own making. Undefined if no answer comes. */
  ask(request: Request): Promise<Response | undefined> {
    this.pristine = false;
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ANSWER_TIMEOUT_MS, undefined);
      this.send(request.with('CSeq', this.lastCseq + 1), (response) => {
        clearTimeout(timer);
        resolve(response);
      });
    });
  }

  /** Returns the socket if it has more than it can take for now. */
  write(bytes: Buffer): Socket | undefined {
    const socket = this.connect();
    return socket && !socket.write(bytes) ? socket : undefined;
  }

  /** Stops reading RTSP: from here on, bytes pass as they are. */
  passThrough(): void {
    this.raw = true;
    const rest = this.framer.takeRest();
    if (rest.length > 0 && this.socket) this.listener?.onBytes(rest, this.socket);
  }

  connect(): Socket | undefined {
    if (this.socket) return this.socket;
    try {
      const { viewerAddress, origin } = this;
      const socket =
        viewerAddress === undefined
          ? connect({ host: origin.address, port: origin.port, noDelay: true })
          : connectAs(viewerAddress, origin);
      this.framer = new Framer();
      this.socket = socket;
      // The close that follows an error tells all that is needed.
      socket.on('error', () => undefined);
      socket.on('data', (chunk: Buffer) => this.read(chunk, socket)).on('close', (failed) => this.closed(failed));
    } catch {
      // No route, or no descriptor left.
      setImmediate(() => this.closed(true));
    }
    return this.socket;
  }

  private send(request: Request, onReply: OnReply): void {
    this.lastCseq = Math.max(this.lastCseq, request.cseq ?? 0);
    if (this.open.push({ cseq: request.cseq, onReply }) > MAX_OPEN_REQUESTS) this.open.shift();
    // Requests made in one go leave in one segment.
    const socket = this.connect();
    socket?.cork();
    socket?.write(request.toBuffer());
    process.nextTick(() => socket?.uncork());
  }

  private read(chunk: Buffer, socket: Socket): void {
    this.lost = false;
    if (this.raw) return this.listener?.onBytes(chunk, socket);
    try {
      for (const item of this.framer.push(chunk)) {
        if (item.kind === 'response') this.answer(item, socket);
        else if (item.kind === 'request') this.listener?.onBytes(item.toBuffer(), socket);
        else if (item.kind === 'frame') this.listener?.onBytes(encodeFrame(item), socket);
        else if (item.kind === 'foreign') this.listener?.onBytes(item.bytes, socket);
      }
    } catch (cause) {
      socket.destroy(new Error('the origin sent malformed RTSP', { cause }));
    }
  }

  /** Origins omit CSeq or repeat an old one, and then the reply is for the oldest open request. */
  private answer(response: Response, socket: Socket): void {
    const [request] = this.open.splice(
      Math.max(
        0,
        this.open.findIndex(({ cseq }) => cseq === response.cseq),
      ),
      1,
    );
    if (request) request.onReply(response);
    else this.listener?.onBytes(response.toBuffer(), socket);
  }

  private closed(failed: boolean): void {
    this.socket = undefined;
    this.lost = true;
    this.listener?.onClose(failed);
    for (const { onReply } of this.open.splice(0)) onReply(undefined);
  }
}
