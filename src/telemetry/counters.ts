/** Every counter, with its help text. `status` and `/metrics` are both made from this. */
export const COUNTERS = {
  hits: 'Plays that found all they needed in the store',
  partialHits: 'Plays that started from the store and needed more',
  misses: 'Plays that started from the origin',
  baseHits: 'Plays that found at least the base layer where they started',
  qualityHits: 'Plays that found at least the base layer, each counted as the share of its layers that it found',
  livePlays: 'Plays of live titles',
  fills: 'Fills started: fetches of media from an origin or another cluster node',
  splices: 'Times a fill met stored packets and was joined to them',
  failedFills: 'Fills that their source refused or stopped answering',
  mismatches: 'Titles given up because a fill differed from what was stored',
  verifications: 'Plays whose first media was found to be the same as what the cache holds',
  reconnects: 'Attempts to reach a shared live source again',
  malformedConnections: 'Connections closed for malformed RTSP',
  refusedViewers: 'Connections and sessions refused for being past a limit',
  refusedRequests: 'Requests refused because their address sent too many',
  internalErrors: 'Faults in the daemon itself, each of which is logged',
  evictedBytes: 'Bytes evicted to make room',
  adoptedBlocks: 'Blocks taken over from the last process',
  tornBlocks: 'Blocks dropped at the start because they were still being written',
  corruptBlocks: 'Blocks dropped at the start because they had changed or been cut off',
  surplusBlocks: 'Blocks dropped at the start because the store had shrunk, or their title was retired or live',
  diskWrittenBytes: 'Bytes of evicted blocks written to the disk tier',
  diskReadBytes: 'Bytes read back from the disk tier',
  diskSkippedBlocks: 'Evicted blocks that the disk was too slow for',
  diskCorruptBlocks: 'Blocks on disk that were found damaged, and dropped',
  diskErrors: 'Reads and writes of the disk tier that failed',
  receivedPackets: 'Media packets received from origins',
  receivedBytes: 'Payload bytes of the media packets received from origins',
  warmedBytes: 'Media bytes received from origins because the operator had a title warmed',
  relayedBytes: 'Media bytes that the daemon passed between an origin and a viewer without caching them',
  receivedByXdpPackets: 'Media packets received from origins through the xdp port',
  fromSiblingsBytes: 'Media bytes received from other cluster nodes',
  toSiblingsBytes: 'Media bytes sent to other cluster nodes',
  redirects: 'Viewers redirected to another cluster node',
  refusedPeers: 'Connections to the peer port that did not prove the secret',
  etcdWrites: 'Keys put into etcd or deleted from it',
  lostPackets: 'RTP packets that never came from the origin',
  duplicatePackets: 'RTP packets that came twice or too late',
  reorderedPackets: 'RTP packets that came late, and were put back in order',
  droppedPackets: 'Packets from origins or viewers that the engine had no room for',
  sentPackets: 'Media packets sent to viewers',
  sentBytes: 'Payload bytes of the media packets sent to viewers',
  surplusBytes: 'Media bytes sent faster than real time to viewers on HTTP who read that fast',
  sentBySocketPackets: 'Media packets sent to viewers through the socket port, because no faster port could carry them',
  remuxedPictures: 'Pictures put into a Transport Stream for viewers on HTTP, each counted once for all who shared it',
  cutSegments: 'HLS segments cut from the store, each counted once for all viewers who shared it',
  unsentPackets: 'Media packets for viewers that the kernel had no room for',
} as const;

/** Kept for each multicast channel, from the moment that its group is joined. */
export const CHANNEL_COUNTERS = {
  packets: 'Datagrams received from a multicast group',
  lostPackets: 'RTP packets of a multicast group that never reached this machine',
  continuityErrors:
    "Gaps in the continuity counters of a multicast group's Transport Stream, as it reached this machine",
} as const;

export type Counters = Record<keyof typeof COUNTERS, number>;

export function zeroCounters(): Counters {
  return Object.fromEntries(Object.keys(COUNTERS).map((name) => [name, 0])) as Counters;
}
