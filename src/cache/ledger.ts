/**
 * Records which segments are cached and where the viewers are, and asks the policy for victims. The daemon and the
 * simulator share it.
 */
import { isDeepStrictEqual } from 'node:util';
import type { Choice } from '../config/policy-choice.js';
import type { Admission } from './policy/admission.js';
import { ADMISSIONS, POLICIES, SCHEMES } from './policy/choice.js';
import { Habits } from './policy/habits.js';
import { Lru } from './policy/lru.js';
import { type Policy, type Segment, SEGMENT_SECONDS, shareOf, type Subject } from './policy/policy.js';
import { Popularity } from './policy/popularity.js';
import { byNumber } from './policy/ranking.js';

/** A viewer's segment and this many after it are protected, which covers what prefetch and the disk tier load ahead. */
const GUARDED_SEGMENTS = 2;
/** Past this share of the store, the least recently used titles lose their guaranteed prefixes. */
const MAX_PREFIX_SHARE = 3 / 4;
/** Request counts of titles with nothing cached are kept in two generations of this many titles. */
const MAX_REMEMBERED = 50_000;
const SEGMENTS_PER_BATCH = 250;

type Pool = 'unadmitted' | 'ordinary' | 'prefix' | 'pinned';
type Writable<Value> = { -readonly [Key in keyof Value]: Value[Key] };

export interface Account extends Writable<Subject> {
  readonly segments: Map<number, Entry>;
  /** The number of pins on the title. While it has any, its segments are evicted only as a last resort. */
  pins: number;
  /** The bytes that the title's cached segments would take with all their layers. */
  wholeBytes: number;
}

interface Entry extends Writable<Segment> {
  readonly title: Account;
  admitted: boolean;
  /** The pool is undefined while a viewer is in the segment or just before it, which protects it from eviction. */
  pool: Pool | undefined;
  /** The policy that it has been offered to. */
  policy: Policy | undefined;
}

interface Seat {
  readonly title: Account;
  readonly index: number;
  /** The segment from which the viewer has played without a jump. */
  readonly since: number;
}

export function segmentAt(seconds: number): number {
  return Math.max(0, Math.floor(seconds / SEGMENT_SECONDS));
}

export class Ledger {
  bytes = 0;
  private readonly popularity = new Popularity();
  private readonly habits = new Habits();
  private accounts = new Map<string, Account>();
  private olderAccounts = new Map<string, Account>();
  private readonly held = new Map<string, Account>();
  private readonly seats = new Map<object, Seat>();
  private readonly pooledBytes: Record<Pool, number> = { unadmitted: 0, ordinary: 0, prefix: 0, pinned: 0 };
  private readonly pools: Record<Pool, Policy>;
  private change: { readonly former: Policy; movedBytes: number } | undefined;
  private admission: Admission;

  /** The simulator's `oracle` replaces the chosen policy, and may evict even what viewers are about to play. */
  constructor(
    private readonly capacityBytes: number,
    private choice: Choice,
    private readonly oracle?: Policy,
  ) {
    this.pools = { unadmitted: new Lru(), ordinary: oracle ?? this.makePolicy(), prefix: new Lru(), pinned: new Lru() };
    this.admission = ADMISSIONS[choice.admission](choice.threshold);
  }

  get layered(): boolean {
    return (this.choice.scheme ?? 'oioo') !== 'oioo';
  }

  /**
   * Switches to another policy. The cached segments and the statistics about viewers are kept. It yields after each
   * batch of segments, so that the caller can let other work in. Segments not yet moved stay with the old policy.
   */
  *choose(choice: Choice, now: number): Generator<void> {
    const names = ['policy', 'exponents', 'admission', 'threshold', 'prefixSeconds', 'scheme', 'baseShare'] as const;
    if (names.every((name) => isDeepStrictEqual(choice[name], this.choice[name]))) return;
    this.choice = choice;
    const change = (this.change = { former: this.pools.ordinary, movedBytes: 0 });
    this.pools.ordinary = this.makePolicy();
    this.admission = ADMISSIONS[choice.admission](choice.threshold);
    let count = 0;
    for (const { segments } of this.held.values()) {
      for (const entry of segments.values()) {
        this.review(entry, now);
        change.movedBytes += entry.bytes;
        if (++count % SEGMENTS_PER_BATCH === 0) yield;
      }
    }
    this.change = undefined;
  }

  account(key: string, seconds = Infinity): Account {
    if (this.accounts.size >= MAX_REMEMBERED)
      [this.accounts, this.olderAccounts] = [new Map<string, Account>(), this.accounts];
    const title = this.held.get(key) ??
      this.accounts.get(key) ??
      this.olderAccounts.get(key) ?? {
        ...{
          key,
          length: Infinity,
          bytes: 0,
          sizeBytes: 0,
          wholeBytes: 0,
          requests: 0,
          usedAt: 0,
          pins: 0,
          layerRates: [1],
        },
        ...{ segments: new Map<number, Entry>(), viewers: byNumber<number>() },
      };
    title.length = Math.max(1, Math.ceil(seconds / SEGMENT_SECONDS));
    this.accounts.set(key, title);
    return title;
  }

  /** Restores a title's request count and time of last use from an earlier process. */
  inherit(title: Account, requests: number, usedAt: number): void {
    Object.assign(title, { requests, usedAt });
    this.popularity.add(title, requests);
  }

  setLayers(title: Account, rates: readonly number[], now: number): void {
    for (const entry of title.segments.values()) this.moveTo(entry, undefined, now);
    title.layerRates = rates;
    for (const entry of title.segments.values()) this.review(entry, now);
  }

  /** Records that a viewer is now in a segment. The viewer's first segment in a title counts as a request. */
  seat(viewer: object, title: Account, index: number, now: number, baseOnly = false): void {
    const before = this.seats.get(viewer);
    if (before?.title === title && before.index === index) return;
    if (before?.title !== title) {
      title.requests++;
      this.popularity.note(title, now);
      this.habits.noteRequest();
      this.pools.ordinary.noteRequest?.(title, baseOnly);
    }
    const playsOn = before?.title === title && before.index === index - 1;
    if (before && !playsOn) this.habits.noteDeparture(before.title, before.index);
    const seat = { title, index, since: playsOn ? before.since : index };
    this.seats.set(viewer, seat);
    this.habits.noteRead(title, index, seat.since);
    this.admission.noteRead?.(title, index);
    const entry = title.segments.get(index);
    if (entry) entry.reads++;
    this.count(seat, 1, now);
    if (before) this.count(before, -1, now);
  }

  unseat(viewer: object, now: number): void {
    const seat = this.seats.get(viewer);
    if (!seat) return;
    this.seats.delete(viewer);
    this.habits.noteDeparture(seat.title, seat.index);
    this.count(seat, -1, now);
  }

  /** Records a segment's new size. A size of zero removes the segment. */
  resize(title: Account, index: number, bytes: number, now: number, layers = Infinity): void {
    const reads = title.viewers.get(index) ?? 0;
    const entry = title.segments.get(index) ?? {
      title,
      index,
      bytes: 0,
      layers,
      storedAt: now,
      reads,
      admitted: false,
      pool: undefined,
      policy: undefined,
    };
    const growth = bytes - entry.bytes;
    if (growth === 0 && (bytes === 0 || layers === entry.layers)) return;
    if (layers !== entry.layers) this.moveTo(entry, undefined, now);
    title.wholeBytes += bytes / shareOf(title, layers) - entry.bytes / shareOf(title, entry.layers);
    Object.assign(entry, { bytes, layers });
    title.bytes += growth;
    this.bytes += growth;
    if (entry.pool) this.pooledBytes[entry.pool] += growth;
    if (bytes > 0) title.segments.set(index, entry);
    else title.segments.delete(index);
    if (title.bytes > 0) this.held.set(title.key, title);
    else this.held.delete(title.key);

    // Eviction must not change a title's size, or a policy would turn to another halfway.
    if (growth > 0)
      title.sizeBytes = title.wholeBytes * (title.length === Infinity ? 1 : title.length / title.segments.size);
    if (bytes > 0) return this.review(entry, now);
    this.moveTo(entry, undefined, now);
    this.pools.ordinary.withdraw(entry);
    this.admission.touch?.(title);
  }

  pin(title: Account, pinned: boolean, now: number): void {
    title.pins += pinned ? 1 : -1;
    for (const entry of title.segments.values()) this.review(entry, now);
  }

  victim(now: number): Segment | undefined {
    const { unadmitted, ordinary, prefix } = this.pools;
    const tooManyPrefixes = this.pooledBytes.prefix > MAX_PREFIX_SHARE * this.capacityBytes;
    // During a change of policy, the one that has most of the segments has the better choice.
    const { former = ordinary, movedBytes = 0 } = this.change ?? {};
    const [larger, smaller] = movedBytes < this.bytes / 2 ? [former, ordinary] : [ordinary, former];
    return (
      unadmitted.victim(now) ?? (tooManyPrefixes ? prefix : larger).victim(now) ?? (this.change && smaller.victim(now))
    );
  }

  /** How many layers a victim should be left with. */
  keeps(victim: Segment): number {
    return (victim as Entry).policy?.keeps?.(victim) ?? 0;
  }

  /** Returns a victim from a protected pool, for use when `victim` has found none. */
  lastVictim(pool: 'prefix' | 'pinned', now: number): Segment | undefined {
    return this.pools[pool].victim(now);
  }

  private makePolicy(): Policy {
    const { popularity, habits, choice } = this;
    const make = (): Policy => POLICIES[choice.policy]({ popularity, habits, exponents: choice.exponents });
    return SCHEMES[choice.scheme ?? 'oioo'](make, choice.baseShare);
  }

  private count({ title, index }: Seat, change: number, now: number): void {
    const viewers = (title.viewers.get(index) ?? 0) + change;
    if (viewers > 0) title.viewers.set(index, viewers);
    else title.viewers.delete(index);
    title.usedAt = now;
    for (let at = index; at <= index + GUARDED_SEGMENTS; at++) {
      const entry = title.segments.get(at);
      if (entry) this.review(entry, now);
    }
    for (const policy of Object.values(this.pools)) policy.touch(title);
    this.admission.touch?.(title);
  }

  private review(entry: Entry, now: number): void {
    this.moveTo(entry, this.poolOf(entry), now);
  }

  private poolOf(entry: Entry): Pool | undefined {
    const { title, index } = entry;
    if (this.oracle) return 'ordinary';
    if ((title.viewers.nextLowerKey(index + 1) ?? -Infinity) >= index - GUARDED_SEGMENTS) return undefined;
    if (title.pins > 0) return 'pinned';
    if (index * SEGMENT_SECONDS < this.choice.prefixSeconds) return 'prefix';
    const { ordinary, prefix, pinned } = this.pooledBytes;
    entry.admitted ||= this.admission.admits(entry, this.capacityBytes - ordinary - prefix - pinned);
    return entry.admitted ? 'ordinary' : 'unadmitted';
  }

  private moveTo(entry: Entry, pool: Pool | undefined, now: number): void {
    const policy = pool && this.pools[pool];
    if (policy === entry.policy) return;
    entry.policy?.withdraw(entry);
    if (entry.pool) this.pooledBytes[entry.pool] -= entry.bytes;
    entry.pool = pool;
    entry.policy = policy;
    policy?.offer(entry, now);
    if (pool) this.pooledBytes[pool] += entry.bytes;
  }
}
