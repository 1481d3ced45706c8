/** The paper's section 4, in the paper's seconds: 12 clips of 40 to 70 s, chosen by Zipf's law. */
import { createHash } from 'node:crypto';
import { sum, times } from '../support/figures.js';

export const CLIP_SECONDS = [40, 43, 45, 48, 51, 54, 56, 59, 62, 65, 67, 70];
const REQUESTS = 60;

export interface Request {
  atSeconds: number;
  clipSeconds: number;
}

export interface Keeping {
  prefixSeconds: number;
  windowSeconds: number;
}

/** Numbers from 0 up to 1, the same for the same seed. */
function seededRandom(seed: number): () => number {
  let draws = 0;
  return () => createHash('sha256').update(`${seed} ${draws++}`).digest().readUInt32BE() / 2 ** 32;
}

/** The seed also decides which clips are the popular ones. Gaps are uniform, from none to twice the mean. */
export function makeRequests(seed: number, meanGapSeconds: number): Request[] {
  const random = seededRandom(seed);
  const byPopularity = CLIP_SECONDS.map((seconds) => ({ seconds, lot: random() })).sort((a, b) => a.lot - b.lot);
  const totalWeight = sum(byPopularity.map((_, rank) => 1 / (rank + 1)));
  let atSeconds = 0;
  return times(REQUESTS, () => {
    let weight = random() * totalWeight;
    const clip = byPopularity.findLast((_, rank) => rank === 0 || (weight -= 1 / (rank + 1)) < 0);
    atSeconds += random() * 2 * meanGapSeconds;
    return { atSeconds, clipSeconds: clip?.seconds ?? NaN };
  });
}

/** The share of origin traffic that a cache would save if it kept exactly this, and its splices cost nothing. */
export function exactReduction(requests: Request[], { prefixSeconds, windowSeconds }: Keeping): number {
  const fetched = requests.map(({ atSeconds, clipSeconds }, index) => {
    const forerunner = requests.slice(0, index).findLast((other) => other.clipSeconds === clipSeconds);
    if (!forerunner) return clipSeconds;
    const gapSeconds = atSeconds - forerunner.atSeconds;
    const missingUntil = gapSeconds < clipSeconds ? gapSeconds - windowSeconds : clipSeconds;
    return Math.max(0, missingUntil - prefixSeconds);
  });
  return 1 - sum(fetched) / sum(requests.map(({ clipSeconds }) => clipSeconds));
}
