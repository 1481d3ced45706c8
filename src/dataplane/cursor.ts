import { randomInt } from 'node:crypto';
import { type Dataplane, type Listener, Resource } from './dataplane.js';
import type { CursorStatus, LaneSettings, QualityStatus, Seek, Tempo } from './native.js';

/** One viewer's reading position, clock and headers. The first lane leads. */
export class Cursor extends Resource {
  constructor(dataplane: Dataplane, lanes: readonly LaneSettings[], listener: Listener) {
    super(dataplane, listener, (handle) => dataplane.native.openCursor(handle, lanes, randomInt(2 ** 48 - 1)));
  }

  /** Pauses at the time it returns. Undefined, and no change, if the store has no way in there. */
  seek(seek: Seek): number | undefined {
    return this.native.seek(this.handle, seek);
  }

  play(tempo: Tempo): void {
    this.native.play(this.handle, tempo);
  }

  pause(): void {
    this.native.pauseCursor(this.handle);
  }

  /** Until the next seek, a dead end is the end. */
  finish(): void {
    this.native.finishCursor(this.handle);
  }

  setSkew(lane: number, seconds: number): void {
    this.native.setSkew(this.handle, lane, seconds);
  }

  /** The viewer is at other ports than it said. */
  aim(lane: number, port: number, reportPort = 0): void {
    this.native.aim(this.handle, lane, port, reportPort);
  }

  /** What follows answers the PLAY with this CSeq, which ONVIF's header extension tells. */
  answer(cseq: number, discontinuity: boolean): void {
    this.native.answer(this.handle, cseq % 256, discontinuity);
  }

  status(lookAheadSeconds = 0): CursorStatus {
    return this.native.cursorStatus(this.handle, lookAheadSeconds);
  }

  /** Frames are dropped to fit a second of the title into the rate. Thin blocks are read if they hold `layers`. */
  setQuality(bitsPerSecond: number, layers: number | undefined): void {
    this.native.setQuality(this.handle, bitsPerSecond, layers, false);
  }

  /** Sends just that many layers, from thin blocks or whole ones. */
  limitLayers(layers: number): void {
    this.native.setQuality(this.handle, Infinity, layers, true);
  }

  qualityStatus(): QualityStatus {
    return this.native.qualityStatus(this.handle);
  }

  /** RTCP that came on the viewer's connection. */
  hearReport(bytes: Uint8Array): void {
    this.native.hearReport(this.handle, bytes);
  }

  /** Sends a control message to the viewer along the first lane's flow. */
  say(bytes: Uint8Array): void {
    this.native.sayOnCursor(this.handle, bytes);
  }
}
