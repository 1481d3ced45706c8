import type { Group } from '../protocol/group.js';
import type { Entry } from '../protocol/m3u.js';
import type { Subnet } from '../protocol/subnet.js';
import type { Choice } from './policy-choice.js';
import type { Rule } from './rules.js';

export interface Retention extends Choice {
  /** Only this much of the start of each title outlasts its viewers. */
  readonly keepSeconds: number;
  /** How long what is not kept stays behind a title's last viewer, for the next to share. */
  readonly shareWindowSeconds: number;
  readonly liveWindowSeconds: number;
}

export interface Limits {
  readonly maxViewers: number;
  readonly maxBitsPerSecond: number;
}

export interface Multicasting {
  readonly groups: Subnet;
  readonly hops: number;
  /** How long after one viewer asks for a title others may join its group. */
  readonly batchSeconds: number;
}

export interface Cap {
  readonly subnet: Subnet;
  /** For each viewer in it. */
  readonly bitsPerSecond: number;
}

export interface Channel extends Entry {
  /** The group of a multicast channel that stays joined while nobody watches it. */
  readonly favourite: Group | undefined;
}

/** A list of titles that the daemon fetches ahead by itself. */
export interface Warming {
  readonly list: string;
  /** Counted from local midnight. */
  readonly hours: { readonly fromMinute: number; readonly toMinute: number };
  readonly concurrency: number;
}

/** What viewers on HTTP may do. */
export interface HttpSettings {
  /** Subnets, and host names. */
  readonly allowed: readonly (Subnet | string)[];
  readonly names: readonly string[];
  readonly sites: readonly string[];
  readonly playlist: { readonly path: string; readonly encoding: string | undefined } | undefined;
  /** The port of a proxy's RTSP listener. */
  readonly proxyPort: number | undefined;
  readonly dashboardPort: number | undefined;
}

export interface Settings extends Retention, Limits {
  readonly maxAgeSeconds: number;
  readonly prefetchSeconds: number;
  /** How long a shared live source that has gone is asked for again, before its viewers are told of the end. */
  readonly reconnectSeconds: number;
  /** For RTP. */
  readonly fastStartSeconds: number;
  /** For streams with no RTP header, which go to set-top boxes with small buffers. */
  readonly bareFastStartSeconds: number;
  readonly fastStartFactor: number;
  readonly maxRequestsPerSecond: number;
  readonly idleSeconds: number;
  readonly drainSeconds: number;
  readonly broker: boolean;
  readonly replicateRequests: number;
  /** How far ahead of a viewer a sibling is asked for a stretch, and for how much in one order. */
  readonly borrowSeconds: number;
  /** For media that is sent to this machine, or from it. */
  readonly ports: { readonly from: number; readonly to: number };
  readonly multicast: Multicasting | undefined;
  readonly caps: readonly Cap[];
  readonly backPressure: boolean;
  readonly tfrc: boolean;
  /** The share of the quality that a viewer could take which a cached copy must have. */
  readonly tolerance: number;
  readonly rules: readonly Rule[];
  readonly http: HttpSettings;
  readonly channels: readonly Channel[];
  readonly warming: Warming | undefined;
  /** How multicast channels are joined. With no interface, the group's route decides. */
  readonly joining: { readonly interfaceName: string | undefined; readonly lingerSeconds: number };
}
