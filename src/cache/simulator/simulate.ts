/** Plays a trace through the daemon's own ledger and policies, with arithmetic in place of packets. */
import { type Account, Ledger } from '../ledger.js';
import type { Choice } from '../policy/choice.js';
import { SEGMENT_SECONDS } from '../policy/policy.js';
import { Belady } from './belady.js';
import type { Step } from './steps.js';
import type { Play, Trace } from './trace.js';

/** Of the store. The rest is headers. */
const PAYLOAD_SHARE = 0.95;
/** A fill that joins held blocks starts early, and the origin rewinds to a key frame. */
const OVERLAP_SECONDS = 1;
/** Less than this of a segment is rounding, and no miss. */
const SLACK_SECONDS = 0.05;
const PEAK_WINDOW_SECONDS = 20;

export interface Outcome {
  /** Of plays, those that needed nothing from the origin, and those whose first moment did. */
  readonly hitRatio: number;
  readonly delayedStartRatio: number;
  /** The share of the viewers' bytes that the origin was spared. */
  readonly byteHitRatio: number;
  readonly originBytes: number;
  readonly peakOriginBitsPerSecond: number;
}

class Tally {
  private viewerBytes = 0;
  private originBytes = 0;
  private readonly windows = new Map<number, number>();
  private readonly fetching = new Map<Play, boolean>();
  private readonly missed = new Set<Play>();
  private delayedStarts = 0;

  constructor(private readonly overlapSeconds: number) {}

  add({ play, atSeconds }: Step, watchedSeconds: number, missingSeconds: number, bytesPerSecond: number): void {
    const before = this.fetching.get(play);
    this.fetching.set(play, missingSeconds > 0);
    this.viewerBytes += watchedSeconds * bytesPerSecond;
    if (missingSeconds === 0) return;
    const joins = before === false || missingSeconds < watchedSeconds - SLACK_SECONDS;
    const bytes = (missingSeconds + (joins ? this.overlapSeconds : 0)) * bytesPerSecond;
    const window = Math.floor(atSeconds / PEAK_WINDOW_SECONDS);
    this.windows.set(window, (this.windows.get(window) ?? 0) + bytes);
    this.originBytes += bytes;
    this.missed.add(play);
    if (before === undefined && !joins) this.delayedStarts++;
  }

  outcome(): Outcome {
    const peakBytes = [...this.windows.values()].reduce((most, bytes) => Math.max(most, bytes), 0);
    return {
      hitRatio: 1 - this.missed.size / this.fetching.size,
      delayedStartRatio: this.delayedStarts / this.fetching.size,
      byteHitRatio: 1 - this.originBytes / this.viewerBytes,
      originBytes: Math.round(this.originBytes),
      peakOriginBitsPerSecond: Math.round((8 * peakBytes) / PEAK_WINDOW_SECONDS),
    };
  }
}

/** Belady pays nothing for overlaps, so that no real policy can pass it. */
export function simulate(
  { titles }: Trace,
  steps: readonly Step[],
  memoryBytes: number,
  choice: Choice,
  clairvoyant = false,
): Outcome {
  const capacityBytes = Math.floor(memoryBytes * PAYLOAD_SHARE);
  const belady = clairvoyant ? new Belady() : undefined;
  const ledger = new Ledger(capacityBytes, choice, belady);
  const tally = new Tally(belady ? 0 : OVERLAP_SECONDS);

  for (const step of steps) {
    const { atSeconds: now, play, request, index } = step;
    const facts = titles.get(play.title);
    if (index === undefined || !facts) {
      ledger.unseat(request, now);
      continue;
    }
    const title = ledger.account(play.title, facts.seconds);
    ledger.seat(request, title, index, now);
    // A segment is held from its start, and is evicted from its end.
    const from = Math.max(0, play.fromSeconds - index * SEGMENT_SECONDS);
    const to = Math.min(SEGMENT_SECONDS, play.fromSeconds + play.seconds - index * SEGMENT_SECONDS);
    const missing = to - Math.max(from, (title.segments.get(index)?.bytes ?? 0) / facts.bytesPerSecond);
    tally.add(step, to - from, missing > SLACK_SECONDS ? missing : 0, facts.bytesPerSecond);
    if (missing > SLACK_SECONDS) ledger.resize(title, index, Math.ceil(to * facts.bytesPerSecond), now);
    const segment = title.segments.get(index);
    if (segment) belady?.foresee(segment, step.nextSeconds);

    while (ledger.bytes > capacityBytes) {
      // With every segment under a viewer, this one is relayed.
      const victim = ledger.victim(now) ?? ledger.lastVictim('prefix', now) ?? segment;
      if (!victim?.bytes) break;
      ledger.resize(
        victim.title as Account,
        victim.index,
        Math.max(0, victim.bytes - (ledger.bytes - capacityBytes)),
        now,
      );
    }
  }
  return tally.outcome();
}
