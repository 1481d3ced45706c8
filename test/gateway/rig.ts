import { once } from 'node:events';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import type { Test } from 'tap';
import { type Family, LAN, WAN } from '../../lab/network/addresses.js';
import type { Namespace } from '../../lab/network/namespace.js';
import { LAN_DEVICE, Network, WAN_DEVICE } from '../../lab/network/network.js';
import { typescript } from '../../lab/program.js';
import { until } from '../../lab/wait.js';

const here = (file: string) => fileURLToPath(new URL(file, import.meta.url));

export const LISTENERS = { rtsp: { v4: 4001, v6: 4002 }, dsmcc: { v4: 4003, v6: 4004 } };

export function holderCommand(options: object = {}) {
  const all = { lans: [LAN_DEVICE], wans: [WAN_DEVICE], listeners: LISTENERS, ...options };
  return [...typescript(here('holder.ts')), JSON.stringify(all)];
}

export async function intercept(gateway: Namespace, options: object = {}) {
  const holder = gateway.spawn(holderCommand(options));
  await holder.printed(/installed/);
  return holder;
}

/** All that an interception adds to a namespace. */
export function installedIn(gateway: Namespace) {
  return gateway.script([
    'nft list tables',
    'ip -4 rule',
    'ip -6 rule',
    'tc qdisc show dev lo',
    'ip route show table all | sed -n /default/p',
  ]);
}

/** Drives transparent.py in a namespace. */
export function transparentSockets(namespace: Namespace) {
  const agent = namespace.spawn(['/usr/bin/python3', here('transparent.py')]);
  let opened = 0;
  return async (action: 'listen' | 'receive' | 'send' | 'ask', ...parameters: unknown[]) => {
    const name = `socket${opened++}`;
    agent.child.stdin?.write(`${JSON.stringify([action, name, ...parameters])}\n`);
    await agent.printed(new RegExp(`${name} open`));
    const events = () => agent.stdout.match(new RegExp(`(?<=^${name} )(?!open).*`, 'gm')) ?? [];
    return { events: (count: number) => until(`${count} events`, () => events().length >= count && events(), 10) };
  };
}

/** Who is at the other end of a connection, in its own words. */
export async function ask(socket: Socket) {
  socket.write('?');
  return String((await once(socket, 'data'))[0]);
}

export async function serve(namespace: Namespace, address: string, port: number, name: string) {
  const server = await namespace.sockets.listen(address, port);
  server.on('connection', (socket) => {
    socket.on('data', () => socket.write(`${name} for ${socket.remoteAddress}`)).on('error', () => socket.destroy());
  });
}

/** A router with the daemon's listeners open but nothing installed, and an origin that answers on port 554. */
export async function createRig(t: Test) {
  const network = await Network.create();
  t.teardown(() => network.close());
  const open = transparentSockets(network.gateway);
  await open('listen', '127.0.0.1', LISTENERS.rtsp.v4);
  await open('listen', '::1', LISTENERS.rtsp.v6);
  for (const family of [4, 6] as const) await serve(network.origin, WAN.host(0, family), 554, 'origin');
  const connect = async (family: Family, address = WAN.host(0, family), port = 554) => {
    const socket = await network.viewer.sockets.connect(LAN.host(0, family), address, port);
    return socket.on('error', () => socket.destroy());
  };
  const whoAnswers = async (...where: Parameters<typeof connect>) => (await ask(await connect(...where))).split(' ')[0];
  const { viewer, gateway, origin } = network;
  return { network, viewer, gateway, origin, open, connect, whoAnswers };
}
