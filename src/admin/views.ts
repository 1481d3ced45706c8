/** What the admin routes answer. */
import { isDeepStrictEqual } from 'node:util';
import { outermost } from '../cache/planner.js';
import type { Ports } from '../dataplane/native.js';
import type { Run } from '../dataplane/store.js';
import type { Gateway, SessionView } from '../session/gateway.js';
import type { Counters } from '../session/counters.js';

export interface Status {
  readonly version: string;
  readonly uptimeSeconds: number;
  readonly io: Omit<Ports, 'xdp' | 'xdpTrouble'> & {
    readonly port: string;
    readonly why: string;
    readonly workers: number;
  };
  /** The share of a core that the busiest packet thread uses. */
  readonly load: number;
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
  readonly counters: Counters;
  /** How often each reason has kept a viewer from being cached. */
  readonly relays: Readonly<Record<string, number>>;
  /** And how often each has made a play need the origin. */
  readonly missReasons: Readonly<Record<string, number>>;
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
  readonly viewers: number;
  readonly stretches: readonly { readonly from: number; readonly to: number }[];
  /** Where at least the base layer is held. Left out unless that is more. */
  readonly baseStretches: TitleEntry['stretches'] | undefined;
}

export type SessionEntry = SessionView & { readonly id: number };

export interface About {
  readonly version: string;
  readonly port: string;
  /** Why it is that port. */
  readonly why: string;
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

export function statusOf(gateway: Gateway, { version, port, why }: About): Status {
  const { threadSeconds, ...traffic } = gateway.dataplane.traffic();
  const { zeroCopy, segments, sums, pinned, hugePages } = gateway.dataplane.native.ports();
  const { capacityBytes, usedBytes, blocks, pins } = gateway.dataplane.store.usage();
  const { disk } = gateway.books;
  return {
    version,
    uptimeSeconds: Math.round(process.uptime()),
    io: { port, why, zeroCopy, segments, sums, pinned, hugePages, workers: Math.max(1, threadSeconds.length - 1) },
    load: Number(gateway.capacity.load.toFixed(3)),
    sentBitsPerSecond: Math.round(gateway.capacity.bitsPerSecond),
    store: { capacityBytes, usedBytes, blocks, pins },
    policy: gateway.settings.policy,
    admission: gateway.settings.admission,
    disk: disk && {
      capacityBytes: disk.capacityBytes,
      usedBytes: disk.usedBytes,
      blocks: disk.blocks,
      trouble: disk.trouble,
    },
    titles: gateway.catalogue.titles.size,
    sessions: gateway.sessions.size,
    fills: [...gateway.supplies.values()].reduce((sum, { fills }) => sum + fills.size, 0),
    upstreams: gateway.upstreams.size,
    counters: { ...gateway.counters, ...traffic, ...disk?.counts, evictedBytes: gateway.room.evictedBytes },
    relays: Object.fromEntries(gateway.relays),
    missReasons: Object.fromEntries(gateway.missReasons),
    draining: gateway.draining,
  };
}

/** The most recently used first. */
export function titlesOf(gateway: Gateway, titles = [...gateway.catalogue.titles].toReversed()): TitleEntry[] {
  return titles.map((title) => {
    const { url, live, durationSeconds } = title.identity;
    const stretches = title.stretches();
    const base = title.layerRates && title.stretches(undefined, 1);
    const end = stretches.find(({ last }) => last)?.to;
    return {
      id: title.id,
      url,
      bytes: title.bytes(),
      diskBytes: gateway.books.disk?.shelves.get(title.uid)?.bytes ?? 0,
      pinned: gateway.books.isPinned(title),
      durationSeconds: durationSeconds ?? (end === undefined ? undefined : toMillisecond(end)),
      complete: stretches.some(({ first, last }) => first && last),
      live,
      viewers: gateway.supplies.get(title)?.demands.size ?? 0,
      stretches: spansOf(stretches),
      baseStretches: base && !isDeepStrictEqual(base, stretches) ? spansOf(base) : undefined,
    };
  });
}

export function sessionsOf(gateway: Gateway, most = Infinity): SessionEntry[] {
  return [...gateway.sessions].slice(-most).map(([session, id]) => {
    const view = session.view();
    return {
      id,
      ...view,
      positionSeconds: view.positionSeconds === undefined ? undefined : toMillisecond(view.positionSeconds),
    };
  });
}
