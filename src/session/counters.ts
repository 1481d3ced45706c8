/** Every counter, with its help text. `status` and `/metrics` are both made from this. */
export const COUNTERS = {
  hits: 'Plays that found all they needed in the store',
  partialHits: 'Plays that started from the store and needed more',
  misses: 'Plays that started from the origin',
  baseHits: 'Plays that found at least the base layer where they started',
  qualityHits: 'The same, each counted as the share of its layers that it found',
  livePlays: 'Plays of live titles',
  fills: 'Requests to origins for media',
  splices: 'Times a fill met stored packets and was joined to them',
  failedFills: 'Fills that the origin refused or stopped answering',
  mismatches: 'Titles given up because a fill differed from what was stored',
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
  diskReadBytes: 'Bytes read back from it',
  diskSkippedBlocks: 'Evicted blocks that the disk was too slow for',
  diskCorruptBlocks: 'Blocks on disk that were found damaged, and dropped',
  diskErrors: 'Reads and writes of the disk tier that failed',
  receivedPackets: 'Media packets received from origins',
  receivedBytes: 'UDP payload bytes of those packets',
  receivedByXdpPackets: 'Those of the packets that came by the xdp port',
  fromSiblingsBytes: 'Media bytes received from siblings',
  toSiblingsBytes: 'And sent to them',
  redirects: 'Viewers sent to another node',
  refusedPeers: 'Connections to the peer port that did not prove the secret',
  etcdWrites: 'Keys put into etcd or deleted from it',
  lostPackets: 'RTP packets that never came from the origin',
  duplicatePackets: 'RTP packets that came twice or too late',
  reorderedPackets: 'RTP packets that came late, and were put back in order',
  sentPackets: 'Media packets sent to viewers',
  sentBytes: 'UDP payload bytes of those packets',
  sentBySocketPackets: 'Those of them that left by the socket port',
  unsentPackets: 'Those of them that the kernel had no room for',
} as const;

export type Counters = Record<keyof typeof COUNTERS, number>;

export function zeroCounters(): Counters {
  return Object.fromEntries(Object.keys(COUNTERS).map((name) => [name, 0])) as Counters;
}
