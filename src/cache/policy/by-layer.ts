/**
 * Layer-out (Paknikar et al., 3.3): layer n of a segment weighs 1/n of what the policy gives the segment, and the
 * lightest layer goes. That is always a top one, so nothing is left without what it depends on.
 *
 * With layer-in, a segment earns one layer for each read. The origin sends them all, so the rest are the first to go.
 */
import { Lru } from './lru.js';
import { layersHeld, type Policy, type Segment, type Subject } from './policy.js';

export class ByLayer implements Policy {
  /** By the number of layers held. Within each, the policy's own order stands. */
  private readonly pools = new Map<number, Policy>();
  private readonly unearned = new Lru();
  private readonly places = new Map<Segment, Policy>();

  constructor(
    private readonly makePolicy: () => Policy,
    private readonly layerIn: boolean,
  ) {}

  offer(segment: Segment, now: number): void {
    const layers = layersHeld(segment);
    const earned = this.pools.get(layers) ?? this.makePolicy();
    const pool: Policy = this.layerIn && layers > Math.max(1, segment.reads) ? this.unearned : earned;
    this.pools.set(layers, earned);
    this.places.set(segment, pool);
    pool.offer(segment, now);
  }

  withdraw(segment: Segment): void {
    this.places.get(segment)?.withdraw(segment);
    this.places.delete(segment);
    if (segment.bytes === 0) for (const pool of this.pools.values()) pool.withdraw(segment);
  }

  touch(title: Subject): void {
    for (const pool of [this.unearned, ...this.pools.values()]) pool.touch(title);
  }

  victim(now: number): Segment | undefined {
    const unearned = this.unearned.victim(now);
    if (unearned) return unearned;
    const candidates = [...this.pools].flatMap(([layers, pool]) => {
      const segment = pool.victim(now);
      if (!segment) return [];
      // A policy that only has an order goes by recency here.
      const weight = pool.weight?.(segment, now) ?? 1 / Math.max(1, now - segment.title.usedAt);
      return { segment, layers, weight: weight / layers };
    });
    return candidates.sort((a, b) => a.weight - b.weight || b.layers - a.layers)[0]?.segment;
  }

  keeps(segment: Segment): number {
    return layersHeld(segment) - 1;
  }
}
