import type { Packing } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Cache } from '../cache/cache.js';
import type { Title } from '../cache/title.js';
import type { Demand } from './demand.js';
import type { FillScheduler, RestoreFill } from './fill-scheduler.js';
import type { FillSchedulers } from './fill-schedulers.js';
import type { Fill, SavedFill } from './fill.js';
import { SAME_START_SECONDS } from './path.js';
import type { Playhead } from './playhead.js';
import type { Source } from './source.js';
import type { Viewer } from './viewer.js';

/** A live copy whose oldest packet is later than this has lost its start to the window. */
const LIVE_START_SECONDS = 1;

/**
 * Where the cursor is. `adrift`: still in a copy of the title that the playback has left. `finishing`: nothing more
 * will be fetched, so the next dead end is the end.
 */
export type Place = 'adrift' | 'placed' | 'finishing';

export interface CopyParts {
  readonly cache: Pick<Cache, 'catalogue'>;
  readonly schedulers: FillSchedulers;
}

export interface SavedCopy {
  readonly place: Place;
  readonly fill: SavedFill | undefined;
  readonly feed: SavedFill | undefined;
}

/** Whether a live copy is in use, and has its stream still to come or holds that stream from its start. */
function isAtItsStart(title: Title): boolean {
  const [held] = title.stretches();
  return title.user !== undefined && (!held || held.from <= LIVE_START_SECONDS);
}

/** The copy of its title that one playback uses. That may be the public one, a private one, or one that is retired. */
export class CurrentCopy {
  scheduler: FillScheduler;
  place: Place = 'adrift';
  /** The fill that was started for the present play. */
  fill: Fill | undefined;

  /** The fill that has written the live copy in which the cursor stands. */
  private feed: Fill | undefined;
  private placings = 0;

  constructor(
    private readonly parts: CopyParts,
    private readonly viewer: Viewer,
    private readonly head: Playhead,
    readonly demand: Demand,
    inherited?: Title,
  ) {
    this.scheduler = parts.schedulers.of(inherited ?? parts.cache.catalogue.open(viewer.identity));
    this.scheduler.join(demand);
  }

  get title(): Title {
    return this.scheduler.title;
  }

  /** The source that feeds a live title. */
  get liveSource(): Source | undefined {
    return this.viewer.identity.live ? [...this.scheduler.fills][0]?.source : undefined;
  }

  /** Where the cursor of a live title is, as the origin counts. */
  get originSeconds(): number {
    return this.head.positionSeconds + (this.feed?.originZeroSeconds ?? 0);
  }

  save(packing: Packing): SavedCopy {
    return { place: this.place, fill: this.fill?.save(packing), feed: this.feed?.save(packing) };
  }

  restore({ place, fill, feed }: SavedCopy, fillOf: RestoreFill): void {
    [this.place, this.fill, this.feed] = [place, fillOf(fill), fillOf(feed)];
  }

  /** The cursor has been put into this copy. */
  notePlaced(): void {
    this.place = 'placed';
    this.placings++;
    this.feed = this.scheduler.latestFill;
  }

  /** Keeps the present title, and the fills that have been started for a position, while the viewer is not there yet. */
  hold(seconds: number): () => void {
    return this.scheduler.hold(seconds, this.viewer.tracks[0] ?? 0);
  }

  moveTo(title: Title): void {
    if (title === this.title) return;
    this.scheduler.leave(this.demand);
    this.scheduler = this.parts.schedulers.of(title);
    this.scheduler.join(this.demand);
    this.fill = undefined;
    this.place = 'adrift';
    this.head.invalidateNeeds();
  }

  moveToPrivate(): void {
    this.moveTo(this.parts.cache.catalogue.openPrivate(this.viewer.identity));
  }

  /**
   * Keeps this copy in use until `keeper` closes. The function that is returned comes back to it, unless the cursor has
   * been put somewhere else since.
   */
  bookmark(keeper: Scope): () => void {
    const { title, place, fill, placings } = this;
    keeper.own(this.hold(this.head.startSeconds));
    return () => {
      if (this.placings !== placings || title === this.title) return;
      this.moveTo(title);
      [this.place, this.fill] = [place, fill];
    };
  }

  /** Moves to the title's present version, if the one in hand has been retired or has expired. */
  refresh(): void {
    const { catalogue } = this.parts.cache;
    const { title, scheduler, viewer } = this;
    // With no seeks, a part of a title can be completed only by fetching it all again.
    if (!title.seekable && scheduler.fills.size === 0 && !title.complete(viewer.tracks)) catalogue.retire(title);
    // A live title that is not shared is still this viewer's own window.
    if (!viewer.identity.live || scheduler.fills.size === 0) this.moveTo(catalogue.open(viewer.identity));
  }

  /**
   * Moves to where a viewer carries on whose cursor has run out of a live title. One that is not `proven` to be live may
   * be a recording that states no length, so the viewer needs a stream that was asked for at its own position. Viewers
   * who ran out at the same position share that stream.
   */
  moveOnLive(proven: boolean): void {
    const { scheduler: old, originSeconds } = this;
    if (proven)
      return old.fills.size > 0 ? undefined : this.moveTo(this.parts.cache.catalogue.open(this.viewer.identity));
    const awaitsStream = this.place === 'adrift' && (old.fills.size > 0 || old.title.bytes() === 0);
    if (awaitsStream) return;
    const { sequel } = old;
    if (sequel && Math.abs(sequel.fromSeconds - originSeconds) <= SAME_START_SECONDS && isAtItsStart(sequel.title))
      return this.moveTo(sequel.title);
    this.moveToPrivate();
    old.sequel = { title: this.title, fromSeconds: originSeconds };
  }

  /** Makes a private live copy the public one, if it has a stream and that has lost its own. */
  offerLive(): void {
    const { catalogue } = this.parts.cache;
    const { title, scheduler } = this;
    if (title.private && scheduler.latestFill?.state.kind === 'running' && !catalogue.find(title.identity.key))
      catalogue.publish(title);
  }

  /** The public live copy, if that has a stream while this viewer has a private one all to itself. */
  liveRival(): FillScheduler | undefined {
    const { title, scheduler, parts } = this;
    const alone = title.private && scheduler.viewers.length === 1;
    const known = alone ? parts.cache.catalogue.find(title.identity.key) : undefined;
    const rival = known && parts.schedulers.byTitle.get(known);
    return rival?.fills.size ? rival : undefined;
  }
}
