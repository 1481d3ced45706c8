import { createSocket, type Socket, type SocketOptions } from 'node:dgram';
import { isIPv6 } from 'node:net';

export interface Endpoint {
  address: string;
  port: number;
}

export function formatEndpoint({ address, port }: Endpoint): string {
  return isIPv6(address) ? `[${address}]:${port}` : `${address}:${port}`;
}

/** A socket of the same family as `address`. */
export function socketFor(address: string, options: Omit<SocketOptions, 'type'> = {}): Socket {
  return createSocket({ type: isIPv6(address) ? 'udp6' : 'udp4', ...options });
}

/** Whether a connected socket's error means that nothing can be reached at the far end. */
export function isUnreachable(error: NodeJS.ErrnoException): boolean {
  return ['ECONNREFUSED', 'EHOSTUNREACH', 'EHOSTDOWN', 'ENETUNREACH', 'EACCES'].includes(error.code ?? '');
}
