// Titles with holes, made as viewers make them: by watching parts.
import type { Test } from 'tap';
import type { Daemon } from '../../../lab/daemon.js';
import type { Lab } from '../../../lab/lab.js';
import { wireBytes } from './compare.js';
import { isBetween } from './expect.js';
import { untilIdle } from './stage.js';

export const TITLE_SECONDS = 24;
// A fill starts early, the origin rewinds to a key frame, and the far end must be matched too.
const OVERLAP_SECONDS_PER_HOLE = 2.5;

export interface Shape {
  holes: number;
  parts: { from: number; seconds?: number }[];
}

export const SHAPES = {
  'a cached prefix': { holes: 1, parts: [{ from: 0, seconds: 10 }] },
  'a hole in the middle': { holes: 1, parts: [{ from: 0, seconds: 6 }, { from: 17 }] },
  'three holes': {
    holes: 3,
    parts: [{ from: 0, seconds: 3 }, { from: 7, seconds: 3 }, { from: 14, seconds: 3 }, { from: 21 }],
  },
} satisfies Record<string, Shape>;

/** Some viewers watch parts, then one watches it all. Checks the cost of that last play, and returns its view. */
export async function watchAcrossHoles(t: Test, lab: Lab, film: { daemon: Daemon; url: string }, shape: Shape) {
  const { daemon, url } = film;
  for (const part of shape.parts) await lab.viewer().watch(url, part);
  await untilIdle(daemon);
  const { stretches } = (await daemon.title(url))!;
  t.equal(stretches.length, shape.parts.length, 'each part watched is held as a stretch');
  const heldSeconds = stretches.reduce((sum, { from, to }) => sum + to - from, 0);
  const watchedSeconds = shape.parts.reduce((sum, { from, seconds }) => sum + (seconds ?? TITLE_SECONDS - from), 0);
  isBetween(t, heldSeconds, [watchedSeconds - shape.parts.length, TITLE_SECONDS - shape.holes], 'seconds are held');

  const { result, originBytes } = await lab.measure(() => lab.viewer().watch(url));

  const missingSeconds = TITLE_SECONDS - heldSeconds;
  const fetchedSeconds = (TITLE_SECONDS * originBytes) / wireBytes(result);
  const allowed = missingSeconds + shape.holes * OVERLAP_SECONDS_PER_HOLE;
  isBetween(t, fetchedSeconds, [0.8 * missingSeconds, allowed], 'the origin sends the missing seconds and overlaps');
  return result;
}
