import type { Limits } from '../config/settings.js';

/** Past this share of a core, a thread has too little left for a key picture or a fast start. */
const MAX_LOAD = 0.85;
/** Below this, the load says more of the machine's noise than of what a viewer costs. */
const LEAST_TELLING_LOAD = 0.3;
const WINDOW_SECONDS = 2;

export interface Sample {
  readonly atSeconds: number;
  /** Of each thread that moves packets, since it began. */
  readonly threadSeconds: readonly number[];
  readonly sentBytes: number;
  /** Those of them that went faster than real time to fast readers, who make way for a newcomer. */
  readonly surplusBytes: number;
  readonly viewers: number;
}

/** Decides whether one more viewer would cost the others their pace. */
export class Capacity {
  /** The busiest thread's share of a core. */
  load = 0;
  bitsPerSecond = 0;
  private surplusShare = 0;
  private readonly samples: Sample[] = [];

  constructor(private readonly limits: Limits) {}

  note(sample: Sample): void {
    this.samples.push(sample);
    while (sample.atSeconds - (this.samples[1]?.atSeconds ?? Infinity) >= WINDOW_SECONDS) this.samples.shift();
    const [first = sample] = this.samples;
    const seconds = Math.max(WINDOW_SECONDS / 2, sample.atSeconds - first.atSeconds);
    this.load = Math.max(...sample.threadSeconds.map((used, at) => used - (first.threadSeconds[at] ?? 0))) / seconds;
    const sentBytes = sample.sentBytes - first.sentBytes;
    this.bitsPerSecond = (8 * sentBytes) / seconds;
    this.surplusShare = (sample.surplusBytes - first.surplusBytes) / Math.max(1, sentBytes);
  }

  /** A crowd comes faster than its cost shows, so each newcomer is taken to cost what the others have. */
  admits(viewers: number): boolean {
    const measured = this.samples.reduce((sum, sample) => sum + sample.viewers, 0) / this.samples.length;
    const growth = measured >= 1 ? (viewers + 1) / measured : 1;
    const [load, bitsPerSecond] = [this.load * (1 - this.surplusShare), this.bitsPerSecond * (1 - this.surplusShare)];
    const overloaded = load >= LEAST_TELLING_LOAD && load * growth > MAX_LOAD;
    return viewers < this.limits.maxViewers && bitsPerSecond * growth <= this.limits.maxBitsPerSecond && !overloaded;
  }
}
