/** The daemon's own log, on standard error: lines of JSON, or of plain text for a terminal. */
import { destination, type DestinationStream, levels, type Logger, pino } from 'pino';
import { printable } from '../protocol/text.js';

/** A message is written this often in each period. The rest are counted, and told of in one line at its end. */
const [MAX_REPEATS, PERIOD_MS] = [10, 10_000];
const MAX_FOLDED_MESSAGES = 1000;

interface Line {
  readonly level: number;
  readonly time: number;
  readonly msg?: string;
  readonly err?: { readonly stack?: string };
}

function readable({ level, time, msg = '', err, ...facts }: Line): string {
  const shown = Object.entries(facts).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  const head = `${new Date(time).toTimeString().slice(0, 8)} ${(levels.labels[level] ?? '').padEnd(5)}`;
  const lines = [[head, msg, ...shown].join(' '), err?.stack ?? []].flat().join('\n');
  return `${lines.split('\n').map(printable).join('\n')}\n`;
}

/** Returns a function that passes each line on, unless its message has been repeated too often. */
function folding(write: (line: Line) => void): (line: Line) => void {
  const repeats = new Map<string, { count: number; last: Line }>();
  const endPeriod = (): void => {
    for (const { count, last } of repeats.values()) {
      const summary = { ...last, msg: `${last.msg ?? ''} (the last of ${count - MAX_REPEATS} more like it)` };
      if (count > MAX_REPEATS) write(Object.assign(summary, { repeated: count - MAX_REPEATS }));
    }
    repeats.clear();
  };
  process.on('exit', endPeriod);
  return (line) => {
    if (repeats.size === 0) setTimeout(endPeriod, PERIOD_MS).unref();
    const count = (repeats.get(line.msg ?? '')?.count ?? 0) + 1;
    if (count > 1 || repeats.size < MAX_FOLDED_MESSAGES) repeats.set(line.msg ?? '', { count, last: line });
    if (count <= MAX_REPEATS) write(line);
  };
}

/** If the log cannot be written, as when its terminal has closed, lines are dropped. */
export function openLog(forPeople: boolean): Logger {
  const open = (): DestinationStream =>
    destination({ fd: process.stderr.fd, sync: true }).on('error', () => (stream = undefined));
  // One that has failed would keep every line in memory, so the next line gets a new one.
  let stream: DestinationStream | undefined;
  const take = folding((line) => (stream ??= open()).write(forPeople ? readable(line) : `${JSON.stringify(line)}\n`));
  return pino({ base: undefined }, { write: (text) => take(JSON.parse(text) as Line) });
}
