/** The dashboard's script: asks the daemon every second, and hands the answers to the parts of the page. */
import type { EndedEntry } from '../src/admin/ended.js';
import type { Point } from '../src/admin/history.js';
import type { Overview } from '../src/admin/overview.js';
import type { TitlePage } from '../src/admin/title-search.js';
import { openChart } from './chart.js';
import { part, show } from './dom.js';
import { play, stop } from './player.js';
import { showSessions } from './sessions.js';
import { showSummary } from './summary.js';
import { showTitles } from './titles.js';

const REFRESH_MS = 1000;
const PATIENCE_MS = 5000;

const [search, viewerFilter] = [part('search'), part('viewer')] as [HTMLInputElement, HTMLInputElement];
const drawChart = openChart(part('chart'));
let httpPort: number | undefined;
let page = { offset: 0, pageSize: 0 };
let answeredAt = new Date();
/** Counts the rounds, so that a late answer does not replace a newer one. */
let round = 0;

class TokenChanged extends Error {}

async function get<Answer>(route: string, query: Record<string, string> = {}): Promise<Answer> {
  // The page's own address may hold the token, which fetch would refuse.
  const url = new URL(`v1/${route}?${new URLSearchParams(query).toString()}`, location.origin + location.pathname);
  const response = await fetch(url, {
    headers: { 'X-Requested-With': 'page' },
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (!response.ok) throw response.status === 401 ? new TokenChanged() : new Error(response.statusText);
  return (await response.json()) as Answer;
}

function showTrouble(error: unknown): void {
  const since = answeredAt.toLocaleTimeString();
  const text =
    error instanceof TokenChanged
      ? `The token has changed. Load the page again, and give the new one. What you see is from ${since}.`
      : `The daemon has not answered since ${since}. What you see is from then.`;
  part('trouble').hidden = false;
  show('trouble', text);
}

async function refresh(): Promise<void> {
  const own = ++round;
  const [overview, points, titles, ended] = await Promise.all([
    get<Overview>('overview', { viewer: viewerFilter.value }),
    get<Point[]>('history'),
    get<TitlePage>('title-page', { search: search.value, offset: String(page.offset) }),
    get<EndedEntry[]>('recent-sessions', { viewer: viewerFilter.value }),
  ]);
  if (own !== round) return;
  [{ httpPort }, page, answeredAt] = [overview, titles, new Date()];
  part('trouble').hidden = true;
  part('watch').hidden = httpPort === undefined;
  showSummary(overview, points.at(-1) ?? []);
  showTitles(titles, search.value !== '', httpPort !== undefined);
  showSessions(overview, ended, viewerFilter.value.trim() !== '');
  drawChart(points);
}

function offerSearch(): void {
  const turnTo = (offset: number): void => {
    page = { ...page, offset };
    refresh().catch(showTrouble);
  };
  search.addEventListener('input', () => turnTo(0));
  viewerFilter.addEventListener('input', () => turnTo(page.offset));
  part('earlier').addEventListener('click', () => turnTo(page.offset - page.pageSize));
  part('later').addEventListener('click', () => turnTo(page.offset + page.pageSize));
}

function offerPlayer(): void {
  const [video, field, form] = [part('video') as HTMLVideoElement, part('url') as HTMLInputElement, part('chooser')];
  const tell = (text: string): void => part('refusal').replaceChildren(text);
  const watch = (): void => {
    tell('');
    if (httpPort !== undefined) void play(video, field.value, httpPort, tell);
  };
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    watch();
  });
  form.addEventListener('reset', () => {
    tell('');
    stop(video);
  });
  part('titles').addEventListener('click', ({ target }) => {
    if (!(target instanceof HTMLButtonElement)) return;
    field.value = target.textContent;
    form.scrollIntoView({ block: 'nearest' });
    watch();
  });
}

offerSearch();
offerPlayer();
for (;;) {
  if (!document.hidden) await refresh().catch(showTrouble);
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
