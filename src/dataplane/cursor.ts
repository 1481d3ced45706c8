import { randomInt } from 'node:crypto';
import { type Engine, type Listener, Resource } from './dataplane.js';
import type { Inlet } from './inlet.js';
import type { CursorStatus, LaneSettings, Manner, QualityStatus, Seek, Pacing } from './native.js';
import type { Carriage } from './store.js';

/** One viewer's reading position, clock and headers. The first lane leads. */
export class Cursor extends Resource {
  constructor(dataplane: Engine, lanes: readonly LaneSettings[] | number, listener: Listener) {
    super(
      dataplane,
      listener,
      typeof lanes === 'number'
        ? lanes
        : (handle) => dataplane.native.openCursor(handle, lanes, randomInt(2 ** 48 - 1)),
    );
  }

  /** Pauses at the time it returns. Undefined, and no change, if the store has no way in there. */
  seek(seek: Seek): number | undefined {
    return this.native.seek(this.handle, seek);
  }

  play(pacing: Pacing): void {
    this.native.play(this.handle, pacing);
  }

  pause(): void {
    this.native.pauseCursor(this.handle);
  }

  /** Until the next seek, a dead end is the end. */
  finish(): void {
    this.native.finishCursor(this.handle);
  }

  /** The viewer gets what these inlets receive, one for each lane, as it comes. Its own datagrams become events. */
  passThrough(inlets: readonly Inlet[]): void {
    this.native.passThrough(
      this.handle,
      inlets.map(({ handle }) => handle),
    );
  }

  /** Ends that, paused in the store right after what the viewer has had. Undefined if it must be tried again. */
  takeOver(inlets: readonly Inlet[], manner: Manner): number | undefined {
    return this.native.takeOver(
      this.handle,
      inlets.map(({ handle }) => handle),
      manner,
    );
  }

  /** Carries on at the same content in another copy, and returns how much later its times are, if it is found there. */
  switchTo(bitstreams: readonly number[], expectedOffsetSeconds: number, manner: Manner): number | undefined {
    return this.native.switchTo(this.handle, bitstreams, expectedOffsetSeconds, manner);
  }

  /** From here on, lanes that have led nowhere go to the conduit as one Transport Stream. Each needs a carriage. */
  connect(conduit: number, carriages: readonly Carriage[]): void {
    this.native.connectCursor(this.handle, conduit, carriages);
  }

  /** Counts media that has gone to the viewer by another way. */
  countSent(bytes: number): void {
    this.native.countSent(this.handle, bytes);
  }

  /** Sender reports give the origin's date of the title's zero if there is one, or else the present plus the skew. */
  setWallClock(lane: number, skewSeconds: number, titleZero: number | undefined): void {
    this.native.setWallClock(this.handle, lane, skewSeconds, titleZero);
  }

  /** Sends the viewer an RTCP packet of the origin's. */
  sendReport(lane: number, bytes: Uint8Array, trafficClass: number): void {
    this.native.sendReport(this.handle, lane, bytes, trafficClass);
  }

  /** The viewer is at other ports than it said. */
  aim(lane: number, port: number, reportPort = 0): void {
    this.native.aim(this.handle, lane, port, reportPort);
  }

  /** Stops the media before a close. The viewer's datagrams come here no longer, and those that came become events. */
  leaveFlow(): void {
    this.native.leaveFlow(this.handle);
  }

  /** What follows answers the PLAY with this CSeq, which ONVIF's header extension tells. */
  answer(cseq: number, discontinuity: boolean): void {
    this.native.answer(this.handle, cseq % 256, discontinuity);
  }

  /** The same as in `status`, which makes several objects and so is too costly to ask of thousands of viewers often. */
  positionSeconds(): number {
    return this.native.cursorPosition(this.handle);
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
