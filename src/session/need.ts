import type { Source } from './source.js';

/** One track of one viewer is heading for a packet that is not held. Times are seconds of the title. */
export interface Need {
  readonly track: number;
  readonly position: number;
  readonly deadEnd: number;
  /** The id of the fill that is writing there, or zero. */
  readonly writer: number;
  /** The fewest that will do. Undefined is all. */
  readonly layers?: number | undefined;
}

/** Someone for whom a title must be fetched: a viewer, or the operator warming it. */
export interface Demand {
  /** Its own upstream session. */
  readonly source: Source;
  readonly tracks: readonly number[];
  /** A demand that is paused keeps its fills, paused too. */
  readonly paused: boolean;
  readonly pace: number;
  /** The rate that it can take, and the fewest layers that will do. Without this it wants all. */
  readonly quality?: { readonly cap: number; readonly layers: number | undefined };

  positionSeconds(): number;
  needs(): Need[];
  /** The sizes of the title's layers have become known. */
  onLayers?(): void;

  /** What is held cannot be continued: carry on from the origin's next random access point, in a fresh title. */
  recover(): void;
  /** Nothing more will come: end at the dead end. */
  giveUp(): void;
  /** The origin plays, but its media is not coming through the gateway. True if the demand has taken its source back. */
  bypass(): boolean;
}

/** Keeps a title in use, and asks no origin for anything. */
export function idleDemand(source: Source, positionSeconds: () => number): Demand {
  const nothing = (): undefined => undefined;
  return {
    source,
    tracks: [],
    paused: false,
    pace: 1,
    positionSeconds,
    needs: () => [],
    recover: nothing,
    giveUp: nothing,
    bypass: () => false,
  };
}
