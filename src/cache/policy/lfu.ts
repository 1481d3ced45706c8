/** Least frequently used: the title with the fewest requests. The count outlasts the title's blocks. */
import { ByTitle } from './by-title.js';
import type { Segment, Subject } from './policy.js';

export class Lfu extends ByTitle {
  weight({ title }: Segment): number {
    return title.requests;
  }

  protected weigh({ requests }: Subject): number {
    return requests;
  }
}
