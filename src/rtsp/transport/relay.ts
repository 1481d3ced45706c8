import { Bridge } from '../../dataplane/bridge.js';
import type { Engine } from '../../dataplane/dataplane.js';
import type { Wire } from '../../dataplane/wire.js';
import { type Leg, nativeLeg } from './legs.js';

interface Side {
  readonly leg: Leg;
  readonly wire: Wire | undefined;
}

/** Has the engine carry one track that is not cached, where the kernel cannot simply route it. */
export class Relay {
  private constructor(private readonly bridges: Bridge[]) {}

  static open(engine: Engine, viewer: Side, origin: Side): Relay {
    const relay = new Relay([]);
    try {
      for (const half of ['rtp', 'rtcp'] as const) {
        const [near, far] = [viewer, origin].map(({ leg, wire }) => nativeLeg(leg, half, wire));
        if (!near || !far) continue;
        const unnamed = 'remote' in far && far.remote.port === 0;
        const viewerSide = { leg: near, rtp: viewer.leg.rtp, latches: true };
        relay.bridges.push(new Bridge(engine, [viewerSide, { leg: far, rtp: origin.leg.rtp, latches: unnamed }]));
      }
    } catch (error) {
      relay.close();
      throw error;
    }
    return relay;
  }

  static restore(engine: Engine, handles: readonly number[]): Relay {
    return new Relay(handles.map((handle) => new Bridge(engine, handle)));
  }

  save(): number[] {
    return this.bridges.map(({ handle }) => handle);
  }

  hold(held: boolean): void {
    for (const bridge of this.bridges) bridge.hold(held);
  }

  close(): void {
    for (const bridge of this.bridges.splice(0)) bridge.close();
  }
}
