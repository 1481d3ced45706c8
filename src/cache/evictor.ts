import type { Retention } from '../config/settings.js';
import type { Eviction, Store } from '../dataplane/store.js';
import { type Accounting, boundsOf } from './accounting.js';
import type { Catalogue } from './catalogue.js';
import { type Segment, SEGMENT_SECONDS } from './policy/policy.js';
import { spareBytes } from './spare.js';
import type { Title } from './title.js';

/** A large frame spans blocks that all bear its time, so what ends at a viewer's position is not yet behind it. */
const SAME_FRAME_SECONDS = 0.001;

function behindViewers(title: Title, seconds: number): number {
  return (title.user?.positions() ?? []).reduce((a, b) => Math.min(a, b), Infinity) - seconds - SAME_FRAME_SECONDS;
}

/** Carries out the policy's choices, and keeps a little of the store free ahead of the fills. */
export class Evictor {
  evictedBytes = 0;
  /** How many tracks are being filled. */
  fillingTracks = 0;
  private spareBytes = 0;

  constructor(
    private readonly store: Store,
    private readonly catalogue: Catalogue,
    private readonly accounting: Accounting,
    private readonly retention: Retention,
  ) {}

  /** Makes room for a new fill, unless that would take what is pinned, or what viewers are about to play. */
  admit(tracks: number): boolean {
    return this.free(this.fillingTracks + tracks, false);
  }

  /** Makes room for the running fills and for `more` tracks, even by evicting what is pinned or about to be played. */
  replenish(more = 0): void {
    this.free(this.fillingTracks + more, true);
  }

  /** Frees the part of a title that is not being kept and that its viewers have passed. */
  trim(title: Title): void {
    const { keepSeconds, shareWindowSeconds } = this.retention;
    if (keepSeconds === Infinity || this.accounting.isPinned(title)) return;
    const to = behindViewers(title, shareWindowSeconds);
    const { freedBytes } = this.store.evict(title.tracks, { from: keepSeconds === 0 ? -Infinity : keepSeconds, to });
    if (freedBytes > 0) title.loss = 'evicted';
    this.accounting.hint(title, Math.min(to, Number.MAX_SAFE_INTEGER / 2));
  }

  /** Moves a live title's window on. The last key frame stays, so that a new viewer has a picture at once. */
  slide(title: Title, headSeconds: number, keySeconds = headSeconds): void {
    const to = Math.min(headSeconds - this.retention.liveWindowSeconds, keySeconds - 1);
    this.store.evict(title.tracks, { from: -Infinity, to, pinnedToo: true });
  }

  /** Evicts until there is room to fill that many tracks, the cheapest losses first. Returns whether there is room. */
  private free(tracks: number, whateverItTakes: boolean): boolean {
    const { blockLimitBytes, capacityBytes } = this.store.usage();
    this.spareBytes = spareBytes(tracks, blockLimitBytes, capacityBytes);
    if (this.shortBytes() <= 0) return true;

    const { accounting } = this;
    // Each call takes little, so taking from the largest live window first makes all of them shrink evenly.
    const windowBytes = (title: Title): number => (title.identity.live ? title.bytes() : 0);
    const inUse = [...this.catalogue.inUse].sort((a, b) => windowBytes(b) - windowBytes(a));
    const { prefixSeconds, shareWindowSeconds } = this.retention;
    const passed = (titles: Title[], seconds: number, from = -Infinity): boolean =>
      titles.some((title) =>
        this.takeStretch(title, title.identity.live ? -Infinity : from, behindViewers(title, seconds)),
      );
    const retired = inUse.filter((title) => title.retired && !title.identity.live);
    if (passed(retired, 0) || this.takeSegments(() => accounting.ledger.victim(accounting.now()))) return true;

    const unpinned = inUse.filter((title) => !accounting.accountOf(title)?.pins);
    const freed =
      [shareWindowSeconds, 0].some((seconds) => passed(unpinned, seconds, prefixSeconds || -Infinity)) ||
      this.takeSegments(() => accounting.ledger.lastVictim('prefix', accounting.now())) ||
      passed(unpinned, 0);
    if (freed || !whateverItTakes) return freed;
    return (
      this.takeSegments(() => accounting.ledger.lastVictim('pinned', accounting.now())) ||
      passed(inUse, 0) ||
      inUse.some((title) => this.takeStretch(title, -Infinity, Infinity))
    );
  }

  /** How much usable room is lacking. Freed bytes may lie scattered, so more than this may have to be evicted. */
  private shortBytes(): number {
    return this.spareBytes - this.store.usage().usableBytes;
  }

  /** Evicts the segments that `next` gives until there is room, and returns whether there is. */
  private takeSegments(next: () => Segment | undefined): boolean {
    const { accounting } = this;
    while (this.shortBytes() > 0) {
      const segment = next();
      const title = segment && accounting.titleOf(segment.title);
      const account = title && accounting.accountOf(title);
      if (!segment || !title || !account) return false;
      if (accounting.measure(title, true) || this.peel(title, segment)) continue;
      const freed = this.evict(title, { ...boundsOf(segment.index), byStart: true });
      // A block that a cursor or a fill stands on stays, and is counted again later.
      accounting.ledger.resize(
        account,
        segment.index,
        freed > 0 ? Math.max(0, segment.bytes - freed) : 0,
        accounting.now(),
        segment.layers,
      );
      accounting.hint(title, segment.index * SEGMENT_SECONDS);
      if (!title.user && account.bytes === 0) this.tidy(title);
    }
    return true;
  }

  /** Evicts a segment's upper layers. Returns false if the segment is to go whole, or if no layer would come off. */
  private peel(title: Title, segment: Segment): boolean {
    const keepLayers = this.accounting.ledger.keeps(segment);
    if (keepLayers === 0) return false;
    this.evict(title, { ...boundsOf(segment.index), byStart: true, keepLayers });
    this.accounting.recount(title, segment.index, segment.index);
    this.accounting.save(title);
    return segment.layers <= keepLayers;
  }

  private takeStretch(title: Title, from: number, to: number): boolean {
    while (this.shortBytes() > 0) if (this.evict(title, { from, to }) === 0) return false;
    return true;
  }

  private evict(title: Title, stretch: Eviction): number {
    const { disk } = this.accounting;
    const { live } = title.identity;
    const toDisk = disk?.takesBlocks === true && !live && !title.retired;
    const { freedBytes, copies } = this.store.evict(title.tracks, {
      ...stretch,
      ...(stretch.keepLayers ? {} : { bytes: this.shortBytes() }),
      latestFirst: !live,
      copies: toDisk,
    });
    this.accounting.copyToDisk(title, copies);
    this.evictedBytes += freedBytes;
    if (freedBytes > 0) title.loss = stretch.keepLayers && title.loss !== 'evicted' ? 'thin' : 'evicted';
    return freedBytes;
  }

  /** The ledger holds nothing more of an unwatched title, but a block may have been counted in the wrong segment. */
  private tidy(title: Title): void {
    this.accounting.count(title);
    if (this.accounting.isEmpty(title)) this.catalogue.retire(title, 'evicted');
  }
}
