/** Every setting of the daemon, declared once, with its unit, limits and help text. A flag and a key share a name. */
import { ADMISSION_NAMES, type Choice, POLICY_NAMES, SCHEME_NAMES } from './policy-choice.js';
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
/** The admin socket of the systemd unit in packaging/ramreel.service. */
export const SERVICE_ADMIN_SOCKET = '/run/ramreel/admin.sock';

export type Mode = 'gateway' | 'proxy';

export interface Declaration<Value> {
  /** The name of the value in `--help`. A switch has no value, and so no unit. */
  readonly unit?: string;
  readonly help: string;
  readonly parse: Parse<Value>;
  /** The default value, as it would be written on the command line. */
  readonly byDefault?: string;
  readonly only?: Mode;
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

export const DECLARATIONS = {
  lan: { ...INTERFACES, help: 'an interface that viewers are behind; may be repeated' },
  wan: { ...INTERFACES, help: 'an interface that origins are behind; may be repeated' },
  masquerade: {
    help: "always speak RTSP to origins from the router's own address; without this, it does so where it finds NAT",
    parse: parseSwitch,
    byDefault: 'false',
    only: 'gateway',
  },
  listen: { ...LISTENER, help: 'where viewers connect' },
  tlsListen: { ...LISTENER, help: 'where viewers connect with RTSPS' },
  tlsCert: {
    unit: 'file',
    parse: parseName,
    file: true,
    only: 'proxy',
    help: 'the certificate chain for that, in PEM',
  },
  tlsKey: { unit: 'file', parse: parseName, file: true, only: 'proxy', help: 'and its private key' },
  http: { unit: 'addr:port', help: 'serve video over HTTP and HLS there', parse: parseEndpoint, fixed: true },
  httpAllow: {
    unit: 'subnet|host',
    help: "origins that viewers on HTTP may fetch beside a proxy's own, or multicast groups that may be joined; may be repeated",
    parse: parseAllowed,
    list: true,
  },
  httpCors: {
    unit: 'site',
    help: 'a web site whose pages may play video from --http, such as https://tv.example, or * for all; may be repeated',
    parse: parseSites,
    list: true,
  },
  multicastIn: {
    unit: 'interface',
    help: "the interface on which multicast channels are joined (default: a gateway's first --wan, or the group's route)",
    parse: parseName,
  },
  multicastLinger: seconds('how long a multicast channel stays joined after its last viewer has left', 5, DAY_SECONDS),
  playlist: {
    unit: 'file',
    help: "a provider's M3U file, to be served as /playlist.m3u with its addresses turned into those of --http",
    parse: parseName,
    file: true,
  },
  playlistEncoding: {
    unit: 'name',
    help: 'the encoding of --playlist if that is not UTF-8 or UTF-16, such as gbk or windows-1251',
    parse: parseEncoding,
  },
  memory: { unit: 'size', help: 'the size of the store', parse: parseSize, byDefault: '512M', fixed: true },
  store: { ...FIXED_FILE, help: "the store's file, on tmpfs or hugetlbfs", byDefault: '/dev/shm/ramreel.store' },
  disk: { ...FIXED_FILE, unit: 'directory', help: 'where evicted blocks go; left out, they are lost' },
  diskSize: { unit: 'size', help: 'the most that goes there', parse: parseSize, byDefault: '10G', fixed: true },
  accessLog: { unit: 'file', parse: parseName, file: true, help: 'where each play is logged, for `simulate`' },
  policy: {
    unit: 'name',
    help: `what is evicted: ${POLICY_NAMES.join(', ')}`,
    parse: oneOf(POLICY_NAMES),
    byDefault: 'next-use',
  },
  exponents: {
    unit: 'f,s,r',
    help: "hybrid's, for frequency, size and recency",
    parse: parseExponents,
    byDefault: '2,-1.5,0',
  },
  admission: {
    unit: 'rule',
    help: `what may displace other titles: ${ADMISSION_NAMES.join(', ')}`,
    parse: oneOf(ADMISSION_NAMES),
    byDefault: 'all',
  },
  threshold: {
    unit: 'requests',
    help: 'the threshold rule admits what has had more than this many',
    parse: wholeBetween(0, 1000),
    byDefault: '1',
  },
  prefix: seconds('how much of the start of each title is evicted after all else', 0, DAY_SECONDS),
  layers: {
    unit: 'scheme',
    help: `how layers are kept: ${SCHEME_NAMES.join(', ')}`,
    parse: oneOf(SCHEME_NAMES),
    byDefault: 'oioo',
  },
  baseShare: {
    unit: 'share',
    help: "the base partition's, from 0 to 1; left out, it follows the requests",
    parse: numberBetween(0, 1),
  },
  tolerance: {
    unit: 'share',
    help: 'serve a thin copy that has this much of the rate that the viewer could take',
    parse: numberBetween(0, 1),
    byDefault: '1',
  },
  admin: { ...FIXED_FILE, unit: 'socket', help: `the admin socket (default: ${DEFAULT_ADMIN_SOCKET} for root)` },
  dashboard: {
    unit: 'addr:port',
    help: 'serve a read-only web page, and the metrics, there',
    parse: parseEndpoint,
    fixed: true,
  },
  dashboardTokenFile: { ...FIXED_FILE, help: 'its password, without which it listens on loopback only' },
  etcd: {
    unit: 'urls',
    help: 'join the cluster that this etcd keeps, such as https://192.0.2.5:2379',
    parse: parseUrls,
    fixed: true,
  },
  etcdCa: { ...FIXED_FILE, help: 'the certificates to trust for it, in PEM' },
  etcdCert: { ...FIXED_FILE, help: 'a certificate to show it' },
  etcdKey: { ...FIXED_FILE, help: "and that one's private key" },
  etcdLoginFile: { ...FIXED_FILE, help: 'a line of USER:PASSWORD for it' },
  etcdCompact: {
    unit: 'auto|on|off',
    help: "drop etcd's old revisions; auto does so only while etcd holds no other application's keys",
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
  peerListen: { unit: 'addr:port', help: 'where the other nodes reach this one', parse: parseEndpoint, fixed: true },
  peerSecretFile: { ...FIXED_FILE, help: 'the secret that all nodes share' },
  borrow: {
    unit: 'seconds',
    help: 'how far ahead of a viewer a stretch is taken from a sibling, and how much of it at a time',
    parse: numberBetween(2, 30),
    byDefault: '30',
  },
  broker: {
    unit: 'on|off',
    help: 'send viewers to the node that holds a title, or to its home',
    parse: parseSwitch,
    byDefault: 'on',
    only: 'proxy',
  },
  replicate: {
    unit: 'requests',
    help: 'a title that is asked for here more often than this in an hour is kept here too',
    parse: wholeBetween(0, 1e9),
    byDefault: '10',
    only: 'proxy',
  },
  io: {
    unit: 'port',
    help: 'how packets are sent: auto, xdp, packet or socket',
    parse: oneOf(['auto', 'xdp', 'packet', 'socket']),
    byDefault: 'auto',
    fixed: true,
  },
  workers: {
    unit: 'count',
    help: 'threads that serve viewers, each its own share of them; the first also records',
    parse: wholeBetween(1, 64),
    byDefault: '1',
    fixed: true,
  },
  cpus: {
    unit: 'list',
    help: 'pin each worker in turn to one of these processors, such as 2,4-6',
    parse: parseCpus,
    fixed: true,
  },
  burst: {
    unit: 'ms',
    help: 'how much media goes to a viewer on UDP in one go',
    parse: numberBetween(0, 100),
    byDefault: '20',
    fixed: true,
  },
  tcpBurst: {
    unit: 'ms',
    help: 'how much media goes to a viewer on TCP in one go',
    parse: numberBetween(0, 100),
    byDefault: '100',
    fixed: true,
  },
  maxViewers: {
    unit: 'count',
    help: 'refuse viewers past this many',
    parse: wholeBetween(1, 16_384),
    byDefault: '16384',
  },
  maxRate: { unit: 'bit/s', help: 'refuse viewers once this much is being sent, such as 900M', parse: parseRate },
  maxRequests: {
    unit: 'count',
    help: 'RTSP or HTTP requests a second from one address, with ten times that at once',
    parse: wholeBetween(1, 1e6),
    byDefault: '1000',
  },
  idle: {
    ...seconds(
      'how long a connection with no session may be silent, or a viewer on HTTP read nothing',
      300,
      DAY_SECONDS,
    ),
    parse: numberBetween(1, DAY_SECONDS),
  },
  drain: seconds('how long present viewers may play on after SIGTERM', 0, DAY_SECONDS),
  cap: {
    unit: 'list',
    help: 'drop frames to fit each viewer of a subnet into a rate, as in 10.8.0.0/16=2M,fd00::/8=800K',
    parse: parseCaps,
  },
  backPressure: {
    unit: 'on|off',
    help: 'drop frames for a viewer on TCP who cannot keep up',
    parse: parseSwitch,
    byDefault: 'on',
  },
  tfrc: {
    help: 'drop frames for a viewer on UDP, to take no more than TCP would of a congested link',
    parse: parseSwitch,
    byDefault: 'false',
  },
  ports: {
    unit: 'from-to',
    help: "the UDP ports for media that is this machine's own",
    parse: parsePorts,
    byDefault: '10000-32767',
  },
  maxAge: seconds('how long a title is served before it is fetched afresh', DAY_SECONDS, MAX_AGE_SECONDS),
  prefetch: seconds(
    'how far ahead of a viewer a missing stretch should have begun to arrive; 0 waits for the viewer',
    2,
    15,
  ),
  fastStart: seconds('how much of each RTP play goes out faster than real time', 2, 60),
  bareFastStart: seconds('the same for bare TS and DSM-CC, whose set-top boxes have small buffers', 0, 60),
  fastStartFactor: { unit: 'times', help: 'how much faster', parse: numberBetween(1, 100), byDefault: '4' },
  liveWindow: seconds('how far a live viewer can pause or rewind', 60, DAY_SECONDS),
  reconnect: seconds(
    'how long a shared live source that has gone is asked for again before its viewers are ended',
    30,
    DAY_SECONDS,
  ),
  keep: {
    unit: 'seconds',
    help: 'how much of the start of each title is kept after its viewers have passed',
    parse: (text) => (text.toLowerCase() === 'all' ? Infinity : numberBetween(0, DAY_SECONDS)(text)),
    byDefault: 'all',
  },
  shareWindow: seconds('how long what is not kept stays behind a viewer, for followers to share', 10, DAY_SECONDS),
  multicast: {
    unit: 'range',
    help: 'the groups for viewers who ask for multicast, such as 239.255.42.0/24',
    parse: parseGroups,
  },
  multicastTtl: { unit: 'hops', help: 'how far multicast goes', parse: wholeBetween(1, 255), byDefault: '1' },
  batch: seconds('how long the first multicast viewer of a title waits for others', 2, 8),
} satisfies Record<string, Declaration<unknown>>;

export type Name = keyof typeof DECLARATIONS;

type ValueOf<Each extends Name> = ReturnType<(typeof DECLARATIONS)[Each]['parse']>;

export type Options = {
  readonly [Each in Name]: (typeof DECLARATIONS)[Each] extends { byDefault: string }
    ? ValueOf<Each>
    : ValueOf<Each> | undefined;
};

export type Flags = Partial<Options> & {
  readonly json?: boolean;
  readonly config?: string;
  readonly origin?: readonly string[];
};

export type PolicyOptions = Pick<
  Options,
  'policy' | 'exponents' | 'admission' | 'threshold' | 'prefix' | 'layers' | 'baseShare'
>;

export function choiceOf({
  policy,
  exponents,
  admission,
  threshold,
  prefix,
  layers,
  baseShare,
}: PolicyOptions): Choice {
  return { policy, exponents, admission, threshold, prefixSeconds: prefix, scheme: layers, baseShare };
}

export function declarations(): [Name, Declaration<unknown>][] {
  return Object.entries(DECLARATIONS) as [Name, Declaration<unknown>][];
}

/** Spells a setting's name as its flag or key: `maxAge` becomes `max-age`. */
export function spell(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

/** Only root can write to /run, so other users get a socket in their runtime directory or in /tmp. */
export function defaultAdminSocket(): string {
  const user = process.geteuid?.() ?? 0;
  if (user === 0) return DEFAULT_ADMIN_SOCKET;
  return process.env.XDG_RUNTIME_DIR ? `${process.env.XDG_RUNTIME_DIR}/ramreel.sock` : `/tmp/ramreel-${user}.sock`;
}
