import type { Eviction, Store } from '../dataplane/store.js';
import { type Books, boundsOf } from './books.js';
import type { Catalogue } from './catalogue.js';
import type { Choice } from './policy/choice.js';
import { type Segment, SEGMENT_SECONDS } from './policy/policy.js';
import { spareBytes } from './spare.js';
import type { Title } from './title.js';

export interface Keeping extends Choice {
  /** Only this much of the start of each title outlasts its viewers. */
  readonly keepSeconds: number;
  /** How long what is not kept stays behind a title's last viewer, for the next to share. */
  readonly shareWindowSeconds: number;
  readonly liveWindowSeconds: number;
}

/** A large frame spans blocks that all bear its time, so what ends at a viewer's position is not yet behind it. */
const SAME_FRAME_SECONDS = 0.001;

function behindViewers(title: Title, seconds: number): number {
  return (title.user?.positions() ?? []).reduce((a, b) => Math.min(a, b), Infinity) - seconds - SAME_FRAME_SECONDS;
}

/** Carries out the policy's choices, and keeps a little of the store free ahead of the fills. */
export class Room {
  evictedBytes = 0;
  /** How many tracks are being filled. */
  fillingTracks = 0;
  private spareBytes = 0;

  constructor(
    private readonly store: Store,
    private readonly catalogue: Catalogue,
    private readonly books: Books,
    private readonly keeping: Keeping,
    private readonly titlesInUse: () => Title[],
  ) {}

  /** Makes room for a new fill, unless that would take what is pinned, or what viewers are about to play. */
  admit(tracks: number): boolean {
    return this.free(this.fillingTracks + tracks, false);
  }

  /** Makes room for the running fills and for `more` tracks, whatever it takes. */
  replenish(more = 0): void {
    this.free(this.fillingTracks + more, true);
  }

  /** Frees the part of a title that is not being kept and that its viewers have passed. */
  trim(title: Title): void {
    const { keepSeconds, shareWindowSeconds } = this.keeping;
    if (keepSeconds === Infinity || this.books.isPinned(title)) return;
    const to = behindViewers(title, shareWindowSeconds);
    const { freedBytes } = this.store.evict(title.tracks, { from: keepSeconds === 0 ? -Infinity : keepSeconds, to });
    if (freedBytes > 0) title.loss = 'evicted';
    this.books.hint(title, Math.min(to, Number.MAX_SAFE_INTEGER / 2));
  }

  /** Moves a live title's window on. The last key frame stays, so that a new viewer has a picture at once. */
  slide(title: Title, headSeconds: number, keySeconds = headSeconds): void {
    const to = Math.min(headSeconds - this.keeping.liveWindowSeconds, keySeconds - 1);
    this.store.evict(title.tracks, { from: -Infinity, to, pinnedToo: true });
  }

  /** The cheapest losses come first. What lies at viewers is no policy's to choose. */
  private free(tracks: number, whateverItTakes: boolean): boolean {
    const { blockLimitBytes, capacityBytes } = this.store.usage();
    this.spareBytes = spareBytes(tracks, blockLimitBytes, capacityBytes);
    if (this.shortBytes() <= 0) return true;

    const { books } = this;
    const inUse = this.titlesInUse();
    const { prefixSeconds, shareWindowSeconds } = this.keeping;
    const passed = (titles: Title[], seconds: number, from = -Infinity): boolean =>
      titles.some((title) =>
        this.takeStretch(title, title.identity.live ? -Infinity : from, behindViewers(title, seconds)),
      );
    const retired = inUse.filter((title) => title.retired && !title.identity.live);
    if (passed(retired, 0) || this.takeSegments(() => books.ledger.victim(books.now()))) return true;

    const unpinned = inUse.filter((title) => !books.accountOf(title)?.pins);
    const freed =
      [shareWindowSeconds, 0].some((seconds) => passed(unpinned, seconds, prefixSeconds || -Infinity)) ||
      this.takeSegments(() => books.ledger.lastVictim('prefix', books.now())) ||
      passed(unpinned, 0);
    if (freed || !whateverItTakes) return freed;
    return (
      this.takeSegments(() => books.ledger.lastVictim('pinned', books.now())) ||
      passed(inUse, 0) ||
      inUse.some((title) => this.takeStretch(title, -Infinity, Infinity))
    );
  }

  /** Freed bytes may lie scattered, so it can take more than this before they are usable. */
  private shortBytes(): number {
    return this.spareBytes - this.store.usage().usableBytes;
  }

  /** Returns whether there is now room. */
  private takeSegments(next: () => Segment | undefined): boolean {
    const { books } = this;
    while (this.shortBytes() > 0) {
      const segment = next();
      const title = segment && books.titleOf(segment.title);
      const account = title && books.accountOf(title);
      if (!segment || !title || !account) return false;
      if (books.measure(title, true) || this.peel(title, segment)) continue;
      const freed = this.evict(title, { ...boundsOf(segment.index), byStart: true });
      // A block that a cursor or a fill stands on stays, and is counted again later.
      books.ledger.resize(
        account,
        segment.index,
        freed > 0 ? Math.max(0, segment.bytes - freed) : 0,
        books.now(),
        segment.layers,
      );
      books.hint(title, segment.index * SEGMENT_SECONDS);
      if (!title.user && account.bytes === 0) this.tidy(title);
    }
    return true;
  }

  /** False if the segment is to go whole, or if no layer would come off. */
  private peel(title: Title, segment: Segment): boolean {
    const keepLayers = this.books.ledger.keeps(segment);
    if (keepLayers === 0) return false;
    this.evict(title, { ...boundsOf(segment.index), byStart: true, keepLayers });
    this.books.recount(title, segment.index, segment.index);
    this.books.save(title);
    return segment.layers <= keepLayers;
  }

  private takeStretch(title: Title, from: number, to: number): boolean {
    while (this.shortBytes() > 0) if (this.evict(title, { from, to }) === 0) return false;
    return true;
  }

  private evict(title: Title, stretch: Eviction): number {
    const { disk } = this.books;
    const { live } = title.identity;
    const toDisk = disk?.takesBlocks === true && !live && !title.retired;
    const { freedBytes, copies } = this.store.evict(title.tracks, {
      ...stretch,
      ...(stretch.keepLayers ? {} : { bytes: this.shortBytes() }),
      latestFirst: !live,
      copies: toDisk,
    });
    this.books.shelve(title, copies);
    this.evictedBytes += freedBytes;
    if (freedBytes > 0) title.loss = stretch.keepLayers && title.loss !== 'evicted' ? 'thin' : 'evicted';
    return freedBytes;
  }

  /** The ledger holds nothing more of an unwatched title, but a block may have been counted in the wrong segment. */
  private tidy(title: Title): void {
    this.books.count(title);
    if (this.books.isEmpty(title)) this.catalogue.retire(title, 'evicted');
  }
}
