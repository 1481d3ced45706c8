/** Every setting of the daemon, declared once, with its unit, limits and help text. */
import { InvalidArgumentError, Option } from 'commander';

const MIN_MEMORY_BYTES = 16 * 2 ** 20;
const MAX_MEMORY_BYTES = 4 * 2 ** 40;
const DAY_SECONDS = 86_400;
const SIZE_UNITS = ['', 'K', 'M', 'G', 'T'];

export interface GatewayOptions {
  readonly lan: string;
  readonly wan: string;
  readonly memory: number;
  readonly store: string;
  readonly admin: string;
  readonly io: 'auto' | 'xdp' | 'packet' | 'socket';
  readonly maxAge: number;
  readonly prefetch: number;
  readonly fastStart: number;
  readonly bareFastStart: number;
  readonly fastStartFactor: number;
  readonly liveWindow: number;
  readonly keep: number;
  readonly shareWindow: number;
}

export function parseSize(text: string): number {
  const [, digits, unit = ''] = /^(\d+(?:\.\d+)?) ?([KMGT]?)(?:I?B)?$/.exec(text.trim().toUpperCase()) ?? [];
  if (digits === undefined) throw new InvalidArgumentError('Give a size such as 512M or 2G.');
  const bytes = Math.floor(Number(digits) * 1024 ** SIZE_UNITS.indexOf(unit));
  if (bytes < MIN_MEMORY_BYTES || bytes > MAX_MEMORY_BYTES)
    throw new InvalidArgumentError('Give a size from 16M to 4T.');
  return bytes;
}

export function numberBetween(least: number, most: number): (text: string) => number {
  return (text) => {
    const value = /^\d+(\.\d+)?$/.test(text) ? Number(text) : NaN;
    if (value >= least && value <= most) return value;
    throw new InvalidArgumentError(`Give a number from ${least} to ${most}.`);
  };
}

function seconds(flag: string, help: string, byDefault: number, most: number): Option {
  const shown = byDefault === Infinity ? 'all' : undefined;
  return new Option(`${flag} <seconds>`, help).argParser(numberBetween(0, most)).default(byDefault, shown);
}

export function adminOption(): Option {
  return new Option('--admin <socket>', "the daemon's admin socket").default('/run/ramreel.sock');
}

export function gatewayOptions(): Option[] {
  return [
    new Option('--lan <interface>', 'the interface that viewers are behind').makeOptionMandatory(),
    new Option('--wan <interface>', 'the interface that origins are behind').makeOptionMandatory(),
    new Option('--memory <size>', 'the size of the store').argParser(parseSize).default(parseSize('512M'), '512M'),
    new Option('--store <file>', "the store's file, on tmpfs or hugetlbfs").default('/dev/shm/ramreel.store'),
    adminOption(),
    new Option('--io <port>', 'how packets are sent').choices(['auto', 'xdp', 'packet', 'socket']).default('auto'),
    seconds('--max-age', 'how long a title is served before it is fetched afresh', DAY_SECONDS, 3650 * DAY_SECONDS),
    seconds(
      '--prefetch',
      'how far ahead of a viewer a missing stretch should have begun to arrive; 0 waits for the viewer',
      2,
      15,
    ),
    seconds('--fast-start', 'how much of each RTP play goes out faster than real time', 2, 60),
    seconds('--bare-fast-start', 'the same for DSM-CC, whose set-top boxes have small buffers', 0, 60),
    new Option('--fast-start-factor <times>', 'how much faster').argParser(numberBetween(1, 100)).default(4),
    seconds('--live-window', 'how far a live viewer can pause or rewind', 60, DAY_SECONDS),
    seconds(
      '--keep',
      'how much of the start of each title is kept after its viewers have passed',
      Infinity,
      DAY_SECONDS,
    ),
    seconds(
      '--share-window',
      'how long what is not kept stays behind a viewer, for followers to share',
      10,
      DAY_SECONDS,
    ),
  ];
}
