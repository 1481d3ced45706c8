import type { Clock } from '../base/clock.js';
import type { Fields } from '../base/handover.js';
import { causeOf } from '../base/text-file.js';
import type { Engine } from '../dataplane/dataplane.js';
import { Inlet } from '../dataplane/inlet.js';
import type { GroupCounts, UdpLeg } from '../dataplane/native.js';
import { PassiveSource } from '../playback/source.js';
import type { Group } from '../protocol/group.js';

/** A silent group is joined afresh this often. The interface may be a new one, or the router may have forgotten us. */
const REJOIN_MS = 2000;

export interface SavedGroupSource {
  readonly inlet: number;
  readonly fields: Fields;
}

function legOf({ address, port }: Group): UdpLeg {
  return { local: { address, port }, remote: { address: address.includes(':') ? '::' : '0.0.0.0', port: 0 } };
}

/** The membership of one multicast group. It cannot be steered, and a silence is never its end. */
export class GroupSource extends PassiveSource {
  /** Why the last attempt to join has failed. */
  failure: string | undefined;
  private readonly inlet: Inlet;
  private joinedAtMs = -Infinity;
  private joinedOn: string | undefined;

  /** `interfaceName` gives undefined to leave the choice to the routing table. Throws if no socket can be had. */
  constructor(
    private readonly clock: Pick<Clock, 'nowMs'>,
    engine: Engine,
    private readonly group: Group,
    private readonly interfaceName: () => string | undefined,
    inherited?: SavedGroupSource,
  ) {
    super();
    this.inlet = new Inlet(engine, inherited?.inlet ?? { leg: legOf(group), rtp: true }, (event) =>
      this.onEvent?.({ kind: 'inlet', event }),
    );
    this.inlets.set(0, this.inlet);
    Object.assign(this, inherited?.fields);
  }

  get counts(): GroupCounts {
    return this.inlet.groupCounts();
  }

  /** Infinity until its first packet has been recorded. */
  get silentSeconds(): number {
    const { position, silentSeconds } = this.inlet.status();
    return position === undefined ? Infinity : silentSeconds;
  }

  save(): SavedGroupSource {
    const { inlet, failure, joinedAtMs, joinedOn } = this;
    return { inlet: inlet.handle, fields: { failure, joinedAtMs, joinedOn } };
  }

  join(): void {
    try {
      if (this.joinedAtMs > -Infinity) this.inlet.move(legOf(this.group));
      this.inlet.join(this.interfaceName() ?? '', this.group.source);
      this.failure = undefined;
    } catch (error) {
      const unrouted = this.interfaceName() === undefined && causeOf(error).includes('No such device');
      this.failure = unrouted ? 'no route leads to the group' : causeOf(error);
    }
    [this.joinedAtMs, this.joinedOn] = [this.clock.nowMs(), this.interfaceName()];
  }

  override watch(_headSeconds: number | undefined, silentSeconds: number): void {
    const silent = Math.min(1000 * silentSeconds, this.clock.nowMs() - this.joinedAtMs) >= REJOIN_MS;
    if (silent || this.joinedOn !== this.interfaceName()) this.join();
  }

  override close(): Promise<void> {
    this.closeInlets();
    return Promise.resolve();
  }
}
