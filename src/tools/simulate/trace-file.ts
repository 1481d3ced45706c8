import { basename } from 'node:path';
import type { Play, TitleInfo, Trace } from './trace.js';
import { printable } from '../../protocol/text.js';
import { causeOf, readTextFile } from '../../base/text-file.js';
import {
  type Column,
  type DateOrder,
  dateOrderOf,
  looksLikeDayNumbers,
  readNumber,
  readSeconds,
  readTime,
  REQUIRED,
} from './columns.js';
import { type Row, RowError, rowsOf } from './rows.js';
import { stepCounter } from './steps.js';

const MAX_FILE_BYTES = 128 * 2 ** 20;
const ASSUMED_KBPS = 4000;
const MAX_SHOWN_LENGTH = 40;
const SPAN = { read: readSeconds, most: 1e10, what: 'a number of seconds, or a time such as 1:02:03' };
const NUMBERS = {
  time: {
    read: readTime,
    most: 1e10,
    what: 'a number of seconds, or a date such as 2026-03-01 20:15:00 or 1 Mar 2026, whose day and month cannot be mistaken',
  },
  seconds: SPAN,
  from: SPAN,
  length: SPAN,
  kbps: { read: readNumber, most: 1e7, what: 'a number of kbit/s, up to ten million' },
  bytes: { read: readNumber, most: 1e15, what: 'a number' },
} satisfies Partial<Record<Column, unknown>>;

function numberAt(
  { line, cells }: Row,
  column: keyof typeof NUMBERS,
  decimalComma: boolean,
  order: DateOrder | undefined,
): number | undefined {
  const [cell, { read, most, what }] = [cells[column], NUMBERS[column]];
  const value = cell === undefined ? undefined : read(cell, decimalComma, order);
  if (value === undefined || (value <= most && (value > 0 || column !== 'kbps'))) return value;
  throw new RowError(line, `"${printable(cell?.slice(0, MAX_SHOWN_LENGTH) ?? '')}" under ${column} is not ${what}`);
}

function traceOf(text: string, label: string): Trace {
  const count = stepCounter();
  const { rows, decimalComma } = rowsOf(text, (row) => {
    // What a comma means is known only at the end, so the shorter reading counts here.
    const seconds = Math.min(...[true, false].map((comma) => readSeconds(row.cells.seconds ?? '', comma) || 0));
    if (seconds > 0 && seconds <= SPAN.most) count(seconds);
    return row;
  });
  const [first] = rows;
  if (first && looksLikeDayNumbers(rows.map(({ cells }) => cells.time ?? ''))) {
    throw new RowError(
      first.line,
      "the times look like a spreadsheet's day numbers. Format them as dates, or as seconds from 0",
    );
  }
  const order = dateOrderOf(rows.map(({ cells }) => cells.time ?? ''));
  const sums = new Map<string, { length: number; seconds: number; bytes: number }>();
  const plays = rows.flatMap((row): Play[] => {
    const missing = REQUIRED.find((column) => row.cells[column] === undefined);
    if (missing) throw new RowError(row.line, `it has nothing under ${missing}`);
    const number = (column: keyof typeof NUMBERS): number | undefined => numberAt(row, column, decimalComma, order);
    const { title = '', viewer = `line ${row.line}` } = row.cells;
    const play = {
      atSeconds: number('time') ?? 0,
      viewer,
      title,
      fromSeconds: number('from') ?? 0,
      seconds: number('seconds') ?? 0,
    };
    const [length = 0, kbps, bytes] = [number('length'), number('kbps'), number('bytes')];
    if (play.seconds === 0) return [];
    const sum = sums.get(title) ?? { length: 0, seconds: 0, bytes: 0 };
    sum.length = Math.max(sum.length, length, play.fromSeconds + play.seconds);
    if (kbps ?? bytes) {
      sum.seconds += play.seconds;
      sum.bytes += kbps === undefined ? (bytes ?? 0) : kbps * 125 * play.seconds;
    }
    sums.set(title, sum);
    return [play];
  });
  if (plays.length === 0) throw new Error('it has no plays');
  const titles = [...sums].map(([title, { length, seconds, bytes }]): [string, TitleInfo] => {
    return [title, { seconds: length, bytesPerSecond: seconds > 0 ? bytes / seconds : ASSUMED_KBPS * 125 }];
  });
  const assumed = [...sums.values()].some(({ seconds }) => seconds === 0);
  return {
    label: assumed ? `${label}, at ${ASSUMED_KBPS} kbit/s where it gives no rate` : label,
    synthetic: false,
    titles: new Map(titles),
    plays,
  };
}

export async function readTrace(path: string): Promise<Trace> {
  try {
    return traceOf(
      await readTextFile(path, MAX_FILE_BYTES, () => 'windows-1252'),
      `trace ${printable(basename(path))}`,
    );
  } catch (cause) {
    const where = cause instanceof RowError ? `${path}, line ${cause.line}` : path;
    const advice = cause instanceof RangeError ? '\nGive a part of it.' : '';
    throw new Error(`cannot read ${where}: ${causeOf(cause)}.${advice}`, { cause });
  }
}
