import { Bridge } from '../../dataplane/bridge.js';
import type { Dataplane } from '../../dataplane/dataplane.js';
import { encodeFrame } from '../../protocol/rtsp/interleaved.js';
import { type Leg, nativeLeg, type TcpLeg } from './legs.js';
import type { Wire } from './wire.js';

const HALVES = ['rtp', 'rtcp'] as const;

interface Side<Kind = Leg> {
  readonly leg: Kind;
  readonly wire: Wire | undefined;
}

/** Carries one track that is not cached between two legs that were agreed apart. */
export class Relay {
  private readonly bridges: Bridge[] = [];
  private readonly undo: (() => void)[] = [];

  constructor(dataplane: Dataplane, viewer: Side, origin: Side) {
    if (viewer.leg.lower === 'tcp' && origin.leg.lower === 'tcp' && viewer.leg.rtp === origin.leg.rtp) {
      // These go the way of the messages, so that no frame overtakes the answer to PLAY.
      this.passFrames({ ...viewer, leg: viewer.leg }, { ...origin, leg: origin.leg });
      this.passFrames({ ...origin, leg: origin.leg }, { ...viewer, leg: viewer.leg });
      return;
    }
    try {
      for (const half of HALVES) {
        const [near, far] = [viewer, origin].map(({ leg, wire }) =>
          nativeLeg(leg, half, () => {
            if (!wire) throw new Error('the connection has closed');
            return wire.conduit(dataplane);
          }),
        );
        if (!near || !far) continue;
        const unnamed = 'remote' in far && far.remote.port === 0;
        const viewerSide = { leg: near, rtp: viewer.leg.rtp, latches: true };
        this.bridges.push(new Bridge(dataplane, viewerSide, { leg: far, rtp: origin.leg.rtp, latches: unnamed }));
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  hold(held: boolean): void {
    for (const bridge of this.bridges) bridge.hold(held);
  }

  close(): void {
    for (const bridge of this.bridges.splice(0)) bridge.close();
    for (const step of this.undo.splice(0)) step();
  }

  private passFrames(from: Side<TcpLeg>, to: Side<TcpLeg>): void {
    for (const half of HALVES) {
      const [source, channel] = [from.leg.channels[half], to.leg.channels[half]];
      if (source === undefined || channel === undefined) continue;
      from.wire?.channels.set(source, (payload) => to.wire?.pass(encodeFrame({ channel, payload }), from.wire));
      this.undo.push(() => from.wire?.channels.delete(source));
    }
  }
}
