/**
 * What the policies that follow viewers share. Between two viewers of a title, the further a segment is from the one
 * behind, the later it is needed. So only the last of each gap is a candidate, and what stays is in one piece.
 */
import { ByTitle, type Offers } from './by-title.js';
import type { Segment, Subject } from './policy.js';

/** A title's worth drifts while nothing happens to it, so each eviction weighs this many others again, in turn. */
const REFRESHED_TITLES = 2;

export abstract class ByGap extends ByTitle {
  private readonly candidates = new Map<Subject, Segment>();
  private turn = this.offers.keys();

  abstract weight(segment: Segment, now: number): number;

  override victim(now: number): Segment | undefined {
    for (let count = 0; count < REFRESHED_TITLES; count++) {
      const next = this.turn.next();
      if (next.done) this.turn = this.offers.keys();
      else this.touch(next.value);
    }
    const title = this.lightest(now);
    return title && this.candidates.get(title);
  }

  protected weigh(title: Subject, offers: Offers, now: number): number {
    let least = Infinity;
    for (let last = offers.nextLowerPair(undefined)?.[1]; last;) {
      const worth = this.weight(last, now);
      if (worth < least) this.candidates.set(title, last);
      least = Math.min(least, worth);
      last = offers.nextLowerPair(title.viewers.nextLowerKey(last.index) ?? -Infinity)?.[1];
    }
    return least;
  }

  protected override forget(title: Subject): void {
    super.forget(title);
    this.candidates.delete(title);
  }
}
