import { cut, trimBlanks } from '../text.js';

export const MAX_RANGE_BYTES = 256;
/** Leaves room for recorders that count normal play time from 1970. */
export const MAX_NPT_SECONDS = 1e10;

/** Normal play time, in seconds from the start of the title. */
export interface NptRange {
  readonly unit: 'npt';
  readonly start?: number | 'now';
  readonly end?: number;
}

/** A range in another unit, with its bounds as written. `smpte` stands for each of its frame rates. */
export interface OtherRange {
  readonly unit: 'clock' | 'smpte' | 'unknown';
  readonly start: string;
  readonly end?: string;
}

export type Range = NptRange | OtherRange;

const NPT = /^(?:(\d+):([0-5]?\d):(?=[0-5]?\d(?:\.|$)))?(\d+(?:\.\d*)?|\.\d+)$/;

function parseSeconds(text: string): number | undefined {
  const match = NPT.exec(text);
  if (!match) return undefined;
  const [, hours = 0, minutes = 0, seconds] = match;
  const total = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  return total <= MAX_NPT_SECONDS ? total : undefined;
}

function parseNpt(from: string, to: string): NptRange | undefined {
  const start = from.toLowerCase() === 'now' ? 'now' : parseSeconds(from);
  const end = parseSeconds(to);
  if ((from !== '' && start === undefined) || (to !== '' && end === undefined)) return undefined;
  if (start === undefined && end === undefined) return undefined;
  return { unit: 'npt', ...(start !== undefined && { start }), ...(end !== undefined && { end }) };
}

/** Reads a Range header or an SDP range attribute. A range with no unit is npt. Undefined if absent or unreadable. */
export function parseRange(header: string | undefined): Range | undefined {
  if (header === undefined || header.length > MAX_RANGE_BYTES) return undefined;
  const [text] = cut(header, ';');
  const [, name = 'npt', bounds = ''] = /^\s*(?:([a-z][\w-]*)\s*[=:])?(.*)$/is.exec(text) ?? [];
  const [from = '', to = '', ...surplus] = bounds.split('-').map(trimBlanks);
  const unit = name.toLowerCase();
  if (unit === 'npt') return surplus.length === 0 ? parseNpt(from, to) : undefined;
  const known = unit === 'clock' ? 'clock' : unit.startsWith('smpte') ? 'smpte' : 'unknown';
  return { unit: known, start: from, ...(to !== '' && { end: to }) };
}

/** Prints to the millisecond. */
export function formatRange({ start, end }: Omit<NptRange, 'unit'>): string {
  const print = (time: NptRange['start']): string =>
    typeof time === 'number' ? Math.max(0, time).toFixed(3) : (time ?? '');
  return `npt=${print(start)}-${print(end)}`;
}
