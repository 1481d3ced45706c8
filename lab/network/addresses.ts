// The lab's address plan, from the ranges set aside for documentation.
import { isIPv6 } from 'node:net';

export type Family = 4 | 6;

export const HOSTS_PER_SIDE = 16;
const GATEWAY_HOST = 1;
const FIRST_HOST = 10;

export class Subnet {
  constructor(private readonly prefixes: Record<Family, string>) {}

  gateway(family: Family): string {
    return `${this.prefixes[family]}${GATEWAY_HOST}`;
  }

  /** Host 0 is the source address of programs that choose none. */
  host(index: number, family: Family): string {
    if (index >= HOSTS_PER_SIDE) throw new Error(`the lab has only ${HOSTS_PER_SIDE} addresses on each side`);
    return `${this.prefixes[family]}${FIRST_HOST + index}`;
  }
}

export const LAN = new Subnet({ 4: '192.0.2.', 6: '2001:db8:1::' });
export const WAN = new Subnet({ 4: '198.51.100.', 6: '2001:db8:2::' });

export const RTSP_PORT = 554;

export function rtspUrl(address: string, path: string, port = RTSP_PORT): string {
  const host = isIPv6(address) ? `[${address}]` : address;
  return `rtsp://${host}${port === RTSP_PORT ? '' : `:${port}`}/${path}`;
}

export function addressOf(url: string): string {
  return new URL(url).hostname.replace(/^\[|\]$/g, '');
}

export function familyOf(address: string): Family {
  return isIPv6(address) ? 6 : 4;
}
