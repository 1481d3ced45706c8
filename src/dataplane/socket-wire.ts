import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import type { Packing, Unpacking } from '../base/handover.js';
import { causeOf } from '../base/text-file.js';
import { Conduit } from './conduit.js';
import type { Dataplane } from './dataplane.js';
import { addon } from './native.js';
import { descriptorOf } from './sockets.js';
import { type SavedWire, Wire } from './wire.js';

const LINGER_MS = 2000;

function ignore(): void {
  // The close that follows an error tells all that is needed.
}

/** A wire that is a socket until it must carry media, and then a conduit. */
export class SocketWire extends Wire {
  private stream: Duplex;
  /** Node stands between the connection and its conduit. */
  private piped = false;
  private receivedClass = 0;
  /** The engine copies between this connection and another. */
  private tunnel = false;
  private readonly handlers = {
    data: (chunk: Buffer): void => this.dataplane.gate.pass(() => this.listener?.onData(chunk)),
    end: (): void => this.dataplane.gate.pass(() => this.listener?.onEnd()),
    error: (error: Error): void => void (this.failure ??= causeOf(error)),
    close: (): void => this.dataplane.gate.pass(() => this.listener?.onClose(this.failure !== undefined)),
  };

  constructor(
    private readonly dataplane: Dataplane,
    public socket: Socket,
  ) {
    super();
    this.stream = this.listen(socket.on('error', ignore));
  }

  static restore(dataplane: Dataplane, saved: SavedWire | undefined, unpacking: Unpacking): SocketWire {
    const wire = Object.assign(new SocketWire(dataplane, new Socket()), saved?.fields) as SocketWire;
    wire.stopListening();
    if (!saved) return wire;
    const { conduit, heardEnd, descriptor = -1, unread } = saved;
    const stream = conduit === undefined ? unpacking.descriptor(descriptor) : Conduit.inherit(dataplane, conduit);
    unpacking.onStart(() => {
      wire.carryOn(stream, unread);
      if (heardEnd && stream instanceof Conduit) stream.hearEnd();
    });
    return wire;
  }

  /** Another process does not get a connection that has sent its FIN, which is about to close unless it is a tunnel's. */
  override get portable(): boolean {
    return this.detachable && (this.stream.writable || this.tunnel);
  }

  /**
   * Whether the connection can be taken from Node. Only Node has a TLS session's keys, and only Node knows how much of
   * a pending write has gone.
   */
  private get detachable(): boolean {
    const { stream, socket } = this;
    const plain = !this.piped && !(socket instanceof TLSSocket) && !socket.connecting;
    return plain && !stream.destroyed && stream.writableLength === 0;
  }

  override save(packing: Packing): SavedWire {
    const { stream, nextChannel, receivedClass, tunnel } = this;
    // Node cannot stop reading a socket except by closing it, so the connection is kept open under another descriptor.
    // That can fail, so it comes before any change.
    const kept = stream instanceof Conduit ? stream : addon().duplicate(descriptorOf(this.socket), 0);
    this.stopListening();
    const buffered = stream.readableLength > 0 ? [stream.read() as Buffer] : [];
    const unread = Buffer.concat([this.framer.takeRest(), ...buffered]);
    const fields = { nextChannel, receivedClass, tunnel };
    if (kept instanceof Conduit) {
      // The engine tells of the end only once, and an empty stream would pass it on while nobody listens.
      if (unread.length > 0 && !kept.readableEnded) kept.unshift(unread);
      packing.onRollback(() => this.carryOn(kept, Buffer.alloc(0)));
      return { conduit: kept.handle, heardEnd: kept.heardEnd, unread, fields };
    }
    packing.onRollback(() => this.carryOn(kept, unread));
    stream.destroy();
    return { descriptor: packing.descriptor(kept), unread, fields };
  }

  get native(): boolean {
    return this.stream instanceof Conduit;
  }

  get unsentBytes(): number {
    return this.stream.writableLength;
  }

  write(bytes: Buffer): void {
    if (!this.stream.writable) return;
    this.stream.write(bytes);
    this.uncork();
  }

  pass(bytes: Buffer, source?: Wire): void {
    if (!this.stream.writable) return;
    if (this.stream.writableCorked === 0) {
      this.stream.cork();
      process.nextTick(() => this.uncork());
    }
    if (!this.stream.write(bytes) && source instanceof SocketWire) source.waitFor(this.stream);
  }

  setPaused(paused: boolean): void {
    if (paused) this.stream.pause();
    else this.stream.resume();
  }

  conduit(): number {
    if (this.stream instanceof Conduit) return this.stream.handle;
    const { socket, dataplane } = this;
    if (socket.destroyed) throw new Error('the connection has closed');
    this.uncork();
    const direct = !(socket instanceof TLSSocket) && socket.writableLength === 0;
    const conduit = direct ? this.takeOver(dataplane) : this.pipeThrough(dataplane);
    this.stream = this.listen(conduit);
    if (this.receivedClass !== 0) conduit.setReceivedClass(this.receivedClass);
    return conduit.handle;
  }

  override tunnelTo(other: Wire): void {
    if (!(other instanceof SocketWire)) return;
    const ends = [this, other];
    for (const end of ends) end.uncork();
    if (!ends.every((end) => end.detachable && !end.native && !end.socket.isPaused())) return;
    try {
      for (const end of ends) end.tunnel = true;
      this.dataplane.native.joinConduits(this.conduit(), other.conduit());
    } catch (error) {
      for (const end of ends) end.destroy();
      throw error;
    }
  }

  /** The media that comes on this connection is recorded, and passed on, with that DSCP. */
  setReceivedClass(trafficClass: number): void {
    this.receivedClass = trafficClass;
    if (this.stream instanceof Conduit) this.stream.setReceivedClass(trafficClass);
  }

  end(): void {
    this.stream.end();
  }

  /** Closing with input unread would send a reset, which may overtake the last bytes. */
  close(): void {
    this.stream.end().resume();
    setTimeout(() => this.destroy(), LINGER_MS).unref();
  }

  destroy(error?: Error): void {
    this.stream.destroy(error);
  }

  /**
   * Resets a plain socket or a tunnel. An RTSP connection that carries media is closed instead, since a reset would
   * discard what the viewer has yet to get.
   */
  reset(): void {
    if (this.tunnel && this.stream instanceof Conduit) this.stream.resetOnClose();
    if (this.native || this.socket instanceof TLSSocket || !this.socket.writable) this.destroy();
    else this.socket.resetAndDestroy();
  }

  private carryOn(kept: Conduit | number, unread: Buffer): void {
    if (typeof kept === 'number') this.socket = new Socket({ fd: kept, allowHalfOpen: true }).on('error', ignore);
    const stream = typeof kept === 'number' ? this.socket : kept;
    if (unread.length > 0) stream.unshift(unread);
    this.stream = this.listen(stream).resume();
  }

  private takeOver(dataplane: Dataplane): Conduit {
    const { socket } = this;
    const fd = descriptorOf(socket);
    this.stopListening();
    const buffered = (socket.read() as Buffer | null) ?? Buffer.alloc(0);
    try {
      return new Conduit(dataplane, fd, Buffer.concat([this.framer.takeRest(), buffered]), { tunnel: this.tunnel });
    } catch (error) {
      this.listen(socket);
      throw error;
    } finally {
      socket.destroy();
    }
  }

  /** Node keeps the socket, and moves its bytes in bulk to and from the engine. */
  private pipeThrough(dataplane: Dataplane): Conduit {
    const { socket } = this;
    const [near, conduit] = Conduit.paired(dataplane, this.framer.takeRest());
    this.piped = true;
    socket.on('close', () => near.destroySoon());
    this.stopListening();
    socket.pipe(near.on('error', ignore)).pipe(socket);
    return conduit.on('close', () => setTimeout(() => socket.destroy(), LINGER_MS).unref());
  }

  private listen<Stream extends Duplex>(stream: Stream): Stream {
    for (const [event, handler] of Object.entries(this.handlers)) stream.on(event, handler);
    return stream;
  }

  private stopListening(): void {
    this.stream.pause();
    for (const [event, handler] of Object.entries(this.handlers)) this.stream.off(event, handler);
  }

  private uncork(): void {
    while (this.stream.writableCorked > 0) this.stream.uncork();
  }

  private waitFor(sink: Duplex): void {
    if (this.stream.isPaused()) return;
    this.stream.pause();
    const resume = (): void => {
      sink.off('drain', resume).off('close', resume);
      this.stream.resume();
    };
    sink.on('drain', resume).on('close', resume);
  }
}
