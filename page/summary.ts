/** The parts of the page that are about the daemon as a whole. */
import type { Point } from '../src/admin/history.js';
import type { Overview } from '../src/admin/overview.js';
import {
  formatBytes,
  formatMoment,
  formatOrigin,
  formatRate,
  formatSaving,
  formatShare,
  formatTime,
  ORIGIN_HEADINGS,
} from '../src/base/format.js';
import { long, make, part, show, table } from './dom.js';

const MAX_ORIGIN_WARNINGS = 3;
const KINDS = { miss: 'Fetched from the origin', relay: 'Relayed, not cached', routed: 'Routed, not cached' };

function showWarnings({ status, origins }: Overview): void {
  const { active = true, faults = [] } = status.interception ?? {};
  const effect = active ? 'Some video is routed and not cached' : 'Video is routed, and nothing is cached';
  const failing = origins.filter(({ reachable }) => reachable === false).slice(0, MAX_ORIGIN_WARNINGS);
  const lines = [
    ...faults.map(({ problem, remedy }) => `${effect}, because ${problem}. ${remedy}`),
    ...failing.map(
      ({ origin, lastError }) =>
        `The origin ${origin} is failing. ${lastError ? `${lastError.text} (${formatMoment(lastError.time)})` : ''}`,
    ),
  ];
  part('faults').hidden = lines.length === 0;
  show('faults', ...lines.map((line) => make('p', '', line)));
}

/** Shown until the first viewer has come. */
function showWelcome({ status, where, originUrls }: Overview, plays: number): void {
  const [address] = /rtsps?:\/\/\S+?(?=\/( |$))/.exec(where) ?? [];
  const own = address?.replace(/0\.0\.0\.0|\[::\]/, location.hostname);
  const advice = status.interception
    ? [
        'Play an RTSP title on a device behind the LAN interface, from a server behind the WAN interface. It needs no change.',
      ]
    : originUrls.map(({ path, url }) =>
        own ? `Give players ${own}${path}/ in place of ${url}.` : `It serves ${url}.`,
      );
  part('welcome').hidden = plays + status.sessions + status.counters.relayedBytes > 0;
  const lines = [
    `ramreel is listening: ${where}.`,
    ...advice,
    'The first play of a title comes from its origin. The second is checked against it, and later ones come from the cache.',
  ];
  show('advice', ...lines.map((line) => make('p', '', line)));
}

export function showSummary(overview: Overview, [, sent = 0, received = 0]: Point | []): void {
  const { status, reasons, nodes, origins } = overview;
  const { counters, store } = status;
  const recorded = counters.hits + counters.partialHits + counters.misses;
  const warmed = counters.warmedBytes > 0 ? `not counting ${formatBytes(counters.warmedBytes)} that was warmed` : '';
  const figures: [string, string, string?][] = [
    ['Uplink saved', formatSaving(counters), warmed],
    ['To viewers', formatRate(sent)],
    ['From origins', formatRate(received)],
    [
      'Plays',
      String(recorded + counters.livePlays),
      `${counters.hits + counters.partialHits} from the cache, ${counters.misses} from an origin, ${counters.livePlays} live`,
    ],
    ['RAM in use', formatShare(store.usedBytes, store.capacityBytes), `of ${formatBytes(store.capacityBytes)}`],
  ];
  const state = `${formatShare(status.load, 1)} of a core${status.draining ? ' · draining' : ''}`;
  show(
    'about',
    `${status.version} · ${state} · all counts are of the ${formatTime(status.uptimeSeconds)} since it was started or upgraded`,
  );
  showWarnings(overview);
  showWelcome(overview, recorded + counters.livePlays);
  show(
    'figures',
    ...figures.map(([name, value, note = '']) =>
      make('div', '', make('dt', '', name), make('dd', '', value), make('dd', 'note', note)),
    ),
  );

  const originRows = origins.map((origin) => {
    const [name = '', answer = '', ...rest] = formatOrigin(origin);
    const last = [rest.pop(), ...origin.lessons].join(' ');
    return [name, make('span', origin.reachable === false ? 'bad' : '', answer), ...rest, long(last)];
  });
  show('origins', table(ORIGIN_HEADINGS, originRows, 'No viewer has asked for an origin yet.'));
  const reasonRows = reasons.map(({ count, kind, reason, meaning }) => [count, KINDS[kind], reason, long(meaning)]);
  show('reasons', table(['Times', 'What happened', 'Reason', 'Meaning'], reasonRows));

  part('cluster').hidden = nodes.length === 0;
  show(
    'sources',
    `${formatBytes(counters.fromSiblingsBytes)} from other nodes, and ${formatBytes(counters.toSiblingsBytes)} to them`,
  );
  show(
    'nodes',
    table(
      ['Node', 'State', 'Load', 'Sessions'],
      nodes.map((node) => [node.name, node.state, formatShare(node.load, 1), node.sessions]),
    ),
  );
}
