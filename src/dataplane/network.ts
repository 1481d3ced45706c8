/** What the session layer asks of the network, beside the engine. A simulation supplies its own. */
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectSecurely } from 'node:tls';
import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import { remember } from '../base/remember.js';
import { addressesOf } from '../config/addresses.js';
import type { Rule } from '../config/rules.js';
import { plainAddress } from '../protocol/subnet.js';
import type { OriginHealth } from '../telemetry/origin-health.js';
import type { Dataplane } from './dataplane.js';
import { addon } from './native.js';
import { SocketWire } from './socket-wire.js';
import { connectAs, sendAs } from './sockets.js';
import type { Wire } from './wire.js';

const CONNECT_TIMEOUT_MS = 10_000;
/** The failure of a connection whose handshake has taken longer than that. */
export const NO_ANSWER = 'no answer';

export interface Target {
  /** A proxy may know the origin by name. */
  readonly origin: Endpoint;
  /** The address to connect from: the viewer's, or the one that NAT would have given it. With none, the kernel picks. */
  readonly from?: string | undefined;
  readonly tls?: Rule['tls'] | undefined;
}

/** The addresses of an open connection. */
export interface Ends {
  readonly local: Endpoint;
  readonly remote: string;
}

export interface Network {
  /** Is told how origins answer. */
  readonly health?: OriginHealth;
  /** Writes wait for the handshake. `ends` is undefined if that fails. Throws if there is no route or descriptor. */
  connect(target: Target): { readonly wire: Wire; readonly ends: Promise<Ends | undefined> };
  portIsFree(local: Endpoint): boolean;
  /** Sends one datagram under any source address. */
  sendAs(from: Endpoint, to: Endpoint, bytes: Uint8Array, flowLabel: number): void;
  addressesOf(host: string): Promise<string[]>;
}

export function dial({ origin, from, tls }: Target): Socket {
  if (from !== undefined) return connectAs(from, origin);
  const where = { host: origin.address, port: origin.port, allowHalfOpen: true };
  const servername = isIP(origin.address) === 0 ? origin.address : undefined;
  const socket = tls
    ? connectSecurely({ ...where, servername, ca: tls.ca, rejectUnauthorized: tls.verify })
    : connect(where);
  const timer = setTimeout(() => socket.destroy(new Error(NO_ANSWER)), CONNECT_TIMEOUT_MS).unref();
  return socket.setNoDelay().once(tls ? 'secureConnect' : 'connect', () => clearTimeout(timer));
}

async function endsOf(socket: Socket, origin: Endpoint): Promise<Ends | undefined> {
  if (socket.connecting) await new Promise((resolve) => socket.once('connect', resolve).once('close', resolve));
  const [address, remote] = [plainAddress(socket.localAddress), plainAddress(socket.remoteAddress ?? origin.address)];
  if (address === undefined || remote === undefined) return undefined;
  return { local: { address, port: socket.localPort ?? 0 }, remote };
}

export interface SystemNetwork extends Network {
  /** Tells the connection that has that local end which DSCP its origin uses. */
  noteTrafficClass(local: Endpoint, trafficClass: number): void;
}

export function systemNetwork(dataplane: Dataplane, health: OriginHealth): SystemNetwork {
  const wires = new Map<string, WeakRef<SocketWire>>();
  return {
    health,
    connect(target) {
      const socket = dial(target);
      const wire = new SocketWire(dataplane, socket);
      const key = target.from && formatEndpoint({ address: target.from, port: socket.localPort ?? 0 });
      if (key) remember(wires, key, new WeakRef(wire));
      return { wire, ends: endsOf(socket, target.origin) };
    },
    noteTrafficClass: (local, trafficClass) =>
      wires.get(formatEndpoint(local))?.deref()?.setReceivedClass(trafficClass),
    portIsFree: (local) => addon().portIsFree(local),
    sendAs,
    addressesOf,
  };
}
