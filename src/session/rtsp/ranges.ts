import type { Axis } from '../../protocol/rtsp/axis.js';
import { parseRange } from '../../protocol/rtsp/range.js';

/** As short as a range can safely be: GStreamer's server aborts on an empty one. */
const BRIEF_SECONDS = 0.01;
/** Announced durations are rounded, and some leave out the last frame. */
const END_SLACK_SECONDS = 1;
const SAME_TIME_SECONDS = 0.001;

export interface Landing {
  readonly start: number;
  /** It is the title's start. */
  readonly first: boolean;
  /** The origin has said so. Some play live, or their oldest footage, whatever is asked. */
  readonly confirmed: boolean;
}

/** The ranges of the gateway's own requests in one upstream session. They keep the unit that the viewer uses. */
export class Ranges {
  /** The origin has been asked for a brief play. */
  probed = false;
  private lastSeconds = 0;

  constructor(
    readonly axis: Axis,
    private readonly durationSeconds: number | undefined,
    private readonly viewersOwn: () => string | undefined,
  ) {}

  /** What to try, in turn. The viewer's own form is kept where it says the same: some origins need a Range, and some refuse one. */
  from(seconds: number, played: boolean): (string | undefined)[] {
    this.lastSeconds = seconds;
    const own = this.viewersOwn();
    const { start, end } = this.axis.read(own) ?? { start: played ? undefined : this.axis.zeros.npt };
    const same = typeof start === 'number' && Math.abs(start - seconds) < SAME_TIME_SECONDS;
    const open = same && end === undefined ? own : this.axis.write({ start: seconds }, own);
    return [...new Set([this.beyondEnd(seconds) ?? open, open, same ? own : open])];
  }

  live(): string | undefined {
    const start = parseRange(this.viewersOwn())?.start;
    return start === 0 || start === 'now' ? this.viewersOwn() : undefined;
  }

  brief(seconds = this.lastSeconds): string {
    const start = this.axis.zeros.npt ?? seconds;
    return this.axis.write({ start, end: start + BRIEF_SECONDS }, this.viewersOwn());
  }

  /** GStreamer's server keeps the end of a brief play until another end is named. Undefined if there was none. */
  beyondEnd(start: number): string | undefined {
    if (!this.probed || this.durationSeconds === undefined) return undefined;
    return this.axis.write({ start, end: this.durationSeconds + END_SLACK_SECONDS }, this.viewersOwn());
  }

  /** Where a play from `askedSeconds` begins, by the Range in its answer. */
  landing(askedSeconds: number, told: string | undefined): Landing {
    const { start: stated, end } = this.axis.read(told) ?? {};
    const start = typeof stated === 'number' ? stated : askedSeconds;
    if (this.axis.zeros.clock === undefined) {
      return { start, first: askedSeconds === 0 || start === 0, confirmed: start === stated || askedSeconds === 0 };
    }
    // From a recorder, normal play time with no end is what a live stream says.
    const confirmed = start === stated && (parseRange(told)?.unit === 'clock' || end !== undefined);
    return { start, first: start <= 0 || (askedSeconds === 0 && start < END_SLACK_SECONDS), confirmed };
  }
}
