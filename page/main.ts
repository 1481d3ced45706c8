/** The dashboard's script. All that it shows goes in as text nodes, so no URL can become markup. */
import type UPlot from 'uplot';
import type { Point } from '../src/admin/history.js';
import type { Overview } from '../src/admin/overview.js';
import { formatArrival, formatBytes, formatRate, formatSaving, formatTime, lengthOf } from '../src/base/format.js';
import { play, stop } from './player.js';

declare const uPlot: typeof UPlot;

const REFRESH_MS = 1000;
const CHART_HEIGHT = 200;

let httpPort: number | undefined;

function part(id: string): HTMLElement {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no ${id}`);
  return found;
}

function make(tag: string, className: string, ...content: (Node | string)[]): HTMLElement {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...content);
  return element;
}

function table(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): HTMLElement {
  if (rows.length === 0) return make('p', 'note', 'None.');
  const row = (tag: string, cells: readonly (string | number)[]): HTMLElement =>
    make('tr', '', ...cells.map((cell) => make(tag, '', String(cell))));
  return make('table', '', row('th', headings), ...rows.map((cells) => row('td', cells)));
}

function percent(share: number | undefined): string {
  return share === undefined ? '-' : `${Math.round(100 * share)}%`;
}

function showTitle(title: Overview['titles'][number]): HTMLElement {
  const start = title.live ? (title.stretches[0]?.from ?? 0) : 0;
  const along = (seconds: number): number =>
    100 * Math.min(1, Math.max(0, (seconds - start) / (lengthOf(title) - start)));
  const mark = (kind: string, from: number, to?: number): HTMLElement => {
    const element = make('i', kind);
    element.style.left = `${along(from)}%`;
    if (to !== undefined) element.style.width = `${along(to) - along(from)}%`;
    return element;
  };
  const marks = [
    ...(title.baseStretches ?? []).map(({ from, to }) => mark('base', from, to)),
    ...title.stretches.map(({ from, to }) => mark('held', from, to)),
    ...title.positions.map((at) => mark('viewer', at)),
  ];
  const facts = [
    `${title.viewers} watching`,
    formatBytes(title.bytes),
    title.live ? 'live' : formatTime(title.durationSeconds),
    ...(title.pinned ? ['pinned'] : []),
    ...(title.channel ? [formatArrival(title.channel)] : []),
  ];
  return make(
    'div',
    'title',
    httpPort === undefined ? make('span', 'url', title.url) : make('button', 'url', title.url),
    make('span', 'note', facts.join(' · ')),
    make('div', 'timeline', ...marks),
  );
}

function showFaults(interception: Overview['status']['interception']): void {
  const { active = true, faults = [] } = interception ?? {};
  const effect = active ? 'Some video is routed and not cached' : 'Video is routed, and nothing is cached';
  const lines = faults.map(({ problem, remedy }) => `${effect}, because ${problem}. ${remedy}`);
  const box = part('faults');
  box.hidden = lines.length === 0;
  // The operator may be selecting a command in it.
  if (box.textContent !== lines.join('')) box.replaceChildren(...lines.map((line) => make('p', '', line)));
}

function show({ status, titles, sessions, reasons, nodes }: Overview, [, sent = 0, received = 0]: Point | []): void {
  const { counters, store } = status;
  const plays = counters.hits + counters.partialHits + counters.misses;
  const figures = {
    'Uplink saved': formatSaving(counters),
    'To viewers': formatRate(sent),
    'From origins': formatRate(received),
    'Started from the cache': `${counters.hits + counters.partialHits} of ${plays} plays`,
    Store: `${percent(store.usedBytes / store.capacityBytes)} of ${formatBytes(store.capacityBytes)}`,
  };
  part('about').textContent =
    `${status.version} · up ${formatTime(status.uptimeSeconds)} · ${status.io.port} port · ${status.policy} · ${percent(status.load)} load${status.draining ? ' · draining' : ''}`;
  showFaults(status.interception);
  part('figures').replaceChildren(
    ...Object.entries(figures).map(([name, value]) => make('div', '', make('dt', '', name), make('dd', '', value))),
  );
  part('titles').replaceChildren(
    ...(titles.length > 0 ? titles.map(showTitle) : [make('p', 'note', 'Nothing is cached yet.')]),
  );
  part('reasons').replaceChildren(
    table(
      ['Times', 'Kind', 'Reason', 'Meaning'],
      reasons.map(({ count, kind, reason, meaning }) => [count, kind, reason, meaning]),
    ),
  );
  part('cluster').hidden = nodes.length === 0;
  part('sources').textContent =
    `${formatBytes(counters.receivedBytes)} from origins, ${formatBytes(counters.fromSiblingsBytes)} from siblings, ${formatBytes(counters.toSiblingsBytes)} to siblings`;
  part('nodes').replaceChildren(
    table(
      ['Node', 'State', 'Load', 'Sessions'],
      nodes.map((node) => [node.name, node.state, percent(node.load), node.sessions]),
    ),
  );
  part('more').textContent =
    status.sessions > sessions.length ? `The newest ${sessions.length} of ${status.sessions}` : '';
  const rows = sessions
    .toReversed()
    .map((session) => [
      session.id,
      session.viewer,
      session.state,
      [session.delivery, session.reason ?? session.missReason].filter(Boolean).join(': '),
      formatTime(session.positionSeconds),
      session.targetBitsPerSecond ? formatRate(session.targetBitsPerSecond) : '-',
      percent(session.droppedShare),
      session.url,
    ]);
  part('sessions').replaceChildren(
    table(['Id', 'Viewer', 'State', 'Delivery', 'At', 'Target', 'Dropped', 'URL'], rows),
  );
}

function openChart(holder: HTMLElement): UPlot {
  const colour = (name: string) => (): string => getComputedStyle(holder).getPropertyValue(`--${name}`);
  const line = (label: string, name: string): UPlot.Series => ({
    label,
    stroke: colour(name),
    width: 2,
    points: { show: false },
    value: (_, rate: number | null) => (rate === null ? '-' : formatRate(rate)),
  });
  const axis = { stroke: colour('faint'), grid: { stroke: colour('line'), width: 1 }, ticks: { show: false } };
  const chart = new uPlot(
    {
      width: holder.clientWidth,
      height: CHART_HEIGHT,
      series: [{}, line('To viewers', 'held'), line('From origins', 'origin')],
      bands: [{ series: [1, 2], fill: colour('base') }],
      scales: { y: { range: (_, __, most) => [0, Math.max(1e6, 1.1 * most)] } },
      axes: [
        {
          ...axis,
          space: 90,
          size: 28,
          values: (_, times) => times.map((time) => new Date(1000 * time).toLocaleTimeString()),
        },
        { ...axis, size: 90, values: (_, rates) => rates.map(formatRate) },
      ],
    },
    [[], [], []],
    holder,
  );
  new ResizeObserver(() => chart.setSize({ width: holder.clientWidth, height: CHART_HEIGHT })).observe(holder);
  return chart;
}

async function get<Answer>(route: string): Promise<Answer> {
  // The page's own address may hold the token, which fetch would refuse.
  const response = await fetch(new URL(`v1/${route}`, location.origin + location.pathname), {
    signal: AbortSignal.timeout(5000),
  });
  if (!response.ok) throw new Error(response.statusText);
  return (await response.json()) as Answer;
}

async function refresh(chart: UPlot): Promise<void> {
  const answers = await Promise.all([get<Overview>('overview'), get<Point[]>('history')]).catch(() => undefined);
  part('trouble').hidden = answers !== undefined;
  if (!answers) return;
  const [overview, points] = answers;
  ({ httpPort } = overview);
  part('watch').hidden = httpPort === undefined;
  show(overview, points.at(-1) ?? []);
  chart.setData([
    points.map(([time]) => time),
    points.map(([, sent]) => sent),
    points.map(([, , received]) => received),
  ]);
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
  // The list is drawn afresh every second, so a button may be gone by the time that it is released.
  for (const type of ['pointerdown', 'click'] as const) {
    part('titles').addEventListener(type, ({ target, detail }) => {
      if (!(target instanceof HTMLButtonElement) || (type === 'click' && detail > 0)) return;
      field.value = target.textContent;
      form.scrollIntoView({ block: 'nearest' });
      watch();
    });
  }
}

offerPlayer();
for (const chart = openChart(part('chart')); ; await new Promise((resolve) => setTimeout(resolve, REFRESH_MS))) {
  if (!document.hidden) await refresh(chart);
}
