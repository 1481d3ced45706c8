/** The address of a multicast channel, as udpxy and its relatives write it. */
import { formatEndpoint } from '../base/endpoint.js';
import { isWithin, plainAddress } from './subnet.js';
import { parseUnsigned } from './text.js';

export interface Group {
  readonly address: string;
  readonly port: number;
  /** The one sender to take it from, if it is source-specific. */
  readonly source: string | undefined;
}

const MULTICAST = [
  { address: '224.0.0.0', bits: 4 },
  { address: 'ff00::', bits: 8 },
];

/** Reads `[SOURCE@]GROUP:PORT`. Some players cannot have a colon in a path, so any of `%~+-^` may stand for the last. */
export function parseGroup(text: string): Group | undefined {
  const [, sender = '', host, digits] = /^(?:([^@]*)@)?([^@]+)[:%~+^-](\d{1,5})\/?$/.exec(text) ?? [];
  const [address, source, port] = [plainAddress(host), plainAddress(sender), parseUnsigned(digits, 0xffff)];
  if (address === undefined || !port || !isWithin(address, MULTICAST)) return undefined;
  const sound = source !== undefined && source.includes(':') === address.includes(':') && !isWithin(source, MULTICAST);
  return sender === '' || sound ? { address, port, source } : undefined;
}

export function formatGroup(group: Group): string {
  const { source } = group;
  return (source === undefined ? '' : source.includes(':') ? `[${source}]@` : `${source}@`) + formatEndpoint(group);
}

/** Reads an `rtp://`, `udp://` or `igmp://` URL. */
export function parseGroupUrl(url: string): Group | undefined {
  return parseGroup(/^(?:rtp|udp|igmp):\/\/([^?]*)/i.exec(url)?.[1] ?? '');
}
