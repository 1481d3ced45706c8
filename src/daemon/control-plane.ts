/** Puts the session layer together. It does no I/O of its own, so a simulation builds it just as the daemon does. */
import type { Scope } from '../base/scope.js';
import { assembleCache, type Cache } from '../cache/cache.js';
import type { Disk } from '../cache/disk/disk.js';
import type { Settings } from '../config/settings.js';
import type { Engine } from '../dataplane/dataplane.js';
import type { Network } from '../dataplane/network.js';
import { DsmccServer } from '../dsmcc/server.js';
import { Channels } from '../multicast/channels.js';
import { FillSchedulers } from '../playback/fill-schedulers.js';
import { OriginHistory } from '../playback/origin-history.js';
import { type OpenPlayback, Playback } from '../playback/playback.js';
import { Sessions } from '../playback/sessions.js';
import type { Source } from '../playback/source.js';
import { type OpenerParts, TitleOpener } from '../rtsp/opener.js';
import type { Router } from '../rtsp/routing/router.js';
import { Describer, type Redirector } from '../rtsp/server/describer.js';
import { MulticastGroups } from '../rtsp/server/multicast-group.js';
import { RtspServer } from '../rtsp/server/server.js';
import { Ports } from '../rtsp/transport/ports.js';
import { Warmer } from '../rtsp/warm.js';
import type { Telemetry } from '../telemetry/telemetry.js';

const EXPIRY_MS = 5000;
/** Titles that were fetched together expire together, and viewers must not wait until all have been deleted. */
const [EXPIRED_PER_TURN, EXPIRY_PAUSE_MS] = [200, 20];
const IDLE_SAMPLE_MS = 2000;

export interface Surroundings {
  readonly engine: Engine;
  readonly network: Network;
  readonly router: Router;
  /** A reload changes it in place. */
  readonly settings: Settings;
  readonly telemetry: Telemetry;
  readonly disk?: Disk | undefined;
  readonly redirect?: Redirector;
}

export interface ControlPlane {
  readonly cache: Cache;
  readonly schedulers: FillSchedulers;
  readonly history: OriginHistory;
  readonly sessions: Sessions;
  /** The sessions at origins whose media comes to the cache. */
  readonly upstreams: ReadonlySet<Source>;
  readonly rtsp: RtspServer;
  readonly dsmcc: DsmccServer;
  readonly channels: Channels;
  readonly warmer: Warmer;
  /** For the front ends that are put together elsewhere. */
  readonly shared: {
    readonly opener: TitleOpener;
    readonly forOrigins: OpenerParts;
    readonly openPlayback: OpenPlayback;
  };
}

/** Measures the engine's load a few times a second while there are viewers, and otherwise only now and then. */
function watchLoad(scope: Scope, engine: Engine, sessions: Sessions): void {
  const sample = (): void => {
    sessions.capacity.note({ ...engine.native.traffic(), atSeconds: scope.nowMs() / 1000, viewers: sessions.all.size });
  };
  let stopTicking: (() => void) | undefined;
  const review = (): void => {
    const busy = sessions.all.size + sessions.capacity.bitsPerSecond > 0;
    if (!busy) stopTicking?.();
    stopTicking = busy ? (stopTicking ?? scope.onTick(sample)) : undefined;
  };
  sessions.onAdded = review;
  scope.every(IDLE_SAMPLE_MS, () => {
    sample();
    review();
  });
}

export function assembleControlPlane(scope: Scope, surroundings: Surroundings): ControlPlane {
  const { engine, network, router, settings, telemetry, disk, redirect = () => undefined } = surroundings;
  const cache = assembleCache(engine.native, settings, scope, disk);
  const { catalogue, store } = cache;
  const history = new OriginHistory(scope, telemetry);
  const sessions = new Sessions(settings, telemetry);
  const schedulers = new FillSchedulers(scope, { cache, history, settings, telemetry });
  const upstreams = new Set<Source>();
  const ports = new Ports(network, settings);
  const groups = new MulticastGroups(scope, settings, ports);
  const openPlayback: OpenPlayback = (owner, viewer, inherited) =>
    new Playback(owner, { cache, schedulers, history, settings, telemetry }, viewer, inherited);
  const reclaim = (source: Source): void => schedulers.reclaim(source);

  const channels = new Channels(scope, { engine, cache, schedulers, settings, telemetry });

  const forOrigins = { engine, network, history, upstreams };
  const forViewers = { openPlayback, sessions, settings, telemetry, catalogue };
  const rtsp = new RtspServer(scope, {
    ...{ network, router, sessions, telemetry, reclaim, limits: settings, tuner: channels },
    describer: new Describer(scope, { router, catalogue, history, redirect }),
    sessionParts: { ...forOrigins, ...forViewers, ports, groups, redirect },
  });
  const dsmcc = new DsmccServer(scope, { ...forOrigins, ...forViewers, store, reclaim });
  const forOpener = { ...forOrigins, router, catalogue, ports };
  const opener = new TitleOpener(scope, forOpener);
  const warmer = new Warmer(scope, { opener, cache, schedulers });

  watchLoad(scope, engine, sessions);
  const expire = (): void =>
    void scope.after(catalogue.retireExpired(EXPIRED_PER_TURN) ? EXPIRY_MS : EXPIRY_PAUSE_MS, expire);
  scope.after(EXPIRY_MS, expire);
  return {
    cache,
    schedulers,
    history,
    sessions,
    upstreams,
    rtsp,
    dsmcc,
    channels,
    warmer,
    shared: { opener, forOrigins: forOpener, openPlayback },
  };
}
