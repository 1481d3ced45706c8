import type { Clock } from '../base/clock.js';
import type { Fields } from '../base/handover.js';
import { remember } from '../base/remember.js';
import type { Identity } from '../cache/title.js';
import type { Intake } from '../dataplane/native.js';
import { ORIGIN_LESSONS, type OriginLesson } from '../telemetry/reasons.js';
import type { Telemetry } from '../telemetry/telemetry.js';

/** Assumed until an origin has been timed: a round trip, a rewind to a key frame, and the overlap. */
const ASSUMED_DELAY_SECONDS = 2;
const MAX_DELAY_SECONDS = 15;
/** How quickly one slow answer is forgotten. */
const DELAY_DECAY = 0.8;
const PERMISSION_MS = 10 * 60_000;
/** After this, what failed is tried again, since origins are upgraded and replaced. */
const LESSON_MS = 3_600_000;
const CONTENT_MS = 24 * 3_600_000;
const MAX_LESSONS = 1024;

export type Content = 'live' | 'recording';

export interface LearntLesson {
  readonly origin: string;
  readonly lesson: OriginLesson;
  readonly untilMs: number;
}

/** A key may be followed by a word that tells variants apart, and all variants are of one kind. */
function nameOf({ key, fingerprint }: Identity): string {
  return `${key.split(' ', 1).join()} ${fingerprint}`;
}

/** What has been learnt of origins: how long they take, whom they let play, and which requests they take badly. */
export class OriginHistory {
  private readonly delays = new Map<string, number>();
  private readonly strict = new Map<string, true>();
  private readonly goodbyes = new Map<string, true>();
  private readonly permissions = new Map<string, number>();
  private readonly lessons = new Map<string, LearntLesson>();
  private readonly contents = new Map<string, { readonly content: Content; readonly untilMs: number }>();

  constructor(
    private readonly clock: Pick<Clock, 'nowMs'>,
    private readonly telemetry: Pick<Telemetry, 'log' | 'emit' | 'origins' | 'counters'>,
  ) {}

  save(): Fields {
    const { delays, strict, goodbyes, permissions, lessons, contents } = this;
    return { delays, strict, goodbyes, permissions, lessons, contents };
  }

  /** How long an origin takes from a request to the first packet that was missing. */
  delaySeconds(origin: string): number {
    return this.delays.get(origin) ?? ASSUMED_DELAY_SECONDS;
  }

  noteDelay(origin: string, seconds: number): void {
    const decayed = this.delaySeconds(origin) * DELAY_DECAY;
    remember(this.delays, origin, Math.min(MAX_DELAY_SECONDS, Math.max(seconds, decayed)));
  }

  noteIntake(origin: string, { packets, bytes, lostPackets }: Intake, warming: boolean): void {
    if (packets > 0) this.telemetry.origins.notePackets(origin, packets, lostPackets);
    if (warming) this.telemetry.counters.warmedBytes += bytes;
  }

  /** Any answer or packet from the origin takes this back. */
  noteSilence(origin: string, inMidPlay: boolean): void {
    if (inMidPlay) this.telemetry.origins.noteSilence(origin);
    else this.telemetry.origins.noteError(origin, 'It has accepted a PLAY, and none of the media has arrived.');
  }

  noteGoodbye(origin: string): void {
    remember(this.goodbyes, origin, true);
  }

  /** An origin that has been heard to announce the end of a title does not end one by hanging up. */
  saysGoodbye(origin: string): boolean {
    return this.goodbyes.has(origin);
  }

  /** `permit` names a viewer, its credentials and a title. */
  noteAllowed(permit: string): void {
    remember(this.permissions, permit, this.clock.nowMs());
  }

  /** An origin that has once refused a play is asked about every session from then on. */
  noteRefused(origin: string): void {
    remember(this.strict, origin, true);
  }

  /** Whether the origin's last answer to this very viewer may stand for its next. */
  allows(origin: string, permit: string): boolean {
    return !this.strict.has(origin) && this.clock.nowMs() - (this.permissions.get(permit) ?? -Infinity) < PERMISSION_MS;
  }

  learn(origin: string, lesson: OriginLesson): void {
    if (!this.knows(origin, lesson)) {
      this.telemetry.log.info({ origin, lesson }, ORIGIN_LESSONS[lesson]);
      this.telemetry.emit('origin-lesson', () => ({ origin, lesson }));
    }
    const untilMs = this.clock.nowMs() + LESSON_MS;
    remember(this.lessons, `${origin} ${lesson}`, { origin, lesson, untilMs }, MAX_LESSONS);
  }

  knows(origin: string, lesson: OriginLesson): boolean {
    return this.clock.nowMs() < (this.lessons.get(`${origin} ${lesson}`)?.untilMs ?? -Infinity);
  }

  learnt(): LearntLesson[] {
    return [...this.lessons.values()].filter(({ untilMs }) => this.clock.nowMs() < untilMs);
  }

  /** What comparing two sessions has shown a title to be, whatever its description says. */
  contentOf(identity: Identity): Content | undefined {
    const known = this.contents.get(nameOf(identity));
    return known && this.clock.nowMs() < known.untilMs ? known.content : undefined;
  }

  provesLive(identity: Identity): boolean {
    return identity.live && (identity.declared === true || this.contentOf(identity) === 'live');
  }

  noteContent(identity: Identity, content: Content): void {
    remember(this.contents, nameOf(identity), { content, untilMs: this.clock.nowMs() + CONTENT_MS });
  }
}
