import { parseNote } from '../../cache/note.js';
import type { Title } from '../../cache/title.js';
import type { Dataplane } from '../../dataplane/dataplane.js';
import { Inlet } from '../../dataplane/inlet.js';
import { type Answer, type Arm, Nowhere } from '../source.js';
import type { Choice } from './choice.js';
import { Dispatch, Ending, jsonOf, type Talk } from './talk.js';

const ANSWER_MS = 1000;
const SILENCE_SECONDS = 1.5;
/** Falling this far behind the pace of play, from its best, is more than jitter. A growing stretch has the origin's too. */
const [LAG_SECONDS, GROWING_LAG_SECONDS] = [0.4, 1];
/** Fewer say more about buffers than about the link. */
const BYTES_TO_MEASURE = 64 << 10;
/** A sibling that has proved too slow for a rate is credited with no more than this share of it. */
const SLOW_SHARE = 0.9;

export interface Loan {
  readonly choice: Choice;
  readonly tracks: readonly number[];
  /** Where it is to end. */
  readonly to: number;
  readonly prefetch: boolean;
  /** Whether, with this much come, there is only just time to turn to another source. */
  pressing(headSeconds: number): boolean;
}

export interface Reputation {
  onFault(): void;
  onRate(bitsPerSecond: number): void;
}

interface Mark {
  readonly atSeconds: number;
  readonly bytes: number;
}

/** One order to a sibling, on a connection of its own. It cannot be steered: to stop it is to hang up. */
export class SiblingSource extends Nowhere {
  override readonly hasty = true;
  override cleared = true;
  /** When it began, if it comes as fast as the link takes it and that has not been told yet. */
  private unmeasured: Mark | undefined;
  /** When it was furthest ahead of the pace of play. */
  private best: (Mark & { readonly leadSeconds: number }) | undefined;
  private ended = false;

  constructor(
    dataplane: Dataplane,
    private readonly talk: Talk,
    private readonly loan: Loan,
    private readonly reputation: Reputation,
  ) {
    super();
    this.layers = loan.choice.layers;
    const conduit = talk.wire.conduit(dataplane).handle;
    for (const [channel, track] of loan.tracks.entries()) {
      const settings = { leg: { conduit, channel }, rtp: true, sibling: true };
      this.inlets.set(track, new Inlet(dataplane, settings, (event) => this.listener?.onInletEvent(event)));
    }
    talk.onClose = () => this.ended || this.fail();
    // The fill must first have heard that it has begun.
    talk.onRequest = (request) => setImmediate(() => this.end(jsonOf(request, Ending)?.ending));
  }

  override async request(title: Title, from: number, arm: Arm): Promise<Answer> {
    const { key, fingerprint } = title.identity;
    const { tracks, to, prefetch, choice } = this.loan;
    const { layers } = this;
    for (const inlet of this.inlets.values()) inlet.hold();
    const order = { key, fingerprint, tracks, from, seconds: to - from, layers, prefetch };
    const asked = this.mark();
    const dispatch = jsonOf(await this.talk.ask('PLAY', order, ANSWER_MS), Dispatch);
    const note = parseNote(dispatch?.note ?? '');
    if (!dispatch || !note) {
      if (!this.ended) this.reputation.onFault();
      return 'failed';
    }
    title.learn(note);
    const { start, first, timestamps, flatOut } = dispatch;
    if (flatOut && !choice.offer.stretch.growing) this.unmeasured = asked;
    arm(start, (track) => {
      const lane = tracks.indexOf(track);
      return { start, first, sequence: 0, rtpTime: timestamps[lane], layers: lane === 0 ? layers : undefined };
    });
    return 'started';
  }

  override watch(headSeconds: number | undefined, silentSeconds: number): void {
    if (silentSeconds > SILENCE_SECONDS) return this.fail();
    if (headSeconds === undefined) return;
    const { offer, bitsPerSecond } = this.loan.choice;
    const now = this.mark();
    const leadSeconds = headSeconds - now.atSeconds;
    if (!this.best || leadSeconds > this.best.leadSeconds) this.best = { ...now, leadSeconds };
    const lags = this.best.leadSeconds - leadSeconds > (offer.stretch.growing ? GROWING_LAG_SECONDS : LAG_SECONDS);
    if (!lags || !this.loan.pressing(headSeconds)) return;
    if (offer.stretch.growing || bitsPerSecond === 0) return this.fail();
    this.unmeasured = undefined;
    this.reputation.onRate(Math.min(this.rateSince(this.best), SLOW_SHARE * bitsPerSecond));
    this.listener?.onBreak('stopped');
  }

  override close(): Promise<void> {
    if (this.unmeasured && this.mark().bytes >= BYTES_TO_MEASURE)
      this.reputation.onRate(this.rateSince(this.unmeasured));
    this.unmeasured = undefined;
    this.ended = true;
    this.closeInlets();
    this.talk.close();
    return Promise.resolve();
  }

  private mark(): Mark {
    return { atSeconds: performance.now() / 1000, bytes: this.talk.wire.socket.bytesRead };
  }

  private rateSince(then: Mark): number {
    const now = this.mark();
    return (8 * (now.bytes - then.bytes)) / (now.atSeconds - then.atSeconds);
  }

  private fail(): void {
    this.unmeasured = undefined;
    this.reputation.onFault();
    this.listener?.onBreak('failed');
  }

  private end(ending: string | undefined): void {
    this.ended = true;
    for (const inlet of this.inlets.values()) inlet.pause();
    if (ending === 'ended') this.listener?.onEnd(new Set());
    else this.listener?.onBreak('stopped');
  }
}
