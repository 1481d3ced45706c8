/** SIZE (Paknikar et al., 3.2), biased towards small titles: the largest goes. */
import { ByTitle } from './by-title.js';
import type { Subject } from './policy.js';

export class Size extends ByTitle {
  protected weigh({ sizeBytes }: Subject): number {
    return -sizeBytes;
  }
}
