/** Every setting of the daemon, declared once, with its unit, limits and help text. A flag and a key share a name. */
import { existsSync } from 'node:fs';
import { InvalidArgumentError, Option } from 'commander';
import type { Endpoint } from '../dataplane/native.js';
import { isWithin, parseSubnet, plainAddress, type Subnet } from '../protocol/subnet.js';
import { parseUnsigned } from '../protocol/text.js';

const MIN_MEMORY_BYTES = 16 * 2 ** 20;
const MAX_MEMORY_BYTES = 4 * 2 ** 40;
const DAY_SECONDS = 86_400;
const SIZE_UNITS = ['', 'K', 'M', 'G', 'T'];
export const MAX_AGE_SECONDS = 3650 * DAY_SECONDS;
export const DEFAULT_ADMIN_SOCKET = '/run/ramreel.sock';

export type Mode = 'gateway' | 'proxy';
export type Parse<Value> = (text: string) => Value;

export function parseSize(text: string): number {
  const [, digits, unit = ''] = /^(\d+(?:\.\d+)?) ?([KMGT]?)(?:I?B)?$/.exec(text.trim().toUpperCase()) ?? [];
  if (digits === undefined) throw new InvalidArgumentError('Give a size such as 512M or 2G.');
  const bytes = Math.floor(Number(digits) * 1024 ** SIZE_UNITS.indexOf(unit));
  if (bytes < MIN_MEMORY_BYTES || bytes > MAX_MEMORY_BYTES)
    throw new InvalidArgumentError('Give a size from 16M to 4T.');
  return bytes;
}

export function numberBetween(least: number, most: number): Parse<number> {
  return (text) => {
    const value = /^\d+(\.\d+)?$/.test(text) ? Number(text) : NaN;
    if (value >= least && value <= most) return value;
    throw new InvalidArgumentError(`Give a number from ${least} to ${most}.`);
  };
}

export function wholeBetween(least: number, most: number): Parse<number> {
  return (text) => {
    const value = parseUnsigned(text, most) ?? -1;
    if (value >= least) return value;
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${most}.`);
  };
}

export function parseRate(text: string): number {
  const [, digits, unit = ''] =
    /^(\d+(?:\.\d+)?) ?([KMGT]?)(?:BIT(?:\/S)?|BPS)?$/.exec(text.trim().toUpperCase()) ?? [];
  const bitsPerSecond = Number(digits) * 1000 ** SIZE_UNITS.indexOf(unit);
  if (bitsPerSecond >= 1000) return bitsPerSecond;
  throw new InvalidArgumentError('Give bits a second, from 1K up, such as 900M or 9.5G.');
}

function parseCpus(text: string): number[] {
  return text.split(',').flatMap((part) => {
    const [from = 0, to = from] = part.split('-', 2).map((end) => wholeBetween(0, 1023)(end.trim()));
    if (to < from) throw new InvalidArgumentError('Give a list such as 2,4-6.');
    return Array.from({ length: to - from + 1 }, (_, at) => from + at);
  });
}

export function oneOf<Word extends string>(words: readonly Word[]): Parse<Word> {
  return (text) => {
    const word = words.find((each) => each === text.toLowerCase());
    if (word === undefined) throw new InvalidArgumentError(`Give one of: ${words.join(', ')}.`);
    return word;
  };
}

export function parseSwitch(text: string): boolean {
  if (!/^(true|yes|on|false|no|off)$/i.test(text)) throw new InvalidArgumentError('Give true or false.');
  return /^(true|yes|on)$/i.test(text);
}

function parseName(text: string): string {
  if (text === '') throw new InvalidArgumentError('Give a name.');
  return text;
}

function parseEndpoint(text: string): Endpoint {
  const [, host = '', digits] = /^(?:(.*):)?(\d+)$/.exec(text) ?? [];
  const address = plainAddress({ '': '0.0.0.0', localhost: '127.0.0.1' }[host] ?? host);
  const port = parseUnsigned(digits, 0xffff);
  if (address !== undefined && port !== undefined) return { address, port };
  throw new InvalidArgumentError('Give an address and a port, such as 0.0.0.0:8554 or [::]:8554.');
}

function parsePorts(text: string): { from: number; to: number } {
  const [from = 0, to = 0] = text.split('-').map((part) => parseUnsigned(part.trim(), 0xffff));
  if (from >= 1024 && to - from >= 7) return { from, to };
  throw new InvalidArgumentError('Give a range of at least 8 ports from 1024 up, such as 10000-32767.');
}

function parseGroups(text: string): Subnet {
  const groups = parseSubnet(text);
  const within = (address: string, bits: number): boolean => isWithin(groups?.address ?? '', [{ address, bits }]);
  if (groups && groups.bits >= 8 && within('224.0.0.0', 4) && !within('224.0.0.0', 8)) return groups;
  throw new InvalidArgumentError('Give a range of IPv4 multicast groups outside 224/8, such as 239.255.42.0/24.');
}

export interface Declaration<Value> {
  /** What `--help` calls the value. A switch has none. */
  readonly unit?: string;
  readonly help: string;
  readonly parse: Parse<Value>;
  /** As it would be written. */
  readonly byDefault?: string;
  readonly only?: Mode;
  /** A reload cannot change it. */
  readonly fixed?: true;
  /** It names a file, which in a configuration file is found from that file's folder. */
  readonly file?: true;
}

function seconds(help: string, byDefault: number, most: number): Declaration<number> & { byDefault: string } {
  return { unit: 'seconds', help, parse: numberBetween(0, most), byDefault: String(byDefault) };
}

const FIXED_FILE = { unit: 'file', parse: parseName, fixed: true, file: true } as const;
const INTERFACE = { unit: 'interface', parse: parseName, only: 'gateway', fixed: true } as const;
const LISTENER = { unit: 'addr:port', parse: parseEndpoint, only: 'proxy', fixed: true } as const;

export const DECLARATIONS = {
  lan: { ...INTERFACE, help: 'the interface that viewers are behind' },
  wan: { ...INTERFACE, help: 'the interface that origins are behind' },
  masquerade: {
    help: "speak RTSP to origins from the gateway's own address",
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
  memory: { unit: 'size', help: 'the size of the store', parse: parseSize, byDefault: '512M', fixed: true },
  store: { ...FIXED_FILE, help: "the store's file, on tmpfs or hugetlbfs", byDefault: '/dev/shm/ramreel.store' },
  admin: { ...FIXED_FILE, unit: 'socket', help: `the admin socket (default: ${DEFAULT_ADMIN_SOCKET} for root)` },
  io: {
    unit: 'port',
    help: 'how packets are sent: auto, xdp, packet or socket',
    parse: oneOf(['auto', 'xdp', 'packet', 'socket']),
    byDefault: 'auto',
    fixed: true,
  },
  workers: {
    unit: 'count',
    help: 'threads that send; with 1, the engine sends for itself',
    parse: wholeBetween(1, 64),
    byDefault: '1',
    fixed: true,
  },
  cpus: {
    unit: 'list',
    help: 'pin the engine, and then each worker in turn, to these processors, such as 2,4-6',
    parse: parseCpus,
    fixed: true,
  },
  burst: {
    unit: 'ms',
    help: 'how much media goes to a viewer in one go',
    parse: numberBetween(0, 100),
    byDefault: '20',
    fixed: true,
  },
  maxViewers: {
    unit: 'count',
    help: 'refuse viewers past this many',
    parse: wholeBetween(1, 16_384),
    byDefault: '16384',
  },
  maxRate: { unit: 'bit/s', help: 'refuse viewers once this much is being sent, such as 900M', parse: parseRate },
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

export type Flags = Partial<Options> & { readonly config?: string; readonly origin?: readonly string[] };

export function declarations(): [Name, Declaration<unknown>][] {
  return Object.entries(DECLARATIONS) as [Name, Declaration<unknown>][];
}

/** As a flag or a key is written. */
export function spell(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

/** Others than root cannot write to /run. */
export function defaultAdminSocket(): string {
  const user = process.geteuid?.() ?? 0;
  if (user === 0) return DEFAULT_ADMIN_SOCKET;
  return process.env.XDG_RUNTIME_DIR ? `${process.env.XDG_RUNTIME_DIR}/ramreel.sock` : `/tmp/ramreel-${user}.sock`;
}

export function adminOption(): Option {
  const usual = existsSync(defaultAdminSocket()) ? defaultAdminSocket() : DEFAULT_ADMIN_SOCKET;
  return new Option('--admin <socket>', "the daemon's admin socket").default(usual);
}

/** They have no defaults of their own, so that what is left out can come from the file. */
export function daemonOptions(mode: Mode): Option[] {
  const declared = declarations()
    .filter(([, { only = mode }]) => only === mode)
    .map(([name, { unit, help, parse, byDefault }]) => {
      if (unit === undefined) return new Option(`--${spell(name)}`, help);
      const about = byDefault === undefined ? help : `${help} (default: ${byDefault})`;
      return new Option(`--${spell(name)} <${unit}>`, about).argParser(parse);
    });
  const origin = new Option(
    '--origin <[path=]url>',
    'an origin to serve, at the root or under a path; may be repeated',
  );
  return [
    ...declared,
    ...(mode === 'proxy' ? [origin.argParser((text, earlier?: string[]) => [...(earlier ?? []), text])] : []),
    new Option('--config <file>', 'a YAML file of these settings, and of rules for origins; flags override it'),
  ];
}
