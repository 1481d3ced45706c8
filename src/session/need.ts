import type { Source } from './source.js';

/** One track of one viewer is heading for a packet that is not held. Times are seconds of the title. */
export interface Need {
  readonly track: number;
  readonly position: number;
  readonly deadEnd: number;
  /** The id of the fill that is writing there, or zero. */
  readonly writer: number;
}

/** Someone for whom a title must be fetched: a viewer, or the operator warming it. */
export interface Demand {
  /** Its own upstream session. */
  readonly source: Source;
  readonly tracks: readonly number[];
  /** A demand that is paused keeps its fills, paused too. */
  readonly paused: boolean;
  readonly pace: number;

  positionSeconds(): number;
  needs(): Need[];

  /** What is held cannot be continued: carry on from the origin's next random access point, in a fresh title. */
  recover(): void;
  /** Nothing more will come: end at the dead end. */
  giveUp(): void;
  /** The origin plays, but its media is not coming through the gateway. True if the demand has taken its source back. */
  bypass(): boolean;
}
