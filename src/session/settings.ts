import type { Keeping } from '../cache/room.js';

export interface Settings extends Keeping {
  readonly maxAgeSeconds: number;
  readonly prefetchSeconds: number;
  /** For RTP. */
  readonly fastStartSeconds: number;
  /** For streams with no RTP header, which go to set-top boxes with small buffers. */
  readonly bareFastStartSeconds: number;
  readonly fastStartFactor: number;
}
