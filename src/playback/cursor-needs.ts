import type { Clock } from '../base/clock.js';
import type { Cursor } from '../dataplane/cursor.js';
import type { Need } from './demand.js';
import type { Fill } from './fill.js';

/** A dead end further off than this keeps no fill running. */
const LOOK_AHEAD_SECONDS = 30;
/** A viewer with nothing missing that far ahead is not asked again for this long. There may be thousands. */
const CALM_MS = 2000;

export interface Outlook {
  readonly tracks: readonly number[];
  readonly layers: number | undefined;
  /** Where the play is to end. */
  readonly endSeconds: number;
  /** Every hole counts, however far off, because it must be asked for now. */
  readonly farSighted: boolean;
  /** The fill with whose first packets the lanes that have no place yet will start. */
  readonly awaited: Fill | undefined;
}

/** Finds where a cursor's lanes will run out of packets. */
export class CursorNeeds {
  /** Nothing was missing when the cursor was last asked, and that answer stands until this time. */
  readonly calm = { untilMs: 0 };

  constructor(private readonly clock: Pick<Clock, 'nowMs'>) {}

  /** The cursor has moved or stopped, so what was last found no longer holds. */
  invalidate(): void {
    this.calm.untilMs = 0;
  }

  of(cursor: Cursor, { tracks, layers, endSeconds, farSighted, awaited }: Outlook): Need[] {
    if (this.clock.nowMs() < this.calm.untilMs) return [];
    const { lanes, position } = cursor.status(farSighted ? Infinity : LOOK_AHEAD_SECONDS);
    if (lanes.every(({ horizon }) => horizon?.open)) this.calm.untilMs = this.clock.nowMs() + CALM_MS;
    // A track that never sends must not keep a fill running for a viewer whose other tracks have left it.
    const waits = awaited !== undefined && awaited.state.kind !== 'done';
    return tracks.flatMap((track, lane): Need[] => {
      const horizon = lanes[lane]?.horizon;
      if (!horizon) {
        const silent = lane > 0 && awaited?.title.silent.has(track);
        return waits && !silent ? [{ track, position, deadEnd: position, writer: awaited.id }] : [];
      }
      const { open, end, writer } = horizon;
      return open || end >= endSeconds ? [] : [{ track, position: horizon.position, deadEnd: end, writer, layers }];
    });
  }
}
