/** Least frequently used: the title with the fewest requests. The count outlasts the title's blocks. */
import { ByTitle } from './by-title.js';
import type { Subject } from './policy.js';

export class Lfu extends ByTitle {
  protected weigh({ requests }: Subject): number {
    return requests;
  }
}
