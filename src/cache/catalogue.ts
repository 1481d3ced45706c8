import type { Store } from '../dataplane/dataplane.js';
import { type Identity, Title } from './title.js';

/** Past this, the least recently used title goes, however small. */
export const MAX_TITLES = 100_000;

/** Which titles there are, in order of last use, and the bitstream ids of their tracks. */
export class Catalogue {
  /** The least recently used comes first. */
  private readonly all = new Set<Title>();
  private readonly current = new Map<string, Title>();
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
    return known && this.nowMs() < known.expiresAtMs ? known : undefined;
  }

  /** The title as the origin now describes it. One that has changed or expired is retired, and starts afresh. */
  open(identity: Identity): Title {
    const known = this.current.get(identity.key);
    const unchanged = known?.identity.fingerprint === identity.fingerprint;
    if (unchanged && this.nowMs() < known.expiresAtMs) {
      known.extendTo(identity.durationSeconds);
      return this.touch(known);
    }
    if (known) this.retire(known);

    const lifetimeMs = this.lifetimeMs(identity);
    const tracks = identity.formats.map((format) => ({ bitstream: ++this.lastBitstream, format }));
    const title = new Title(++this.lastTitleId, identity, tracks, this.nowMs() + lifetimeMs, this.store);
    for (const oldest of this.all) {
      if (this.all.size < MAX_TITLES) break;
      if (!oldest.user) this.remove(oldest);
    }
    this.current.set(identity.key, title);
    return this.touch(title);
  }

  retire(title: Title): void {
    title.retired = true;
    if (this.current.get(title.identity.key) === title) this.current.delete(title.identity.key);
    if (!title.user) this.remove(title);
  }

  /** The title's last user has gone. */
  release(title: Title): void {
    title.user = undefined;
    if (title.retired || title.identity.live || title.bytes() === 0) this.remove(title);
    else this.touch(title);
  }

  remove(title: Title): void {
    if (this.current.get(title.identity.key) === title) this.current.delete(title.identity.key);
    this.all.delete(title);
    for (const { bitstream } of title.tracks) this.store.drop(bitstream);
  }

  retireExpired(): void {
    const nowMs = this.nowMs();
    for (const title of this.all) if (nowMs >= title.expiresAtMs) this.retire(title);
  }

  private lifetimeMs({
    live,
    lifetimeSeconds = Infinity,
    maxAgeSeconds = this.limits.maxAgeSeconds,
  }: Identity): number {
    return live ? Infinity : Math.min(maxAgeSeconds, lifetimeSeconds) * 1000;
  }

  private touch(title: Title): Title {
    this.all.delete(title);
    this.all.add(title);
    return title;
  }
}
