import type { Fields } from '../base/handover.js';
import type { Store } from '../dataplane/store.js';
import type { Format, Run, Track } from '../dataplane/store.js';
import type { Notice } from '../protocol/rtsp/notice.js';
import type { Metadata } from './metadata.js';
import { commonStretches } from './planner.js';
import type { MissReason } from '../telemetry/reasons.js';

/** What the origin has just told one viewer about a title. It is stored, so no part of it may hold a token. */
export interface Identity {
  /** Identifies the title by its origin's address and its name there. A space and a variant's name may follow. */
  readonly key: string;
  /** The URL with passwords and query values hidden, so that it can be shown. */
  readonly url: string;
  readonly origin: string;
  /** Changes when the content does. */
  readonly fingerprint: string;
  readonly formats: readonly Format[];
  readonly live: boolean;
  readonly durationSeconds?: number | undefined;
  /**
   * How long a copy may be used: `lifetimeSeconds` by the origin's headers, and `maxAgeSeconds` by the origin's rule.
   */
  readonly lifetimeSeconds?: number | undefined;
  readonly maxAgeSeconds?: number | undefined;
  /** For a recording that is indexed by absolute time: the time since 1970 at its zero. */
  readonly clockZeroSeconds?: number | undefined;
  /** The title has no known end, so neither silence nor an RTCP BYE proves that it is over. */
  readonly endless?: boolean;
  /** The title needs no verification: a rule says whether it is live, or its protocol has checked the content. */
  readonly declared?: boolean;
  /** The SDP that viewers get when a rule's `check` serves the title without the origin. */
  readonly description?: string | undefined;
}

/** Whoever keeps a title in use. Eviction spares what lies just ahead of each position. */
export interface User {
  positions(): number[];
}

export type SavedTitle = Pick<Title, 'id' | 'uid' | 'identity' | 'tracks' | 'bornMs'> & { readonly fields: Fields };

/** One version of what viewers ask for, and where its tracks are in the store. */
export class Title {
  user: User | undefined;
  /** No new viewer gets a retired title, and it is deleted when its last viewer leaves. */
  retired = false;
  /** This is one viewer's own copy, recorded to be compared with the public one. It is retired from the start. */
  private = false;
  /** Why media is missing from the title. Undefined if the only reason is that no one has played that part. */
  loss: MissReason | undefined;
  /** False once the origin has refused or ignored a seek. */
  seekable = true;
  /** The title has grown, so a block that comes back from disk may be wrongly marked as its last. */
  grown = false;
  /** The PTS of the first key picture, from which DSM-CC positions count. */
  firstStamp: number | undefined;
  /** How the origin tells a viewer of the end, if not only by RTCP. */
  endNotice: Notice | undefined;
  /**
   * The title may be replayed: a second session has given the same content, or the operator has warmed or imported it.
   */
  verified = false;
  /**
   * Until this time a recording counts as verified. Two sessions agreed on it, but so close together that a live camera
   * could have done the same.
   */
  provisionalUntilMs = -Infinity;
  /** The stream is scrambled. Its keys may differ between sessions, so each viewer's own stream must match the copy. */
  scrambled = false;
  /** The position of the first leap or wrong clock. Beyond it, the title's positions may not be the origin's. */
  retimedSeconds = Infinity;
  /** By track: the origin's date of the title's zero, in seconds since 1970, where that is not simply the present. */
  readonly dates = new Map<number, number>();
  /** Tracks that have sent nothing so far, although others have. */
  readonly silent = new Set<number>();
  /** By track: how much later the origin's sender reports put it than its timestamps do, in seconds. */
  readonly skews = new Map<number, number>();

  /** Element n is the rate of the lowest n + 1 layers together, in bits a second. Undefined until that is needed. */
  layerRates: readonly number[] | undefined;

  constructor(
    readonly id: number,
    /** Unlike `id`, this is never reused for another title or version. */
    readonly uid: string,
    public identity: Identity,
    readonly tracks: readonly Track[],
    /** When this version was first fetched, in milliseconds since 1970. */
    public bornMs: number,
    private readonly store: Store,
  ) {}

  static restore({ id, uid, identity, tracks, bornMs, fields }: SavedTitle, store: Store): Title {
    return Object.assign(new Title(id, uid, identity, tracks, bornMs, store), fields);
  }

  /** Unlike `metadata`, this is all that is known, for a process that carries the title's viewers on. */
  save(): SavedTitle {
    const { id, uid, identity, tracks, bornMs, retired, loss, seekable, grown, firstStamp, endNotice, verified } = this;
    const { provisionalUntilMs, scrambled, retimedSeconds, dates, silent, skews, layerRates } = this;
    const fields = {
      ...{ retired, private: this.private, loss, seekable, grown, firstStamp, endNotice, verified },
      ...{ provisionalUntilMs, scrambled, retimedSeconds, dates, silent, skews, layerRates },
    };
    return { id, uid, identity, tracks, bornMs, fields };
  }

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

  /** Returns the rate of the lowest layer, of the lowest two, and so on. All other tracks count towards the lowest. */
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

  /** Returns the runs that are held of a track. With `layers`, thin blocks count if they hold that many layers. */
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

  /** Takes over what is known of another copy of the title, and that copy's age if it is older. */
  learn({ bornMs, endNotice, silent, skews, verified, scrambled, retimedSeconds, dates = [] }: Metadata): void {
    this.verified ||= verified === true;
    this.scrambled ||= scrambled === true;
    this.retimedSeconds = Math.min(this.retimedSeconds, retimedSeconds ?? Infinity);
    for (const [track, date] of dates) this.dates.set(track, date);
    this.bornMs = Math.min(this.bornMs, bornMs);
    this.endNotice ??= endNotice;
    for (const track of silent) this.silent.add(track);
    for (const [track, skew] of skews) this.skews.set(track, skew);
  }

  metadata({ requests, usedAt }: Pick<Metadata, 'requests' | 'usedAt'>): Metadata {
    const { uid, bornMs, seekable, grown, firstStamp, endNotice, verified, scrambled, retimedSeconds } = this;
    return {
      ...{ uid, bornMs, seekable, grown, firstStamp, endNotice, verified, scrambled, retimedSeconds, requests },
      identity: { ...this.identity, formats: [...this.identity.formats] },
      bitstreams: this.tracks.map(({ bitstream }) => bitstream),
      layerRates: this.layerRates && [...this.layerRates],
      silent: [...this.silent],
      skews: [...this.skews],
      dates: [...this.dates],
      usedAt: Math.floor(usedAt),
    };
  }

  /** Removes the mark of the title's end, because more media has turned out to follow it. */
  forgetEnd(): void {
    this.grown = true;
    for (const { bitstream } of this.tracks) this.store.forgetEnd(bitstream);
  }

  /** Lengthens the title. A time-shift window ends at the moment of each request, so its end keeps moving. */
  extendTo(durationSeconds: number | undefined): void {
    if (durationSeconds === undefined || durationSeconds <= (this.identity.durationSeconds ?? Infinity)) return;
    this.identity = { ...this.identity, durationSeconds };
    this.forgetEnd();
  }

  bytes(): number {
    return this.tracks.reduce((sum, { bitstream }) => sum + this.store.bytes(bitstream), 0);
  }
}
