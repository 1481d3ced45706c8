/**
 * Least recently used, by title. A title goes from its tail, so that its prefix, which every viewer starts with,
 * stays longest. Only when no unwatched title is left does it take from those being watched.
 */

export interface Candidate<Key> {
  readonly key: Key;
  /** Where its viewers are, in seconds. Undefined if it is not in use. */
  readonly positions: () => readonly number[] | undefined;
}

export interface Victim<Key> {
  readonly key: Key;
  readonly from: number;
  readonly to: number;
  /** A present viewer will have to fetch this again. */
  readonly wanted: boolean;
}

/** Taken from in front of a viewer only as the very last resort. */
const PROTECTED_SECONDS = 10;
/** A large frame spans blocks that all bear its time, so what ends at a viewer's position is not yet behind it. */
export const SAME_FRAME_SECONDS = 0.001;

/** Stretches to evict, the cheapest loss first. `candidates` come least recently used first. */
export function* leastRecentlyUsed<Key>(
  candidates: Iterable<Candidate<Key>>,
  shareWindowSeconds: number,
): Generator<Victim<Key>> {
  const watched: { key: Key; positions: number[] }[] = [];
  for (const { key, positions } of candidates) {
    const at = positions();
    if (at) watched.push({ key, positions: at.toSorted((a, b) => b - a) });
    else yield { key, from: -Infinity, to: Infinity, wanted: false };
  }
  for (const window of [shareWindowSeconds + SAME_FRAME_SECONDS, SAME_FRAME_SECONDS]) {
    for (const { key, positions } of watched) {
      yield { key, from: -Infinity, to: (positions.at(-1) ?? Infinity) - window, wanted: false };
    }
  }
  for (const { key, positions } of watched) {
    for (const [rank, position] of positions.entries()) {
      yield { key, from: position + PROTECTED_SECONDS, to: positions[rank - 1] ?? Infinity, wanted: true };
    }
  }
  for (const { key } of watched) yield { key, from: -Infinity, to: Infinity, wanted: true };
}
