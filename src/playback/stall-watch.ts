import { formatTime } from '../base/format.js';
import type { Journal } from '../telemetry/journal.js';

/** Notes in a viewer's journal when its picture stands still for want of media, and when it moves again. */
export class StallWatch {
  /** Where the viewer was when its source was last found silent. */
  private atSeconds: number | undefined;
  private told = false;

  constructor(
    private readonly journal: Journal | undefined,
    private readonly positionSeconds: () => number,
  ) {}

  /** A viewer who plays on from the store has not stalled, however silent its source is. */
  tick(silent: boolean, ended: boolean): void {
    if (!silent && this.atSeconds === undefined) return;
    const seconds = this.positionSeconds();
    if (ended || !Object.is(seconds, this.atSeconds)) {
      if (this.told) this.journal?.notePlaying(ended ? 'That was the end of the title.' : 'Media is coming again.');
      [this.atSeconds, this.told] = [silent ? seconds : undefined, false];
    } else if (silent && !this.told) {
      this.told = true;
      this.journal?.noteTrouble(`No media has come from the origin since the viewer was at ${formatTime(seconds)}.`);
    }
  }
}
