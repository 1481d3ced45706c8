/** The columns of a trace, and the parsers for their cells. */

/** Each column with its alternative names. Case, spaces, punctuation and a unit in brackets are ignored. */
const COLUMNS = {
  time: ['timestamp', 'start', 'starttime', 'at'],
  title: ['url', 'video', 'asset', 'name'],
  seconds: ['watched', 'duration'],
  from: ['offset', 'position'],
  length: ['titlelength'],
  kbps: ['bitrate', 'kbits'],
  bytes: [],
  viewer: ['user', 'client', 'session'],
} satisfies Record<string, string[]>;

export type Column = keyof typeof COLUMNS;
export const REQUIRED: readonly Column[] = ['time', 'title', 'seconds'];

/** Returns the index of each column in a header. A column's own name wins over its alternatives. */
export function columnsOf(cells: readonly string[]): Map<Column, number> {
  const names = cells.map((cell) => cell.toLowerCase().replace(/[([].*|[^a-z]/g, ''));
  const places = (Object.entries(COLUMNS) as [Column, string[]][]).flatMap(([column, others]) => {
    const at = [column, ...others].map((name) => names.indexOf(name)).find((found) => found >= 0);
    return at === undefined ? [] : [[column, at] as const];
  });
  return new Map(places);
}

/** `decimalComma` decides the ambiguous forms `1,234` and `1.234`. In all other forms the decimal mark is evident. */
export function readNumber(cell: string, decimalComma: boolean): number {
  const text = cell.replace(/(?<=\d)[\s'’](?=\d{3}\b)/g, '');
  const grouped = decimalComma ? /^[1-9]\d{0,2}(\.\d{3})+(,\d+)?$/ : /^[1-9]\d{0,2}(,\d{3})+(\.\d+)?$/;
  const plain = (grouped.test(text) ? text.replace(decimalComma ? /\./g : /,/g, '') : text).replace(',', '.');
  return /^(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) ? Number(plain) : NaN;
}

/** Whether a cell can only be a number with a decimal comma. */
export function showsDecimalComma(cell: string): boolean {
  return /^[\d.]+,\d+(e[+-]?\d+)?$/i.test(cell) && !/^[1-9]\d{0,2},\d{3}$/.test(cell);
}

export function showsDecimalPoint(cell: string): boolean {
  return /^[\d,]+\.\d+(e[+-]?\d+)?$/i.test(cell) && !/^[1-9]\d{0,2}\.\d{3}$/.test(cell);
}

/** Reads a number of seconds, or a time such as `1:02:03`. */
export function readSeconds(cell: string, decimalComma: boolean): number {
  const [, hours, minutes, seconds] = /^(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)$/.exec(cell) ?? [];
  if (seconds === undefined) return readNumber(cell, decimalComma);
  return 3600 * Number(hours) + 60 * Number(minutes) + Number(seconds.replace(',', '.'));
}

const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const SLASHED = /^(\d\d?)[/-](\d\d?)[/-](\d{4})\b/;

/** Which comes first in a date such as 01/02/2026. */
export type DateOrder = 'day' | 'month';

/** One date such as 25/03/2026 settles the order for the whole file. Undefined if none does, or if they disagree. */
export function dateOrderOf(cells: readonly string[]): DateOrder | undefined {
  const shown = (field: number): boolean => cells.some((cell) => Number(SLASHED.exec(cell)?.[field]) > MONTHS.length);
  const [dayFirst, monthFirst] = [shown(1), shown(2)];
  return dayFirst === monthFirst ? undefined : dayFirst ? 'day' : 'month';
}

function monthOf(name: string): number {
  return MONTHS.findIndex((month) => month.startsWith(name.toLowerCase())) + 1;
}

/** Rewrites the date at the start of a cell with its year first. One whose day and month could be swapped is left. */
function withYearFirst(cell: string, order: DateOrder | undefined): string {
  const iso = (year: string, month: string | number, day: string): string =>
    `${year}-${String(month).padStart(2, '0')}-${day.padStart(2, '0')}`;
  return cell
    .replace(/^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /i, '')
    .replace(/^(\d{4})[/.-](\d\d?)[/.-](\d\d?)/, (_, year: string, month: string, day: string) => iso(year, month, day))
    .replace(/^(\d\d?)\.(\d\d?)\.(\d{4})/, (_, day: string, month: string, year: string) => iso(year, month, day))
    .replace(/^(\d\d?)\.?[ /-]([a-z]{3,9})\.?,?[ /-](\d{4})/i, (_, day: string, month: string, year: string) =>
      iso(year, monthOf(month), day),
    )
    .replace(/^([a-z]{3,9})\.? (\d\d?),? (\d{4})/i, (_, month: string, day: string, year: string) =>
      iso(year, monthOf(month), day),
    )
    .replace(SLASHED, (date, first: string, second: string, year: string) => {
      if (order === undefined && Number(first) !== Number(second)) return date;
      return order === 'month' ? iso(year, first, second) : iso(year, second, first);
    });
}

/** Reads seconds, or a date with or without a time of day. */
export function readTime(cell: string, decimalComma: boolean, order?: DateOrder): number {
  const [, date, hours = '0', rest = ':00', half, zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:(?:T|:|,? +)(\d?\d)(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([AP]M)? ?(?:UTC|GMT)?(Z|[+-]\d\d:?\d\d)?)?$/.exec(
      withYearFirst(cell, order).toUpperCase(),
    ) ?? [];
  if (date === undefined) return readSeconds(cell, decimalComma);
  // Date.parse takes 30 February for a day in March.
  if (new Date(date).getUTCDate() !== Number(date.slice(-2))) return NaN;
  const hour = half ? (Number(hours) % 12) + (half === 'PM' ? 12 : 0) : Number(hours);
  return Date.parse(`${date}T${String(hour).padStart(2, '0')}${rest.replace(',', '.')}${zone}`) / 1000;
}

/** Detects spreadsheet dates: days since 1900, from 2009 to 2064, with the time of day as a long fraction. */
export function looksLikeDayNumbers(cells: readonly string[]): boolean {
  return cells.every((cell) => /^[45]\d{4}([.,]\d+)?$/.test(cell)) && cells.some((cell) => /[.,]\d{5}/.test(cell));
}
