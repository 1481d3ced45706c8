/** The commands that talk to a running daemon. */
import type { Command } from 'commander';
import { AdminClient } from '../../admin/client.js';
import type { Reloaded, Upgraded } from '../../admin/routes.js';
import type { Affected } from '../../admin/titles.js';
import type { EndedEntry, Explanation } from '../../admin/ended.js';
import { formatEndpoint } from '../../base/endpoint.js';
import { MAX_ENDED_SESSIONS } from '../../playback/sessions.js';
import { plainAddress } from '../../protocol/subnet.js';
import type { DaemonEvent } from '../../telemetry/telemetry.js';
import { CommandError } from '../../base/command-error.js';
import { numberBetween, parseEndpoint, wholeBetween } from '../../config/values.js';
import { withContext } from '../failure.js';
import { adminCommand, type AdminFlags, argParser } from '../options.js';
import { exportCommand } from './export.js';
import { showEnded, showExplanation, showNodes, showOrigins, showSessions, showStatus, showTitles } from './show.js';
import { top } from './top.js';
import { warmCommand } from './warm.js';

function listing(name: string, description: string, show: (body: never) => string): Command {
  return adminCommand(name, description).action(async (options: AdminFlags) => {
    const body = await new AdminClient(options.admin).request(`/v1/${name}`);
    console.log(options.json ? JSON.stringify(body, undefined, 2) : show(body as never));
  });
}

async function sessions({
  admin,
  json,
  ended,
  viewer = '',
}: AdminFlags & { ended?: boolean; viewer?: string }): Promise<void> {
  const path = `/v1/${ended ? 'ended-' : ''}sessions?viewer=${encodeURIComponent(viewer)}`;
  const body = await new AdminClient(admin).request<EndedEntry[]>(path);
  console.log(json ? JSON.stringify(body, undefined, 2) : (ended ? showEnded : showSessions)(body));
}

async function explain(id: number, { admin, json }: AdminFlags): Promise<void> {
  const body = await new AdminClient(admin).request<Explanation>(`/v1/explain?session=${id}`).catch(withContext(''));
  console.log(json ? JSON.stringify(body, undefined, 2) : showExplanation(body));
}

function parseViewer(text: string): string {
  return plainAddress(text) ?? formatEndpoint(parseEndpoint(text));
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
    .argument('<url>', "the title's URL as viewers write it, or its id or URL from `titles`")
    .action(async (url: string, options: AdminFlags) => {
      const body = await new AdminClient(options.admin)
        .request<Affected>(`/v1/${name}`, { url })
        .catch(withContext(`cannot ${name}: `));
      const which = body.titles.length > 0 ? ` title ${body.titles.join(', ')}` : '; nothing of it is cached yet';
      console.log(options.json ? JSON.stringify(body) : done + which);
    });
}

/** The commands that only look, and those that change something. */
export function adminCommands(): Record<'looking' | 'acting', Command[]> {
  const id = argParser(wholeBetween(1, 2 ** 53));
  const looking = [
    listing('status', 'show the store, the traffic and the share of hits', showStatus),
    adminCommand('top', 'watch the traffic, titles and sessions, until q is pressed')
      .option('--interval <seconds>', 'the time from one screen to the next', argParser(numberBetween(0.1, 3600)), 1)
      .option('--count <screens>', 'stop after this many screens', argParser(wholeBetween(1, 1e9)))
      .action(top),
    listing('titles', 'list what is cached', showTitles),
    adminCommand('sessions', 'list the viewers, and why any is not served from the cache')
      .option('--ended', `list the last ${MAX_ENDED_SESSIONS} sessions that have ended or were refused instead`)
      .option('--viewer <address>', 'list only the sessions of this viewer', argParser(parseViewer))
      .action(sessions),
    adminCommand('explain', 'tell step by step what has happened to one session')
      .argument('<id>', 'the id of a session, from `sessions` or `sessions --ended`', id)
      .action(explain),
    listing('origins', 'list the origins, whether each answers, and its last error', showOrigins),
    listing('nodes', 'list the nodes of the cluster', showNodes),
    adminCommand('events', 'print sessions, plays and faults as they happen').action(events),
  ];
  const acting = [
    warmCommand(),
    exportCommand(),
    titleCommand('pin', 'keep a title in RAM, whatever the policy says', 'pinned'),
    titleCommand('unpin', 'leave a title to the policy again', 'unpinned'),
    titleCommand('purge', 'drop a title from RAM and from the disk', 'purged'),
    adminCommand('end', "end a viewer's session")
      .argument('<id>', 'the id of a session, from `sessions`', id)
      .action(end),
    adminCommand('drain', 'take no new viewers until a restart, and ask the present ones to go to another node').action(
      drain,
    ),
    adminCommand('reload', 'read the configuration file again').action(reload),
    adminCommand('upgrade', 'start the installed version with fresh settings, and hand every stream over to it').action(
      upgrade,
    ),
  ];
  return { looking, acting };
}
