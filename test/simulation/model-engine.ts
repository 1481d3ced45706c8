/** Stands where the native addon does, and keeps its contract for one track of RTP. */
import type { Endpoint } from '../../src/base/endpoint.js';
import type { Engine, Listener, Opening } from '../../src/dataplane/dataplane.js';
import type { Event, LaneSettings, Leg, Native } from '../../src/dataplane/native.js';
import { encodeFrame } from '../../src/protocol/rtsp/interleaved.js';
import { ModelCursor } from './model-cursor.js';
import { ModelInlet } from './model-inlet.js';
import { type Frame, ModelStore } from './model-store.js';
import { type FakeNet, LAN_MS, type Receiver } from './network.js';

/** What the engine throws when the simulation makes it run out of sockets. */
export class InjectedError extends Error {}

export class ModelEngine implements Engine {
  readonly store = new ModelStore();
  readonly native: Native;
  readonly listeners = new Map<number, Listener>();
  /** The next so many cursors cannot be opened. */
  failingCursors = 0;

  private readonly inlets = new Map<number, ModelInlet>();
  private readonly cursors = new Map<number, ModelCursor>();
  private readonly lanes = new Map<number, LaneSettings>();
  private readonly sockets = new Map<number, Endpoint>();
  private readonly closers = new Map<number, () => void>();
  private readonly entries = new Map<number, Frame>();
  private events: { handle: number; event: Event }[] = [];
  private lastHandle = 0;

  constructor(private readonly net: FakeNet) {
    this.native = Object.assign(this.store, this.socketMethods(), this.inletMethods(), this.cursorMethods()) as never;
  }

  open(listener: Listener, open: Opening): number {
    if (typeof open === 'number') throw new Error('the model inherits nothing');
    open(++this.lastHandle);
    this.listeners.set(this.lastHandle, listener);
    return this.lastHandle;
  }

  release(handle: number): void {
    this.closers.get(handle)?.();
    this.inlets.get(handle)?.stop();
    this.cursors.get(handle)?.leave();
    for (const map of [this.listeners, this.closers, this.inlets, this.cursors]) map.delete(handle);
  }

  deliver(): void {
    for (const { handle, event } of this.events.splice(0)) this.listeners.get(handle)?.(event);
  }

  wakeCursors(): void {
    for (const { fill } of this.inlets.values()) {
      if (fill?.entry) this.entries.set(fill.recording.fill, fill.entry);
    }
    for (const cursor of this.cursors.values()) cursor.wake();
  }

  private socketMethods(): Partial<Native> {
    return {
      traffic: () => ({ threadSeconds: [0], sentBytes: 0, surplusBytes: 0, sentPackets: 0, unsentPackets: 0 }) as never,
      openSocket: (handle, local) => {
        const hear: Receiver = (bytes, from) =>
          this.post(handle, { kind: 'datagram', bytes, from, to: local, flowLabel: 0, trafficClass: 0 });
        this.sockets.set(handle, local);
        this.closers.set(handle, this.net.listen('gateway', local, hear));
        return local.port;
      },
      sayOnSocket: (handle, bytes, to) =>
        this.send({ local: found(this.sockets, handle), remote: to }, Buffer.from(bytes)),
      pollSocket: () => undefined,
      openBridge: (handle, one, other) => {
        const stops = [this.listen(one.leg, (bytes) => this.send(other.leg, bytes))];
        stops.push(this.listen(other.leg, (bytes) => this.send(one.leg, bytes)));
        this.closers.set(handle, () => stops.forEach((stop) => stop()));
      },
      holdBridge: () => undefined,
    };
  }

  private inletMethods(): Partial<Native> {
    const inlet = (handle: number): ModelInlet => found(this.inlets, handle);
    const stopping = (handle: number): ModelInlet => {
      this.withdraw(handle, ['joined', 'mismatch']);
      return inlet(handle);
    };
    const moveInlet = (handle: number, leg: Leg): void => {
      this.closers.get(handle)?.();
      this.closers.set(
        handle,
        this.listen(leg, (bytes) => inlet(handle).receive(bytes)),
      );
    };
    return {
      moveInlet,
      openInlet: (handle, { leg }) => {
        const post = (kind: Event['kind']): void => this.post(handle, { kind } as Event);
        this.inlets.set(handle, new ModelInlet(this.net.clock, this.store, post, () => this.wakeCursors()));
        moveInlet(handle, leg);
      },
      holdInlet: (handle) => inlet(handle).hold(),
      record: (handle, recording) => stopping(handle).record(recording),
      pauseInlet: (handle) => inlet(handle).pause(),
      resumeInlet: (handle) => inlet(handle).resume(),
      endInlet: (handle) => stopping(handle).stop(true),
      stopInlet: (handle) => stopping(handle).stop(),
      inletStatus: (handle) => inlet(handle).status(),
      takeIntake: () => ({ packets: 0, bytes: 0, lostPackets: 0 }),
      inletReception: () => ({ ssrc: 0, received: 0, lost: 0, highestSequence: 0, jitterTicks: 0 }),
      timeOf: () => undefined,
    };
  }

  private cursorMethods(): Partial<Native> {
    const cursor = (handle: number): ModelCursor => found(this.cursors, handle);
    const ignore = (handle: number): void => void cursor(handle);
    return {
      openCursor: (handle, [lane]) => this.openCursor(handle, lane as LaneSettings),
      seek: (handle, seek) => cursor(handle).seek(seek),
      play: (handle, pacing) => {
        this.withdraw(handle, ['stalled', 'ended', 'reached']);
        cursor(handle).play(pacing);
      },
      pauseCursor: (handle) => cursor(handle).pause(),
      finishCursor: (handle) => cursor(handle).finish(),
      passThrough: (handle, [inlet = 0]) => cursor(handle).passThrough(found(this.inlets, inlet)),
      takeOver: (handle, [inlet = 0], manner) => cursor(handle).takeOver(found(this.inlets, inlet), manner),
      switchTo: (handle, [bitstream = 0], offset) => cursor(handle).switchTo(bitstream, offset),
      sendReport: (handle, _lane, bytes) => this.send(found(this.lanes, handle).reports, Buffer.from(bytes)),
      cursorPosition: (handle) => cursor(handle).status(0).position,
      cursorStatus: (handle, lookAhead) => cursor(handle).status(lookAhead),
      qualityStatus: (handle) => ({ ...cursor(handle).status(0), sentPackets: 0 }),
      ...{ setWallClock: ignore, aim: ignore, answer: ignore, setQuality: ignore, hearReport: ignore },
    };
  }

  private openCursor(handle: number, lane: LaneSettings): void {
    if (this.failingCursors > 0) throw new InjectedError(`no socket (${this.failingCursors--})`);
    const cursor = new ModelCursor(
      {
        ...{ clock: this.net.clock, store: this.store },
        entryOf: (fill) => this.entries.get(fill),
        send: (half, bytes) => this.send(lane[half], bytes),
        post: (kind) => this.post(handle, { kind }),
      },
      lane,
    );
    this.lanes.set(handle, lane);
    this.cursors.set(handle, cursor);
  }

  private post(handle: number, event: Event): void {
    if (this.events.push({ handle, event }) === 1) this.net.clock.soon(() => this.deliver());
  }

  private withdraw(handle: number, kinds: Event['kind'][]): void {
    this.events = this.events.filter((each) => each.handle !== handle || !kinds.includes(each.event.kind));
  }

  private listen(leg: Leg, take: (bytes: Buffer) => void): () => void {
    if ('local' in leg) return this.net.listen('gateway', leg.local, take);
    const channels = this.net.wires[leg.conduit]?.engineChannels;
    channels?.set(leg.channel, take);
    return () => channels?.get(leg.channel) === take && channels.delete(leg.channel);
  }

  private send(leg: Leg | undefined, payload: Buffer): void {
    if (leg && 'local' in leg) this.net.send('gateway', leg.local, leg.remote, payload, LAN_MS);
    else if (leg) this.net.wires[leg.conduit]?.write(encodeFrame({ channel: leg.channel, payload }));
  }
}

/** The real addon throws too when it is given a handle that has been released. */
function found<Value>(map: ReadonlyMap<number, Value>, handle: number): Value {
  const value = map.get(handle);
  if (value === undefined) throw new Error(`handle ${handle} is not open`);
  return value;
}
