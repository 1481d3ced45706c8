/** Why a viewer is relayed: its media goes from the origin straight to it, and nothing is kept. */
export const RELAY_REASONS = {
  protocol: 'The connection does not speak RTSP 1.0, as with HTTP tunnels, RTSP 2.0 and TLS',
  transport: 'The media is encrypted, multicast by the origin, or sent to another host',
  record: 'The viewer is sending, not watching',
  bypass: 'A rule says not to cache this origin',
  window: 'The URL of a recording does not name both ends of its time',
  'not-described': 'The viewer sent SETUP with no DESCRIBE of that title just before it, as in SAT>IP',
  track:
    'A track is encrypted, is sent by the viewer, or cannot be told from another, or from RTCP by its payload type',
  'track-control': 'The viewer controls its tracks one by one, or adds one during play',
  'no-cache': 'Cache-Control or Expires forbids keeping the title',
  option:
    'A header asks for delivery that may differ from what is cached: a back channel, Rate-Control: no, Frames or Blocksize',
  range: 'The range cannot be read, or cannot be placed in the title',
  pace: 'The scale or speed asked for needs more than is cached',
  'no-room': 'Nothing in the store can be evicted',
  // Such a play is passed through. The label stays, so that queries which name it keep working.
  'no-media': "No media came from the origin's own address. Such a play is passed through, so this is always zero",
  unchecked: "The DSM-CC server's answers and first media did not show which title it is",
  'no-socket': 'The sockets for the media could not be opened',
} as const;

export type RelayReason = keyof typeof RELAY_REASONS;

/** Why a gateway has left a new flow to the kernel's routing, so that it is not cached. */
export const ROUTING_REASONS = {
  'self-test': 'The self-test has not passed on the interfaces of the flow, for its version of IP',
  firewall:
    "The firewall's input or output chain drops the gateway's packets for that viewer or origin. Accept packets that bear the gateway's mark",
  dnat: "The router translates the flow's destination",
  route:
    "The gateway's own packets would take another route than the viewer's, as when an ip rule picks the uplink by mark or by iif",
  nat: 'The flow is DSM-CC through NAT, or two viewers sent the same first packet at once and NAT made them look alike',
} as const;

export type RoutingReason = keyof typeof ROUTING_REASONS;

/** Why a play that could be cached needed the origin. */
export const MISS_REASONS = {
  first: 'No one had asked for the title',
  'not-yet': 'No one had played that part of the title',
  evicted: 'That part of the title had been evicted, or was not to be kept',
  thin: 'Some frames of the title had been evicted, so that only its lower layers were left',
  expired: 'The cached copy was older than its origin or --max-age allows',
  changed: "The origin's content had changed, or could not be joined to what was held",
  unverified: 'The title was cached, but no second session had yet shown that the origin sends the same again',
  purged: 'The operator had purged the title',
} as const;

export type MissReason = keyof typeof MISS_REASONS;

/** What an origin has been found to do with the cache's own requests. Each is then avoided for a while. */
export const ORIGIN_LESSONS = {
  'pause-closes': 'The origin closes the connection on PAUSE, so streams that are not needed are ended by TEARDOWN',
  'pause-fails': 'The origin refuses PAUSE or does not answer it, so streams that are not needed are ended by TEARDOWN',
  'digest-expires':
    "The origin rejects a Digest header that is used twice, so viewers' keep-alives are not repeated, and live streams are shared less. Give its rule a user and password",
} as const;

export type OriginLesson = keyof typeof ORIGIN_LESSONS;
