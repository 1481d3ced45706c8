import type { Cancel } from '../base/clock.js';
import type { Endpoint } from '../base/endpoint.js';
import type { Packing, Ref, Unpacking } from '../base/handover.js';
import type { Limits } from '../config/settings.js';
import type { MissReason, RelayReason } from '../telemetry/reasons.js';
import type { Delivery, Telemetry } from '../telemetry/telemetry.js';
import { Capacity } from './capacity.js';
import type { QualityView } from './rate/governor.js';

export interface PlaybackView extends QualityView {
  readonly title?: number;
  readonly missReason?: MissReason | undefined;
}

/** One viewer as the operator sees it. Every text in it is safe to show. */
export interface SessionView extends PlaybackView {
  readonly viewer: string;
  readonly url: string;
  readonly state: 'ready' | 'playing' | 'paused' | 'ended';
  readonly delivery?: Delivery | undefined;
  readonly reason?: RelayReason | undefined;
  readonly positionSeconds?: number | undefined;
  readonly transport?: 'udp' | 'tcp' | 'multicast' | 'http' | 'hls' | undefined;
  /** The encodings of the tracks that a viewer on HTTP does not get, because MPEG-TS cannot carry them. */
  readonly leftOut?: readonly string[] | undefined;
}

/** A viewer's session, in any protocol. */
export interface Session {
  view(): SessionView;
  close(): void;
  /** Closes it in a way that its viewer notices, if `close` is not one. */
  expel?(): void;
  /** Asks its viewer to go on at another node, if there is one. */
  handOff?(): Promise<void>;
  /** One end of each of its flows, chosen so that no other session has it. */
  endpoints(): Endpoint[];
}

export interface SavedSessions {
  readonly numbers: readonly (readonly [Ref<Session> | undefined, number])[];
  readonly lastNumber: number;
}

/** All viewers' sessions, and whether there is room for one more. */
export class Sessions {
  /** Each with the number that it is shown under. */
  readonly all = new Map<Session, number>();
  readonly capacity: Capacity;
  /** The daemon is about to stop, and takes no one new. */
  draining = false;

  onAdded: (() => void) | undefined;

  /** Viewers who have been admitted, and are still waiting for their origins. */
  private reserved = 0;
  private lastNumber = 0;

  constructor(
    limits: Limits,
    private readonly telemetry: Pick<Telemetry, 'counters' | 'emit'>,
  ) {
    this.capacity = new Capacity(limits);
  }

  /** How many places are taken, by sessions and by viewers who are setting one up. */
  get taken(): number {
    return this.all.size + this.reserved;
  }

  get hasRoom(): boolean {
    return !this.draining && this.capacity.admits(this.taken);
  }

  /** The sessions themselves must have been saved. Each keeps the number that it is shown under. */
  save(packing: Packing): SavedSessions {
    const numbers = [...this.all].map(([session, number]) => [packing.refTo(session), number] as const);
    return { numbers: numbers.filter(([ref]) => ref), lastNumber: this.lastNumber };
  }

  restore({ numbers, lastNumber }: SavedSessions, unpacking: Unpacking): void {
    this.all.clear();
    for (const [ref, number] of numbers) this.all.set(unpacking.get(ref), number);
    this.lastNumber = lastNumber;
  }

  /** Holds a place until the function that is returned is called. With no room, it counts a refusal instead. */
  reserve(): Cancel | undefined {
    if (!this.hasRoom) {
      this.telemetry.counters.refusedViewers++;
      return undefined;
    }
    let held = 1;
    this.reserved++;
    return () => {
      this.reserved -= held;
      held = 0;
    };
  }

  /** Lists a session until the function that is returned is called. */
  add(session: Session): Cancel {
    const number = ++this.lastNumber;
    const name = (): object => {
      const { viewer, url } = session.view();
      return { session: number, viewer, url };
    };
    this.all.set(session, number);
    this.onAdded?.();
    this.telemetry.emit('session-began', name);
    return () => this.all.delete(session) && this.telemetry.emit('session-ended', name);
  }
}
