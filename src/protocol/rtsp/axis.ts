/** The three units of Range, as seconds of one title. */
import { formatRange, parseRange } from './range.js';

export interface Span {
  readonly start?: number | 'now' | undefined;
  readonly end?: number | undefined;
}

/** Where each unit's zero lies in the title. A unit that has none cannot be read. */
export interface Zeros {
  readonly npt?: number | undefined;
  readonly smpte?: number | undefined;
  /** That is, the start of 1970. */
  readonly clock?: number | undefined;
}

const CLOCK = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(\.\d{1,9})?Z$/i;
const SMPTE = /^(\d{1,2}):([0-5]?\d):([0-5]?\d)(?::(\d{1,2}(?:\.\d{1,2})?))?$/;
/** The year 2106, where NTP's 32 bits of seconds run out for good. */
const LATEST_CLOCK_SECONDS = 2 ** 32;

/** Seconds since 1970. A time with no `Z` is in some unknown zone, and is not read. */
export function parseClock(text: string | undefined): number | undefined {
  if (text === undefined || !CLOCK.test(text)) return undefined;
  const seconds = Date.parse(text.replace(CLOCK, '$1-$2-$3T$4:$5:$6$7Z')) / 1000;
  return seconds >= 0 && seconds < LATEST_CLOCK_SECONDS ? seconds : undefined;
}

export function formatClock(seconds: number): string {
  return new Date(Math.round(seconds * 1000)).toISOString().replace(/[-:]|\.000/g, '');
}

/** Drop-frame labels keep step with real time, so only the frame rate matters. */
function framesPerSecond(header: string): number {
  return /^\s*smpte-25/i.test(header) ? 25 : 30;
}

export function parseSmpte(text: string | undefined, header: string): number | undefined {
  const [whole, hours, minutes, seconds, frames = 0] = SMPTE.exec(text ?? '') ?? [];
  if (whole === undefined) return undefined;
  return Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds) + Number(frames) / framesPerSecond(header);
}

function formatSmpte(seconds: number, header: string): string {
  const rate = framesPerSecond(header) * 100;
  const hundredths = Math.round(Math.max(0, seconds) * rate);
  const whole = Math.floor(hundredths / rate);
  const fields = [whole / 3600, (whole / 60) % 60, whole % 60, (hundredths % rate) / 100, hundredths % 100];
  const [hours, minutes, rest, frames, subframes] = fields.map((field) => String(Math.floor(field)).padStart(2, '0'));
  return [hours, minutes, rest, frames].join(':') + (subframes === '00' ? '' : `.${subframes ?? ''}`);
}

export class Axis {
  constructor(readonly zeros: Zeros = { npt: 0, smpte: 0 }) {}

  /** Undefined if the header is absent, unreadable, or in a unit that says nothing of this title. */
  read(header: string | undefined): Span | undefined {
    const range = parseRange(header);
    const zero = range && range.unit !== 'unknown' ? this.zeros[range.unit] : undefined;
    if (!range || header === undefined || zero === undefined) return undefined;
    if (range.unit === 'npt') {
      const { start, end } = range;
      return { start: typeof start === 'number' ? zero + start : start, end: end === undefined ? end : zero + end };
    }
    const parse = (text?: string): number | undefined =>
      range.unit === 'clock' ? parseClock(text) : parseSmpte(text, header);
    const [start, end] = [parse(range.start), parse(range.end)];
    if (start === undefined || (range.end !== undefined && end === undefined)) return undefined;
    return { start: zero + start, end: end === undefined ? end : zero + end };
  }

  /** In the unit of the header `like`, where that can be read. */
  write({ start, end }: { start?: number | undefined; end?: number | undefined }, like?: string): string {
    const fallback = this.zeros.npt === undefined ? 'clock' : 'npt';
    const unit = this.read(like) ? (parseRange(like)?.unit as keyof Zeros) : fallback;
    const [from, to] = [start, end].map((time) => (time === undefined ? time : time - (this.zeros[unit] ?? 0)));
    if (unit === 'npt') return formatRange({ start: from, end: to });
    const print = (time?: number): string =>
      time === undefined ? '' : unit === 'clock' ? formatClock(time) : formatSmpte(time, like ?? '');
    const name = unit === 'clock' ? unit : (/smpte[\w-]*/i.exec(like ?? '')?.[0] ?? unit);
    return `${name}=${print(from)}-${print(to)}`;
  }
}
