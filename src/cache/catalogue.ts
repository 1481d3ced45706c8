import { randomBytes } from 'node:crypto';
import type { Fields, Packing, Unpacking } from '../base/handover.js';
import type { Store } from '../dataplane/store.js';
import type { Metadata } from './metadata.js';
import type { MissReason } from '../telemetry/reasons.js';
import { remember } from '../base/remember.js';
import { type Identity, type SavedTitle, Title, type User } from './title.js';

/** Past this, the least recently used title goes, however small. */
export const MAX_TITLES = 100_000;

export interface CatalogueListener {
  /** Called when no new viewer will get the title. It may be called more than once for the same title. */
  onRetired(title: Title): void;
  isEmpty(title: Title): boolean;
}

export interface SavedCatalogue {
  /** The least recently used first. */
  readonly listed: readonly SavedTitle[];
  readonly private: readonly SavedTitle[];
  readonly fields: Fields;
}

/** Which titles there are, in order of last use, and the bitstream ids of their tracks. */
export class Catalogue {
  /** The titles that have a viewer or a fill, private ones included. */
  readonly inUse = new Set<Title>();
  /** Called when a title is added or removed. */
  onChange: ((title: Title) => void) | undefined;
  /** Every title, the least recently used first. */
  private readonly all = new Set<Title>();
  private readonly current = new Map<string, Title>();
  /** Why the last title under each key was lost. It becomes the reason for the next miss. */
  private readonly lastLosses = new Map<string, MissReason>();
  private lastTitleId = 0;
  private lastBitstream = 0;

  constructor(
    private readonly store: Store,
    private readonly limits: { readonly maxAgeSeconds: number },
    private readonly nowMs: () => number,
    private readonly listener: CatalogueListener,
  ) {}

  get titles(): ReadonlySet<Title> {
    return this.all;
  }

  find(key: string): Title | undefined {
    const known = this.current.get(key);
    return known && this.isFresh(known) ? known : undefined;
  }

  /** The title as the origin now describes it. One that has changed or expired is retired, and starts afresh. */
  open(identity: Identity): Title {
    const known = this.current.get(identity.key);
    if (known?.identity.fingerprint === identity.fingerprint && this.isFresh(known) && this.isFresh(known, identity)) {
      known.extendTo(identity.durationSeconds);
      return this.touch(known);
    }
    if (known) this.retire(known, known.identity.fingerprint === identity.fingerprint ? 'expired' : 'changed');
    return this.add(this.create(identity));
  }

  /** A copy that no other viewer can find, for a play that is to be compared with the public one. */
  openPrivate(identity: Identity): Title {
    return Object.assign(this.create(identity), { retired: true, private: true });
  }

  /** Makes a private copy the one that new viewers get, in place of any other. */
  publish(title: Title): void {
    const known = this.current.get(title.identity.key);
    if (known) this.retire(known);
    title.retired = title.private = false;
    this.add(title);
  }

  use(title: Title, user: User): void {
    title.user = user;
    this.inUse.add(title);
  }

  /**
   * Restores a title from stored metadata. An `id` means that its blocks are in the RAM store, and all such titles must
   * be adopted before any other.
   */
  adopt(metadata: Metadata, id?: number): Title {
    const { uid, identity, bornMs, seekable, grown, firstStamp, layerRates } = metadata;
    const tracks = identity.formats.map((format, at) => {
      const bitstream = (id === undefined ? undefined : metadata.bitstreams[at]) ?? this.lastBitstream + 1;
      this.lastBitstream = Math.max(this.lastBitstream, bitstream);
      return { bitstream, format };
    });
    const title = new Title(id ?? this.lastTitleId + 1, uid, identity, tracks, bornMs, this.store);
    this.lastTitleId = Math.max(this.lastTitleId, title.id);
    Object.assign(title, { seekable, grown, firstStamp, layerRates });
    title.learn(metadata);
    const known = this.current.get(identity.key);
    if (known) this.retire(known);
    return this.add(title);
  }

  save(packing: Packing): SavedCatalogue {
    const { lastLosses, lastTitleId, lastBitstream } = this;
    const save = (title: Title): SavedTitle => packing.once(title, () => title.save());
    return {
      listed: [...this.all].map(save),
      private: [...this.inUse].filter((title) => !this.all.has(title)).map(save),
      fields: { lastLosses, lastTitleId, lastBitstream },
    };
  }

  restore(saved: SavedCatalogue, unpacking: Unpacking): void {
    const restore = (title: SavedTitle): Title => unpacking.once(title, () => Title.restore(title, this.store));
    Object.assign(this, saved.fields);
    saved.private.forEach(restore);
    for (const title of saved.listed.map(restore)) {
      this.all.add(title);
      if (!title.retired) this.current.set(title.identity.key, title);
    }
  }

  /** Why a play from the title's present state would need the origin. */
  missReason(title: Title): MissReason {
    return title.loss ?? (title.bytes() > 0 ? 'not-yet' : (this.lastLosses.get(title.identity.key) ?? 'first'));
  }

  retire(title: Title, reason: MissReason = 'changed'): void {
    const { key, live } = title.identity;
    title.retired = true;
    title.private = false;
    if (this.current.get(key) === title && this.current.delete(key) && !live) remember(this.lastLosses, key, reason);
    this.listener.onRetired(title);
    this.onChange?.(title);
    if (title.user) return;
    this.all.delete(title);
    for (const { bitstream } of title.tracks) this.store.drop(bitstream);
  }

  /** Called when the title's last user has gone. */
  release(title: Title): void {
    title.user = undefined;
    this.inUse.delete(title);
    if (title.retired || title.identity.live || this.listener.isEmpty(title))
      this.retire(title, this.missReason(title));
    else this.touch(title);
  }

  /** Returns false if it has stopped at `most` titles, and there may be more. */
  retireExpired(most = Infinity): boolean {
    let count = 0;
    for (const title of this.all) {
      if (title.retired || this.isFresh(title)) continue;
      if (count++ === most) return false;
      this.retire(title, 'expired');
    }
    return true;
  }

  private isFresh({ bornMs, identity }: Title, terms = identity): boolean {
    const { live, lifetimeSeconds = Infinity, maxAgeSeconds = this.limits.maxAgeSeconds } = terms;
    return live || this.nowMs() < bornMs + Math.min(maxAgeSeconds, lifetimeSeconds) * 1000;
  }

  private create(identity: Identity): Title {
    const tracks = identity.formats.map((format) => ({ bitstream: ++this.lastBitstream, format }));
    return new Title(++this.lastTitleId, randomBytes(16).toString('hex'), identity, tracks, this.nowMs(), this.store);
  }

  private add(title: Title): Title {
    for (const oldest of this.all) {
      if (this.all.size < MAX_TITLES) break;
      if (!oldest.user) this.retire(oldest, 'evicted');
    }
    this.current.set(title.identity.key, title);
    this.onChange?.(title);
    return this.touch(title);
  }

  private touch(title: Title): Title {
    this.all.delete(title);
    this.all.add(title);
    return title;
  }
}
