import type { Clock } from './clock.js';
import { remember } from './remember.js';

/** An address may use up this many seconds' requests at once. */
const BURST_SECONDS = 10;

/** Limits how often each address may ask. */
export class RequestRate {
  /** When each address will have its whole burst again. */
  private readonly rested = new Map<string, number>();

  constructor(private readonly clock: Pick<Clock, 'nowMs'>) {}

  admits(address: string, perSecond: number): boolean {
    const now = this.clock.nowMs() / 1000;
    const rested = Math.max(now, this.rested.get(address) ?? 0) + 1 / perSecond;
    const admitted = rested - now <= BURST_SECONDS;
    if (admitted) remember(this.rested, address, rested);
    return admitted;
  }
}
