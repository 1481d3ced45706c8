import { readFileSync } from 'node:fs';

/** Two connections, RTP and RTCP on each side of a track, and two more for its first seconds. */
const DESCRIPTORS_PER_VIEWER = 8;

/** How many viewers the limit on open files leaves room for. Node has raised it as far as it goes. */
export function viewersByDescriptors(): number {
  const limit = /^Max open files\s+(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
  return Math.floor(Number(limit ?? Infinity) / DESCRIPTORS_PER_VIEWER);
}
