import { PassiveSource, type Source } from './source.js';

/** One track of one viewer is heading for a packet that is not held. Times are seconds of the title. */
export interface Need {
  readonly track: number;
  readonly position: number;
  readonly deadEnd: number;
  /** The id of the fill that is writing at the dead end, or zero. */
  readonly writer: number;
  /** The fewest layers that will do. Undefined means all. */
  readonly layers?: number | undefined;
}

/** What a fill scheduler tells those it fetches for. */
export type DemandEvent =
  /** The sizes of the title's layers have become known. */
  | 'layers-known'
  /** What is held cannot be continued, so the viewer must carry on in a fresh copy of the title. */
  | 'recover'
  /** Nothing more will come, so the viewer ends at its dead end. */
  | 'give-up'
  /** A better source has taken over a live title, so a viewer who is passed through must let go of its own. */
  | 'superseded';

/** Someone for whom a title must be fetched: a viewer, or the operator warming it. */
export interface Demand {
  /** The demand's own session at the origin. */
  readonly source: Source;
  readonly tracks: readonly number[];
  /** The viewer's address. There is none if nobody watches. */
  readonly viewer?: string | undefined;

  /** A paused demand keeps its fills, which are paused too. One that is `waiting` wants a live source back. */
  activity(): 'playing' | 'paused' | 'waiting';
  pace(): number;
  positionSeconds(): number;
  needs(): Need[];
  /** Until that time `needs` would find nothing, so a review of thousands of viewers does not call it. */
  readonly calm?: { readonly untilMs: number };
  /** False while its source carries the viewer's own requests, and so must not be asked for anything else. */
  readonly lendsSource?: () => boolean;
  /** True while it has yet to start, and will have to start on a stream of its own. */
  readonly startsAlone?: () => boolean;
  /** The rate that it can take, and the fewest layers that will do. Without this it wants all. */
  readonly quality?: { readonly cap: number; readonly layers: number | undefined };
  onEvent(event: DemandEvent): void;
}

/** Keeps a title in use around a position, and asks for nothing. */
export function idleDemand(positionSeconds: () => number, source: Source = new PassiveSource()): Demand {
  return {
    source,
    tracks: [],
    activity: () => 'playing',
    pace: () => 1,
    positionSeconds,
    needs: () => [],
    onEvent: () => undefined,
  };
}
