/** The admin routes' answers, as text for a terminal. */
import type { EndedEntry, Explanation } from '../../admin/ended.js';
import type { OriginEntry } from '../../admin/origins.js';
import type { NodeEntry } from '../../admin/nodes.js';
import type { SessionEntry, Status, TitleEntry } from '../../admin/views.js';
import { MISS_REASONS, RELAY_REASONS } from '../../telemetry/reasons.js';
import {
  formatArrival,
  formatBytes,
  formatCount,
  formatPlays,
  formatMoment,
  formatOrigin,
  formatState,
  ORIGIN_HEADINGS,
  formatRate,
  formatTable,
  formatTime,
} from '../../base/format.js';

const MAX_STRETCHES_SHOWN = 4;

function listOf(counts: Readonly<Record<string, number>>): string {
  return (
    Object.entries(counts)
      .map(([reason, count]) => `${count} ${reason}`)
      .join(', ') || 'none'
  );
}

function interceptionRows({ interception, routings }: Pick<Status, 'interception' | 'routings'>): string[][] {
  if (!interception) return [];
  const { active, mode, translating, faults } = interception;
  const nat = translating.length > 0 ? `, with NAT on ${translating.join(', ')}` : '';
  return [
    ['intercepting', active ? `yes, as a ${mode}${nat}` : 'no: video is routed, and nothing is cached'],
    ...faults.flatMap(({ problem, remedy }) => [
      ['fault', problem],
      ['', remedy],
    ]),
    ...(Object.keys(routings).length > 0 ? [['routed', listOf(routings)]] : []),
  ];
}

export function showStatus({
  version,
  uptimeSeconds,
  io,
  store,
  disk,
  policy,
  admission,
  counters,
  relays,
  load,
  ...counts
}: Status): string {
  return formatTable([
    [
      'ramreel',
      `${version}, up ${formatTime(uptimeSeconds)}, ${Math.round(100 * load)}% load${counts.draining ? ', draining' : ''}`,
    ],
    ...interceptionRows(counts),
    ['port', `${io.port}${io.segments ? '' : ' without segmentation'} (${io.why})`],
    [
      'engine',
      [
        formatCount(io.workers, 'worker'),
        ...(io.pinned ? ['pinned'] : []),
        `${io.sums} sums`,
        `${io.hugePages ? 'huge' : 'small'} pages`,
      ].join(', '),
    ],
    ['requests', `have waited at most ${Math.round(1000 * counts.eventLoopDelaySeconds)} ms in the last minute`],
    ['store', `${formatBytes(store.usedBytes)} of ${formatBytes(store.capacityBytes)} in ${store.blocks} blocks`],
    ['policy', admission === 'all' ? policy : `${policy}, admitting by ${admission}`],
    [
      'adopted',
      `${counters.adoptedBlocks} blocks; dropped ${counters.tornBlocks} torn, ${counters.corruptBlocks} corrupt, ${counters.surplusBlocks} surplus`,
    ],
    ...(disk
      ? [
          [
            'disk',
            `${formatBytes(disk.usedBytes)} of ${formatBytes(disk.capacityBytes)}${disk.trouble ? `; ${disk.trouble}` : ''}`,
          ],
        ]
      : []),
    [
      'now',
      `${formatCount(counts.titles, 'title')}, ${formatCount(counts.sessions, 'session')}, ${formatCount(counts.fills, 'fill')}`,
    ],
    ['plays', formatPlays(counters)],
    ['missed', listOf(counts.missReasons)],
    ['relayed', listOf(relays)],
    [
      'from origins',
      `${formatBytes(counters.receivedBytes)}${counters.warmedBytes > 0 ? ` (${formatBytes(counters.warmedBytes)} of it warmed)` : ''}, ${counters.lostPackets} packets lost`,
    ],
    ...(counters.fromSiblingsBytes + counters.toSiblingsBytes > 0
      ? [
          [
            'siblings',
            `${formatBytes(counters.fromSiblingsBytes)} from them, ${formatBytes(counters.toSiblingsBytes)} to them`,
          ],
        ]
      : []),
    ['to viewers', `${formatBytes(counters.sentBytes)}, ${counters.unsentPackets} packets dropped`],
  ]);
}

function heldOf({ complete, live, stretches }: TitleEntry): string {
  if (complete || live) return complete ? 'all' : 'live';
  const shown = stretches.slice(0, MAX_STRETCHES_SHOWN).map(({ from, to }) => `${formatTime(from)}-${formatTime(to)}`);
  return [...shown, ...(stretches.length > shown.length ? ['...'] : [])].join(' ') || 'nothing';
}

export function showTitles(titles: readonly TitleEntry[]): string {
  const row = (title: TitleEntry): (string | number)[] => {
    return [
      title.id,
      formatBytes(title.bytes),
      formatTime(title.durationSeconds),
      [
        heldOf(title),
        title.channel && formatArrival(title.channel),
        title.baseStretches && 'more of the base layer',
        title.diskBytes > 0 && `${formatBytes(title.diskBytes)} on disk`,
        title.pinned && 'pinned',
        title.warming && 'being warmed',
        title.retired && 'old copy',
      ]
        .filter(Boolean)
        .join(', '),
      title.viewers,
      title.url,
    ];
  };
  return formatTable([['ID', 'SIZE', 'LENGTH', 'HELD', 'VIEWERS', 'URL'], ...titles.map(row)]);
}

function showQuality({ targetBitsPerSecond, lostShare, roundTripSeconds, droppedShare }: SessionEntry): string[] {
  const show = (value: number | undefined, factor: number, unit: string): string =>
    value === undefined ? '-' : `${Math.round(value * factor)}${unit}`;
  return [
    show(targetBitsPerSecond, 1e-3, ' kbit/s'),
    show(lostShare, 100, '%'),
    show(roundTripSeconds, 1000, ' ms'),
    show(droppedShare, 100, '%'),
  ];
}

export function showSessions(sessions: readonly SessionEntry[]): string {
  const rows = sessions.map((session) => {
    const { id, viewer, delivery = '-', positionSeconds, url } = session;
    const reason = session.reason ?? session.missReason;
    return [
      id,
      viewer,
      formatState(session),
      reason ? `${delivery}: ${reason}` : delivery,
      formatTime(positionSeconds),
      ...showQuality(session),
      url,
    ];
  });
  const reasons = [...new Set(sessions.flatMap(({ reason, missReason }) => reason ?? missReason ?? []))];
  const meanings = { ...RELAY_REASONS, ...MISS_REASONS };
  const table = formatTable([
    ['ID', 'VIEWER', 'STATE', 'DELIVERY', 'AT', 'TARGET', 'LOSS', 'RTT', 'DROPPED', 'URL'],
    ...rows,
  ]);
  const notes = sessions.flatMap(({ id, leftOut }) =>
    leftOut ? `Session ${id} does not get these tracks, which MPEG-TS cannot carry: ${leftOut.join(', ')}.` : [],
  );
  return [table, ...reasons.map((reason) => `${reason}: ${meanings[reason]}.`), ...notes].join('\n');
}

export function showEnded(sessions: readonly EndedEntry[]): string {
  if (sessions.length === 0) return 'No such session has ended since the daemon started.';
  const rows = sessions.map(({ id, ended, viewer, outcome, delivery = '-', url, explanation }) => [
    ...[id, formatMoment(ended), viewer, outcome, delivery, url, explanation],
  ]);
  return formatTable([['ID', 'ENDED', 'VIEWER', 'OUTCOME', 'DELIVERY', 'URL', 'WHY'], ...rows]);
}

export function showExplanation(session: Explanation): string {
  const { id, viewer, url, transport, positionSeconds, steps, droppedSteps } = session;
  const lines = steps.map(({ time, text }) => `${formatMoment(time)}  ${text}`);
  if (droppedSteps > 0) lines.splice(steps.length / 2, 0, `(${droppedSteps} steps are no longer known)`);
  const place = positionSeconds === undefined ? '' : `, at ${formatTime(positionSeconds)}`;
  const now = 'ended' in session ? `It is over${place}.` : `Its state now is: ${formatState(session)}${place}.`;
  return [
    `Session ${id}: ${viewer} asked for ${url}${transport ? ` over ${transport.toUpperCase()}` : ''}.`,
    ...lines,
    now,
  ].join('\n');
}

export function showOrigins(origins: readonly OriginEntry[]): string {
  if (origins.length === 0) return 'No viewer has asked for an origin since the daemon started.';
  const table = formatTable([ORIGIN_HEADINGS.map((heading) => heading.toUpperCase()), ...origins.map(formatOrigin)]);
  return [table, ...origins.flatMap(({ origin, lessons }) => lessons.map((lesson) => `${origin}: ${lesson}.`))].join(
    '\n',
  );
}

export function showNodes(nodes: readonly NodeEntry[]): string {
  if (nodes.length === 0) return 'This daemon is in no cluster: see --etcd.';
  const rows = nodes.map(({ name, state, load, sessions, delayMs, bitsPerSecond, viewers = '-' }) => [
    name,
    state,
    `${Math.round(100 * load)}%`,
    sessions,
    delayMs === undefined ? '-' : `${Math.round(delayMs)} ms`,
    bitsPerSecond === undefined ? '-' : formatRate(bitsPerSecond),
    viewers,
  ]);
  return formatTable([['NODE', 'STATE', 'LOAD', 'SESSIONS', 'DELAY', 'RATE', 'VIEWERS AT'], ...rows]);
}
