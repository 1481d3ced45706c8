// Runs inside a namespace. A socket keeps the namespace it was made in, so the agent only makes them and hands them over.
import type { SendHandle } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer, isIPv6 } from 'node:net';

export type Order =
  | { kind: 'udp' | 'listen'; address: string; port: number }
  | { kind: 'connect'; address: string; port: number; from: string };

export interface Receipt {
  id: number;
  error?: string;
}

async function make(order: Order): Promise<NonNullable<SendHandle>> {
  const { address, port } = order;
  if (order.kind === 'connect') {
    // Paused, so that no early byte is read on this side.
    const socket = connect({ host: address, port, localAddress: order.from }).pause();
    await once(socket, 'connect');
    return socket;
  }
  const socket =
    order.kind === 'udp'
      ? createSocket(isIPv6(address) ? 'udp6' : 'udp4').bind(port, address)
      : createServer().listen(port, address);
  await once(socket, 'listening');
  return socket;
}

process.on('message', ({ id, order }: { id: number; order: Order }) => {
  make(order).then(
    // Node closes the sender's copy of a connection by itself, but not of the other kinds.
    (socket) => process.send?.({ id }, socket, undefined, () => 'close' in socket && socket.close()),
    (error: unknown) => process.send?.({ id, error: String(error) }),
  );
});
