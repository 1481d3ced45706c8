/** Every setting of the daemon, declared once, with its unit, limits and help text. A flag and a key share a name. */
import { ADMISSION_NAMES, POLICY_NAMES, SCHEME_NAMES } from './policy-choice.js';
import {
  numberBetween,
  oneOf,
  type Parse,
  parseAllowed,
  parseCaps,
  parseCpus,
  parseEncoding,
  parseEndpoint,
  parseExponents,
  parseGroups,
  parseHours,
  parseName,
  parseNames,
  parsePorts,
  parseRate,
  parseSites,
  parseSize,
  parseSwitch,
  parseUrls,
  wholeBetween,
} from './values.js';

const DAY_SECONDS = 86_400;
export const MAX_AGE_SECONDS = 3650 * DAY_SECONDS;
export const DEFAULT_ADMIN_SOCKET = '/run/ramreel.sock';

export interface Declaration<Value> {
  /** The name of the value in `--help`. A switch has no value, and so no unit. */
  readonly unit?: string;
  readonly help: string;
  /** Further sentences for docs/reference.md, in Markdown. */
  readonly more?: string;
  /** Most people need it, so `--help` shows it first. */
  readonly common?: true;
  readonly parse: Parse<Value>;
  /** The default value, as it would be written on the command line. */
  readonly byDefault?: string;
  readonly only?: 'gateway' | 'proxy';
  /** The setting takes effect only at a start, and a reload cannot change it. */
  readonly fixed?: true;
  /** The value is a path. In a configuration file, a relative path starts at that file's folder. */
  readonly file?: true;
  /** The value is an array. The flag may be repeated, and the key may have a list. */
  readonly list?: true;
}

function seconds(help: string, byDefault: number, most: number): Declaration<number> & { byDefault: string } {
  return { unit: 'seconds', help, parse: numberBetween(0, most), byDefault: String(byDefault) };
}

const FIXED_FILE = { unit: 'file', parse: parseName, fixed: true, file: true } as const;
const INTERFACES = { unit: 'interface', parse: parseNames, list: true, only: 'gateway', fixed: true } as const;
const LISTENER = { unit: 'addr:port', parse: parseEndpoint, only: 'proxy', fixed: true } as const;
const FILE = { unit: 'file', parse: parseName, file: true } as const;
const SWITCH = { unit: 'on|off', parse: parseSwitch, byDefault: 'on' } as const;
const NEEDS_STOP = 'A change needs a stop and a start.';

const LISTENING = {
  lan: { ...INTERFACES, common: true, help: 'an interface that viewers are behind; may be repeated' },
  wan: { ...INTERFACES, common: true, help: 'an interface that origins are behind; may be repeated' },
  masquerade: {
    help: "always speak RTSP to origins from the router's own address, and not only where NAT is found",
    more: 'See [NAT](routers.md#nat).',
    parse: parseSwitch,
    byDefault: 'false',
    only: 'gateway',
  },
  listen: { ...LISTENER, common: true, help: 'the address at which viewers connect with RTSP' },
  tlsListen: { ...LISTENER, help: 'the address at which viewers connect with RTSPS' },
  tlsCert: { ...FILE, only: 'proxy', help: 'the certificate chain for --tls-listen, in PEM; a reload reads it again' },
  tlsKey: { ...FILE, only: 'proxy', help: 'the private key for --tls-cert, in PEM' },
  ports: {
    unit: 'from-to',
    help: "the UDP ports for media that is sent to or from this machine's own address",
    more: 'A track takes two on each side.',
    parse: parsePorts,
    byDefault: '10000-32767',
  },
} as const;

const STORING = {
  memory: {
    unit: 'size',
    help: 'how much RAM holds video, from 16M to 4T',
    more: NEEDS_STOP,
    parse: parseSize,
    byDefault: '512M',
    fixed: true,
    common: true,
  },
  store: {
    ...FIXED_FILE,
    help: 'the file, on tmpfs or hugetlbfs, in which the video of --memory outlasts a restart',
    more: NEEDS_STOP,
    byDefault: '/dev/shm/ramreel.store',
  },
  disk: {
    ...FIXED_FILE,
    unit: 'directory',
    help: 'move video that is evicted from RAM to this directory, in place of dropping it',
    more: `See [the disk tier](storage.md#the-disk-tier). ${NEEDS_STOP}`,
  },
  diskSize: {
    unit: 'size',
    help: 'the most video that --disk holds, from 16M to 4T',
    parse: parseSize,
    byDefault: '10G',
    fixed: true,
  },
  maxAge: {
    ...seconds('how long a cached title is served before it is fetched afresh', DAY_SECONDS, MAX_AGE_SECONDS),
    more: 'Cache-Control and Expires may shorten it.',
  },
  liveWindow: seconds('how far back a viewer of a live title can pause or rewind', 60, DAY_SECONDS),
  warmList: {
    ...FILE,
    help: 'a file of titles, one URL on each line, that the daemon fetches ahead by itself',
    more: 'See [warming](admin.md#warming).',
  },
  warmHours: {
    unit: 'from-to',
    help: 'the local hours in which --warm-list is fetched, such as 01:00-06:00',
    parse: parseHours,
    byDefault: '00:00-24:00',
  },
  warmConcurrency: {
    unit: 'count',
    help: 'how many titles of --warm-list are fetched at once',
    parse: wholeBetween(1, 64),
    byDefault: '2',
  },
} as const;

const WATCHING = {
  dashboard: {
    unit: 'addr:port',
    help: 'serve a read-only status page, and metrics for Prometheus, at this address',
    more: 'See [the dashboard](admin.md#the-dashboard).',
    parse: parseEndpoint,
    fixed: true,
    common: true,
  },
  dashboardTokenFile: {
    ...FIXED_FILE,
    help: "a file with the dashboard's password, which any address but loopback needs; a reload reads it again",
  },
  admin: {
    ...FIXED_FILE,
    unit: 'socket',
    help: `the socket through which commands reach the daemon (default: ${DEFAULT_ADMIN_SOCKET} for root)`,
    more: NEEDS_STOP,
  },
  logLevel: {
    unit: 'level',
    help: 'how much is logged: error, warn, info, or debug, which adds a line for every session',
    parse: oneOf(['error', 'warn', 'info', 'debug'] as const),
    byDefault: 'info',
  },
  accessLog: {
    ...FILE,
    help: 'write a line for each play to this file, which `ramreel simulate` can read',
    more: 'See [how much RAM you need](policies.md#how-much-ram-do-i-need).',
  },
} as const;

const OVER_HTTP = {
  http: {
    unit: 'addr:port',
    help: 'also serve video over HTTP and HLS, at this address',
    more: 'See [watching over HTTP](http.md).',
    parse: parseEndpoint,
    fixed: true,
  },
  httpAllow: {
    unit: 'subnet|host',
    help: "origins and multicast groups that viewers on HTTP may ask for, in addition to a proxy's own origins; may be repeated",
    parse: parseAllowed,
    list: true,
  },
  httpName: {
    unit: 'name',
    help: 'a public host name under which browsers may use --http, beside addresses and local names; may be repeated',
    parse: (text: string) => parseNames(text.toLowerCase()),
    list: true,
  },
  httpCors: {
    unit: 'site',
    help: 'a web site whose pages may play video from --http, such as https://tv.example, or * for all; may be repeated',
    parse: parseSites,
    list: true,
  },
  playlist: {
    ...FILE,
    help: "a provider's M3U file, to be served as /playlist.m3u with its addresses turned into those of --http",
    more: 'The key `channels` lists [your own](http.md#a-playlist-for-vlc-and-iptv-apps).',
  },
  playlistEncoding: {
    unit: 'name',
    help: 'the encoding of --playlist if that is not UTF-8 or UTF-16, such as gbk or windows-1251',
    parse: parseEncoding,
  },
  multicastIn: {
    unit: 'interface',
    help: "the interface on which multicast channels are joined (default: a gateway's first --wan, or the group's route)",
    more: 'See [multicast IPTV](multicast.md).',
    parse: parseName,
  },
  multicastLinger: seconds('how long a multicast channel stays joined after its last viewer has left', 5, DAY_SECONDS),
} as const;

const EVICTING = {
  policy: {
    unit: 'name',
    help: `how to choose what is evicted when RAM is full: ${POLICY_NAMES.join(', ')}`,
    more: 'See [what is kept](policies.md).',
    parse: oneOf(POLICY_NAMES),
    byDefault: 'next-use',
  },
  exponents: {
    unit: 'f,s,r',
    help: 'the weights of frequency, size and recency for --policy hybrid',
    parse: parseExponents,
    byDefault: '2,-1.5,0',
  },
  admission: {
    unit: 'rule',
    help: `which new video may displace cached video: ${ADMISSION_NAMES.join(', ')}`,
    parse: oneOf(ADMISSION_NAMES),
    byDefault: 'all',
  },
  threshold: {
    unit: 'requests',
    help: 'with --admission threshold, a segment of a title may displace others once it has had more requests than this',
    parse: wholeBetween(0, 1000),
    byDefault: '1',
  },
  prefix: seconds('how much of the start of each title is evicted only after all else', 0, DAY_SECONDS),
  keep: {
    unit: 'seconds',
    help: 'how much of the start of each title is kept after its viewers have passed, or all',
    parse: (text: string) => (text.toLowerCase() === 'all' ? Infinity : numberBetween(0, DAY_SECONDS)(text)),
    byDefault: 'all',
  },
  shareWindow: seconds(
    'how long video past the first --keep seconds stays cached after a viewer has played it, so that the next can share it',
    10,
    DAY_SECONDS,
  ),
  layers: {
    unit: 'scheme',
    help: `how to evict the frames that a title can play without, before the rest: ${SCHEME_NAMES.join(', ')}`,
    more: 'See [layers](policies.md#layers).',
    parse: oneOf(SCHEME_NAMES),
    byDefault: 'oioo',
  },
  baseShare: {
    unit: 'share',
    help: 'the share of RAM, from 0 to 1, that --layers partitions gives to the base layers; without it, the share follows the requests',
    parse: numberBetween(0, 1),
  },
  tolerance: {
    unit: 'share',
    help: 'serve a copy that has lost some frames if it has at least this share of the bit rate that the viewer could take',
    parse: numberBetween(0, 1),
    byDefault: '1',
  },
} as const;

const PLAYING = {
  prefetch: seconds(
    'fetch a missing part so that it begins to arrive this long before the viewer reaches it; 0 fetches on demand',
    2,
    15,
  ),
  fastStart: seconds(
    "how much of each cached RTP play is sent faster than real time, to fill the player's buffer",
    2,
    60,
  ),
  bareFastStart: seconds('--fast-start for bare TS and DSM-CC, whose set-top boxes have small buffers', 0, 60),
  fastStartFactor: {
    unit: 'times',
    help: 'how many times faster than real time a fast start is',
    parse: numberBetween(1, 100),
    byDefault: '4',
  },
  reconnect: {
    ...seconds(
      'how long a shared live source that has gone is asked for again before its viewers are ended',
      30,
      DAY_SECONDS,
    ),
    more: 'See [outages](rtsp.md#silence-loss-and-outages).',
  },
  cap: {
    unit: 'list',
    help: 'drop frames to keep each viewer of a subnet within a bit rate, as in 10.8.0.0/16=2M,fd00::/8=800K',
    more: 'See [quality](quality.md).',
    parse: parseCaps,
  },
  backPressure: { ...SWITCH, help: 'drop frames for a viewer of RTSP on TCP who cannot keep up' },
  tfrc: {
    help: 'drop frames for a viewer on UDP, so that it takes no more of a congested link than TCP would',
    parse: parseSwitch,
    byDefault: 'false',
  },
  multicast: {
    unit: 'range',
    help: 'the IPv4 groups on which to send to viewers who ask for multicast by RTSP, such as 239.255.42.0/24',
    more: 'See [multicast](rtsp.md#multicast).',
    parse: parseGroups,
  },
  multicastTtl: {
    unit: 'hops',
    help: 'the time to live of what is sent to the groups of --multicast',
    parse: wholeBetween(1, 255),
    byDefault: '1',
  },
  batch: seconds('how long the first viewer who asks for a title by multicast waits for others, up to 8', 2, 8),
} as const;

const LIMITING = {
  maxViewers: {
    unit: 'count',
    help: 'refuse viewers past this many',
    more: 'They get 453, or 503 over HTTP.',
    parse: wholeBetween(1, 16_384),
    byDefault: '16384',
  },
  maxRate: { unit: 'bit/s', help: 'refuse new viewers once this much is being sent, such as 900M', parse: parseRate },
  maxRequests: {
    unit: 'count',
    help: 'how many RTSP or HTTP requests one address may send in a second; a burst may be ten times as many',
    parse: wholeBetween(1, 1e6),
    byDefault: '1000',
  },
  idle: {
    ...seconds(
      'how long a connection with no session may be silent, or a viewer on HTTP may read nothing',
      300,
      DAY_SECONDS,
    ),
    parse: numberBetween(1, DAY_SECONDS),
  },
  drain: seconds('how long present viewers may play on after SIGTERM', 0, DAY_SECONDS),
} as const;

const SENDING = {
  io: {
    unit: 'port',
    help: 'the kernel interface through which packets are sent: auto, packet, socket or xdp',
    more: 'See [ports and threads](deployment.md#ports-and-threads). With xdp, a change needs a stop and a start.',
    parse: oneOf(['auto', 'xdp', 'packet', 'socket'] as const),
    byDefault: 'auto',
    fixed: true,
  },
  workers: {
    unit: 'count',
    help: 'how many threads, up to 64, share the viewers; the first also records',
    parse: wholeBetween(1, 64),
    byDefault: '1',
    fixed: true,
  },
  cpus: {
    unit: 'list',
    help: 'pin each of the --workers in turn to one of these processors, such as 2,4-6',
    parse: parseCpus,
    fixed: true,
  },
  burst: {
    unit: 'ms',
    help: 'how much media, up to 100 ms, goes to a viewer on UDP at once; less is smoother, and costs more CPU time',
    parse: numberBetween(0, 100),
    byDefault: '20',
    fixed: true,
  },
  tcpBurst: {
    unit: 'ms',
    help: 'how much media, up to 100 ms, goes to a viewer of RTSP on TCP at once',
    parse: numberBetween(0, 100),
    byDefault: '100',
    fixed: true,
  },
} as const;

const CLUSTERING = {
  etcd: {
    unit: 'urls',
    help: 'join the cluster whose members this etcd keeps, such as https://192.0.2.5:2379',
    more: 'See [clusters](cluster.md).',
    parse: parseUrls,
    fixed: true,
  },
  peerListen: {
    unit: 'addr:port',
    help: 'the address at which the other nodes of the cluster reach this one',
    parse: parseEndpoint,
    fixed: true,
  },
  peerSecretFile: { ...FIXED_FILE, help: 'a file with the secret that all nodes of the cluster share' },
  etcdCa: { ...FIXED_FILE, help: "the certificates by which to check etcd's own, in PEM" },
  etcdCert: { ...FIXED_FILE, help: 'the client certificate to show to etcd, in PEM' },
  etcdKey: { ...FIXED_FILE, help: 'the private key for --etcd-cert, in PEM' },
  etcdLoginFile: { ...FIXED_FILE, help: 'a file with a line of USER:PASSWORD for etcd' },
  etcdCompact: {
    unit: 'auto|on|off',
    help: "whether to drop etcd's old revisions; auto does so only while etcd holds no other application's keys",
    more: 'See [keeping etcd from filling up](cluster.md#keeping-etcd-from-filling-up).',
    parse: oneOf(['auto', 'on', 'off'] as const),
    byDefault: 'auto',
    fixed: true,
  },
  etcdHistory: {
    unit: 'seconds',
    help: "how much of etcd's history --etcd-compact keeps",
    parse: numberBetween(1, DAY_SECONDS),
    byDefault: '60',
    fixed: true,
  },
  borrow: {
    unit: 'seconds',
    help: 'how far ahead of a viewer video is fetched from another node, and how much at a time, from 2 to 30',
    parse: numberBetween(2, 30),
    byDefault: '30',
  },
  broker: {
    ...SWITCH,
    only: 'proxy',
    help: 'redirect each viewer to the node that holds its title, or on which that title belongs',
    more: 'See [the broker](cluster.md#the-broker).',
  },
  replicate: {
    unit: 'requests',
    help: 'keep a copy of a title at this node too, once it is asked for here more often than this in an hour',
    parse: wholeBetween(0, 1e9),
    byDefault: '10',
    only: 'proxy',
  },
} as const;

/** The headings under which `--help` and the reference list the settings. */
export const TOPICS = {
  'Where viewers and origins are': LISTENING,
  'What is stored': STORING,
  'Status and logs': WATCHING,
  'HTTP and multicast channels': OVER_HTTP,
  'What is evicted': EVICTING,
  'How video is played': PLAYING,
  Limits: LIMITING,
  Speed: SENDING,
  Clusters: CLUSTERING,
} satisfies Record<string, Record<string, Declaration<unknown>>>;

export const DECLARATIONS = {
  ...LISTENING,
  ...STORING,
  ...WATCHING,
  ...OVER_HTTP,
  ...EVICTING,
  ...PLAYING,
  ...LIMITING,
  ...SENDING,
  ...CLUSTERING,
};
