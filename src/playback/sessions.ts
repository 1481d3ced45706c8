import type { Cancel } from '../base/clock.js';
import type { Endpoint } from '../base/endpoint.js';
import type { Packing, Ref, Unpacking } from '../base/handover.js';
import type { Limits } from '../config/settings.js';
import type { Journal } from '../telemetry/journal.js';
import type { MissReason, RelayReason } from '../telemetry/reasons.js';
import type { Delivery, Telemetry } from '../telemetry/telemetry.js';
import { Capacity } from './capacity.js';
import type { QualityView } from './rate/governor.js';

export const MAX_ENDED_SESSIONS = 4096;
const ENDINGS = {
  ended: ['debug', 'a session has ended'],
  failed: ['info', 'a session has ended after a failure'],
  refused: ['info', 'a viewer has been refused'],
} as const;

export interface PlaybackView extends QualityView {
  readonly title?: number;
  readonly missReason?: MissReason | undefined;
  /** Set only while the viewer's source has been silent for a few seconds. */
  readonly silentSeconds?: number | undefined;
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
  readonly journal: Journal;
  view(): SessionView;
  close(): void;
  /** Closes it in a way that its viewer notices, if `close` is not one. */
  expel?(): void;
  /** Asks its viewer to go on at another node, if there is one. */
  handOff?(): Promise<void>;
  /** One end of each of its flows, chosen so that no other session has it. */
  endpoints(): Endpoint[];
}

/** A session that is over, or a viewer who was `refused` one. */
export interface EndedSession {
  readonly number: number;
  readonly view: SessionView;
  readonly journal: Journal;
  /** Since 1970. */
  readonly endedMs: number;
  readonly outcome: 'ended' | 'failed' | 'refused';
  readonly explanation: string;
}

export interface SavedSessions {
  readonly numbers: readonly (readonly [Ref<Session> | undefined, number])[];
  readonly lastNumber: number;
}

/** All viewers' sessions, and whether there is room for one more. */
export class Sessions {
  /** Each with the number that it is shown under. */
  readonly all = new Map<Session, number>();
  /** The oldest first. */
  readonly ended: EndedSession[] = [];
  readonly capacity: Capacity;
  /** The daemon is about to stop, and takes no one new. */
  draining = false;

  onAdded: (() => void) | undefined;

  /** Viewers who have been admitted, and are still waiting for their origins. */
  private reserved = 0;
  private lastNumber = 0;
  private keptRefusals = 0;

  constructor(
    limits: Limits,
    private readonly telemetry: Pick<Telemetry, 'counters' | 'emit' | 'log'>,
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
    [session.journal.claimed, session.journal.trouble] = [true, undefined];
    this.onAdded?.();
    this.telemetry.emit('session-began', name);
    return () => {
      // After a hand-over it has the number that it had before.
      const shown = this.all.get(session);
      if (shown === undefined) return;
      this.all.delete(session);
      this.telemetry.emit('session-ended', () => ({ ...name(), session: shown }));
      this.keep(shown, session.view(), session.journal, session.journal.trouble ? 'failed' : 'ended');
    };
  }

  /** Keeps a trace of a viewer who has got no session. The journal's trouble says why. */
  noteRefusal(viewer: string, url: string, journal: Journal): void {
    this.keep(++this.lastNumber, { viewer, url, state: 'ended' }, journal, 'refused');
  }

  /** A player that is refused in a loop must not push everyone else's sessions out. */
  private forgetOne(): void {
    const flooded = this.keptRefusals > MAX_ENDED_SESSIONS / 2;
    const [gone] = this.ended.splice(flooded ? this.ended.findIndex(({ outcome }) => outcome === 'refused') : 0, 1);
    if (gone?.outcome === 'refused') this.keptRefusals--;
  }

  private keep(number: number, view: SessionView, journal: Journal, outcome: EndedSession['outcome']): void {
    if (outcome !== 'refused') journal.end('The session has ended.');
    const explanation = journal.trouble ?? journal.ending ?? '';
    const endedMs = journal.steps.at(-1)?.timeMs ?? journal.beganMs;
    if (outcome === 'refused') this.keptRefusals++;
    if (this.ended.push({ number, view, journal, endedMs, outcome, explanation }) > MAX_ENDED_SESSIONS)
      this.forgetOne();
    const [level, message] = ENDINGS[outcome];
    this.telemetry.log[level]({ session: number, viewer: view.viewer, url: view.url, cause: explanation }, message);
  }
}
