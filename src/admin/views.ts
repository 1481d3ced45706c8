/** What the admin routes answer. */
import type { SessionView } from '../playback/sessions.js';
import { ORIGIN_LESSONS } from '../telemetry/reasons.js';
import type { Parts } from './parts.js';
import { isDeepStrictEqual } from 'node:util';
import { outermost } from '../cache/planner.js';
import type { Title } from '../cache/title.js';
import type { Ports } from '../dataplane/native.js';
import type { Run } from '../dataplane/store.js';
import type { InterceptionState } from '../intercept/interception.js';
import type { ChannelView } from '../multicast/channels.js';
import type { Counters } from '../telemetry/counters.js';

export interface Status {
  readonly version: string;
  readonly pid: number;
  readonly uptimeSeconds: number;
  readonly io: Omit<Ports, 'xdp'> & {
    readonly port: string;
    readonly why: string;
    readonly workers: number;
  };
  /** The share of a core that the busiest packet thread uses. */
  readonly load: number;
  /** The longest that the control plane has kept a request waiting, in the last 30 to 60 s. */
  readonly eventLoopDelaySeconds: number;
  readonly sentBitsPerSecond: number;
  readonly store: {
    readonly capacityBytes: number;
    readonly usedBytes: number;
    readonly blocks: number;
    readonly pins: number;
  };
  readonly policy: string;
  readonly admission: string;
  /** `trouble` is the last fault, while it lasts. */
  readonly disk:
    | {
        readonly capacityBytes: number;
        readonly usedBytes: number;
        readonly blocks: number;
        readonly trouble: string | undefined;
      }
    | undefined;
  readonly titles: number;
  readonly sessions: number;
  readonly fills: number;
  readonly upstreams: number;
  /** Places that viewers hold, with those whose first SETUP is still at the origin. */
  readonly placesTaken: number;
  /** Inlets, cursors, sockets, connections and relays that are open in the engine. */
  readonly engineHandles: number;
  /** What origins have been found to do with the cache's own requests. */
  readonly originLessons: readonly { readonly origin: string; readonly lesson: string; readonly meaning: string }[];
  readonly counters: Counters;
  /** How often each reason has kept a viewer from being cached. */
  readonly relays: Readonly<Record<string, number>>;
  /** How often each reason has made a play need the origin. */
  readonly missReasons: Readonly<Record<string, number>>;
  /** What a gateway's self-test has found. A proxy has none. */
  readonly interception: InterceptionState | undefined;
  /** How often each reason has made a gateway leave a new flow to the kernel's routing. */
  readonly routings: Readonly<Record<string, number>>;
  /** The multicast groups that are joined. */
  readonly channels: readonly ChannelView[];
  readonly draining: boolean;
}

export interface TitleEntry {
  readonly id: number;
  readonly url: string;
  readonly bytes: number;
  readonly diskBytes: number;
  readonly pinned: boolean;
  readonly durationSeconds: number | undefined;
  readonly complete: boolean;
  readonly live: boolean;
  /** A second session has given the same content, or the operator has fetched it, so it is served from the store. */
  readonly verified: boolean;
  readonly viewers: number;
  /** It is being fetched ahead for the operator. */
  readonly warming: boolean;
  /** It has been purged or replaced, and stays only until its viewers have left. */
  readonly retired: boolean;
  /** When its first packet was asked for. */
  readonly fetched: string;
  readonly stretches: readonly { readonly from: number; readonly to: number }[];
  /** The stretches in which at least the base layer is held. Left out unless they cover more than `stretches`. */
  readonly baseStretches: TitleEntry['stretches'] | undefined;
  /** For a multicast channel: what has come since its group was joined. */
  readonly channel: ChannelView | undefined;
}

export type SessionEntry = SessionView & { readonly id: number };

export interface About {
  readonly version: string;
  readonly port: string;
  /** Why that port was chosen. */
  readonly why: string;
  readonly httpPort: number | undefined;
  /** Where viewers are served, as the daemon has said when it became ready. */
  where: string;
}

function toMillisecond(seconds: number): number {
  return Math.max(0, Math.round(seconds * 1000) / 1000);
}

function spansOf(runs: readonly Run[]): TitleEntry['stretches'] {
  return outermost(runs).map(({ from, to, first }) => ({
    from: first ? 0 : toMillisecond(from),
    to: toMillisecond(to),
  }));
}

export type StatusParts = Omit<Parts, 'scope' | 'router' | 'warmer' | 'exporter' | 'cluster'>;

export function statusOf(parts: StatusParts, { version, port, why }: About): Status {
  const { dataplane, cache, sessions, schedulers, settings, telemetry, upstreams, history } = parts;
  const { threadSeconds, ...traffic } = dataplane.traffic();
  const { zeroCopy, segments, sums, pinned, hugePages } = dataplane.native.ports();
  const { capacityBytes, usedBytes, blocks, pins } = dataplane.store.usage();
  const { disk } = cache.accounting;
  return {
    version,
    pid: process.pid,
    uptimeSeconds: Math.round(process.uptime()),
    io: { port, why, zeroCopy, segments, sums, pinned, hugePages, workers: threadSeconds.length },
    load: Number(sessions.capacity.load.toFixed(3)),
    eventLoopDelaySeconds: telemetry.loopDelay?.longestSeconds ?? 0,
    sentBitsPerSecond: Math.round(sessions.capacity.bitsPerSecond),
    store: { capacityBytes, usedBytes, blocks, pins },
    policy: settings.policy,
    admission: settings.admission,
    disk: disk && {
      capacityBytes: disk.capacityBytes,
      usedBytes: disk.usedBytes,
      blocks: disk.blocks,
      trouble: disk.trouble,
    },
    titles: cache.catalogue.titles.size,
    sessions: sessions.all.size,
    fills: [...schedulers.byTitle.values()].reduce((sum, { fills }) => sum + fills.size, 0),
    upstreams: upstreams.size,
    placesTaken: sessions.taken,
    engineHandles: dataplane.openHandles,
    originLessons: history.learnt().map(({ origin, lesson }) => ({ origin, lesson, meaning: ORIGIN_LESSONS[lesson] })),
    counters: { ...telemetry.counters, ...traffic, ...disk?.counts, evictedBytes: cache.evictor.evictedBytes },
    relays: Object.fromEntries(telemetry.relays),
    missReasons: Object.fromEntries(telemetry.missReasons),
    interception: parts.interception(),
    routings: Object.fromEntries(telemetry.routings),
    channels: parts.channels.views(),
    draining: sessions.draining,
  };
}

export function titlesOf(
  { cache, schedulers, channels }: Pick<Parts, 'cache' | 'schedulers' | 'channels'>,
  titles: readonly Title[],
): TitleEntry[] {
  return titles.map((title) => {
    const { url, live, durationSeconds } = title.identity;
    const [stretches, scheduler] = [title.stretches(), schedulers.byTitle.get(title)];
    const base = title.layerRates && title.stretches(undefined, 1);
    const end = stretches.find(({ last }) => last)?.to;
    return {
      id: title.id,
      url,
      bytes: title.bytes(),
      diskBytes: cache.accounting.disk?.shelves.get(title.uid)?.bytes ?? 0,
      pinned: cache.accounting.isPinned(title),
      durationSeconds: durationSeconds ?? (end === undefined ? undefined : toMillisecond(end)),
      complete: stretches.some(({ first, last }) => first && last),
      live,
      verified: title.verified || title.identity.declared === true,
      viewers: scheduler?.watchers.length ?? 0,
      warming: scheduler !== undefined && scheduler.watchers.length < scheduler.viewers.length,
      retired: title.retired,
      fetched: new Date(title.bornMs).toISOString(),
      stretches: spansOf(stretches),
      baseStretches: base && !isDeepStrictEqual(base, stretches) ? spansOf(base) : undefined,
      channel: live ? channels.viewOf(title) : undefined,
    };
  });
}

export function entryOf(id: number, view: SessionView): SessionEntry {
  const { positionSeconds } = view;
  return { id, ...view, positionSeconds: positionSeconds === undefined ? undefined : toMillisecond(positionSeconds) };
}

export function sessionsOf({ sessions }: Pick<Parts, 'sessions'>, most = Infinity): SessionEntry[] {
  return [...sessions.all].slice(-most).map(([session, id]) => entryOf(id, session.view()));
}
