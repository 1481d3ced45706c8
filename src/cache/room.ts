import type { Store } from '../dataplane/dataplane.js';
import type { Catalogue } from './catalogue.js';
import { type Candidate, leastRecentlyUsed, SAME_FRAME_SECONDS } from './lru.js';
import type { Title } from './title.js';

export interface Keeping {
  /** Only this much of the start of each title outlasts its viewers. */
  readonly keepSeconds: number;
  /** How long what is not kept stays behind a title's last viewer, for the next to share. */
  readonly shareWindowSeconds: number;
  readonly liveWindowSeconds: number;
}

/** A fill must find its next block free before the control plane has heard that it took the last. */
const SPARE_BLOCKS_PER_TRACK = 2;
const MAX_SPARE_SHARE = 1 / 4;

/** Carries out the policy's choices, and keeps a little of the store free ahead of the fills. */
export class Room {
  evictedBytes = 0;
  /** How many tracks are being filled. */
  fillingTracks = 0;

  constructor(
    private readonly store: Store,
    private readonly catalogue: Catalogue,
    private readonly keeping: Keeping,
  ) {}

  /** Makes room for a new fill, unless that would take what present viewers need. */
  admit(tracks: number): boolean {
    return this.free(this.fillingTracks + tracks, false);
  }

  /** Makes room for the running fills, whatever it takes. */
  replenish(): void {
    this.free(this.fillingTracks, true);
  }

  /** Frees the part of a title that is not being kept and that its viewers have passed. */
  trim(title: Title): void {
    const { keepSeconds, shareWindowSeconds } = this.keeping;
    if (keepSeconds === Infinity) return;
    const to = Math.min(...(title.user?.positions() ?? [])) - shareWindowSeconds - SAME_FRAME_SECONDS;
    this.store.evict(title.tracks, { from: keepSeconds === 0 ? -Infinity : keepSeconds, to });
  }

  /** Moves a live title's window on. The last key frame stays, so that a new viewer has a picture at once. */
  slide(title: Title, headSeconds: number, keySeconds = headSeconds): void {
    const to = Math.min(headSeconds - this.keeping.liveWindowSeconds, keySeconds - 1);
    this.store.evict(title.tracks, { from: -Infinity, to, pinnedToo: true });
  }

  private free(tracks: number, evenIfWanted: boolean): boolean {
    const { blockLimitBytes, capacityBytes } = this.store.usage();
    const spareBytes = Math.min(tracks * SPARE_BLOCKS_PER_TRACK * blockLimitBytes, capacityBytes * MAX_SPARE_SHARE);
    const shortBytes = (): number => spareBytes - this.store.usage().usableBytes;
    if (shortBytes() <= 0) return true;

    for (const { key: title, from, to, wanted } of leastRecentlyUsed(
      this.candidates(),
      this.keeping.shareWindowSeconds,
    )) {
      if (wanted && !evenIfWanted) return false;
      // Freed bytes may lie scattered, so it can take several rounds before they are usable.
      for (let freed = 1; freed > 0 && shortBytes() > 0; this.evictedBytes += freed) {
        freed = this.store.evict(title.tracks, { from, to, bytes: shortBytes(), latestFirst: !title.identity.live });
      }
      if (!title.user && title.bytes() === 0) this.catalogue.remove(title);
      if (shortBytes() <= 0) return true;
    }
    return false;
  }

  private *candidates(): Generator<Candidate<Title>> {
    for (const title of this.catalogue.titles) yield { key: title, positions: () => title.user?.positions() };
  }
}
