/** What a policy sees: keys, sizes and events. It does no I/O and reads no clock. Times are in seconds. */
import type { Sorted } from './ranking.js';

/** Policies weigh a title in segments of this length, each of which is a few blocks of each track. */
export const SEGMENT_SECONDS = 4;

/** A title. It is remembered for some time after its last segment has gone. */
export interface Subject {
  readonly key: string;
  /** In segments. Infinity if it is not known. */
  readonly length: number;
  /** Held now, and estimated for all of it. */
  readonly bytes: number;
  readonly sizeBytes: number;
  /** As quality.ts takes them. A title that is not layered has one. */
  readonly layerRates: readonly number[];
  readonly requests: number;
  readonly usedAt: number;
  readonly segments: ReadonlyMap<number, Segment>;
  /** How many viewers are in each segment that has any. */
  readonly viewers: Sorted<number, number>;
}

export interface Segment {
  readonly title: Subject;
  readonly index: number;
  readonly bytes: number;
  /** How many it holds. Infinity for all. */
  readonly layers: number;
  readonly storedAt: number;
  /** Since it was stored, with the viewer that it was stored for. */
  readonly reads: number;
}

/** Chooses among the segments that are on offer. Those that viewers are about to play are withdrawn meanwhile. */
export interface Policy {
  offer(segment: Segment, now: number): void;
  /** With no bytes left, the segment has gone for good. That is told also if it was not on offer. */
  withdraw(segment: Segment): void;
  /** A viewer has asked for the title, moved in it, or left it. */
  touch(title: Subject): void;
  /** The cheapest loss. This must not look at every segment. */
  victim(now: number): Segment | undefined;
  /** What its victim is worth, on a scale from zero. Layered schemes divide this among the layers. */
  weight?(segment: Segment, now: number): number;
  /** How many layers its victim should be left with. By default none. */
  keeps?(segment: Segment): number;
  noteRequest?(title: Subject, baseOnly: boolean): void;
}

export function layersHeld({ title, layers }: Segment): number {
  return Math.min(layers, title.layerRates.length);
}

/** The share of a title's bytes that is in its lowest layers. */
export function shareOf({ layerRates }: Subject, layers: number): number {
  return (layerRates[layers - 1] ?? layerRates.at(-1) ?? 1) / (layerRates.at(-1) ?? 1);
}
