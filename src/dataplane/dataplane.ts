import { Gate } from '../base/gate.js';
import { XDP_PROGRAM } from './addon.js';
import { addon, type Event, type Native, type Settings, type Traffic } from './native.js';
import type { Store } from './store.js';

/** A packet each 30 µs at most: 360 Mbit/s a track, and a key picture does not arrive as one wall. */
const BURST_PACKETS = 32;
/** Longer bursts would cost less, and be harder on small buffers. */
export const BURST_SECONDS = 0.02;
const TCP_BURST_SECONDS = 0.1;

export type Listener = (event: Event) => void;

/** Opens something under the handle that it is given. A number is instead the handle of something inherited. */
export type Opening = ((handle: number) => void) | number;

/** The store and the thread that moves packets. Calls take effect at once; events come back on the event loop. */
export class Dataplane {
  readonly native: Native;
  /** Events wait here while the control plane is being handed over. */
  readonly gate = new Gate();
  closed = false;
  lastHandle = 0;
  private readonly listeners = new Map<number, Listener>();
  /** The listeners for the last events of what has been released. */
  private readonly parting = new Map<number, Listener>();

  constructor(
    settings: Pick<Settings, 'storePath' | 'storeBytes' | 'packetPort'> & Partial<Settings>,
    private readonly onError: (error: unknown) => void,
  ) {
    const usual = {
      programPath: XDP_PROGRAM,
      workers: 1,
      cpus: [],
      burstPackets: BURST_PACKETS,
      burstSeconds: BURST_SECONDS,
      tcpBurstSeconds: TCP_BURST_SECONDS,
    };
    this.native = addon().openDataplane({ ...usual, ...settings }, () => this.gate.pass(() => this.deliver()));
  }

  get store(): Store {
    return this.native;
  }

  /** How many inlets, cursors, sockets, conduits and bridges are open. */
  get openHandles(): number {
    return this.listeners.size;
  }

  traffic(): Traffic {
    return this.native.traffic();
  }

  /** Opens something native under a new handle, whose events go to `listener` until it is released. */
  open(listener: Listener, opening: Opening): number {
    const handle = typeof opening === 'number' ? opening : ++this.lastHandle;
    if (typeof opening !== 'number') opening(handle);
    this.listeners.set(handle, listener);
    return handle;
  }

  /** The events of this handle that have not been handed out yet are dropped, unless there is a `lastListener` for them. */
  release(handle: number, lastListener?: Listener): void {
    if (!this.listeners.delete(handle) || this.closed) return;
    this.native.release(handle);
    if (lastListener) this.parting.set(handle, lastListener);
  }

  /** Releases what has been loaded from another process, and has no owner in this one. */
  releaseUnclaimed(handles: readonly number[]): void {
    for (const handle of handles) if (!this.listeners.has(handle)) this.native.release(handle);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.native.close();
  }

  /** Hands out the events that are waiting. This happens by itself, but a turn of the event loop later. */
  deliver(): void {
    if (this.closed) return;
    const parted = [...this.parting.keys()];
    for (const event of this.native.takeEvents()) {
      try {
        (this.listeners.get(event.handle) ?? this.parting.get(event.handle))?.(event);
      } catch (error) {
        this.onError(error);
      }
    }
    for (const handle of parted) this.parting.delete(handle);
  }
}

/** What inlets, cursors and the like need of the data plane. A simulation supplies its own. */
export type Engine = Pick<Dataplane, 'native' | 'open' | 'release' | 'deliver'>;

/** Something in the data plane that must be closed. In place of its settings, each takes an inherited handle. */
export abstract class Resource {
  protected readonly native: Native;
  readonly handle: number;

  protected constructor(
    protected readonly dataplane: Engine,
    listener: Listener,
    opening: Opening,
  ) {
    this.native = dataplane.native;
    this.handle = dataplane.open(listener, opening);
  }

  close(lastListener?: Listener): void {
    this.dataplane.release(this.handle, lastListener);
  }
}
