/** The output of `ramreel top`, which polls the daemon and redraws the terminal. */
import { setTimeout as sleep } from 'node:timers/promises';
import { AdminClient } from '../../admin/client.js';
import type { Overview } from '../../admin/overview.js';
import {
  bytesOnLinks,
  formatBytes,
  formatCount,
  formatPlays,
  formatRate,
  formatSaving,
  formatTable,
  formatTime,
  lengthOf,
} from '../../base/format.js';
import type { AdminFlags } from '../options.js';
import { showSessions } from './show.js';

const TIMELINE_CELLS = 40;
const HEADING_ROWS = 8;
const [ALTERNATE_SCREEN, MAIN_SCREEN, HOME, CLEAR_LINE, CLEAR_REST] = [
  '?1049h\x1b[?25l',
  '?25h\x1b[?1049l',
  'H',
  'K',
  'J',
].map((code) => `\x1b[${code}`) as [string, string, string, string, string];

interface Sample {
  readonly overview: Overview;
  readonly atMs: number;
}

/** Draws a title's timeline: `=` is cached, `-` is cached without its upper layers, and `>` is a viewer. */
function timelineOf(title: Overview['titles'][number]): string {
  const step = lengthOf(title) / TIMELINE_CELLS;
  const cells = Array.from({ length: TIMELINE_CELLS }, (_, cell) => {
    const covers = ({ from, to }: { from: number; to: number }): boolean =>
      from < (cell + 1) * step && to > cell * step;
    if (title.positions.some((at) => Math.min(TIMELINE_CELLS - 1, Math.floor(at / step)) === cell)) return '>';
    return title.stretches.some(covers) ? '=' : title.baseStretches?.some(covers) ? '-' : '.';
  });
  return cells.join('');
}

function renderScreen(now: Sample, before: Sample | undefined, rows: number): string[] {
  const { status, titles, sessions, reasons } = now.overview;
  const { counters, store } = status;
  const rateOf = (side: 0 | 1): string =>
    before
      ? formatRate(
          (8000 * (bytesOnLinks(counters)[side] - bytesOnLinks(before.overview.status.counters)[side])) /
            (now.atMs - before.atMs),
        )
      : '-';
  const shownTitles = titles.slice(0, Math.max(1, (rows - HEADING_ROWS) / 2));
  return [
    `ramreel ${status.version}, up ${formatTime(status.uptimeSeconds)}, ${Math.round(100 * status.load)}% load, ${formatBytes(store.usedBytes)} of ${formatBytes(store.capacityBytes)}`,
    `to viewers ${rateOf(0)}, from origins ${rateOf(1)}, saved ${formatSaving(counters)}`,
    `${formatCount(status.sessions, 'session')}; ${formatPlays(counters)}`,
    `why not: ${reasons.map(({ count, reason }) => `${count} ${reason}`).join(', ') || '-'}`,
    '',
    formatTable([
      ['ID', 'HELD', 'LENGTH', 'VIEWERS', 'URL'],
      ...shownTitles.map((title) => [
        title.id,
        timelineOf(title),
        formatTime(title.durationSeconds),
        title.viewers,
        title.url,
      ]),
    ]),
    '',
    showSessions(sessions.toReversed()),
  ].flatMap((text) => text.split('\n'));
}

function enterFullScreen(): void {
  process.stdout.write(ALTERNATE_SCREEN);
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit());
  // In raw mode Control-C raises no signal, so it is read as a key.
  if (process.stdin.isTTY)
    process.stdin
      .setRawMode(true)
      .on('data', (keys) => keys.some((key) => 'qQ\x03'.includes(String.fromCharCode(key))) && process.exit())
      .unref();
}

export async function top(options: AdminFlags & { readonly interval: number; readonly count?: number }): Promise<void> {
  const { stdout } = process;
  const { json, interval, count = Infinity } = options;
  const onScreen = stdout.isTTY && !json && count === Infinity;
  const restore = (): boolean => onScreen && stdout.write(MAIN_SCREEN);
  process.on('exit', restore);
  if (onScreen) enterFullScreen();
  try {
    for (let shown = 0, before: Sample | undefined; shown < count; shown++) {
      if (before) await sleep(1000 * interval);
      const now = {
        overview: await new AdminClient(options.admin).request<Overview>('/v1/overview'),
        atMs: performance.now(),
      };
      const [columns = 0, rows = 0] = onScreen ? stdout.getWindowSize() : [];
      const lines = json ? [JSON.stringify(now.overview)] : renderScreen(now, before, rows || Infinity);
      const fitted = lines
        .slice(0, rows || Infinity)
        .map((line) => line.slice(0, (columns || Infinity) - 1) + CLEAR_LINE);
      stdout.write(onScreen ? HOME + fitted.join('\n') + CLEAR_REST : `${lines.join('\n')}\n`);
      before = now;
    }
  } finally {
    process.off('exit', restore);
    restore();
  }
}
