import type { Keeping } from '../cache/room.js';
import type { Subnet } from '../protocol/subnet.js';
import type { Limits } from './capacity.js';
import type { Rule } from './rules.js';

export interface Multicasting {
  readonly groups: Subnet;
  readonly hops: number;
  /** Empty for the interface that the viewer came to. */
  readonly interfaceName: string;
  /** How long after one viewer asks for a title others may join its group. */
  readonly batchSeconds: number;
}

export interface Cap {
  readonly subnet: Subnet;
  /** For each viewer in it. */
  readonly bitsPerSecond: number;
}

export interface Settings extends Keeping, Limits {
  readonly maxAgeSeconds: number;
  readonly prefetchSeconds: number;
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
  /** Upstream sessions use the machine's own address. */
  readonly masquerade: boolean;
  /** For media that is sent to this machine, or from it. */
  readonly ports: { readonly from: number; readonly to: number };
  readonly multicast: Multicasting | undefined;
  readonly caps: readonly Cap[];
  readonly backPressure: boolean;
  readonly tfrc: boolean;
  /** The share of the quality that a viewer could take which a cached copy must have. */
  readonly tolerance: number;
  readonly rules: readonly Rule[];
}
