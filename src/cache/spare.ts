/** A fill must find its next block free before the control plane has heard that it took the last. */
const BLOCKS_PER_TRACK = 2;
const MAX_SHARE = 1 / 4;

/** How much of the store is kept free while that many tracks are being filled. */
export function spareBytes(tracks: number, blockLimitBytes: number, capacityBytes: number): number {
  return Math.min(tracks * BLOCKS_PER_TRACK * blockLimitBytes, capacityBytes * MAX_SHARE);
}
