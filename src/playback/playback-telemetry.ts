import type { Clock } from '../base/clock.js';
import { formatTime } from '../base/format.js';
import { sentenceOfPlay } from '../telemetry/journal.js';
import type { MissReason } from '../telemetry/reasons.js';
import type { Delivery, Telemetry } from '../telemetry/telemetry.js';
import type { CurrentCopy } from './current-copy.js';
import { type Fill, STALLED_SECONDS } from './fill.js';
import type { Viewer } from './viewer.js';

/** Tells the operator how one viewer's plays go: in the counts, and in the viewer's journal. */
export class PlaybackTelemetry {
  missReason: MissReason | undefined;

  /** Where the viewer was when its source was last found silent. */
  private silentAtSeconds: number | undefined;
  private toldOfStall = false;
  private waitingSinceMs: number | undefined;

  constructor(
    private readonly clock: Pick<Clock, 'nowMs'>,
    private readonly telemetry: Pick<Telemetry, 'countPlay'>,
    private readonly viewer: Viewer,
    private readonly copy: CurrentCopy,
    private readonly positionSeconds: () => number,
  ) {}

  /** How long the viewer has waited for a live source that has gone. */
  get waitedSeconds(): number {
    const nowMs = this.clock.nowMs();
    return (nowMs - (this.waitingSinceMs ?? nowMs)) / 1000;
  }

  countPlay(delivery: Delivery | undefined, reason: MissReason, startSeconds: number): void {
    const { copy, viewer } = this;
    this.missReason = delivery === 'miss' || delivery === 'partial' ? reason : undefined;
    if (!delivery || delivery === 'relay') return;
    this.telemetry.countPlay(copy.title, delivery, this.missReason, startSeconds);
    const shared = viewer.identity.live && copy.liveSource !== viewer.source;
    const borrowed = delivery === 'miss' && copy.fill?.source.unpaced;
    viewer.journal?.notePlaying(
      sentenceOfPlay(shared ? 'shared' : borrowed ? 'borrowed' : delivery, startSeconds, this.missReason),
    );
  }

  noteWaiting(): void {
    this.viewer.journal?.noteTrouble('The live source has gone, and is being asked for again.');
    this.waitingSinceMs = this.clock.nowMs();
  }

  /** How long a fill on which the viewer depends has brought nothing, if that is long enough to be worth telling. */
  silenceOfFills(): number | undefined {
    const { scheduler, demand } = this.copy;
    const feeds = (fill: Fill): boolean =>
      this.viewer.identity.live || demand.needs().some((need) => fill.serves(need));
    for (const fill of scheduler.fills)
      if (fill.state.kind === 'running' && fill.silentSeconds >= STALLED_SECONDS && feeds(fill))
        return fill.silentSeconds;
    return undefined;
  }

  /**
   * Notes in the journal when the picture stops for lack of media, and when it moves again. A viewer who plays on from
   * the store has not stalled, however silent its source is.
   */
  watchForStall(silent: boolean, ended: boolean): void {
    if (!silent && this.silentAtSeconds === undefined) return;
    const { journal } = this.viewer;
    const seconds = this.positionSeconds();
    if (ended || !Object.is(seconds, this.silentAtSeconds)) {
      if (this.toldOfStall) journal?.notePlaying(ended ? 'That was the end of the title.' : 'Media is coming again.');
      [this.silentAtSeconds, this.toldOfStall] = [silent ? seconds : undefined, false];
    } else if (silent && !this.toldOfStall) {
      this.toldOfStall = true;
      journal?.noteTrouble(`No media has come from the origin since the viewer was at ${formatTime(seconds)}.`);
    }
  }
}
