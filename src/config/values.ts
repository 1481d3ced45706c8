/** Parsers for the values of flags and configuration keys. Each error says what to give instead. */
import type { Endpoint } from '../base/endpoint.js';
import { isWithin, parseSubnet, plainAddress, type Subnet } from '../protocol/subnet.js';
import { parseUnsigned } from '../protocol/text.js';
import type { Exponents } from './policy-choice.js';
import type { Cap, Warming } from './settings.js';

const MAX_CAPS = 1024;
const MIN_MEMORY_BYTES = 16 * 2 ** 20;
const MAX_MEMORY_BYTES = 4 * 2 ** 40;
const SIZE_UNITS = ['', 'K', 'M', 'G', 'T'];

/** A parser throws this for text that it cannot accept. The caller adds the name of the flag or key. */
export class InvalidValueError extends Error {}

export type Parse<Value> = (text: string) => Value;

export function parseSize(text: string): number {
  const [, digits, unit = ''] = /^(\d+(?:\.\d+)?) ?([KMGT]?)(?:I?B)?$/.exec(text.trim().toUpperCase()) ?? [];
  if (digits === undefined) throw new InvalidValueError('Give a size such as 512M or 2G.');
  const bytes = Math.floor(Number(digits) * 1024 ** SIZE_UNITS.indexOf(unit));
  if (bytes < MIN_MEMORY_BYTES || bytes > MAX_MEMORY_BYTES) throw new InvalidValueError('Give a size from 16M to 4T.');
  return bytes;
}

export function numberBetween(least: number, most: number): Parse<number> {
  return (text) => {
    const value = /^\d+(\.\d+)?$/.test(text) ? Number(text) : NaN;
    if (value >= least && value <= most) return value;
    throw new InvalidValueError(`Give a number from ${least} to ${most}.`);
  };
}

export function wholeBetween(least: number, most: number): Parse<number> {
  return (text) => {
    const value = parseUnsigned(text, most) ?? -1;
    if (value >= least) return value;
    throw new InvalidValueError(`Give a whole number from ${least} to ${most}.`);
  };
}

export function parseRate(text: string): number {
  const [, digits, unit = ''] =
    /^(\d+(?:\.\d+)?) ?([KMGT]?)(?:BIT(?:\/S)?|BPS)?$/.exec(text.trim().toUpperCase()) ?? [];
  const bitsPerSecond = Number(digits) * 1000 ** SIZE_UNITS.indexOf(unit);
  if (bitsPerSecond >= 1000) return bitsPerSecond;
  throw new InvalidValueError('Give bits a second, from 1K up, such as 900M or 9.5G.');
}

export function parseCpus(text: string): number[] {
  return text.split(',').flatMap((part) => {
    const [from = 0, to = from] = part.split('-', 2).map((end) => wholeBetween(0, 1023)(end.trim()));
    if (to < from) throw new InvalidValueError('Give a list such as 2,4-6.');
    return Array.from({ length: to - from + 1 }, (_, at) => from + at);
  });
}

export function oneOf<Word extends string>(words: readonly Word[]): Parse<Word> {
  return (text) => {
    const word = words.find((each) => each === text.toLowerCase());
    if (word === undefined) throw new InvalidValueError(`Give one of: ${words.join(', ')}.`);
    return word;
  };
}

export function parseSwitch(text: string): boolean {
  if (!/^(true|yes|on|false|no|off)$/i.test(text)) throw new InvalidValueError('Give true or false.');
  return /^(true|yes|on)$/i.test(text);
}

export function parseName(text: string): string {
  if (text === '') throw new InvalidValueError('Give a name.');
  return text;
}

/** Reads one name, or several with commas between them. */
export function parseNames(text: string): string[] {
  return text.split(',').map((name) => parseName(name.trim()));
}

export function parseEndpoint(text: string): Endpoint {
  const [, host = '', digits] = /^(?:(.*):)?(\d+)$/.exec(text) ?? [];
  const address = plainAddress({ '': '0.0.0.0', localhost: '127.0.0.1' }[host] ?? host);
  const port = parseUnsigned(digits, 0xffff);
  if (address !== undefined && port !== undefined) return { address, port };
  throw new InvalidValueError('Give an address and a port, such as 0.0.0.0:8554 or [::]:8554.');
}

export function parsePorts(text: string): { from: number; to: number } {
  const [from = 0, to = 0] = text.split('-').map((part) => parseUnsigned(part.trim(), 0xffff));
  if (from >= 1024 && to - from >= 7) return { from, to };
  throw new InvalidValueError('Give a range of at least 8 ports from 1024 up, such as 10000-32767.');
}

export function parseGroups(text: string): Subnet {
  const groups = parseSubnet(text);
  const within = (address: string, bits: number): boolean => isWithin(groups?.address ?? '', [{ address, bits }]);
  if (groups && groups.bits >= 8 && within('224.0.0.0', 4) && !within('224.0.0.0', 8)) return groups;
  throw new InvalidValueError('Give a range of IPv4 multicast groups outside 224/8, such as 239.255.42.0/24.');
}

export function parseExponents(text: string): Exponents {
  const numbers = text.split(',').map((part) => (/^ *-?\d+(\.\d+)? *$/.test(part) ? Number(part) : NaN));
  const [frequency = NaN, size = NaN, recency = NaN] = numbers;
  if (numbers.length === 3 && recency <= 0 && numbers.every((each) => Math.abs(each) <= 10))
    return { frequency, size, recency };
  throw new InvalidValueError('Give three numbers from -10 to 10, the last at most 0, such as 2,-1.5,0.');
}

export function parseCaps(text: string): Cap[] {
  const items = text.split(',');
  return items.map((item) => {
    const [range = '', rate, ...more] = item.split('=').map((part) => part.trim());
    const subnet = parseSubnet(range);
    if (subnet && rate !== undefined && more.length === 0 && items.length <= MAX_CAPS)
      return { subnet, bitsPerSecond: parseRate(rate) };
    throw new InvalidValueError(
      `Give up to ${MAX_CAPS} subnets with their rates, such as 10.8.0.0/16=2M,fd00::/8=800K.`,
    );
  });
}

export function parseUrls(text: string): string[] {
  const urls = text.split(',').map((url) => url.trim().replace(/\/$/, ''));
  if (urls.length <= 16 && urls.every((url) => /^https?:\/\/[^/@\s]+:\d+$/.test(url))) return urls;
  throw new InvalidValueError('Give up to 16 URLs with a host and a port, such as https://192.0.2.5:2379.');
}

/** Reads subnets, addresses and host names. */
export function parseAllowed(text: string): (Subnet | string)[] {
  return parseNames(text).map((name) => {
    const allowed = parseSubnet(name) ?? /^(?![\d.]+$)[\w.-]{1,253}$/.exec(name.toLowerCase())?.[0];
    if (allowed !== undefined) return allowed;
    throw new InvalidValueError('Give a range such as 192.0.2.0/24, an address, or a host name with no port.');
  });
}

/** Reads web sites as browsers name them in an Origin header. */
export function parseSites(text: string): string[] {
  return parseNames(text).map((site) => {
    if (site === '*') return site;
    if (/^https?:\/\/[^/]+\/?$/i.test(site) && URL.canParse(site)) return new URL(site).origin;
    throw new InvalidValueError('Give a site with no path, such as https://tv.example, or *.');
  });
}

export function parseEncoding(text: string): string {
  try {
    return new TextDecoder(text).encoding;
  } catch {
    throw new InvalidValueError('Give the name of an encoding, such as gbk, windows-1251 or iso-8859-2.');
  }
}

/** Reads seconds, or a time such as `1:05` or `-2:01:05.5`. */
export function parseTime(text: string): number {
  const [, sign, digits] = /^([-+]?)(\d{1,7}(?::[0-5]\d){0,2}(?:\.\d{1,9})?)$/.exec(text) ?? [];
  if (digits === undefined) throw new InvalidValueError('Give seconds, or a time such as 1:30 or 1:02:30.');
  const seconds = digits.split(':').reduce((sum, part) => 60 * sum + Number(part), 0);
  return sign === '-' ? -seconds : seconds;
}

/** Reads local hours such as `1-6` or `22:30-05:00`. */
export function parseHours(text: string): Warming['hours'] {
  const [fromMinute = NaN, toMinute = NaN, more] = text.split('-').map((part) => {
    const [, hours, minutes = 0] = /^(\d\d?)(?::([0-5]\d))?$/.exec(part.trim()) ?? [];
    return 60 * Number(hours) + Number(minutes);
  });
  if (more === undefined && fromMinute !== toMinute && Math.max(fromMinute, toMinute) <= 24 * 60)
    return { fromMinute, toMinute };
  throw new InvalidValueError('Give two times of day, such as 01:00-06:00.');
}
