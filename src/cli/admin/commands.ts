/** The commands that talk to a running daemon. */
import type { Command } from 'commander';
import { AdminClient } from '../../admin/client.js';
import type { Reloaded, Upgraded } from '../../admin/routes.js';
import type { Affected } from '../../admin/titles.js';
import { redactUrl } from '../../protocol/rtsp/url.js';
import type { DaemonEvent } from '../../telemetry/telemetry.js';
import type { Progress } from '../../rtsp/warm.js';
import { CommandError } from '../../base/command-error.js';
import { numberBetween, wholeBetween } from '../../config/values.js';
import { withContext } from '../failure.js';
import { adminCommand, type AdminFlags, argParser } from '../options.js';
import { exportCommand } from './export.js';
import { showProgress } from './progress.js';
import { showNodes, showSessions, showStatus, showTitles } from './show.js';
import { top } from './top.js';

function listing(name: string, description: string, show: (body: never) => string): Command {
  return adminCommand(name, description).action(async (options: AdminFlags) => {
    const body = await new AdminClient(options.admin).request(`/v1/${name}`);
    console.log(options.json ? JSON.stringify(body, undefined, 2) : show(body as never));
  });
}

async function warm(
  url: string,
  options: AdminFlags & { readonly seconds?: number; readonly home?: boolean },
): Promise<void> {
  for await (const step of new AdminClient(options.admin).stream<Progress & { node?: string }>('/v1/warm', {
    url,
    seconds: options.seconds,
    home: options.home,
  })) {
    if (options.json) console.log(JSON.stringify(step));
    else if (step.node) console.log(`warmed at ${step.node}`);
    else showProgress(step);
    if (step.done) return;
  }
  throw new CommandError('failed', 'the daemon has stopped or been upgraded');
}

async function reload(options: AdminFlags): Promise<void> {
  const body = await new AdminClient(options.admin)
    .request<Reloaded>('/v1/reload', {})
    .catch(withContext('', '\nThe old settings stay in force.'));
  const names = body.needRestart.join(', ');
  const rest =
    names &&
    `, but these need a restart: ${names}\nFor most settings, \`ramreel upgrade\` does that without cutting a stream.`;
  console.log(options.json ? JSON.stringify(body) : `reloaded${rest}`);
}

async function upgrade(options: AdminFlags): Promise<void> {
  const body = await new AdminClient(options.admin)
    .request<Upgraded>('/v1/upgrade', {})
    .catch(withContext('cannot upgrade: '));
  const { pid, version, keptSessions, closedSessions } = body;
  const line = `ramreel ${version} is serving as process ${pid}. Sessions kept: ${keptSessions}. Sessions closed: ${closedSessions}.`;
  console.log(options.json ? JSON.stringify(body) : line);
}

async function end(id: number, options: AdminFlags): Promise<void> {
  const body = await new AdminClient(options.admin).request('/v1/end', { id }).catch(withContext(''));
  console.log(options.json ? JSON.stringify(body) : `ended session ${id}`);
}

async function drain(options: AdminFlags): Promise<void> {
  const body = await new AdminClient(options.admin).request<{ sessions: number }>('/v1/drain', {});
  console.log(options.json ? JSON.stringify(body) : `draining; ${body.sessions} sessions are still here`);
}

async function events(options: AdminFlags): Promise<void> {
  for await (const record of new AdminClient(options.admin).stream<DaemonEvent>('/v1/events')) {
    const { time, event, ...fields } = record;
    const words = Object.entries(fields).map(([name, value]) => `${name}=${String(value)}`);
    console.log(options.json ? JSON.stringify(record) : [time, event, ...words].join(' '));
  }
  throw new CommandError('unreachable', 'the daemon has stopped or been upgraded, or this had fallen too far behind.');
}

function titleCommand(name: string, description: string, done: string): Command {
  return adminCommand(name, description)
    .argument('<url>', 'as viewers write it, or an id or URL from `titles`')
    .action(async (url: string, options: AdminFlags) => {
      const body = await new AdminClient(options.admin)
        .request<Affected>(`/v1/${name}`, { url })
        .catch(withContext(`cannot ${name}: `));
      const which = body.titles.length > 0 ? ` title ${body.titles.join(', ')}` : '; nothing of it is cached yet';
      console.log(options.json ? JSON.stringify(body) : done + which);
    });
}

export function adminCommands(): Command[] {
  return [
    listing('status', 'show the store, the traffic and the share of hits', showStatus),
    listing('titles', 'list what is cached', showTitles),
    listing('sessions', 'list the viewers, and why any is not served from the cache', showSessions),
    listing('nodes', 'list the nodes of the cluster', showNodes),
    adminCommand(
      'drain',
      'take no new viewers until a restart, and ask those who are here to go to another node',
    ).action(drain),
    adminCommand('top', 'watch the traffic, titles and sessions, until q')
      .option('--interval <seconds>', 'between pictures', argParser(numberBetween(0.1, 3600)), 1)
      .option('--count <pictures>', 'stop after this many', argParser(wholeBetween(1, 1e9)))
      .action(top),
    adminCommand('events', 'print sessions, plays and faults as they happen').action(events),
    adminCommand('end', "end a viewer's session")
      .argument('<id>', 'from `sessions`', argParser(wholeBetween(1, 2 ** 53)))
      .action(end),
    adminCommand('warm', 'fetch a title before anyone asks for it')
      .argument('<url>', 'rtsp://[USER:PASSWORD@]HOST/PATH, as viewers write it')
      .option('--seconds <seconds>', 'fetch only this much of its start', argParser(numberBetween(0.001, 1e7)))
      .option('--home', 'do it at the node that the title belongs on')
      .action((url: string, options: AdminFlags) =>
        warm(url, options).catch(withContext(`cannot warm ${redactUrl(url)}: `)),
      ),
    exportCommand(),
    titleCommand('pin', 'keep a title in RAM, whatever the policy says', 'pinned'),
    titleCommand('unpin', 'leave a title to the policy again', 'unpinned'),
    titleCommand('purge', 'drop a title from RAM and from the disk', 'purged'),
    adminCommand('reload', 'read the configuration file again').action(reload),
    adminCommand('upgrade', 'start the installed version with fresh settings, and hand every stream over to it').action(
      upgrade,
    ),
  ];
}
