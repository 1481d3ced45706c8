import type { Title } from '../cache/title.js';
import type { Inlet } from '../dataplane/inlet.js';
import type { Anchor, Event } from '../dataplane/native.js';

/** Tells a fill where the media that is about to come belongs. Anchors are by track. */
export type Arm = (startSeconds: number, anchorOf: (track: number) => Anchor, confirmed?: boolean) => void;

/** `failed` means that the origin did not answer. */
export type Answer = 'started' | 'refused' | 'failed';

/** What a source tells the fill that is using it. */
export interface SourceListener {
  onInletEvent(event: Event): void;
  /** The origin says that it has sent all it will. `damaged` are the tracks whose last packets did not arrive. */
  onEnd(damaged: ReadonlySet<number>): void;
  /** No more will come, and that is not the title's end. */
  onBreak(outcome: 'stopped' | 'failed'): void;
  /** The origin's clock read `wallSeconds` at that time of a track. */
  onClock(track: number, titleSeconds: number, wallSeconds: number): void;
}

/** An upstream session: one viewer's standing with the origin, through which any viewer's fill may run. */
export abstract class Source {
  /** By track of the title. */
  readonly inlets = new Map<number, Inlet>();
  listener: SourceListener | undefined;
  /** The origin has let this session play. */
  cleared = false;
  /** The operator allows viewers to be served without the origin, and this one is. */
  dispensable = false;
  absent = false;
  /** It sends faster than real time, and is closed with its fill. */
  readonly hasty: boolean = false;
  /** It sends only this many of its first track. */
  layers: number | undefined;
  private queue: Promise<unknown> = Promise.resolve();

  /** The origin has hung up or cannot be reached. */
  abstract readonly lost: boolean;

  /** Asks for media from a time on. `arm` is called before any of it is let in. */
  abstract request(title: Title, fromSeconds: number, arm: Arm): Promise<Answer>;
  /** False if the origin has stopped for good instead. */
  abstract pause(): Promise<boolean>;
  abstract resume(): Promise<boolean>;
  abstract halt(): Promise<void>;
  /** Whether a silence after `positionSeconds` is the title's end, and not a fault. */
  abstract confirmEnd(title: Title, positionSeconds: number): Promise<boolean>;
  /** Ends the session at the origin. */
  abstract close(): Promise<void>;

  /** Told a few times a second how its fill is getting on. */
  watch?(headSeconds: number | undefined, silentSeconds: number): void;

  carries(tracks: readonly number[]): boolean {
    return tracks.every((track) => this.inlets.has(track));
  }

  /** Runs exchanges with the origin one after another. */
  protected inTurn<Result>(exchange: () => Promise<Result>): Promise<Result> {
    const result = this.queue.then(exchange);
    this.queue = result.catch(() => undefined);
    return result;
  }

  protected closeInlets(): void {
    for (const inlet of this.inlets.values()) inlet.close();
    this.inlets.clear();
  }
}

/** A source that takes no orders. As it stands it has nothing to send. */
export class Nowhere extends Source {
  readonly lost = false;
  readonly pause = (): Promise<boolean> => Promise.resolve(false);
  readonly resume = this.pause;
  readonly confirmEnd = this.pause;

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
