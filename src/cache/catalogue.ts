import { randomBytes } from 'node:crypto';
import type { Store } from '../dataplane/store.js';
import type { Note } from './note.js';
import type { MissReason } from './reasons.js';
import { remember } from './remember.js';
import { type Identity, Title } from './title.js';

/** Past this, the least recently used title goes, however small. */
export const MAX_TITLES = 100_000;

export interface CatalogueListener {
  /** No new viewer will get the title. This may be told more than once. */
  onRetired(title: Title): void;
  isEmpty(title: Title): boolean;
}

/** Which titles there are, in order of last use, and the bitstream ids of their tracks. */
export class Catalogue {
  listener: CatalogueListener | undefined;
  /** Told when a title comes or goes. */
  onChange: ((title: Title) => void) | undefined;
  /** The least recently used comes first. */
  private readonly all = new Set<Title>();
  private readonly current = new Map<string, Title>();
  /** What became of the last title under each key. */
  private readonly fates = new Map<string, MissReason>();
  private lastTitleId = 0;
  private lastBitstream = 0;

  constructor(
    private readonly store: Store,
    private readonly limits: { readonly maxAgeSeconds: number },
    private readonly nowMs: () => number,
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
    const tracks = identity.formats.map((format) => ({ bitstream: ++this.lastBitstream, format }));
    return this.add(
      new Title(++this.lastTitleId, randomBytes(16).toString('hex'), identity, tracks, this.nowMs(), this.store),
    );
  }

  /** With an id, the title is in the RAM store under the note's bitstreams. All such must come before any other. */
  adopt(note: Note, id?: number): Title {
    const { uid, identity, bornMs, seekable, grown, firstStamp, layerRates } = note;
    const tracks = identity.formats.map((format, at) => {
      const bitstream = (id === undefined ? undefined : note.bitstreams[at]) ?? this.lastBitstream + 1;
      this.lastBitstream = Math.max(this.lastBitstream, bitstream);
      return { bitstream, format };
    });
    const title = new Title(id ?? this.lastTitleId + 1, uid, identity, tracks, bornMs, this.store);
    this.lastTitleId = Math.max(this.lastTitleId, title.id);
    Object.assign(title, { seekable, grown, firstStamp, layerRates });
    title.learn(note);
    const known = this.current.get(identity.key);
    if (known) this.retire(known);
    return this.add(title);
  }

  /** Why a play from the title's present state would need the origin. */
  missReason(title: Title): MissReason {
    return title.loss ?? (title.bytes() > 0 ? 'not-yet' : (this.fates.get(title.identity.key) ?? 'first'));
  }

  retire(title: Title, fate: MissReason = 'changed'): void {
    const { key, live } = title.identity;
    title.retired = true;
    if (this.current.get(key) === title && this.current.delete(key) && !live) remember(this.fates, key, fate);
    this.listener?.onRetired(title);
    this.onChange?.(title);
    if (title.user) return;
    this.all.delete(title);
    for (const { bitstream } of title.tracks) this.store.drop(bitstream);
  }

  /** The title's last user has gone. */
  release(title: Title): void {
    title.user = undefined;
    if (title.retired || title.identity.live || this.listener?.isEmpty(title))
      this.retire(title, this.missReason(title));
    else this.touch(title);
  }

  retireExpired(): void {
    for (const title of this.all) if (!this.isFresh(title)) this.retire(title, 'expired');
  }

  private isFresh({ bornMs, identity }: Title, terms = identity): boolean {
    const { live, lifetimeSeconds = Infinity, maxAgeSeconds = this.limits.maxAgeSeconds } = terms;
    return live || this.nowMs() < bornMs + Math.min(maxAgeSeconds, lifetimeSeconds) * 1000;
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
