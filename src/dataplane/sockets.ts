/** Sockets that bear another host's address. */
import { randomInt } from 'node:crypto';
import { type Server, Socket } from 'node:net';
import { plainAddress } from '../protocol/subnet.js';
import { type Engine, type Listener, Resource } from './dataplane.js';
import { addon, type Endpoint } from './native.js';

/**
 * These are below the ports that viewers' own systems pick. A connection from a viewer's address with the same port as
 * one of that viewer's would look like the same one to the router's connection tracking.
 */
const SOURCE_PORTS = [10_000, 32_768] as const;
const MAX_PORT_TRIES = 8;
/** Players give up after about 5 s, and a session takes several requests. */
const MAX_QUEUE_SECONDS = 1;
/** A shorter queue clears quickly, however long a pause of the daemon has kept it waiting. */
const LEAST_LONG_QUEUE = 64;

/** A free port at which diverted connections arrive. Each one's local address is the one its viewer asked for. */
export function transparentPlace(address: string): { readonly fd: number } {
  return { fd: addon().bindStream({ address, port: 0 }) };
}

export function descriptorOf(holder: Socket | Server | undefined): number {
  return (holder as { _handle?: { fd: number } | null } | undefined)?._handle?.fd ?? -1;
}

/** The two ends of a connection that has been accepted. Undefined if it has been reset already. */
export function endsOf(socket: Socket): { readonly viewer: Endpoint; readonly local: Endpoint } | undefined {
  const [remote, local] = [plainAddress(socket.remoteAddress), plainAddress(socket.localAddress)];
  if (remote === undefined || local === undefined) return undefined;
  return {
    viewer: { address: remote, port: socket.remotePort ?? 0 },
    local: { address: local, port: socket.localPort ?? 0 },
  };
}

/** How many of the bytes written to a socket the kernel has not taken yet. */
export function unsentBytesOf(socket: Socket): number {
  return (socket as { _handle?: { writeQueueSize: number } | null })._handle?.writeQueueSize ?? 0;
}

/**
 * Whether a connection that has just been accepted comes from a queue that is too long to be served in time. A wait
 * during an upgrade is no sign of that, so no more of it counts than `acceptingSeconds`.
 */
export function isFromLongQueue(socket: Socket, acceptingSeconds: number): boolean {
  const { server } = socket as { server?: Server };
  const { waitedSeconds, behind } = addon().acceptQueue(descriptorOf(server), descriptorOf(socket));
  return Math.min(waitedSeconds, acceptingSeconds) > MAX_QUEUE_SECONDS && behind >= LEAST_LONG_QUEUE;
}

/** Writes wait for the handshake, and a failure comes as an `error` event. */
export function connectAs(address: string, remote: Endpoint, triesLeft = MAX_PORT_TRIES): Socket {
  // With port zero the kernel picks a free one, or the call throws.
  const fd = addon().connectStream({ address, port: triesLeft > 0 ? randomInt(...SOURCE_PORTS) : 0 }, remote);
  if (fd === undefined) return connectAs(address, remote, triesLeft - 1);
  return new Socket({ fd, readable: true, writable: true, allowHalfOpen: true }).setNoDelay();
}

/** Passes a datagram on as its sender. No socket is left, so the kernel routes the answer. */
export function sendAs(from: Endpoint, to: Endpoint, bytes: Uint8Array, flowLabel: number): void {
  addon().sendOnce(from, to, bytes, flowLabel);
}

/** A UDP socket for control messages. Unconnected, it tells where each diverted datagram was going. */
export class ControlSocket extends Resource {
  readonly port: number;

  constructor(
    dataplane: Engine,
    local: Endpoint,
    remote: Endpoint | undefined,
    listener: Listener,
    inherited?: number,
  ) {
    let { port } = local;
    super(dataplane, listener, inherited ?? ((handle) => (port = dataplane.native.openSocket(handle, local, remote))));
    this.port = port;
  }

  say(bytes: Uint8Array, to: Endpoint): void {
    this.native.sayOnSocket(this.handle, bytes, to);
  }

  /** Has what has come so far heard at once. */
  poll(): void {
    this.native.pollSocket(this.handle);
    this.dataplane.deliver();
  }
}
