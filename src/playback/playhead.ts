import type { Clock } from '../base/clock.js';
import type { Fields } from '../base/handover.js';
import type { Title } from '../cache/title.js';
import type { Settings } from '../config/settings.js';
import type { Cursor } from '../dataplane/cursor.js';
import type { Inlet } from '../dataplane/inlet.js';
import type { Manner } from '../dataplane/native.js';
import type { PlayRequest, Reader } from './coverage.js';
import { CursorNeeds } from './cursor-needs.js';
import type { Need } from './demand.js';
import type { Fill } from './fill.js';
import { Governor, type QualityView, type SavedGovernor } from './rate/governor.js';
import type { Viewer } from './viewer.js';
import { WallClockFollower } from './wall-clocks.js';

/** A live viewer starts at the last key frame, and stays fast until it has caught up or had this much. */
const LIVE_CATCH_UP_SECONDS = 30;

export interface SavedPlayhead {
  readonly hasCursor: boolean;
  readonly quality: SavedGovernor;
  readonly fields: Fields;
}

/** One viewer's cursor in the engine, with its pace and its quality. The playback decides when it moves. */
export class Playhead {
  scale = 1;
  speed = 1;
  /** Where the present play began. */
  startSeconds = 0;
  /** Where the present play is to end. */
  endSeconds = Infinity;
  /** Where a live viewer joined, from which its own normal play time counts. */
  joinedSeconds: number | undefined;
  /** Where the viewer has asked to be paused. The cursor stops there without ending the stream. */
  pauseSeconds: number | undefined;
  /** The origin has failed, and whatever layers are held will do. */
  takesAnyLayers = false;
  readonly quality: Governor;

  private cursor: Cursor | undefined;
  private readonly cursorNeeds: CursorNeeds;
  private readonly wallClock = new WallClockFollower();

  constructor(
    clock: Pick<Clock, 'nowMs'>,
    private readonly settings: Settings,
    private readonly viewer: Viewer,
  ) {
    this.quality = new Governor(settings, () => clock.nowMs() / 1000);
    this.cursorNeeds = new CursorNeeds(clock);
  }

  get pace(): number {
    return Math.abs(this.scale) * this.speed;
  }

  get positionSeconds(): number {
    return this.cursor?.positionSeconds() ?? this.startSeconds;
  }

  get sentBytes(): number {
    return this.cursor?.status().sentBytes ?? 0;
  }

  /** False while the cursor waits for the first packet of a fill. */
  get placed(): boolean {
    return this.cursor?.status().lanes[0]?.horizon !== undefined;
  }

  /** A cursor that has begun to choose frames cannot carry its choices into another copy of the title. */
  get canSwitch(): boolean {
    return this.sentBytes === 0 || this.cursor?.qualityStatus().frames === undefined;
  }

  get calm(): { readonly untilMs: number } {
    return this.cursorNeeds.calm;
  }

  get reader(): Reader {
    return { tracks: this.viewer.tracks, layers: this.quality.layers, bySending: this.viewer.bySending };
  }

  get inlets(): Inlet[] {
    return this.viewer.tracks.flatMap((track) => this.viewer.source.inlets.get(track) ?? []);
  }

  /** How much of a play from the store is sent faster than real time, to fill the player's buffer. */
  get fastStartSeconds(): number {
    return this.quality.target === Infinity && this.scale === 1 && this.speed >= 1 ? this.viewer.fastStartSeconds() : 0;
  }

  private get manner(): Required<Manner> {
    return { live: this.viewer.identity.live, lossless: this.viewer.source.reliable };
  }

  save(): SavedPlayhead {
    const { scale, speed, startSeconds, endSeconds, joinedSeconds, pauseSeconds, takesAnyLayers } = this;
    const fields = { scale, speed, startSeconds, endSeconds, joinedSeconds, pauseSeconds, takesAnyLayers };
    return { hasCursor: this.cursor !== undefined, quality: this.quality.save(), fields };
  }

  /** The viewer must have its cursor back. */
  restore({ hasCursor, quality, fields }: SavedPlayhead): void {
    Object.assign(this, fields);
    this.quality.restore(quality);
    if (hasCursor) this.cursor = this.viewer.cursor();
  }

  view(): QualityView {
    return this.quality.view(this.cursor);
  }

  /** Sends the viewer what its own session at the origin brings, unchanged. */
  passThrough(): void {
    this.invalidateNeeds();
    (this.cursor ??= this.viewer.cursor()).passThrough(this.inlets);
  }

  notePassedPlay(startSeconds: number): void {
    this.startSeconds = startSeconds;
    this.scale = this.speed = 1;
    this.joinedSeconds = this.manner.live ? 0 : undefined;
  }

  /** Ends the passing through, right after the last packet that the viewer has had. False if that must be tried again. */
  takeOver(): boolean {
    const startSeconds = this.cursor?.takeOver(this.inlets, this.manner);
    this.startSeconds = startSeconds ?? this.startSeconds;
    return startSeconds !== undefined;
  }

  /** Returns how much is to be sent fast from there, or undefined if the store has no way in at that place. */
  seek(
    title: Title,
    { fromSeconds, scale, speed }: PlayRequest,
    seamless: boolean,
    awaited?: Fill,
  ): number | undefined {
    const cursor = (this.cursor ??= this.viewer.cursor());
    const { live } = this.manner;
    this.quality.apply(cursor);
    const startSeconds = cursor.seek({
      ...this.wayInto(title),
      from: fromSeconds,
      scale,
      awaits: awaited?.id,
      seamless,
      // With no origin to compare with, a live viewer can be given more than a plain join would bring.
      tablesFirst: live && this.viewer.origin === 'absent' && this.joinedSeconds === undefined,
    });
    if (startSeconds === undefined) return undefined;
    [this.startSeconds, this.scale, this.speed] = [startSeconds, scale, speed];
    if (live) this.joinedSeconds ??= startSeconds;
    this.invalidateNeeds();
    if (live && fromSeconds === Infinity && this.fastStartSeconds > 0) return LIVE_CATCH_UP_SECONDS;
    return seamless ? 0 : this.fastStartSeconds;
  }

  /** Goes on at the same content in another copy, whose times are about that much later. False if it is not found. */
  switchTo(title: Title, offsetSeconds: number): boolean {
    const { cursor } = this;
    const way = this.wayInto(title);
    const exact = cursor?.switchTo(way.bitstreams, offsetSeconds, this.manner);
    // A cursor that drops frames looks a second ahead, so it may have sent nothing by which its place could be found.
    const from = way.live ? Infinity : this.startSeconds + Math.max(0, offsetSeconds);
    const seeks = exact === undefined && this.sentBytes === 0;
    const sought = seeks ? cursor?.seek({ ...way, from, scale: this.scale, seamless: true }) : undefined;
    if (exact === undefined && sought === undefined) return false;
    this.startSeconds = sought ?? this.startSeconds + (exact ?? 0);
    if (this.joinedSeconds !== undefined) this.joinedSeconds += exact ?? offsetSeconds;
    return true;
  }

  run(title: Title, fastSeconds: number): void {
    const { cursor, pace } = this;
    if (!cursor) return;
    const end = this.pauseSeconds ?? this.endSeconds;
    const seconds =
      Math.abs(end) === Infinity ? undefined : Math.max(0, Math.sign(this.scale) * (end - this.startSeconds));
    this.quality.restart();
    this.reviewQuality(title);
    this.quality.apply(cursor, pace);
    this.wallClock.update(cursor, title, this.viewer.tracks);
    cursor.play({
      pace: this.viewer.unpaced ? Infinity : pace,
      fastSeconds,
      fastFactor: this.settings.fastStartFactor,
      seconds,
      pausePoint: this.pauseSeconds !== undefined,
    });
    this.invalidateNeeds();
  }

  pause(): void {
    this.cursor?.pause();
  }

  /** Makes the next dead end the end of the play. */
  finish(): void {
    this.cursor?.finish();
  }

  /** The cursor is about to be closed by its owner. */
  forgetCursor(): void {
    this.cursor = undefined;
  }

  tick(title: Title): void {
    if (!this.cursor) return;
    this.quality.tick(this.cursor);
    this.wallClock.update(this.cursor, title, this.viewer.tracks);
  }

  reviewQuality(title: Title): void {
    this.quality.review(this.viewer.link(), title);
    if (title.layerRates && (this.takesAnyLayers || this.viewer.origin === 'absent')) this.quality.layers = 1;
  }

  applyQuality(title: Title): void {
    this.reviewQuality(title);
    if (this.cursor) this.quality.apply(this.cursor);
  }

  /** What is missing before `endSeconds`. `awaited` is the fill that was started for the present play. */
  needs(awaited: Fill | undefined, endSeconds: number): Need[] {
    const { cursor, viewer } = this;
    if (!cursor) return [];
    const farSighted = this.pace > 1 || !viewer.source.durable;
    const { layers } = this.quality;
    return this.cursorNeeds.of(cursor, { tracks: viewer.tracks, layers, farSighted, endSeconds, awaited });
  }

  invalidateNeeds(): void {
    this.cursorNeeds.invalidate();
  }

  private wayInto(title: Title): Required<Manner> & { readonly bitstreams: number[]; readonly bySending: boolean } {
    const { tracks, bySending } = this.viewer;
    return { ...this.manner, bySending, bitstreams: tracks.map((track) => title.track(track).bitstream) };
  }
}
