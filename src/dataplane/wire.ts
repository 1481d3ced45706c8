import type { Fields, Packing } from '../base/handover.js';
import { Framer } from '../protocol/rtsp/framer.js';

export interface WireListener {
  onData(chunk: Buffer): void;
  /** The far end has finished sending. */
  onEnd(): void;
  onClose(failed: boolean): void;
}

export interface SavedWire {
  /** One of these two is given. */
  readonly descriptor?: number;
  readonly conduit?: number;
  /** The conduit has told of its end, which comes after `unread`. */
  readonly heardEnd?: boolean;
  readonly unread: Buffer;
  readonly fields: Fields;
}

/** Makes a wire of one that another process has saved. With none, the wire leads nowhere. */
export type RestoreWire = (saved: SavedWire | undefined) => Wire;

/** The bytes of one RTSP connection, in either direction. */
export abstract class Wire {
  readonly framer = new Framer();
  /** Who takes the interleaved frames that come on each channel, unless the engine does. */
  readonly channels = new Map<number, (payload: Buffer) => void>();
  listener: WireListener | undefined;
  /** Why the connection broke, in the system's words. */
  failure: string | undefined;
  protected nextChannel = 0;

  /** The engine has taken the connection over. */
  abstract readonly native: boolean;
  abstract readonly unsentBytes: number;

  /** Channels go round, so that the frames of a session that has ended are not taken for a new one's. */
  takeChannels(): { rtp: number; rtcp: number } {
    const rtp = this.nextChannel;
    this.nextChannel = (rtp + 2) % 256;
    return { rtp, rtcp: rtp + 1 };
  }

  /** Whether another process could carry the connection on. */
  get portable(): boolean {
    return false;
  }

  /** Stops reading, and gives up the connection unless the hand-over is rolled back. It must be portable. */
  save?(packing: Packing): SavedWire;

  /** Has the engine pass all further bytes between the two wires, if it can take both over just now. */
  tunnelTo?(other: Wire): void;

  /** Writes at once, so that media which is started next comes after it. */
  abstract write(bytes: Buffer): void;
  /** What is passed in one go leaves in one segment. If the far end is slow, `source` is made to wait. */
  abstract pass(bytes: Buffer, source?: Wire): void;
  abstract setPaused(paused: boolean): void;
  /** Hands the connection to the engine, the first time, and returns its handle there. */
  abstract conduit(): number;
  /** Ends the sending half. */
  abstract end(): void;
  /** Ends it in good order, and destroys it if the far end does not follow soon. */
  abstract close(): void;
  abstract destroy(error?: Error): void;
  abstract reset(): void;
}
