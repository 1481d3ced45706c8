/** `ramreel gateway` and `ramreel proxy`: put the parts together, run until a signal, and take them apart again. */
import type { Socket } from 'node:net';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import { serveDashboard } from '../admin/dashboard.js';
import type { Reloaded, Upgraded } from '../admin/routes.js';
import { serveAdmin } from '../admin/server.js';
import { OperatorError } from '../base/error.js';
import type { Membership, Parts } from '../admin/parts.js';
import { systemClock } from '../base/clock.js';
import { Scope } from '../base/scope.js';
import { Serial } from '../base/serial.js';
import { inherit } from '../cache/inherit.js';
import type { Dataplane } from '../dataplane/dataplane.js';
import { Listeners } from '../dataplane/listeners.js';
import { type SystemNetwork, systemNetwork } from '../dataplane/network.js';
import { SocketWire } from '../dataplane/socket-wire.js';
import { endsOf, isFromLongQueue } from '../dataplane/sockets.js';
import { HttpService } from '../http/service.js';
import type { Sessions } from '../playback/sessions.js';
import { LoopDelay } from '../telemetry/loop-delay.js';
import { Telemetry } from '../telemetry/telemetry.js';
import { assembleControlPlane, type ControlPlane } from './control-plane.js';
import { type Configuration, loadConfiguration } from '../config/load.js';
import { openEngine } from './engine.js';
import { openAccessLog, openDisk, readSecret } from './files.js';
import { openLog } from './log.js';
import { WarmSchedule } from './warm-schedule.js';
import { formatEndpoint } from '../base/endpoint.js';
import { formatBytes } from '../base/format.js';
import { gatewayRole } from './gateway.js';
import { declarations, defaultAdminSocket, type Flags, type Mode, spell } from '../config/options.js';
import { serveHttp } from './listen.js';
import { proxyRole } from './proxy.js';
import type { Entrances, Role, Undo } from './role.js';
import { feedWatchdog, notify } from './systemd.js';
import { Predecessor } from './upgrade/predecessor.js';
import { restorePlane } from './upgrade/state.js';
import { Upgrades } from './upgrade/upgrades.js';

/** How long origins get to acknowledge the end of their sessions. */
const FAREWELL_MS = 1000;
/** How long the disk gets to take what is queued for it. */
const FLUSH_MS = 3000;

const DRAIN_POLL_MS = 100;
/** A viewer that vanishes without a word must not hold its connection for ever. */
const TCP_KEEP_ALIVE_MS = 30_000;

interface Running {
  reload(): Promise<Reloaded>;
  drain(impatience: AbortSignal): Promise<void>;
  readonly upgrades: Upgrades;
}

/** Takes no one new, and asks those who can to go elsewhere. */
async function standAside(sessions: Sessions, role: Role, telemetry: Telemetry): Promise<void> {
  if (sessions.draining) return;
  sessions.draining = true;
  await role.standAside?.()?.catch((error: unknown) => telemetry.reportInternalError(error));
  telemetry.log.info({ sessions: sessions.all.size }, 'draining');
  telemetry.emit('draining');
  await Promise.all([...sessions.all.keys()].map(async (session) => session.handOff?.()));
}

async function drain(
  sessions: Sessions,
  seconds: number,
  begin: () => Promise<void>,
  impatience: AbortSignal,
): Promise<void> {
  if (seconds === 0) return;
  notify(`EXTEND_TIMEOUT_USEC=${Math.ceil(seconds + 10) * 1e6}`);
  const endMs = performance.now() + 1000 * seconds;
  await begin();
  while (sessions.all.size > 0 && performance.now() < endMs && !impatience.aborted) await sleep(DRAIN_POLL_MS);
}

/** Ends every session, and gives the origins a moment to hear of it. */
async function endSessions(scope: Scope, { sessions, schedulers, rtsp }: ControlPlane): Promise<void> {
  for (const session of sessions.all.keys()) scope.guard(() => session.close());
  for (const scheduler of schedulers.byTitle.values()) scope.guard(() => scheduler.review());
  await scope.within(FAREWELL_MS, scope.settled());
  rtsp.close();
  scope.close();
}

function entrancesTo(
  scope: Scope,
  dataplane: Dataplane,
  network: SystemNetwork,
  listeners: Listeners,
  { rtsp, dsmcc }: ControlPlane,
): Entrances {
  const accept = (socket: Socket): void => {
    const ends = endsOf(socket);
    if (!ends) return void socket.on('error', () => undefined).destroy();
    const wire = new SocketWire(dataplane, socket.setKeepAlive(true, TCP_KEEP_ALIVE_MS));
    if (isFromLongQueue(socket, listeners.acceptingSeconds)) return rtsp.shed(wire);
    rtsp.accept(wire, ends.viewer, ends.local);
  };
  return {
    engine: dataplane,
    listeners,
    acceptRtsp: (socket) => scope.guard(() => accept(socket)),
    acceptDsmcc: (datagram) => dsmcc.onDatagram(datagram),
    noteTrafficClass: (local, trafficClass) => network.noteTrafficClass(local, trafficClass),
  };
}

/** Pushes onto `undo` how to take back each step, so that a start that fails halfway leaves nothing. */
async function start(
  mode: Mode,
  flags: Flags,
  version: string,
  log: Logger,
  undo: Undo[],
  predecessor?: Predecessor,
): Promise<Running> {
  const first = await loadConfiguration(mode, flags);
  const { options } = first;
  log.level = options.logLevel;
  const telemetry = new Telemetry(log);
  const role = await (mode === 'gateway' ? gatewayRole(options, telemetry) : proxyRole(options, log));

  const inheritedStore = predecessor?.acceptOffer(options);
  // A disk that is refused should stop the start before a store has been made.
  const ownDisk = predecessor ? undefined : await openDisk(options, log);
  telemetry.accessLog = openAccessLog(options, log);
  const { dataplane, port, why } = openEngine(
    mode,
    options,
    (error) => telemetry.reportInternalError(error),
    inheritedStore,
  );
  const clusterModule = options.peerListen && (await import('./cluster.js'));
  undo.push(() => dataplane.close());
  if (options.cpus && !dataplane.native.ports().pinned) {
    throw new OperatorError(
      `cannot run on the processors ${options.cpus.join()}.\nGive --cpus some that \`taskset -cp $$\` lists.`,
    );
  }
  const readToken = async (): Promise<string | undefined> =>
    options.dashboard && options.dashboardTokenFile && readSecret(options.dashboardTokenFile);
  let token = await readToken();

  const inherited = predecessor?.receiveState();
  if (inherited) dataplane.gate.shut();
  const diskLock = inherited?.saved.diskLock;
  const disk = inherited
    ? await openDisk(options, log, diskLock === undefined ? diskLock : inherited.unpacking.descriptor(diskLock))
    : ownDisk;
  undo.unshift(() => Promise.race([Promise.all([disk?.close(), telemetry.accessLog?.close()]), sleep(FLUSH_MS)]));
  const settings = { ...first.settings };
  // Once the sessions have been ended, whatever still fails is of no consequence.
  const scope: Scope = Scope.root(
    dataplane.gate.guard(systemClock),
    (error) => scope.closed || telemetry.reportInternalError(error),
  );
  const network = systemNetwork(dataplane, telemetry.origins);
  const router = role.routerFor(scope, network, settings);
  const cluster: Membership = {};
  const core = assembleControlPlane(scope, {
    ...{ engine: dataplane, network, router, settings, telemetry, disk },
    redirect: (viewer, key, url) => cluster.broker?.redirect(viewer, key, url),
  });
  const { cache, sessions, channels } = core;
  const http = new HttpService(scope, {
    ...core.shared,
    dataplane,
    sessions,
    channels,
    settings,
    telemetry,
    proxy: mode === 'proxy',
  });
  const plane = { ...core, http };
  await http.channelList.provided(settings.http.playlist);
  const listeners = new Listeners();
  if (!inherited) {
    const { adoptedBlocks, corruptBlocks } = Object.assign(
      telemetry.counters,
      inherit(cache.store, cache.catalogue, cache.accounting),
    );
    if (corruptBlocks > 0) log.warn({ adoptedBlocks, corruptBlocks }, 'damaged blocks of the store have been dropped');
  }
  // The rules must outlast the sessions, or the origins' last answers would not come back.
  undo.push(() => role.close());
  undo.push(() => endSessions(scope, plane));

  const warmSchedule = new WarmSchedule(scope, core.warmer, settings, log);
  const fetchUnasked = (): void => {
    channels.joinFavourites();
    warmSchedule.restart();
  };

  const apply = async (next: Configuration): Promise<Reloaded> => {
    if (dataplane.closed) throw new OperatorError('a new process has just taken over. Try again');
    await http.channelList.provided(next.settings.http.playlist);
    const nextToken = await readToken();
    // Opened afresh, so that it can be rotated.
    const nextLog = openAccessLog(next.options, log);
    await role.apply(next).catch(async (error: unknown) => {
      await nextLog?.close();
      throw error;
    });
    void telemetry.accessLog?.close();
    telemetry.accessLog = nextLog;
    // Sessions under way carry on. Whatever reads a setting next gets the new one.
    Object.assign(settings, next.settings);
    [token, log.level] = [nextToken, next.options.logLevel];
    fetchUnasked();
    const change = cache.accounting.ledger.choose({ ...settings }, cache.accounting.now());
    while (!change.next().done) await setImmediate();
    telemetry.emit('reloaded');
    const changed = declarations().filter(
      ([name, { fixed }]) => fixed && !isDeepStrictEqual(options[name], next.options[name]),
    );
    const reloaded = { needRestart: changed.map(([name]) => spell(name)) };
    log.info(reloaded, 'the settings have been read again');
    return reloaded;
  };
  const reloads = new Serial();
  const reload = (): Promise<Reloaded> =>
    reloads
      .run(() => loadConfiguration(mode, flags).then(apply))
      .catch((error: unknown) => {
        log.error(`the old settings stay: ${(error as Error).message}`);
        throw error;
      });

  const interception: Parts['interception'] = () => role.interception?.();
  const parts = {
    ...plane,
    scope,
    dataplane,
    settings,
    telemetry,
    router,
    cluster,
    interception,
    exporter: http.exporter,
  };
  const beginDrain = (): Promise<void> => standAside(sessions, role, telemetry);
  const clusterLease = (): string | undefined => directory?.lease;
  const upgrades = new Upgrades({ options, scope, dataplane, plane, listeners, role, clusterLease }, telemetry);
  const upgrade = (): Promise<Upgraded> => upgrades.run(reloads);
  const daemon = {
    parts,
    about: { version, port, why, httpPort: options.http?.port, where: '' },
    reload,
    drain: beginDrain,
    upgrade,
    handingOver: () => upgrades.frozen,
  };
  const openAdmin = async (): Promise<void> => {
    const admin = await serveAdmin(options.admin ?? defaultAdminSocket(), daemon, inherited !== undefined);
    undo.push(() => admin.close().closeAllConnections());
  };
  if (inherited) listeners.restore(inherited.saved.listeners, inherited.unpacking);
  else await openAdmin();
  if (options.dashboard) undo.push(await serveDashboard(options.dashboard, () => token, daemon, listeners));
  const directory =
    options.peerListen && (await clusterModule?.prepareCluster(parts, options, options.peerListen, listeners, undo));
  if (inherited) restorePlane(plane, dataplane, inherited.saved.plane, inherited.unpacking);
  const places = [
    await role.open(entrancesTo(scope, dataplane, network, listeners, plane), undo, inherited?.saved.role),
  ];
  if (options.http) places.push(await serveHttp(options.http, http, listeners, log, undo));
  const where = (daemon.about.where = places.filter(Boolean).join(' and '));

  const inheritedInterception = inherited && predecessor?.takeOver(scope, dataplane, inherited.unpacking);
  directory?.start(inherited?.saved.clusterLease);
  await Promise.all([role.start?.(first, inheritedInterception), inherited && openAdmin()]);
  fetchUnasked();
  undo.push((telemetry.loopDelay = new LoopDelay()).start());
  undo.push(feedWatchdog(() => dataplane.closed || dataplane.store.usage()));
  const line = `ramreel ready: ${where}, ${formatBytes(options.memory)} of store, ${port} port`;
  const dashboard = options.dashboard && `http://${formatEndpoint(options.dashboard)}/`;
  const text = dashboard ? `${line}\nThe dashboard is at ${dashboard}` : line;
  console.log(flags.json ? JSON.stringify({ ready: true, where, storeBytes: options.memory, port, dashboard }) : text);
  notify('READY=1');
  predecessor?.tellOfServing(version);
  return { upgrades, reload, drain: (impatience) => drain(sessions, settings.drainSeconds, beginDrain, impatience) };
}

function nextSignal(): Promise<unknown> {
  return new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT']) process.on(signal, resolve);
  });
}

export async function runDaemon(mode: Mode, flags: Flags, version: string): Promise<void> {
  const log = openLog(process.stderr.isTTY && !flags.json);
  const signalled = nextSignal();
  const undo: Undo[] = [];
  try {
    const predecessor = Predecessor.find();
    const started = start(mode, flags, version, log, undo, predecessor).catch((error: unknown) => {
      predecessor?.tellOfFailure(error);
      // The sessions and the rules are still the old process's.
      if (predecessor?.tookOver === false) undo.length = 0;
      throw error;
    });
    // A reload logs its own failure.
    process.on('SIGHUP', () => void started.then((running) => running.reload()).catch(() => undefined));
    const running = await started;
    if (await running.upgrades.endsWithHandOver(signalled)) return void (undo.length = 0);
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
