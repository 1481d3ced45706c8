import { formatTime } from '../base/format.js';
import { MISS_REASONS, type MissReason } from './reasons.js';

/** The first and the last steps of a session say the most, so those in the middle of a long one are dropped. */
const MAX_STEPS = 40;

export const NO_ROOM =
  'ramreel has no room for another viewer. It is at --max-viewers or --max-rate, is short of CPU time, or is draining.';

export interface Step {
  /** Since 1970. */
  readonly timeMs: number;
  readonly text: string;
}

/** What has happened to one viewer, in sentences that are safe to show. `ramreel explain` prints it. */
export class Journal {
  readonly beganMs = Date.now();
  readonly steps: Step[] = [];
  droppedSteps = 0;
  /** The last thing that went wrong, unless the viewer has had video since. */
  trouble: string | undefined;
  ending: string | undefined;
  /** True once a session owns this journal, so that it is not also kept as a refusal. */
  claimed = false;

  note(text: string): void {
    if (this.steps.push({ timeMs: Date.now(), text }) <= MAX_STEPS) return;
    this.steps.splice(MAX_STEPS / 2, 1);
    this.droppedSteps++;
  }

  noteTrouble(text: string): void {
    this.note((this.trouble = text));
  }

  notePlaying(text: string): void {
    this.trouble = undefined;
    this.note(text);
  }

  /** The first cause that is given is the one that counts. */
  end(text: string): void {
    if (this.ending === undefined) this.note((this.ending = text));
  }
}

const PLAYS = {
  hit: 'comes from the cache',
  partial: 'starts from the cache, and needs the origin for the rest',
  miss: 'comes from the origin',
};

/** `shared`: a live title that is being fetched already. */
export function sentenceOfPlay(
  delivery: keyof typeof PLAYS | 'live' | 'shared' | 'borrowed',
  fromSeconds: number,
  reason: MissReason | undefined,
): string {
  if (delivery === 'live') return "The title is live, and comes through the viewer's own session at the origin.";
  if (delivery === 'shared') return 'The title is live, and the viewer shares the stream that is coming already.';
  if (delivery === 'borrowed')
    return `The play from ${formatTime(fromSeconds)} comes from another node of the cluster.`;
  return `The play from ${formatTime(fromSeconds)} ${PLAYS[delivery]}.${reason ? ` ${MISS_REASONS[reason]}.` : ''}`;
}
