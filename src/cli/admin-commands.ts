/** The commands that talk to a running daemon. */
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import { Command } from 'commander';
import type { Reloaded } from '../admin/server.js';
import type { Affected } from '../admin/titles.js';
import type { SessionEntry, Status, TitleEntry } from '../admin/views.js';
import { RELAY_REASONS } from '../cache/reasons.js';
import { redactUrl } from '../protocol/rtsp/url.js';
import type { Progress } from '../session/rtsp/warm.js';
import { formatBytes, formatTable, formatTime } from './format.js';
import { adminOption } from './options.js';
import { numberBetween } from './values.js';

const BAR_WIDTH = 30;
const MAX_STRETCHES_SHOWN = 4;

interface Options {
  readonly admin: string;
  readonly json?: boolean;
  readonly seconds?: number;
}

async function call(socketPath: string, path: string, body?: unknown): Promise<IncomingMessage> {
  const method = body === undefined ? 'GET' : 'POST';
  const sent = request({ socketPath, path, method, agent: false }).end(
    body === undefined ? undefined : JSON.stringify(body),
  );
  try {
    return ((await once(sent, 'response')) as [IncomingMessage])[0];
  } catch (cause) {
    const denied = (cause as NodeJS.ErrnoException).code === 'EACCES';
    const advice = denied
      ? "Run this as the daemon's user, with sudo."
      : 'Is it running? Give its socket with --admin.';
    throw new Error(`cannot reach the daemon at ${socketPath}.\n${advice}`, { cause });
  }
}

function showStatus({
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
  const { hits, partialHits, misses, livePlays } = counters;
  const relayed = Object.entries(relays).map(([reason, count]) => `${count} ${reason}`);
  return formatTable([
    ['ramreel', `${version}, up ${formatTime(uptimeSeconds)}, ${Math.round(100 * load)}% load`],
    ['port', `${io.port}${io.segments ? '' : ' without segmentation'} (${io.why})`],
    [
      'engine',
      [
        io.workers === 1 ? '1 worker' : `${io.workers} workers`,
        ...(io.pinned ? ['pinned'] : []),
        `${io.sums} sums`,
        `${io.hugePages ? 'huge' : 'small'} pages`,
      ].join(', '),
    ],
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
    ['now', `${counts.titles} titles, ${counts.sessions} sessions, ${counts.fills} fills`],
    ['plays', `${hits} hits, ${partialHits} partial, ${misses} misses, ${livePlays} live`],
    ['relayed', relayed.join(', ') || 'none'],
    ['from origins', `${formatBytes(counters.receivedBytes)}, ${counters.lostPackets} packets lost`],
    ['to viewers', `${formatBytes(counters.sentBytes)}, ${counters.unsentPackets} packets dropped`],
  ]);
}

function heldOf({ complete, live, stretches }: TitleEntry): string {
  if (complete || live) return complete ? 'all' : 'live';
  const shown = stretches.slice(0, MAX_STRETCHES_SHOWN).map(({ from, to }) => `${formatTime(from)}-${formatTime(to)}`);
  return [...shown, ...(stretches.length > shown.length ? ['...'] : [])].join(' ') || 'nothing';
}

function showTitles(titles: readonly TitleEntry[]): string {
  const row = (title: TitleEntry): (string | number)[] => {
    return [
      title.id,
      formatBytes(title.bytes),
      formatTime(title.durationSeconds),
      [heldOf(title), title.diskBytes > 0 && `${formatBytes(title.diskBytes)} on disk`, title.pinned && 'pinned']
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

function showSessions(sessions: readonly SessionEntry[]): string {
  const rows = sessions.map((session) => {
    const { id, viewer, state, delivery = '-', reason, positionSeconds, url } = session;
    return [
      id,
      viewer,
      state,
      reason ? `${delivery}: ${reason}` : delivery,
      formatTime(positionSeconds),
      ...showQuality(session),
      url,
    ];
  });
  const reasons = [...new Set(sessions.flatMap(({ reason }) => reason ?? []))];
  const table = formatTable([
    ['ID', 'VIEWER', 'STATE', 'DELIVERY', 'AT', 'TARGET', 'LOSS', 'RTT', 'DROPPED', 'URL'],
    ...rows,
  ]);
  return [table, ...reasons.map((reason) => `${reason}: ${RELAY_REASONS[reason]}.`)].join('\n');
}

function adminCommand(name: string, description: string): Command {
  return new Command(name).description(description).addOption(adminOption()).option('--json', 'print JSON');
}

function listing(name: string, description: string, show: (body: never) => string): Command {
  return adminCommand(name, description).action(async (options: Options) => {
    const body = await json(await call(options.admin, `/v1/${name}`));
    console.log(options.json ? JSON.stringify(body, undefined, 2) : show(body as never));
  });
}

function showProgress({ heldSeconds, wantedSeconds, done }: Progress): void {
  const filled = Math.round((BAR_WIDTH * heldSeconds) / wantedSeconds);
  const line = `[${'#'.repeat(filled).padEnd(BAR_WIDTH, '.')}] ${formatTime(heldSeconds)} of ${formatTime(wantedSeconds)}`;
  if (process.stdout.isTTY) process.stdout.write(`\r${line}${done ? '\n' : ''}`);
  else if (done) console.log(line);
}

async function warm(url: string, options: Options): Promise<void> {
  const response = await call(options.admin, '/v1/warm', { url, seconds: options.seconds });
  let problem = 'the daemon stopped';
  try {
    for await (const line of createInterface({ input: response })) {
      const step = JSON.parse(line) as Progress | { error: string };
      if (options.json) console.log(line);
      if ('error' in step) problem = step.error;
      else if (!options.json) showProgress(step);
      if ('done' in step && step.done) return;
    }
  } catch {
    // The connection broke, which `problem` says.
  }
  if (process.stdout.isTTY && response.statusCode === 200 && !options.json) console.log();
  throw new Error(`cannot warm ${redactUrl(url)}: ${problem}.`);
}

async function reload(options: Options): Promise<void> {
  const body = (await json(await call(options.admin, '/v1/reload', {}))) as Reloaded | { error: string };
  if (options.json) console.log(JSON.stringify(body));
  if ('error' in body) throw new Error(`${body.error}\nThe old settings stay in force.`);
  if (options.json) return;
  console.log(
    body.needRestart.length === 0 ? 'reloaded' : `reloaded, but these need a restart: ${body.needRestart.join(', ')}`,
  );
}

function titleCommand(name: string, description: string, done: string): Command {
  return adminCommand(name, description)
    .argument('<url>', 'as viewers write it, or an id or URL from `titles`')
    .action(async (url: string, options: Options) => {
      const body = (await json(await call(options.admin, `/v1/${name}`, { url }))) as Affected | { error: string };
      if (options.json) console.log(JSON.stringify(body));
      if ('error' in body) throw new Error(`cannot ${name}: ${body.error}.`);
      if (!options.json)
        console.log(
          body.titles.length > 0 ? `${done} title ${body.titles.join(', ')}` : `${done}; nothing of it is cached yet`,
        );
    });
}

export function adminCommands(): Command[] {
  return [
    listing('status', 'show the store, the traffic and the share of hits', showStatus),
    listing('titles', 'list what is cached', showTitles),
    listing('sessions', 'list the viewers, and why any is not served from the cache', showSessions),
    adminCommand('warm', 'fetch a title before anyone asks for it')
      .argument('<url>', 'rtsp://[USER:PASSWORD@]HOST/PATH, as viewers write it')
      .option('--seconds <seconds>', 'fetch only this much of its start', numberBetween(0.001, 1e7))
      .action(warm),
    titleCommand('pin', 'keep a title in RAM, whatever the policy says', 'pinned'),
    titleCommand('unpin', 'leave a title to the policy again', 'unpinned'),
    titleCommand('purge', 'drop a title from RAM and from the disk', 'purged'),
    adminCommand('reload', 'read the configuration file again').action(reload),
  ];
}
