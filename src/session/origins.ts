import { remember } from '../cache/remember.js';

/** Until an origin has been timed: a round trip, a rewind to a key frame, and the overlap. */
const ASSUMED_DELAY_SECONDS = 2;
const MAX_DELAY_SECONDS = 15;
/** How quickly a slow answer is forgotten. */
const DELAY_DECAY = 0.8;
const CLEARANCE_MS = 10 * 60_000;

/** What has been learnt of origins: how long they take, and whom they have lately let play what. */
export class Origins {
  private readonly delays = new Map<string, number>();
  private readonly strict = new Map<string, true>();
  private readonly clearances = new Map<string, number>();

  delaySeconds(origin: string): number {
    return this.delays.get(origin) ?? ASSUMED_DELAY_SECONDS;
  }

  noteDelay(origin: string, seconds: number): void {
    const decayed = this.delaySeconds(origin) * DELAY_DECAY;
    remember(this.delays, origin, Math.min(MAX_DELAY_SECONDS, Math.max(seconds, decayed)));
  }

  /** `pass` names a viewer, its credentials and a title. */
  noteAllowed(pass: string): void {
    remember(this.clearances, pass, performance.now());
  }

  /** An origin that has once refused a play is asked about every session from then on. */
  noteRefused(origin: string): void {
    remember(this.strict, origin, true);
  }

  /** Whether the origin's last answer to this very viewer may stand for its next. */
  allows(origin: string, pass: string): boolean {
    return !this.strict.has(origin) && performance.now() - (this.clearances.get(pass) ?? -Infinity) < CLEARANCE_MS;
  }
}
