/** `ramreel gateway` and `ramreel proxy`: put the parts together, run until a signal, and take them apart again. */
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { destination, type Logger, pino } from 'pino';
import { serveDashboard } from '../admin/dashboard.js';
import type { Reloaded } from '../admin/routes.js';
import { serveAdmin } from '../admin/server.js';
import { GatewayError } from '../gateway/error.js';
import { Gateway } from '../session/gateway.js';
import { RtspService } from '../session/rtsp/service.js';
import { type Configuration, loadConfiguration } from './config/load.js';
import { openEngine } from './engine.js';
import { openAccessLog, openDisk, readSecret } from './files.js';
import { formatBytes } from './format.js';
import { gatewayRole } from './gateway.js';
import { declarations, defaultAdminSocket, type Flags, type Mode, spell } from './options.js';
import { proxyRole } from './proxy.js';
import type { Role, Undo } from './role.js';
import { feedWatchdog, notify } from './systemd.js';

/** How long origins get to acknowledge the end of their sessions. */
const FAREWELL_MS = 1000;
/** And the disk, to take what is queued for it. */
const FLUSH_MS = 3000;

const DRAIN_POLL_MS = 100;

interface Running {
  reload(): Promise<Reloaded>;
  drain(impatience: AbortSignal): Promise<void>;
}

/** Takes no one new, and asks those who can to go elsewhere. */
async function standAside(gateway: Gateway, role: Role): Promise<void> {
  if (gateway.draining) return;
  gateway.draining = true;
  await role.standAside?.()?.catch((error: unknown) => gateway.report(error));
  gateway.log.info({ sessions: gateway.sessions.size }, 'draining');
  gateway.tell('draining');
  await Promise.all([...gateway.sessions.keys()].map(async (session) => session.handOff?.()));
}

async function drain(gateway: Gateway, role: Role, impatience: AbortSignal): Promise<void> {
  const { drainSeconds } = gateway.settings;
  if (drainSeconds === 0) return;
  notify(`EXTEND_TIMEOUT_USEC=${Math.ceil(drainSeconds + 10) * 1e6}`);
  const endMs = performance.now() + 1000 * drainSeconds;
  await standAside(gateway, role);
  while (gateway.sessions.size > 0 && performance.now() < endMs && !impatience.aborted) await sleep(DRAIN_POLL_MS);
}

/** Pushes onto `undo` how to take back each step, so that a start that fails halfway leaves nothing. */
async function start(mode: Mode, flags: Flags, version: string, log: Logger, undo: Undo[]): Promise<Running> {
  const first = await loadConfiguration(mode, flags);
  const { options } = first;
  const role = await (mode === 'gateway' ? gatewayRole : proxyRole)(options, log);

  const disk = await openDisk(options, log);
  let accessLog = openAccessLog(options, log);
  undo.push(async () => {
    await Promise.race([Promise.all([disk?.close(), accessLog?.close()]), sleep(FLUSH_MS)]);
  });
  const { dataplane, port, why } = openEngine(mode, options, (error) => gateway.report(error));
  undo.push(() => dataplane.close());
  if (options.cpus && !dataplane.native.ports().pinned) {
    throw new GatewayError(
      `cannot run on the processors ${options.cpus.join()}.\nGive --cpus some that \`taskset -cp $$\` lists.`,
    );
  }
  const gateway = new Gateway(dataplane, { ...first.settings }, log, disk);
  gateway.accessLog = accessLog;
  const { adoptedBlocks, corruptBlocks } = gateway.counters;
  if (corruptBlocks > 0) log.warn({ adoptedBlocks, corruptBlocks }, 'damaged blocks of the store have been dropped');
  const rtsp = new RtspService(gateway, role.frontOf(gateway));

  // The rules must outlast the sessions, or the origins' last answers would not come back.
  undo.push(() => role.close());
  undo.push(async () => {
    await Promise.race([gateway.close(), sleep(FAREWELL_MS)]);
    rtsp.close();
  });

  const apply = async (next: Configuration): Promise<Reloaded> => {
    // Opened afresh, so that it can be rotated.
    const nextLog = openAccessLog(next.options, log);
    await role.apply(next).catch(async (error: unknown) => {
      await nextLog?.close();
      throw error;
    });
    void accessLog?.close();
    gateway.accessLog = accessLog = nextLog;
    gateway.reconfigure(next.settings);
    const changed = declarations().filter(
      ([name, { fixed }]) => fixed && !isDeepStrictEqual(options[name], next.options[name]),
    );
    const reloaded = { needRestart: changed.map(([name]) => spell(name)) };
    log.info(reloaded, 'the settings have been read again');
    return reloaded;
  };
  let lastReload: Promise<unknown> = Promise.resolve();
  const reload = (): Promise<Reloaded> => {
    const reloaded = lastReload.then(() => loadConfiguration(mode, flags)).then(apply);
    lastReload = reloaded.catch((error: unknown) => log.error(`the old settings stay: ${(error as Error).message}`));
    return reloaded;
  };

  const daemon = { rtsp, about: { version, port, why }, reload, drain: () => standAside(gateway, role) };
  const admin = await serveAdmin(options.admin ?? defaultAdminSocket(), daemon);
  undo.push(() => admin.close().closeAllConnections());
  if (options.dashboard) {
    const token = options.dashboardTokenFile && (await readSecret(options.dashboardTokenFile));
    const dashboard = await serveDashboard(options.dashboard, token, daemon);
    undo.push(() => dashboard.close().closeAllConnections());
  }
  if (options.peerListen) await (await import('./cluster.js')).joinCluster(rtsp, options, options.peerListen, undo);
  const where = await role.open(rtsp, first, undo);
  undo.push(feedWatchdog(() => dataplane.store.usage()));
  const line = `ramreel ready: ${where}, ${formatBytes(options.memory)} of store, ${port} port`;
  console.log(flags.json ? JSON.stringify({ ready: true, where, storeBytes: options.memory, port }) : line);
  notify('READY=1');
  return { reload, drain: (impatience) => drain(gateway, role, impatience) };
}

function nextSignal(): Promise<unknown> {
  return new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, resolve);
  });
}

export async function runDaemon(mode: Mode, flags: Flags, version: string): Promise<void> {
  const log = pino({ base: undefined }, destination({ fd: process.stderr.fd, sync: true }));
  const signalled = nextSignal();
  const undo: Undo[] = [];
  try {
    const started = start(mode, flags, version, log, undo);
    // A reload logs its own failure.
    process.on('SIGHUP', () => void started.then((running) => running.reload()).catch(() => undefined));
    const running = await started;
    await signalled;
    notify('STOPPING=1');
    const impatience = new AbortController();
    void nextSignal().then(() => impatience.abort());
    await running.drain(impatience.signal);
  } finally {
    for (const step of undo.toReversed()) {
      try {
        await step();
      } catch (error) {
        log.error({ err: error }, 'cannot clean up');
      }
    }
  }
}
