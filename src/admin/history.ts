import { bytesOnLinks } from '../base/format.js';
import type { Dataplane } from '../dataplane/dataplane.js';

const STEP_SECONDS = 2;
const MAX_POINTS = 1800;

/** Seconds since 1970, and the bits a second that went to viewers and that came from origins. */
export type Point = readonly [time: number, sent: number, received: number];

/** The last hour of traffic, so that the dashboard's chart is not empty when the page is opened. */
export class History {
  private readonly samples: { readonly atMs: number; readonly sentBytes: number; readonly receivedBytes: number }[] =
    [];
  private readonly timer = setInterval(() => this.sample(), 1000 * STEP_SECONDS);

  constructor(private readonly dataplane: Dataplane) {
    this.sample();
  }

  /** Times are counted back from now, so that they stay in order when the clock is set. */
  points(): Point[] {
    const zeroMs = Date.now() - performance.now();
    return this.samples.slice(1).map((after, at) => {
      const before = this.samples[at] ?? after;
      const rateOf = (name: 'sentBytes' | 'receivedBytes'): number =>
        Math.round((8000 * (after[name] - before[name])) / (after.atMs - before.atMs));
      return [Math.round(zeroMs + after.atMs) / 1000, rateOf('sentBytes'), rateOf('receivedBytes')];
    });
  }

  close(): void {
    clearInterval(this.timer);
  }

  private sample(): void {
    if (this.dataplane.closed) return;
    const [sentBytes, receivedBytes] = bytesOnLinks(this.dataplane.traffic());
    if (this.samples.push({ atMs: performance.now(), sentBytes, receivedBytes }) > MAX_POINTS) this.samples.shift();
  }
}
