import { once } from 'node:events';
import { closeSync } from 'node:fs';
import type { AddressInfo, Server } from 'node:net';
import type { Packing, Unpacking } from '../base/handover.js';
import { addon } from './native.js';
import { descriptorOf } from './sockets.js';

const BACKLOG = 4096;

/** Descriptors by the names of their listeners. */
export type SavedListeners = ReadonlyMap<string, number>;

export type Place = { readonly host: string; readonly port: number } | { readonly fd: number };

/** The daemon's listening TCP sockets. While they are paused, new connections wait in the kernel and none is refused. */
export class Listeners {
  private readonly servers = new Map<string, Server>();
  /** The sockets that no server is accepting from. Undefined unless paused. */
  private paused: Map<string, number> | undefined;
  private resumedAtMs = -Infinity;

  /** The time since the last pause. */
  get acceptingSeconds(): number {
    return (performance.now() - this.resumedAtMs) / 1000;
  }

  /** Takes another process's sockets, and stays paused until this one has taken over. */
  restore(saved: SavedListeners, unpacking: Unpacking): void {
    this.paused = new Map([...saved].map(([name, number]) => [name, unpacking.descriptor(number)]));
    unpacking.onStart(() => this.resume());
  }

  /** Listens on the inherited socket of that name, or else at the place that is then asked for. */
  async open(name: string, server: Server, place: () => Place): Promise<AddressInfo> {
    const fd = this.paused?.get(name);
    await once(server.listen({ ...(fd === undefined ? place() : { fd }), backlog: BACKLOG }, BACKLOG), 'listening');
    const address = server.address() as AddressInfo;
    this.servers.set(name, server);
    if (this.paused) this.park(this.paused, name, server);
    return address;
  }

  pause(): void {
    const paused = (this.paused = new Map<string, number>());
    for (const [name, server] of this.servers) this.park(paused, name, server);
  }

  /** An inherited socket that the present settings have no use for is closed. */
  resume(): void {
    for (const [name, fd] of this.paused ?? []) {
      if (!this.servers.get(name)?.listen({ fd }, BACKLOG)) closeSync(fd);
    }
    this.paused = undefined;
    this.resumedAtMs = performance.now();
  }

  save(packing: Packing): SavedListeners {
    return new Map([...(this.paused ?? [])].map(([name, fd]) => [name, packing.descriptor(fd)]));
  }

  /** Node cannot stop accepting except by closing, so the socket is kept open under another descriptor. */
  private park(paused: Map<string, number>, name: string, server: Server): void {
    paused.set(name, addon().duplicate(descriptorOf(server), 0));
    server.close();
  }
}
