/** The ceiling: it knows the future, and gives up whatever is needed last. */
import type { Policy, Segment } from '../policy/policy.js';
import { Ranking } from '../policy/ranking.js';

export class Belady implements Policy {
  private readonly ranking = new Ranking<Segment>();

  foresee(segment: Segment, nextSeconds: number): void {
    this.ranking.set(segment, -nextSeconds);
  }

  offer(): void {
    // Each segment is ranked when it is read.
  }

  withdraw(segment: Segment): void {
    this.ranking.delete(segment);
  }

  touch(): void {
    // The present tells it nothing.
  }

  victim(): Segment | undefined {
    return this.ranking.first();
  }
}
