import type { Store } from '../dataplane/store.js';
import type { Format, Run, Track } from '../dataplane/store.js';
import type { Notice } from '../protocol/rtsp/notice.js';
import type { Note } from './note.js';
import { commonStretches } from './planner.js';
import type { MissReason } from './reasons.js';

/** What the origin has just told one viewer about a title. It is stored, so no part of it may hold a token. */
export interface Identity {
  /** Stands for the origin's address and its name for the title. A word that tells variants apart may follow. */
  readonly key: string;
  /** Fit to show. */
  readonly url: string;
  readonly origin: string;
  /** Changes when the content does. */
  readonly fingerprint: string;
  readonly formats: readonly Format[];
  readonly live: boolean;
  readonly durationSeconds?: number | undefined;
  /** As the origin limits it, and as the operator does for this origin. */
  readonly lifetimeSeconds?: number | undefined;
  readonly maxAgeSeconds?: number | undefined;
  /** For a recording that is indexed by absolute time: the time since 1970 at its zero. */
  readonly clockZeroSeconds?: number | undefined;
  /** It has no known end, so no silence or goodbye proves one. */
  readonly endless?: boolean;
  /** An SDP for when the origin is not asked. */
  readonly description?: string | undefined;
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
  /** Why what it lacks is not there, if that is more than that no one has played it. */
  loss: MissReason | undefined;
  /** False once the origin has refused or ignored a seek. */
  seekable = true;
  /** It is longer than it was, so a block that comes back from disk may be wrong about the end. */
  grown = false;
  /** The PTS of the first key picture, from which DSM-CC positions count. */
  firstStamp: number | undefined;
  /** How the origin tells a viewer of the end, if not only by RTCP. */
  endNotice: Notice | undefined;
  /** Tracks that sent nothing from start to end. */
  readonly silent = new Set<number>();
  /** By track: how much later the origin's sender reports put it than its timestamps do, in seconds. */
  readonly skews = new Map<number, number>();

  /** Bits a second, as quality.ts takes them. Undefined until a layered scheme has need of them. */
  layerRates: readonly number[] | undefined;

  constructor(
    readonly id: number,
    /** Unlike the id, no other version or title will ever have it. */
    readonly uid: string,
    public identity: Identity,
    readonly tracks: readonly Track[],
    /** Since 1970. */
    public bornMs: number,
    private readonly store: Store,
  ) {}

  track(index: number): Track {
    const track = this.tracks[index];
    if (!track) throw new RangeError(`title ${this.id} has no track ${index}`);
    return track;
  }

  /** The one track whose layers may be evicted apart. */
  get layeredTrack(): Track | undefined {
    const video = this.tracks.find(({ format }) => format.codec !== 'audio' && format.codec !== 'unknown');
    return video?.format.codec === 'jpeg' || video?.format.codec === 'system' ? undefined : video;
  }

  /** All other tracks count towards the base. */
  measureLayers(): readonly number[] {
    const { layeredTrack, store } = this;
    const own = layeredTrack ? store.layerRates(layeredTrack) : [];
    const others = layeredTrack
      ? this.tracks.flatMap((track) => (track === layeredTrack ? [] : store.layerRates(track)))
      : [];
    let sum = others.reduce((a, b) => a + b, 0);
    const used = own.slice(0, own.findLastIndex((rate) => rate > 0) + 1);
    return used.length > 1 ? used.map((rate) => Math.round((sum += rate))) : [1];
  }

  /** With `layers`, thin blocks count if they hold that many. */
  runs(index: number, layers?: number): Run[] {
    return this.store.runs(this.track(index), layers);
  }

  /** What all of these tracks hold. By default, the tracks that hold anything. */
  stretches(indexes?: readonly number[], layers?: number): Run[] {
    const runs = (indexes ?? [...this.tracks.keys()])
      .filter((index) => !this.silent.has(index))
      .map((index) => [index, this.runs(index, layers)] as const);
    const counts = ([index, held]: (typeof runs)[number]): boolean =>
      indexes !== undefined ||
      held.length > 0 ||
      (this.track(index) === this.layeredTrack && this.runs(index, 1).length > 0);
    return commonStretches(runs.filter(counts).map(([, held]) => held));
  }

  complete(indexes?: readonly number[], layers?: number): boolean {
    return this.stretches(indexes, layers).some(({ first, last }) => first && last);
  }

  /** Takes over what another copy has learnt, and its age if that is greater. */
  learn({ bornMs, endNotice, silent, skews }: Note): void {
    this.bornMs = Math.min(this.bornMs, bornMs);
    this.endNotice ??= endNotice;
    for (const track of silent) this.silent.add(track);
    for (const [track, skew] of skews) this.skews.set(track, skew);
  }

  /** A time-shift window ends at the moment of each request, so what was the end is so no longer. */
  extendTo(durationSeconds: number | undefined): void {
    if (durationSeconds === undefined || durationSeconds <= (this.identity.durationSeconds ?? Infinity)) return;
    this.identity = { ...this.identity, durationSeconds };
    this.grown = true;
    for (const { bitstream } of this.tracks) this.store.forgetEnd(bitstream);
  }

  bytes(): number {
    return this.tracks.reduce((sum, { bitstream }) => sum + this.store.bytes(bitstream), 0);
  }
}
