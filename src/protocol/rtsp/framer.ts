import { ByteQueue } from '../byte-queue.js';
import {
  FramingError,
  type Head,
  MAX_HEAD_BYTES,
  MAX_HEADERS,
  MAX_START_LINE_BYTES,
  MAX_URL_BYTES,
  parseHead,
  parseStartLine,
} from './head.js';
import { FRAME_HEADER_BYTES, FRAME_MARKER, type InterleavedFrame } from './interleaved.js';
import type { Message } from './message.js';

export { FramingError };

/** Bytes of a connection that opened with another protocol. All its bytes come back so, from the first on. */
export interface Foreign {
  readonly kind: 'foreign';
  readonly protocol: 'http' | 'tls' | 'rtsp2' | 'unknown';
  readonly bytes: Buffer;
}

/** Junk was skipped after an interleaved frame, so media may be missing here. */
export interface Gap {
  readonly kind: 'gap';
  readonly skippedBytes: number;
}

export type Framed = Message | InterleavedFrame | Foreign | Gap;

/** Enough to get past the remains of one frame of the largest size. */
export const MAX_STRAY_BYTES = 66 * 1024;

const CR = 0x0d;
const LF = 0x0a;
const TLS_HANDSHAKE = 0x16;
const LOW_CHANNELS = 32;
const PEEK_BYTES = 40;
const MESSAGE_START = /^(RTSP\/\d|[A-Z_]{3,32} (rtsp|\*|\/))/;
const POSSIBLE_MESSAGE_START = /^(RTSP\/|[A-Z_]{1,32}( (r|rt|rts)?)?)$/;

function foreignProtocol(version: string): Foreign['protocol'] | undefined {
  if (version.startsWith('HTTP/')) return 'http';
  if (version === 'RTSP/2.0') return 'rtsp2';
  return version.startsWith('RTSP/') ? undefined : 'unknown';
}

/** A state reads what it can: it returns an item, `AGAIN` after a change of state, or undefined for more input. */
const AGAIN = Symbol('again');
type Step = Framed | typeof AGAIN | undefined;

/** Cuts one direction of an RTSP connection into messages and frames. How the input is split makes no difference. */
export class Framer {
  private readonly queue = new ByteQueue();
  private readonly channelsSeen = new Set<number>();
  private state: () => Step = () => this.between();
  private previous: Framed['kind'] | undefined;
  /** Line ends in front of the first item, which a foreign connection must get back. */
  private preamble = '';
  /** What has been read of a message that is not yet whole. */
  private lines: string[] = [];
  private strayBytes = 0;
  private junkBytes = 0;
  private searchedBytes = 0;

  /**
   * Takes a chunk and returns the items that it completes, parsed as they are asked for. Iteration throws a
   * FramingError on reaching malformed input, after the items before it, and so does every later iteration.
   */
  push(chunk: Uint8Array): Iterable<Framed> {
    this.queue.append(chunk);
    return this.drain();
  }

  /** Whether part of an item has arrived, for a caller that limits how long the rest may take. */
  get incomplete(): boolean {
    return this.queue.length > 0 || this.lines.length > 0;
  }

  get heldBytes(): number {
    return this.lines.reduce((sum, line) => sum + line.length, this.queue.length);
  }

  /** Removes the bytes after the item last returned, to hand the connection to another reader. */
  takeRest(): Buffer {
    const begun = this.lines.splice(0).join('');
    this.searchedBytes = 0;
    if (begun !== '' || (this.previous && this.previous !== 'foreign')) this.state = () => this.between();
    return Buffer.concat([Buffer.from(begun, 'latin1'), this.queue.take(this.queue.length)]);
  }

  private *drain(): Generator<Framed> {
    for (let step = this.step(); step !== undefined; step = this.step()) {
      if (step === AGAIN) continue;
      this.previous = step.kind;
      yield step;
    }
  }

  private step(): Step {
    try {
      return this.state();
    } catch (error) {
      this.state = () => {
        this.queue.drop(this.queue.length);
        throw error;
      };
      throw error;
    }
  }

  private between(): Step {
    const bytes = this.queue.bytes;
    const first = bytes[0];
    if (first === undefined) return undefined;
    if (first === CR || first === LF) {
      if (!this.previous) this.preamble += String.fromCharCode(first);
      return this.skip();
    }
    if (!this.previous && (first < 0x20 || first > 0x7e)) {
      return this.turnForeign(first === TLS_HANDSHAKE ? 'tls' : 'unknown', '');
    }
    const starts = this.previous === 'frame' ? this.startsItem(bytes) : true;
    if (starts === undefined) return undefined;
    if (!starts) {
      this.junkBytes++;
      return this.skip();
    }
    this.strayBytes = 0;
    if (this.junkBytes > 0) {
      const skippedBytes = this.junkBytes;
      this.junkBytes = 0;
      return { kind: 'gap', skippedBytes };
    }
    if (first === FRAME_MARKER) return this.frame(bytes);
    this.state = () => this.startLine();
    return AGAIN;
  }

  /** Tells an item from junk, or returns undefined if that takes more bytes. */
  private startsItem(bytes: Buffer): boolean | undefined {
    if (bytes[0] === FRAME_MARKER) {
      if (this.junkBytes === 0) return true;
      // Junk may hold the marker by chance, so after it a channel must have been in use, or be low and carry RTP.
      const [, channel, , , first] = bytes;
      if (channel !== undefined && (this.channelsSeen.has(channel) || channel >= LOW_CHANNELS))
        return this.channelsSeen.has(channel);
      return first === undefined ? undefined : first >> 6 === 2;
    }
    const text = bytes.toString('latin1', 0, PEEK_BYTES);
    if (MESSAGE_START.test(text)) return true;
    return POSSIBLE_MESSAGE_START.test(text) ? undefined : false;
  }

  private skip(): Step {
    if (++this.strayBytes > MAX_STRAY_BYTES) {
      throw new FramingError(400, `no message or frame starts within ${MAX_STRAY_BYTES} bytes`);
    }
    this.queue.drop(1);
    return AGAIN;
  }

  private frame(bytes: Buffer): Step {
    if (bytes.length < FRAME_HEADER_BYTES) return undefined;
    const channel = bytes.readUInt8(1);
    const payloadBytes = bytes.readUInt16BE(2);
    if (bytes.length < FRAME_HEADER_BYTES + payloadBytes) return undefined;
    this.channelsSeen.add(channel);
    this.queue.drop(FRAME_HEADER_BYTES);
    return { kind: 'frame', channel, payload: this.queue.take(payloadBytes) };
  }

  private startLine(): Step {
    const line = this.takeLine(MAX_START_LINE_BYTES, 414, `the URL is longer than ${MAX_URL_BYTES} bytes`);
    if (line === undefined) return undefined;
    const start = parseStartLine(line);
    if (!start) throw new FramingError(400, 'the first line is neither a request line nor a status line');
    const protocol = this.previous ? undefined : foreignProtocol(start.version);
    if (protocol) return this.turnForeign(protocol, line);

    const lines = (this.lines = [line]);
    let roomBytes = MAX_HEAD_BYTES - line.length;
    this.state = () => {
      const next = this.takeLine(roomBytes, 413, `the headers are longer than ${MAX_HEAD_BYTES} bytes`);
      if (next === undefined) return undefined;
      roomBytes -= next.length;
      lines.push(next);
      // A line of only spaces continues the header before it, and does not end the head.
      if (/^\r*\n$/.test(next)) {
        const head = parseHead(start, lines);
        this.state = () => this.body(head);
      } else if (lines.length - 1 > MAX_HEADERS) {
        throw new FramingError(413, `there are more than ${MAX_HEADERS} header lines`);
      }
      return AGAIN;
    };
    return AGAIN;
  }

  private body(head: Head): Step {
    if (this.queue.length < head.bodyBytes) return undefined;
    this.lines = [];
    this.state = () => this.between();
    return head.complete(this.queue.take(head.bodyBytes));
  }

  /** Resumes the search where it stopped, which keeps input that comes a byte at a time linear. */
  private takeLine(maxBytes: number, status: FramingError['status'], cause: string): string | undefined {
    const end = this.queue.bytes.indexOf(LF, this.searchedBytes);
    if ((end < 0 ? this.queue.length : end) >= maxBytes) throw new FramingError(status, cause);
    this.searchedBytes = end < 0 ? this.queue.length : 0;
    return end < 0 ? undefined : this.queue.take(end + 1).toString('latin1');
  }

  private turnForeign(protocol: Foreign['protocol'], consumed: string): Foreign {
    this.state = () => (this.queue.length > 0 ? { kind: 'foreign', protocol, bytes: this.takeRest() } : undefined);
    const bytes = Buffer.concat([Buffer.from(this.preamble + consumed, 'latin1'), this.takeRest()]);
    return { kind: 'foreign', protocol, bytes };
  }
}

/** Reads back what a message's `toBuffer` has written. */
export function messageIn<Kind extends Message['kind']>(bytes: Buffer, kind: Kind): Extract<Message, { kind: Kind }> {
  const [item] = new Framer().push(bytes);
  if (item?.kind !== kind) throw new TypeError(`the bytes are not an RTSP ${kind}`);
  return item as Extract<Message, { kind: Kind }>;
}
