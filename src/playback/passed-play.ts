import type { Clock } from '../base/clock.js';
import type { Fields, Packing } from '../base/handover.js';
import type { Need } from './demand.js';
import type { Fill, SavedFill } from './fill.js';
import type { Landing, Source } from './source.js';

/** A resumed play that starts further than this from where it paused has skipped or repeated something. */
const SAME_PLACE_SECONDS = 1;
/** Packets that were on their way when the end was noticed are no sign that it was not the end. */
const STRAGGLER_SECONDS = 0.3;

export interface SavedPassedPlay {
  readonly startSeconds: number;
  readonly recording: SavedFill | undefined;
  readonly fields: Fields;
}

/** One play that goes from the origin to its viewer unchanged, and the fill that records it, if there is one. */
export class PassedPlay {
  private readonly startedAtMs: number;
  private completedAtMs: number | undefined;

  constructor(
    private readonly clock: Pick<Clock, 'nowMs'>,
    private readonly source: Source,
    private readonly landing: Pick<Landing, 'startSeconds'>,
    private readonly recording: Fill | undefined,
  ) {
    this.startedAtMs = clock.nowMs();
  }

  /** Undefined if the play is not being recorded. */
  get fill(): Fill | undefined {
    return this.recording?.state.kind === 'done' ? undefined : this.recording;
  }

  /** The origin has sent the end of the title. */
  get ended(): boolean {
    const { state } = this.recording ?? {};
    return state?.kind === 'done' && (state.outcome === 'complete' || state.outcome === 'cut-short');
  }

  /** How long no packet has come. */
  get silentSeconds(): number {
    return Math.min(...[...this.source.inlets.values()].map((inlet) => inlet.status().silentSeconds));
  }

  save(packing: Packing): SavedPassedPlay {
    const { landing, recording, startedAtMs, completedAtMs } = this;
    const fields = { startedAtMs, completedAtMs };
    return { startSeconds: landing.startSeconds, recording: recording?.save(packing), fields };
  }

  positionSeconds(): number {
    const { recording, landing } = this;
    if (recording) return recording.headSeconds ?? landing.startSeconds;
    return landing.startSeconds + (this.clock.nowMs() - this.startedAtMs) / 1000;
  }

  /** The viewer stands at its own fill's write position. */
  needs(tracks: readonly number[]): Need[] {
    const { fill } = this;
    const position = this.positionSeconds();
    return fill ? tracks.map((track) => ({ track, position, deadEnd: position, writer: fill.id })) : [];
  }

  /** Whether a resumed play carries on with what the fill has. Some origins run on while they are paused. */
  isContinuedBy({ startSeconds, certainty }: Landing): boolean {
    if (!this.fill || this.fill.title.identity.live) return false;
    return certainty !== 'stated' || Math.abs(startSeconds - this.positionSeconds()) <= SAME_PLACE_SECONDS;
  }

  /** Silence near the stated length is taken for the end. If more comes after all, that is taken back. */
  tick(): void {
    const { state, title } = this.recording ?? {};
    if (state?.kind !== 'done' || state.outcome !== 'complete' || this.completedAtMs === Infinity) return;
    this.completedAtMs ??= this.clock.nowMs();
    if (this.silentSeconds >= (this.clock.nowMs() - this.completedAtMs) / 1000 - STRAGGLER_SECONDS) return;
    this.completedAtMs = Infinity;
    title?.forgetEnd();
  }
}
