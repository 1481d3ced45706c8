/** Every counter, with its help text. `status` and `/metrics` are both made from this. */
export const COUNTERS = {
  hits: 'Plays that found all they needed in the cache',
  partialHits: 'Plays that started from the cache and needed the origin for more',
  misses: 'Plays that started from the origin',
  baseHits: 'Plays that found at least the key frames cached where they started',
  qualityHits: "The sum, over plays that found something cached, of the share of the title's layers that each found",
  livePlays: 'Plays of live titles',
  fills: 'Fetches of media from an origin, a multicast group or another cluster node that have been started',
  splices: 'Times that a fetch ran into cached video and was joined to it',
  failedFills: 'Fetches that their source refused or stopped answering',
  mismatches: 'Titles given up because the origin sent other content than was cached',
  verifications: 'Plays whose first media was found to be the same as what the cache holds',
  reconnects: 'Attempts to reach a shared live source again',
  malformedConnections: 'Connections closed for malformed RTSP',
  refusedViewers: 'Connections and sessions refused for being past a limit',
  refusedRequests: 'Requests refused because their address sent too many',
  internalErrors: 'Faults in the daemon itself, each of which is logged',
  evictedBytes: 'Bytes of video evicted from RAM to make room',
  adoptedBlocks: 'Blocks of video that were found in the store at the start, and kept',
  tornBlocks: 'Blocks of video dropped at the start because they were still being written',
  corruptBlocks: 'Blocks of video dropped at the start because they had changed or been cut off',
  surplusBlocks:
    'Blocks of video dropped at the start because the store had shrunk, or their title was retired or live',
  diskWrittenBytes: 'Bytes of evicted blocks written to the disk tier',
  diskReadBytes: 'Bytes read back from the disk tier',
  diskSkippedBlocks: 'Evicted blocks of video that were dropped because the disk tier was too slow',
  diskCorruptBlocks: 'Blocks of video in the disk tier that were found damaged, and dropped',
  diskErrors: 'Reads and writes of the disk tier that failed',
  receivedPackets: 'Media packets received from origins',
  receivedBytes: 'Payload bytes of the media packets received from origins',
  warmedBytes: 'Media bytes received from origins because the operator had a title warmed',
  relayedBytes: 'Media bytes that the daemon passed between an origin and a viewer without caching them',
  receivedByXdpPackets: 'Media packets received from origins through AF_XDP',
  fromSiblingsBytes: 'Media bytes received from other cluster nodes',
  toSiblingsBytes: 'Media bytes sent to other cluster nodes',
  redirects: 'Viewers redirected to another cluster node',
  refusedPeers: "Connections to --peer-listen that did not prove that they know the cluster's secret",
  etcdWrites: 'Keys put into etcd or deleted from it',
  lostPackets: 'RTP packets that never came from the origin',
  duplicatePackets: 'RTP packets from origins that came twice or too late',
  reorderedPackets: 'RTP packets from origins that came late, and were put back in order',
  droppedPackets: 'Packets from origins or viewers that the daemon had no room for, or could not pass on',
  sentPackets: 'Media packets sent to viewers',
  sentBytes: 'Payload bytes of the media packets sent to viewers',
  surplusBytes: 'Media bytes sent faster than real time to viewers on HTTP who read that fast',
  sentBySocketPackets: 'Media packets sent to viewers through ordinary sockets, because no faster way could carry them',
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
