import type { Lab } from '../lab.js';

/** One variant of the demo. It tells whether the cache did its job. */
export type Story = (lab: Lab, userFile?: string) => Promise<boolean>;

export interface Showing {
  originBytes: number;
  startUpSeconds: number;
  /** Whether the viewer got exactly what is in the file. */
  identical: boolean;
}

// A hit still costs the origin a few requests, to check the viewer.
const HIT_SHARE_AT_MOST = 0.1;

/** Prints two showings of a title side by side, and tells whether the second came whole from the cache. */
export function report(first: Showing, second: Showing): boolean {
  const row = (name: string, cell: (showing: Showing) => string): string =>
    name.padEnd(24) + cell(first).padStart(14) + cell(second).padStart(16);
  const share = second.originBytes / first.originBytes;
  const lines = [
    '',
    row('', (showing) => (showing === first ? 'first viewer' : 'second viewer')),
    row('bytes from the origin', ({ originBytes }) => originBytes.toLocaleString('en')),
    row('time to first picture', ({ startUpSeconds }) => `${Math.round(startUpSeconds * 1000)} ms`),
    row('pictures as in the file', ({ identical }) => (identical ? 'identical' : 'DIFFERENT')),
    '',
    `The second viewer cost the origin ${(share * 100).toFixed(2)}% of what the first did.`,
  ];
  console.log(lines.join('\n'));
  return first.identical && second.identical && share < HIT_SHARE_AT_MOST;
}
