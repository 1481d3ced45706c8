import { setTimeout as sleep } from 'node:timers/promises';
import { fastestPace, plan, stretchAt } from '../cache/planner.js';
import type { MissReason } from '../cache/reasons.js';
import type { Title } from '../cache/title.js';
import type { Cursor } from '../dataplane/cursor.js';
import type { Event } from '../dataplane/native.js';
import type { Fill } from './fill.js';
import type { Delivery, Gateway, PlaybackView } from './gateway.js';
import type { Demand, Need } from './need.js';
import { Governor } from './rate/governor.js';
import type { Source } from './source.js';
import type { Supply } from './supply.js';
import { Trail } from './trail.js';
import type { Started, Viewer, Wish } from './viewer.js';

/** A dead end further off than this keeps no fill running. */
const LOOK_AHEAD_SECONDS = 30;
/** How long a viewer waits for a fill that has just been asked for the same place. */
const MAX_SHARE_WAIT_MS = 2000;
const SAME_START_SECONDS = 0.5;
/** A viewer with nothing missing that far ahead is not asked again for this long. There may be thousands. */
const CALM_MS = 2000;
const MAX_FALSE_STARTS = 3;

/** One viewer's way through a title, whatever the protocol: where it starts, and what it will need next. */
export class Playback implements Demand {
  state: 'seeking' | 'playing' | 'paused' | 'ended' = 'seeking';
  delivery: Delivery | undefined;
  /** Of a miss or a partial hit. */
  missReason: MissReason | undefined;
  scale = 1;
  speed = 1;
  readonly quality: Governor;

  private readonly trail: Trail;
  private supply: Supply;
  private cursor: Cursor | undefined;
  private awaited: Fill | undefined;
  private startSeconds = 0;
  private endSeconds = Infinity;
  private fastSeconds = 0;
  /** The cursor is in the present title, and not still in a retired one. */
  private placed = false;
  /** The origin has failed, and whatever layers are held will do. */
  private settled = false;
  private falseStarts = 0;
  private skewsSet = false;
  private calmUntilMs = 0;
  /** Counts starts and stops, so that one which is overtaken while it waits can tell. */
  private epoch = 0;

  constructor(
    private readonly gateway: Gateway,
    private readonly viewer: Viewer,
  ) {
    this.supply = gateway.supplyOf(gateway.catalogue.open(viewer.identity));
    this.supply.demands.add(this);
    this.trail = new Trail(gateway);
    this.quality = new Governor(gateway.settings);
  }

  get title(): Title {
    return this.supply.title;
  }

  get source(): Source {
    return this.viewer.source;
  }

  get tracks(): readonly number[] {
    return this.viewer.tracks;
  }

  get paused(): boolean {
    return this.state === 'paused';
  }

  get pace(): number {
    return Math.abs(this.scale) * this.speed;
  }

  private get live(): boolean {
    return this.viewer.identity.live;
  }

  private get skims(): boolean {
    return this.scale < 0 || this.scale > 1;
  }

  positionSeconds(): number {
    return this.cursor?.status().position ?? this.startSeconds;
  }

  view(): PlaybackView {
    return { title: this.title.id, missReason: this.missReason, ...this.quality.view(this.cursor) };
  }

  /** Finds the place, in the store or through the origin, and leaves the cursor there until `play`. */
  async start(wish: Wish, seamless = false): Promise<Started> {
    const epoch = ++this.epoch;
    const before = this.state;
    this.cursor?.pause();
    this.trail.end(this.cursor);
    // What it needs at its old place stays on offer until the new one is certain.
    if (before === 'playing') this.state = 'paused';
    this.refreshTitle();
    this.reviewQuality();
    this.trail.arrive(this.title, wish.fromSeconds, this.quality.baseOnly);
    if (!seamless) this.trail.weigh(this.title, wish.fromSeconds);
    const missReason = this.gateway.catalogue.missReason(this.title);
    if (this.gateway.recall?.holds(this.title)) await this.gateway.recall.start(this.title, wish.fromSeconds);
    // Nothing more is awaited on the way to a new fill, so viewers who ask in the same instant see each other's.
    const shared = this.fillStartingAt(wish.fromSeconds);
    if (shared) await Promise.race([shared.entered, sleep(MAX_SHARE_WAIT_MS, undefined, { ref: false })]);

    const speed = epoch === this.epoch ? this.grantedSpeed(wish) : undefined;
    let started = speed === undefined ? undefined : await this.startFromStore({ ...wish, speed }, seamless, epoch);
    if (!started && this.supply.borrower) started = await this.startFromSibling(wish, seamless, epoch);
    started ??= epoch === this.epoch ? await this.startFromOrigin(wish, seamless, epoch) : { result: 'failed' };
    if (started.result === 'started' && !seamless) this.count(missReason, started.startSeconds);
    return started;
  }

  /** `endSeconds` is in the title's time. Without it, the last one stands. */
  play(endSeconds = this.endSeconds): void {
    this.endSeconds = endSeconds;
    const seconds = endSeconds === Infinity ? undefined : Math.abs(endSeconds - this.startSeconds);
    const fastFactor = this.gateway.settings.fastStartFactor;
    if (this.cursor && !this.skims) this.trail.begin(this.title, this.cursor, this.delivery);
    this.reviewQuality();
    this.quality.restart();
    if (this.cursor) this.quality.apply(this.cursor, this.pace);
    this.cursor?.play({ pace: this.pace, fastSeconds: this.fastSeconds, fastFactor, seconds });
    if (!this.placed) this.giveUp();
    this.fastSeconds = 0;
    this.state = 'playing';
    this.supply.onChange();
  }

  pause(): void {
    this.halt(this.state === 'ended' ? 'ended' : 'paused');
  }

  /** Unlike a pause, this lets the fills go. */
  stop(): void {
    this.epoch++;
    this.halt('ended');
  }

  /** Returns true if the source lives on for other viewers, and is no longer the caller's to close. */
  close(handOver: boolean): boolean {
    this.epoch++;
    this.trail.leave(this.cursor);
    this.cursor = undefined;
    this.state = 'ended';
    return this.supply.leave(this, handOver);
  }

  onCursorEvent({ kind }: Event): void {
    if (kind === 'congested') return this.quality.onCongested();
    this.calmUntilMs = 0;
    if (kind === 'ended' || kind === 'reached') {
      if (this.state === 'playing') this.state = 'ended';
      this.trail.end(this.cursor);
    } else if (kind === 'stalled' && this.state === 'playing') {
      if (this.live) this.skipToLive();
      else if (this.skims) this.giveUp();
    }
    this.supply.onChange();
  }

  tick(): void {
    if (this.cursor) this.trail.tick(this.cursor, this.pace);
    if (this.cursor && this.state === 'playing') this.quality.tick(this.cursor);
    if (this.awaited?.state === 'done' && this.state === 'playing') {
      this.awaited = undefined;
      // The fill ended before its first packet.
      if (this.cursor?.status().lanes[0]?.horizon) this.falseStarts = 0;
      else if (++this.falseStarts < MAX_FALSE_STARTS) this.recover();
      else this.giveUp();
    }
    if (this.skewsSet || !this.cursor || this.title.skews.size === 0) return;
    this.skewsSet = true;
    for (const [lane, track] of this.tracks.entries()) this.cursor.setSkew(lane, this.title.skews.get(track) ?? 0);
  }

  needs(): Need[] {
    if (!this.cursor || !this.placed || this.state === 'ended' || this.skims) return [];
    if (performance.now() < this.calmUntilMs) return [];
    const { lanes, position } = this.cursor.status(this.pace > 1 ? Infinity : LOOK_AHEAD_SECONDS);
    if (this.pace <= 1 && lanes.every(({ horizon }) => horizon?.open)) this.calmUntilMs = performance.now() + CALM_MS;
    return this.tracks.flatMap((track, lane): Need[] => {
      const horizon = lanes[lane]?.horizon;
      if (horizon) {
        const { open, end, writer } = horizon;
        return open || end >= this.endSeconds
          ? []
          : [{ track, position: horizon.position, deadEnd: end, writer, layers: this.quality.layers }];
      }
      if (!this.awaited || this.awaited.state === 'done') return [];
      return [{ track, position, deadEnd: position, writer: this.awaited.id }];
    });
  }

  onLayers(): void {
    this.reviewQuality();
    if (this.cursor) this.quality.apply(this.cursor);
  }

  recover(): void {
    if (this.state === 'seeking' || this.state === 'ended') return;
    const wasPlaying = this.state === 'playing';
    const wish = { fromSeconds: this.live ? Infinity : this.positionSeconds(), scale: 1, speed: 1 };
    const recover = async (): Promise<void> => {
      const epoch = this.epoch + 1;
      const { result } = await this.start(wish, true);
      if (epoch !== this.epoch) return;
      if (result !== 'started') this.giveUp();
      if (wasPlaying) this.play();
      else this.state = 'paused';
    };
    this.gateway.spawn(recover());
  }

  giveUp(): void {
    const settles = this.source.dispensable && !this.settled && (this.title.layerRates?.length ?? 1) > 1;
    if (!settles || this.skims || !this.placed) return this.cursor?.finish();
    this.settled = true;
    this.reviewQuality();
    if (this.cursor) this.quality.apply(this.cursor);
  }

  bypass(): boolean {
    return this.cursor?.status().sentBytes === 0 && this.viewer.bypass();
  }

  /** Whether the live window has moved on past the viewer. */
  fellBehind(): boolean {
    return (
      this.live &&
      this.positionSeconds() < (this.title.runs(this.tracks[0] ?? 0)[0]?.from ?? Infinity) - SAME_START_SECONDS
    );
  }

  private reviewQuality(): void {
    this.quality.review(this.viewer.link, this.title);
    if (this.title.layerRates && (this.settled || this.source.absent)) this.quality.layers = 1;
  }

  private halt(state: 'paused' | 'ended'): void {
    this.cursor?.pause();
    this.trail.end(this.cursor);
    this.state = state;
    this.supply.onChange();
  }

  private skipToLive(): void {
    if (this.supply.fills.size === 0) return;
    if (this.seek({ fromSeconds: Infinity, scale: 1, speed: 1 }, true) !== undefined) this.play(Infinity);
  }

  /** Moves to the title's present version, if the one in hand has been retired or has expired. */
  private refreshTitle(): void {
    const { catalogue } = this.gateway;
    // With no seeks, a part of a title can be completed only by fetching it all again.
    const unfinishable = !this.title.seekable && this.supply.fills.size === 0 && !this.title.complete(this.tracks);
    if (unfinishable) catalogue.retire(this.title);
    // A live title that is not shared is still this viewer's own window.
    if (this.live && this.supply.fills.size > 0) return;
    const supply = this.gateway.supplyOf(catalogue.open(this.viewer.identity));
    if (supply === this.supply) return;
    this.supply.leave(this, false);
    this.supply = supply;
    this.awaited = undefined;
    this.placed = false;
    supply.demands.add(this);
  }

  private fillStartingAt(fromSeconds: number): Fill | undefined {
    const near = (fill: Fill): boolean => this.live || Math.abs(fill.targetSeconds - fromSeconds) <= SAME_START_SECONDS;
    return [...this.supply.fills].find((fill) => near(fill) && fill.source.carries(this.tracks));
  }

  private async startFromStore(wish: Wish, seamless: boolean, epoch: number): Promise<Started | undefined> {
    const verdict = await this.viewer.vet();
    if (verdict !== 'allowed') return { result: verdict };
    if (epoch !== this.epoch) return undefined;
    // A live title has one fill, which may have brought nothing yet.
    const [fill] = this.live && wish.scale === 1 ? this.supply.fills : [];
    const startSeconds = this.seek(wish, seamless) ?? (fill && this.seek({ ...wish, fromSeconds: 0 }, seamless, fill));
    if (startSeconds === undefined) return undefined;
    if (!this.source.listener) this.gateway.spawn(this.source.halt());
    const whole = (): boolean =>
      plan(this.title.stretches(this.tracks, this.quality.layers), wish.fromSeconds).length === 1;
    this.delivery = this.live ? 'live' : this.skims || whole() ? 'hit' : 'partial';
    return { result: 'started', startSeconds, speed: wish.speed, own: false };
  }

  /** Undefined if the store cannot start this play. */
  private grantedSpeed({ fromSeconds, scale, speed }: Wish): number | undefined {
    if (this.live) return this.supply.fills.size > 0 ? 1 : undefined;
    const { durationSeconds = Infinity } = this.viewer.identity;
    const layers = scale < 0 || scale > 1 ? undefined : this.quality.layers;
    const stretches = this.title.stretches(this.tracks, layers);
    const stretch = fromSeconds === 0 ? stretches.find(({ first }) => first) : stretchAt(stretches, fromSeconds);
    if (!stretch || fromSeconds > durationSeconds) return undefined;
    const lead = this.title.track(this.tracks[0] ?? 0);
    if (!this.gateway.dataplane.store.locate(lead, fromSeconds, { bySending: this.viewer.bySending, layers }))
      return undefined;
    if (scale < 0 || scale > 1) {
      const hasKeyPictures = lead.format.codec !== 'unknown' && lead.format.codec !== 'audio';
      return hasKeyPictures && (scale < 0 ? stretch.first : stretch.last) ? speed : undefined;
    }
    return speed <= 1 ? speed : Math.min(speed, fastestPace(plan(stretches, fromSeconds), durationSeconds));
  }

  /** Undefined if no sibling has it, and then this node is the one to fetch it. */
  private async startFromSibling(wish: Wish, seamless: boolean, epoch: number): Promise<Started | undefined> {
    const { borrower } = this.supply;
    if (wish.scale !== 1 || wish.speed > 1 || !(await borrower?.find(this, wish.fromSeconds))) return undefined;
    const verdict = await this.viewer.vet();
    if (verdict !== 'allowed') return { result: verdict };
    const wanted = epoch === this.epoch && this.gateway.room.admit(this.tracks.length);
    const source = wanted ? borrower?.sourceAt(this, wish.fromSeconds) : undefined;
    const started = source && (await this.startFill(source, wish, seamless, epoch));
    if (started?.result !== 'started') return undefined;
    if (!this.source.listener) this.gateway.spawn(this.source.halt());
    return started;
  }

  private async startFromOrigin(wish: Wish, seamless: boolean, epoch: number): Promise<Started> {
    if (wish.scale < 0 || wish.scale > 1 || wish.speed > 1) return { result: 'pace' };
    // A viewer that has had packets from here keeps its SSRC and numbers, which a relay would break.
    if (!this.gateway.room.admit(this.tracks.length) && !this.cursor) return { result: 'no-room' };
    return this.startFill(this.supply.pick(this), wish, seamless, epoch);
  }

  private async startFill(source: Source, wish: Wish, seamless: boolean, epoch: number): Promise<Started> {
    const fromSeconds = this.live ? 0 : wish.fromSeconds;
    const fill = this.supply.open(source, fromSeconds, fromSeconds);
    const answer = await fill.begin(() => {
      if (epoch === this.epoch) this.seek({ ...wish, fromSeconds: fill.startSeconds }, seamless, fill);
    });
    if (answer !== 'started' || epoch !== this.epoch) return { result: answer === 'refused' ? answer : 'failed' };
    this.delivery = this.live ? 'live' : 'miss';
    return { result: 'started', startSeconds: fill.startSeconds, speed: wish.speed, own: source === this.source };
  }

  private seek({ fromSeconds, scale, speed }: Wish, seamless: boolean, awaited?: Fill): number | undefined {
    const cursor = (this.cursor ??= this.viewer.cursor());
    const { title, live } = this;
    const bitstreams = this.tracks.map((track) => (title.silent.has(track) ? 0 : title.track(track).bitstream));
    const { bySending } = this.viewer;
    this.quality.apply(cursor);
    const startSeconds = cursor.seek({
      bitstreams,
      from: fromSeconds,
      scale,
      bySending,
      awaits: awaited?.id,
      live,
      seamless,
    });
    if (startSeconds === undefined) return undefined;

    Object.assign(this, { startSeconds, scale, speed, awaited, placed: true, calmUntilMs: 0, state: 'seeking' });
    const fastSeconds = this.quality.target === Infinity ? this.viewer.fastStartSeconds : 0;
    this.fastSeconds = seamless || scale !== 1 || speed < 1 ? 0 : fastSeconds;
    // A live viewer starts at the last key frame, and stays fast until it has caught up.
    if (live && fromSeconds === Infinity && fastSeconds > 0) this.fastSeconds = LOOK_AHEAD_SECONDS;
    return startSeconds;
  }

  private count(missReason: MissReason, fromSeconds: number): void {
    const { delivery } = this;
    this.missReason = delivery === 'miss' || delivery === 'partial' ? missReason : undefined;
    if (delivery && delivery !== 'relay') this.gateway.notePlay(this.title, delivery, this.missReason, fromSeconds);
  }
}
