/** One run: the real session, playback and cache code between a simulated origin and simulated players. */
import { Scope } from '../../src/base/scope.js';
import { loadConfiguration } from '../../src/config/load.js';
import { parseGroups } from '../../src/config/values.js';
import { assembleControlPlane, type ControlPlane } from '../../src/daemon/control-plane.js';
import type { Network } from '../../src/dataplane/network.js';
import { TransparentRouter } from '../../src/rtsp/routing/transparent.js';
import { Telemetry } from '../../src/telemetry/telemetry.js';
import { FakeClock } from './clock.js';
import { Dice } from './dice.js';
import { InjectedError, ModelEngine } from './model-engine.js';
import { FakeNet, type FakeWire, LAN_MS } from './network.js';
import { ORIGIN, Origin } from './origin.js';
import { Player } from './player.js';
import type { Mishap, Plot } from './plot.js';

const GATEWAY_ADDRESS = '192.0.2.1';
const PLAYERS_LIMIT_MS = 600_000;
/** Long enough for every session to time out, and for every farewell to the origin to reach its deadline. */
const TIDY_LIMIT_MS = 60_000;

const flags = { lan: ['lan'], wan: ['wan'], multicast: parseGroups('239.255.42.0/24') };
const { settings } = await loadConfiguration('gateway', flags);

export interface Result {
  readonly plot: Plot;
  readonly origin: Origin;
  readonly players: readonly Player[];
  /** Internal errors and leaks. */
  readonly problems: readonly string[];
}

export type Trace = (line: string) => void;

function networkTo(origin: Origin, net: FakeNet): Network {
  return {
    connect({ from: address = GATEWAY_ADDRESS }) {
      const [near, far] = net.pair(origin.quirks.delayMs);
      origin.accept(far, address);
      const ends = { local: { address, port: 40_000 + net.wires.length }, remote: ORIGIN.address };
      return { wire: near, ends: Promise.resolve(ends) };
    },
    portIsFree: () => true,
    sendAs: () => undefined,
    addressesOf: (host) => Promise.resolve([host]),
  };
}

function befall({ kind, seconds }: Mishap, origin: Origin, engine: ModelEngine): void {
  if (kind === 'restart') origin.restart();
  else if (kind === 'no-socket') engine.failingCursors++;
  else engine.store.evictEverywhere(seconds, seconds + 2);
  engine.wakeCursors();
}

function leaksOf({ sessions, upstreams, schedulers, cache }: ControlPlane, engine: ModelEngine, net: FakeNet) {
  return {
    places: sessions.taken,
    'sessions at the origin': upstreams.size,
    'fill schedulers': schedulers.byTitle.size,
    'filling tracks': cache.evictor.fillingTracks,
    'engine handles': engine.listeners.size,
    connections: net.wires.filter(({ closed }) => !closed).length,
  };
}

/** With `direct`, the players go straight to the origin. */
export async function run(
  plot: Plot,
  { direct = false, trace }: { direct?: boolean; trace?: Trace } = {},
): Promise<Result> {
  const clock = new FakeClock();
  const tell: Trace = (line) => trace?.(`${(clock.nowMs() / 1000).toFixed(3).padStart(8)} ${line}`);
  const net = new FakeNet(clock);
  const origin = Object.assign(new Origin(net, new Dice(plot.originSeed), plot.quirks, tell), {
    faultRate: plot.faultRate,
  });
  const [engine, network, problems] = [new ModelEngine(net), networkTo(origin, net), [] as string[]];

  // A failure of the engine may end the request that met it, but no later one.
  const reported = new Set<unknown>();
  const scope = Scope.root(clock, (error) => {
    if (!(error instanceof InjectedError) || reported.has(error))
      problems.push(`internal error: ${(error as Error).stack}`);
    reported.add(error);
  });
  const log = (...parts: unknown[]): void => trace && tell(`log: ${JSON.stringify(parts)}`);
  const telemetry = new Telemetry({ debug: () => undefined, info: log, warn: log, error: log });
  const router = new TransparentRouter(scope, network, settings, {
    follow: () => Promise.resolve(),
    pathOf: () => undefined,
  });
  const plane = assembleControlPlane(scope, { engine, network, router, settings, telemetry });
  const standingTimers = clock.pendingTimers;

  const connect = (address: string): FakeWire => {
    const [near, far] = net.pair(LAN_MS + (direct ? plot.quirks.delayMs : 0));
    if (direct) origin.accept(far, address);
    else plane.rtsp.accept(far, { address, port: 50_000 }, ORIGIN);
    return near;
  };
  const players = plot.scripts.map((script) => new Player(net, script, (line) => tell(`${script.address} ${line}`)));
  const busy = new Set(players);
  for (const player of players) void player.run(() => connect(player.script.address)).then(() => busy.delete(player));
  const mishaps = plot.mishaps.map((mishap) => clock.after(mishap.atMs, () => befall(mishap, origin, engine)));
  if (!(await clock.runUntil(() => busy.size === 0, PLAYERS_LIMIT_MS))) problems.push('the players never finished');
  for (const cancel of mishaps) cancel();

  const left = (): [string, number][] => Object.entries(leaksOf(plane, engine, net)).filter(([, count]) => count !== 0);
  await clock.runUntil(() => clock.pendingTimers === standingTimers && left().length === 0, TIDY_LIMIT_MS);
  const rest = { timers: clock.pendingTimers - standingTimers, pins: engine.store.usage().pins };
  for (const [what, count] of [...left(), ...Object.entries(rest)])
    if (count !== 0) problems.push(`${what} left: ${count}`);
  scope.close();
  return { plot, origin, players, problems };
}
