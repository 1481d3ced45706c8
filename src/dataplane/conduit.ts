import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { Dataplane } from './dataplane.js';
import { addon, type Event } from './native.js';

/** Above any backlog that media can cause, so that an answer never waits here while media overtakes it. */
const MAX_BACKLOG_BYTES = 512 * 1024;
/** The engine takes an acknowledgement of more than it has given as one of all that it has given. */
const ALL_BYTES = 2 ** 32;

/** A connection whose media frames the engine sends and receives. All else on it passes through this stream. */
export class Conduit extends Duplex {
  readonly handle: number;
  heardEnd = false;
  private unacknowledged = 0;
  private onDrained: (() => void) | undefined;

  /** The descriptor is copied, and stays the caller's to close. `unread` comes before what the socket holds. */
  constructor(
    private readonly dataplane: Dataplane,
    fd: number,
    unread: Buffer,
    { tunnel = false, inherited }: { readonly tunnel?: boolean; readonly inherited?: number } = {},
  ) {
    super({ allowHalfOpen: true });
    this.handle = dataplane.open(
      (event) => this.hear(event),
      inherited ?? ((handle) => dataplane.native.openConduit(handle, fd, unread, tunnel)),
    );
  }

  /** One that the engine has from another process. What that process had read is acknowledged at the first read here. */
  static inherit(dataplane: Dataplane, handle: number): Conduit {
    const conduit = new Conduit(dataplane, -1, Buffer.alloc(0), { inherited: handle });
    return Object.assign(conduit, { unacknowledged: ALL_BYTES });
  }

  /** A conduit whose far end is a socket in this process. */
  static paired(dataplane: Dataplane, unread: Buffer): [Socket, Conduit] {
    const [nearFd, farFd] = addon().socketPair();
    const near = new Socket({ fd: nearFd, allowHalfOpen: true });
    try {
      return [near, new Conduit(dataplane, farFd, unread)];
    } catch (error) {
      near.destroy();
      throw error;
    } finally {
      closeSync(farFd);
    }
  }

  setReceivedClass(trafficClass: number): void {
    if (!this.dataplane.closed && !this.destroyed) this.dataplane.native.setReceivedClass(this.handle, trafficClass);
  }

  /** The far end will get a TCP reset instead of an orderly end. */
  resetOnClose(): void {
    if (!this.dataplane.closed && !this.destroyed) this.dataplane.native.resetConduitOnClose(this.handle);
  }

  hearEnd(): void {
    this.heardEnd = true;
    this.push(null);
  }

  override _read(): void {
    const bytes = this.unacknowledged;
    this.unacknowledged = 0;
    // Frames wait for this, so it must come after all that a message sets off, promises included.
    if (bytes > 0) setImmediate(() => this.acknowledge(bytes));
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    const bytes = Buffer.concat(chunks.map(({ chunk }) => chunk));
    if (this.dataplane.closed || this.dataplane.native.sayOnConduit(this.handle, bytes) <= MAX_BACKLOG_BYTES) done();
    else this.onDrained = done;
  }

  override _final(done: () => void): void {
    if (!this.dataplane.closed) this.dataplane.native.endConduit(this.handle);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.dataplane.release(this.handle);
    done(error);
  }

  private acknowledge(bytes: number): void {
    if (!this.dataplane.closed && !this.destroyed) this.dataplane.native.acknowledge(this.handle, bytes);
  }

  private hear(event: Event): void {
    if (event.kind === 'bytes') {
      this.unacknowledged += event.bytes.length;
      this.push(event.bytes);
    } else if (event.kind === 'drained') {
      const { onDrained } = this;
      this.onDrained = undefined;
      onDrained?.();
    } else if (event.kind === 'ended') {
      this.hearEnd();
    } else {
      this.destroy(new Error('the connection broke'));
    }
  }
}
