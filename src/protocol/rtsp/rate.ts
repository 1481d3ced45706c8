import { parseUnsigned } from '../text.js';

/** The largest Scale or Speed; its inverse is the smallest. */
export const MAX_RATE_FACTOR = 1024;
export const MAX_BITS_PER_SECOND = 1e12;

/** Reads a Scale header, which is negative for reverse play. Absent is 1. Unreadable or zero is undefined. */
export function parseScale(header: string | undefined): number | undefined {
  if (header === undefined) return 1;
  if (!/^[+-]?(\d{1,9}(\.\d{0,20})?|\.\d{1,20})$/.test(header)) return undefined;
  const size = Math.abs(Number(header));
  return size >= 1 / MAX_RATE_FACTOR && size <= MAX_RATE_FACTOR ? Number(header) : undefined;
}

/** Reads a Speed header. Absent is 1. Unreadable, zero or negative is undefined. */
export function parseSpeed(header: string | undefined): number | undefined {
  const speed = parseScale(header);
  return speed !== undefined && speed > 0 ? speed : undefined;
}

/** Prints a Scale or a Speed. */
export function formatRate(factor: number): string {
  return factor.toFixed(3);
}

/** Reads a Bandwidth header, in bits a second. Absent, unreadable or zero is undefined. */
export function parseBandwidth(header: string | undefined): number | undefined {
  const bitsPerSecond = parseUnsigned(header, MAX_BITS_PER_SECOND);
  return bitsPerSecond === 0 ? undefined : bitsPerSecond;
}
