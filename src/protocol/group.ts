/** The address of a multicast channel, as udpxy and its relatives write it. */
import { unescape } from 'node:querystring';
import { formatEndpoint } from '../base/endpoint.js';
import { isWithin, plainAddress } from './subnet.js';
import { parseUnsigned } from './text.js';

export interface Group {
  readonly address: string;
  readonly port: number;
  /** The one sender to take it from, if it is source-specific. */
  readonly source: string | undefined;
}

/** Each has a socket of its own, so the kernel's limit on the groups of one socket does not matter. */
export const MAX_JOINED_GROUPS = 1024;

const MULTICAST = [
  { address: '224.0.0.0', bits: 4 },
  { address: 'ff00::', bits: 8 },
];

export function isMulticast(address: string): boolean {
  return isWithin(address, MULTICAST);
}

/** Reads `[SOURCE@]GROUP:PORT`. Some players cannot have a colon in a path, so any of `%~+-^` may stand for the last. */
export function parseGroup(text: string): Group | undefined {
  const [, sender = '', host, digits] = /^(?:([^@]*)@)?([^@]+)[:%~+^-](\d{1,5})\/?$/.exec(text) ?? [];
  const [address, source, port] = [plainAddress(host), plainAddress(sender), parseUnsigned(digits, 0xffff)];
  if (address === undefined || !port || !isMulticast(address)) return undefined;
  const sound = source?.includes(':') === address.includes(':') && !isMulticast(source);
  return sender === '' || sound ? { address, port, source } : undefined;
}

/** The same, as a part of a URL's path. udpxy takes a bare % before the port, which is no escape. */
export function parseGroupInPath(text: string): Group | undefined {
  return parseGroup(text.replace(/%25(?=\d{4,5}\/?$)/, '%')) ?? parseGroup(unescape(text));
}

export function formatGroup(group: Group): string {
  const { source } = group;
  return (source === undefined ? '' : source.includes(':') ? `[${source}]@` : `${source}@`) + formatEndpoint(group);
}

/** Reads an `rtp://`, `udp://` or `igmp://` URL. */
export function parseGroupUrl(url: string): Group | undefined {
  return parseGroup(/^(?:rtp|udp|igmp):\/\/([^?]*)/i.exec(url)?.[1] ?? '');
}
