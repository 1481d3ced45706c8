import { BlockList, isIP, SocketAddress } from 'node:net';
import { cut, parseUnsigned } from './text.js';

export interface Subnet {
  readonly address: string;
  readonly bits: number;
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}

/** One spelling for each address, with IPv4 as IPv4. Undefined for a host name. */
export function plainAddress(text: string | undefined): string | undefined {
  const address = text?.replace(/^\[|\]$/g, '').replace(/^::ffff:(?=\d+\.)/i, '') ?? '';
  return isIP(address) === 0 ? undefined : new SocketAddress({ address, family: familyOf(address) }).address;
}

/** Reads `192.0.2.0/24`, or one address. */
export function parseSubnet(text: string): Subnet | undefined {
  const [host, prefix] = cut(text, '/');
  const address = plainAddress(host);
  if (address === undefined) return undefined;
  const width = familyOf(address) === 'ipv6' ? 128 : 32;
  const bits = prefix === undefined ? width : parseUnsigned(prefix, width);
  return bits === undefined ? undefined : { address, bits };
}

export function isWithin(address: string, subnets: readonly Subnet[]): boolean {
  if (subnets.length === 0 || isIP(address) === 0) return false;
  const list = new BlockList();
  for (const subnet of subnets) list.addSubnet(subnet.address, subnet.bits, familyOf(subnet.address));
  return list.check(address, familyOf(address));
}
