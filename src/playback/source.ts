import type { Title } from '../cache/title.js';
import type { Inlet } from '../dataplane/inlet.js';
import type { Anchor, Event } from '../dataplane/native.js';
import type { Notice } from '../protocol/rtsp/notice.js';

/** Where the media that a source is about to send belongs. */
export interface Landing {
  readonly startSeconds: number;
  /**
   * `stated`: the source has said where it starts. `assumed`: nobody named a place, so it is taken to be the title's
   * start. `unknown`: the packets must not be filed on the source's word.
   */
  readonly certainty: 'stated' | 'assumed' | 'unknown';
  /** A live title's own times start at zero. This is the position that the origin has named for that moment, if any. */
  readonly statedSeconds?: number | undefined;
  /** Where the source will stop, if that is before the title's end. */
  readonly untilSeconds?: number | undefined;
  /** The origin forbids keeping this play. */
  readonly forbidden?: boolean;
  anchorOf(track: number): Anchor;
}

/** `failed` means that the source did not answer. */
export type Answer = 'started' | 'refused' | 'failed';

/** What a source tells the fill that is using it. */
export type SourceEvent =
  | { readonly kind: 'inlet'; readonly event: Event }
  /** The source has sent all that it will. `damaged` are the tracks whose last packets did not arrive. */
  | { readonly kind: 'ended'; readonly damaged: ReadonlySet<number>; readonly notice?: Notice | undefined }
  /** The source has closed its connection in good order, which some do at the end of a title. */
  | { readonly kind: 'hung-up' }
  /** No more will come, and that is not the title's end. */
  | { readonly kind: 'broke'; readonly outcome: 'stopped' | 'failed' }
  /** The origin's clock read `unixSeconds` at that time of a track. */
  | { readonly kind: 'clock'; readonly track: number; readonly titleSeconds: number; readonly unixSeconds: number };

/** Something that fills can fetch from: a viewer's session at the origin, a cluster peer, or a capture. */
export abstract class Source {
  /** By track of the title. */
  readonly inlets = new Map<number, Inlet>();
  /** Set by the fill that is using the source, for as long as it does. */
  onEvent: ((event: SourceEvent) => void) | undefined;
  /** It sends faster than real time, and is closed with its fill. */
  readonly unpaced: boolean = false;
  /** It fetches for the operator, ahead of any viewer. */
  warming = false;
  /** It sends only this many layers of its first track. */
  readonly layers: number | undefined;

  /** The origin has let this session play, or the operator has waived that. */
  abstract readonly authorized: boolean;
  /** The origin has hung up or cannot be reached. */
  abstract readonly lost: boolean;

  get busy(): boolean {
    return this.onEvent !== undefined;
  }

  /** Whether the cache can make requests at any later time. If not, it must ask while the viewer's are fresh. */
  get durable(): boolean {
    return true;
  }

  /** Whether it can be paused now, although it is not durable. */
  get canPause(): boolean {
    return false;
  }

  /** Its control connection is open. Without that, a silence may only mean that the origin has let the session go. */
  get connected(): boolean {
    return true;
  }

  /** Its media comes over TCP, and so loses nothing on the way. */
  get reliable(): boolean {
    return false;
  }

  /** Asks for media from a time on. `arm` is called before any of it is recorded. */
  abstract request(title: Title, fromSeconds: number, arm: (landing: Landing) => void): Promise<Answer>;
  /** Both return false if the stream cannot be carried on from `positionSeconds`. */
  abstract pause(): Promise<boolean>;
  abstract resume(positionSeconds: number): Promise<boolean>;
  /** Stops the media, unless a fill is using it, and keeps the session if it can. */
  abstract halt(): Promise<void>;
  /** Whether a source that has fallen silent still has the session, so that its silence is part of the title. */
  abstract isAlive(): Promise<boolean>;
  /** Ends the session at the origin. */
  abstract close(): Promise<void>;

  /** For a source that states no length: whether a silence after `positionSeconds` is the title's end. */
  confirmEnd?(title: Title, positionSeconds: number): Promise<boolean>;
  /** For a source that waits a moment for stragglers after its goodbye: tells of the end now. */
  flushEnd?(): void;
  /** For a source that judges its own progress. It is told a few times a second how its fill is getting on. */
  watch?(headSeconds: number | undefined, silentSeconds: number): void;

  carries(tracks: readonly number[]): boolean {
    return tracks.every((track) => this.inlets.has(track));
  }

  protected closeInlets(): void {
    for (const inlet of this.inlets.values()) inlet.close();
    this.inlets.clear();
  }
}

/** A source that cannot be steered once it has begun. As it stands it has nothing to send. */
export class PassiveSource extends Source {
  readonly authorized: boolean = false;
  readonly lost = false;
  readonly pause = (): Promise<boolean> => Promise.resolve(false);
  readonly resume = this.pause;
  readonly isAlive = this.pause;

  request(...order: Parameters<Source['request']>): Promise<Answer>;
  request(): Promise<Answer> {
    return Promise.resolve('refused');
  }

  halt(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
