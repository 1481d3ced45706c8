import type { Landing } from '../../playback/source.js';
import { Axis } from '../../protocol/rtsp/axis.js';
import { parseRange } from '../../protocol/rtsp/range.js';
import type { Reading } from '../description.js';

/** As short as a range can safely be: GStreamer's server aborts on an empty one. */
const BRIEF_SECONDS = 0.01;
/** Announced durations are rounded, and some leave out the last frame. */
const END_SLACK_SECONDS = 1;
const SAME_TIME_SECONDS = 0.001;

export interface Place extends Pick<Landing, 'startSeconds' | 'statedSeconds' | 'certainty' | 'untilSeconds'> {
  /** It is the title's start. */
  readonly first: boolean;
}

/** The Range headers of one session at an origin. The cache's own keep the unit that the viewer uses. */
export class Ranges {
  readonly axis: Axis;
  readonly live: boolean;
  private lastSeconds = 0;

  /** It is `bounded` once the origin has been given a range with an end. */
  constructor(
    readonly reading: Reading | undefined,
    private readonly viewersOwn: () => string | undefined,
    public bounded = false,
  ) {
    this.axis = reading?.axis ?? new Axis();
    this.live = reading?.identity.live === true;
  }

  /** What to ask for, in turn. The viewer's own form is kept if it says the same: origins need a Range, or refuse one. */
  toTry(seconds: number, played: boolean): (string | undefined)[] {
    const own = this.viewersOwn();
    const liveEdge = [0, 'now'].includes(parseRange(own)?.start ?? '') ? own : undefined;
    if (this.live) return seconds > 0 ? [this.axis.write({ start: seconds }), liveEdge] : [liveEdge];
    this.lastSeconds = seconds;
    const { start, end } = this.axis.read(own) ?? { start: played ? undefined : this.axis.zeros.npt };
    const same = typeof start === 'number' && Math.abs(start - seconds) < SAME_TIME_SECONDS;
    const open = same && end === undefined ? own : this.axis.write({ start: seconds }, own);
    return [...new Set([this.beyondEnd(seconds) ?? open, open, same ? own : open])];
  }

  brief(seconds = this.lastSeconds): string {
    const start = this.axis.zeros.npt ?? seconds;
    return this.axis.write({ start, end: start + BRIEF_SECONDS }, this.viewersOwn());
  }

  /** GStreamer's server keeps the end of one play until another end is named. Undefined if none has been. */
  beyondEnd(start: number): string | undefined {
    const { durationSeconds } = this.reading?.identity ?? {};
    if (!this.bounded || durationSeconds === undefined) return undefined;
    return this.axis.write({ start, end: durationSeconds + END_SLACK_SECONDS }, this.viewersOwn());
  }

  /** Where a play begins, by the Range of its request and of its answer. Some origins play what they like. */
  landing(askedRange: string | undefined, toldRange: string | undefined, followsPlay: boolean): Place {
    const [asked, told] = [this.axis.read(askedRange), this.axis.read(toldRange)];
    const { identity, firstSeconds = 0 } = this.reading ?? {};
    const askedSeconds = typeof asked?.start === 'number' ? asked.start : undefined;
    const toldSeconds = typeof told?.start === 'number' ? told.start : undefined;
    if (this.live) return { startSeconds: 0, statedSeconds: toldSeconds, first: false, certainty: 'stated' };
    const startSeconds = toldSeconds ?? askedSeconds ?? this.axis.zeros.npt ?? 0;
    const bounded = (asked?.end ?? Infinity) < (identity?.durationSeconds ?? Infinity) - SAME_TIME_SECONDS;
    this.bounded ||= bounded;
    const place = { startSeconds, untilSeconds: bounded ? asked?.end : undefined };

    if (this.axis.zeros.clock !== undefined) {
      // From a recorder, normal play time with no end is what a live stream says.
      const stated = toldSeconds !== undefined && (parseRange(toldRange)?.unit === 'clock' || told?.end !== undefined);
      const first = startSeconds <= 0 || (askedSeconds === 0 && startSeconds < END_SLACK_SECONDS);
      return { ...place, first, certainty: stated ? 'stated' : 'unknown' };
    }
    const asksForStart = (askedSeconds ?? Infinity) <= firstSeconds;
    const first = asksForStart || startSeconds <= firstSeconds;
    if (toldSeconds !== undefined || asksForStart) return { ...place, first, certainty: 'stated' };
    return { ...place, first, certainty: askedSeconds === undefined && !followsPlay ? 'assumed' : 'unknown' };
  }
}
