import type { Store } from '../dataplane/dataplane.js';
import type { Format, Run, Track } from '../dataplane/native.js';
import { commonStretches } from './planner.js';

/** What the origin has just told one viewer about a title. */
export interface Identity {
  /** The origin's address and its name for the title. It may hold tokens, so it is never shown. */
  readonly key: string;
  /** Fit to show. */
  readonly url: string;
  readonly origin: string;
  /** Changes when the content does. */
  readonly fingerprint: string;
  readonly formats: readonly Format[];
  readonly live: boolean;
  readonly durationSeconds?: number | undefined;
  readonly lifetimeSeconds?: number | undefined;
}

/** Whoever keeps a title in use. Eviction spares what lies just ahead of each position. */
export interface User {
  positions(): number[];
}

/** One version of what viewers ask for, and where its tracks are in the store. */
export class Title {
  user: User | undefined;
  /** No new viewer gets it, and it goes with its last. */
  retired = false;
  /** False once the origin has refused or ignored a seek. */
  seekable = true;
  /** The PTS of the first key picture, from which DSM-CC positions count. */
  firstStamp: number | undefined;
  /** Tracks that sent nothing from start to end. */
  readonly silent = new Set<number>();
  /** By track: how much later the origin's sender reports put it than its timestamps do, in seconds. */
  readonly skews = new Map<number, number>();

  constructor(
    readonly id: number,
    readonly identity: Identity,
    readonly tracks: readonly Track[],
    readonly expiresAtMs: number,
    private readonly store: Store,
  ) {}

  track(index: number): Track {
    const track = this.tracks[index];
    if (!track) throw new RangeError(`title ${this.id} has no track ${index}`);
    return track;
  }

  runs(index: number): Run[] {
    return this.store.runs(this.track(index));
  }

  /** What all of these tracks hold. By default, the tracks that hold anything. */
  stretches(indexes?: readonly number[]): Run[] {
    const runs = (indexes ?? [...this.tracks.keys()])
      .filter((index) => !this.silent.has(index))
      .map((index) => this.runs(index));
    return commonStretches(indexes ? runs : runs.filter((held) => held.length > 0));
  }

  complete(indexes?: readonly number[]): boolean {
    return this.stretches(indexes).some(({ first, last }) => first && last);
  }

  bytes(): number {
    return this.tracks.reduce((sum, { bitstream }) => sum + this.store.bytes(bitstream), 0);
  }
}
