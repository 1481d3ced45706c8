import type { Cancel } from '../base/clock.js';
import type { Arrival, Fields, Packing, Ref } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Title } from '../cache/title.js';
import { Cursor } from '../dataplane/cursor.js';
import type { Engine } from '../dataplane/dataplane.js';
import type { Cut, Edge } from '../dataplane/store.js';
import type { OriginHistory } from '../playback/origin-history.js';
import type { OpenPlayback, Playback, SavedPlayback } from '../playback/playback.js';
import type { SessionView } from '../playback/sessions.js';
import { PassiveSource, type Source } from '../playback/source.js';
import type { Refusal as SourceRefusal } from '../playback/viewer.js';
import { OriginSource } from '../rtsp/client/source.js';
import { OriginError } from '../rtsp/opener.js';
import { Journal } from '../telemetry/journal.js';
import { delayOf } from './carriage.js';
import type { Feed, FeedTerms } from './feed.js';
import { busy, Refusal, refusalOf } from './refusal.js';

const POLL_MS = 20;
/** How long a request waits while no media comes. */
const PATIENCE_MS = 15_000;
/** The cursor runs this far past what has been asked for, so that the next stretch is being fetched meanwhile. */
const READ_AHEAD_SECONDS = 4;
/** Once the picture has come this far past a moment, so has the sound of that moment. */
const SOUND_LAG_SECONDS = 0.7;
/** A start right at the old end of a live window would be evicted under the viewer. */
const WINDOW_MARGIN_SECONDS = 0.5;
/** A channel is sent at an even rate, so a key frame takes up to this long to arrive, and shows nothing until it has. */
const KEY_FRAME_ARRIVAL_SECONDS = 0.3;

export interface ReaderParts {
  readonly engine: Engine;
  readonly openPlayback: OpenPlayback;
  readonly history: Pick<OriginHistory, 'allows' | 'noteAllowed' | 'noteRefused'>;
}

export interface SavedReader {
  readonly terms: FeedTerms;
  /** There is none if it is passive. */
  readonly source: Ref<Source> | undefined;
  readonly cursor: number;
  readonly playback: SavedPlayback;
  readonly fields: Fields;
}

/**
 * The playback of one viewer on HTTP. Its cursor either sends one Transport Stream on the viewer's connection, or leads
 * nowhere and only runs ahead of the stretches that are cut from the store, so that those are fetched and verified.
 */
export class TitleReader {
  readonly playback: Playback;
  readonly cursor: Cursor;
  readonly terms: FeedTerms;
  readonly journal: Journal;
  readonly source: Source;
  private readonly scope: Scope;
  /** Where the last start or the last stretch began. */
  private fromSeconds = Infinity;
  private stopKeeping: Cancel | undefined;

  constructor(
    parent: Scope,
    private readonly parts: ReaderParts,
    { terms, source, viewer }: Feed,
    onEnd: () => void,
    inherited?: Arrival<SavedReader>,
  ) {
    const { identity, tracks } = terms;
    [this.terms, this.source, this.scope] = [terms, source, parent.child()];
    this.journal = viewer?.journal ?? new Journal();
    const lanes = tracks.flatMap((track) => identity.formats[track] ?? []).map((format) => ({ format }));
    this.cursor = new Cursor(parts.engine, inherited?.saved.cursor ?? lanes, (event) => {
      this.playback.onCursorEvent(event);
      if (this.playback.state.kind === 'ended') onEnd();
    });
    this.scope.own(() => this.cursor.close());
    this.playback = parts.openPlayback(
      this.scope,
      {
        ...{
          identity,
          source,
          tracks,
          bySending: this.bySending,
          asksOriginToStart: true,
          unpaced: true,
          sharesAnyLiveSource: true,
        },
        address: viewer?.address,
        journal: this.journal,
        origin: source instanceof OriginSource ? 'required' : 'absent',
        fastStartSeconds: () => 0,
        link: () => undefined,
        cursor: () => this.cursor,
        authorize: () => this.authorize(),
        mayUseStore: () => true,
      },
      inherited && { ...inherited, saved: inherited.saved.playback },
    );
    this.scope.own(() => {
      this.stopKeeping?.();
      if (!this.playback.close(true)) parent.spawn(source.close());
    });
    Object.assign(this, inherited?.saved.fields);
  }

  static restore(parent: Scope, parts: ReaderParts, onEnd: () => void, inherited: Arrival<SavedReader>): TitleReader {
    const { terms, source } = inherited.saved;
    const feed = { terms, source: source ? inherited.unpacking.get(source) : new PassiveSource() };
    return new TitleReader(parent, parts, feed, onEnd, inherited);
  }

  get live(): boolean {
    return this.terms.identity.live;
  }

  get title(): Title {
    return this.playback.title;
  }

  get started(): boolean {
    return this.playback.state.kind !== 'idle';
  }

  /** Where a recording ends, if its origin has said so or its end is held. */
  get lengthSeconds(): number | undefined {
    return this.terms.identity.durationSeconds ?? this.title.runs(this.lead).find(({ last }) => last)?.to;
  }

  /** What is held of a live title. */
  get window(): { readonly from: number; readonly to: number } | undefined {
    const runs = this.title.runs(this.lead);
    const [oldest, latest] = [runs[0], runs.at(-1)];
    return oldest && latest && { from: oldest.from, to: latest.to };
  }

  private get lead(): number {
    return this.terms.tracks[0] ?? 0;
  }

  private get bySending(): boolean {
    return this.terms.carriages[0]?.kind === 'system';
  }

  view(): Omit<SessionView, 'viewer'> {
    const { playback, terms } = this;
    return {
      url: terms.identity.url,
      delivery: playback.delivery,
      positionSeconds: this.started ? playback.positionSeconds() - (playback.head.joinedSeconds ?? 0) : undefined,
      ...playback.view(),
      leftOut: terms.leftOut.length > 0 ? terms.leftOut : undefined,
    };
  }

  /** Undefined if it cannot be handed over. Its session at the origin, if that can be, must have been saved. */
  save(packing: Packing): SavedReader | undefined {
    const { terms, playback, cursor, fromSeconds } = this;
    const source = packing.refTo(this.source);
    if (!playback.resting || (!source && this.source instanceof OriginSource)) return undefined;
    return { terms, source, cursor: cursor.handle, playback: playback.save(packing), fields: { fromSeconds } };
  }

  close(): void {
    this.scope.close();
  }

  /** The time of the last key frame up to a moment, if the store holds that. */
  keyFrameAt(seconds: number, title = this.title): number | undefined {
    const { bySending, live } = this;
    const access = this.parts.engine.native.locate(title.track(this.lead), seconds, { bySending, live });
    return bySending ? access?.sent : access?.time;
  }

  /** Cues the cursor at `fromSeconds`, which is the value of `ramreel-from`. */
  async cue(fromSeconds: number | undefined, waiter: Scope): Promise<void> {
    if (!this.live) return this.start(this.positionOf(fromSeconds));
    await this.start(this.terms.justBegun ? 0 : this.liveStart());
    if (!fromSeconds) return;
    await this.settle(waiter);
    await this.start(this.keyFrameWithin((this.window?.to ?? 0) - Math.abs(fromSeconds)));
  }

  /** Lets a cursor that has been cued on a live title run, until it is known which copy of the title it will stay in. */
  async settle(waiter: Scope): Promise<void> {
    this.playback.play();
    await this.until(waiter, () => !this.playback.evidence.comparing && this.window !== undefined);
  }

  /** The position in a recording that a viewer means. A negative one counts from the end. */
  positionOf(seconds = 0): number {
    const { lengthSeconds = Infinity, terms } = this;
    const position = seconds < 0 ? Math.max(0, lengthSeconds + seconds) : seconds && terms.startSeconds + seconds;
    if (position < lengthSeconds) return position;
    if (lengthSeconds === Infinity) throw new Refusal(416, 'the origin does not say how long the recording is');
    throw new Refusal(416, `the recording is only ${Math.floor(lengthSeconds - terms.startSeconds)} s long`);
  }

  /** The first key frame of a live window from which a moment, or else the window's oldest part, can be played. */
  keyFrameWithin(seconds: number): number {
    const { from = 0, to = 0 } = this.window ?? {};
    const earliest = Math.max(seconds, from + WINDOW_MARGIN_SECONDS);
    for (let at = earliest; at < to; at += WINDOW_MARGIN_SECONDS) if (this.keyFrameAt(at) !== undefined) return at;
    return Infinity;
  }

  /** Has a stretch fetched if it must be, and returns what `make` gives of it, which is undefined if it is not held. */
  async fetch<Made>(from: Edge, to: Edge, waiter: Scope, make: (cut: Cut) => Made | undefined): Promise<Made> {
    const { playback, live } = this;
    const near = from.seconds >= this.fromSeconds && from.seconds <= playback.positionSeconds() + READ_AHEAD_SECONDS;
    const goesOn = live || (this.started && near && !playback.cutOff);
    // An origin that does not go back to a key frame by itself is asked again for an earlier place.
    const starts = live ? [] : [from.seconds, Math.max(0, from.seconds - from.reachSeconds)];
    for (const startSeconds of goesOn ? [undefined, ...starts] : starts) {
      if (waiter.closed || this.scope.closed) break;
      if (startSeconds !== undefined) await this.start(startSeconds);
      if (!live) this.runPast(from, to);
      const passed = (): boolean =>
        playback.state.kind === 'ended' ||
        (live ? (this.window?.to ?? 0) : playback.positionSeconds()) >= to.seconds + (live ? 0 : SOUND_LAG_SECONDS);
      await this.until(waiter, passed);
      const made = make(this.cutOf(from, to));
      if (made !== undefined) return made;
      if (playback.cutOff) throw new Refusal(502, 'the origin has stopped sending');
    }
    throw new Refusal(404, live ? 'that moment has left the live window' : 'the origin does not send that stretch');
  }

  /** Waits until a condition holds, for as long as media comes. */
  async until(waiter: Scope, condition: () => boolean): Promise<void> {
    for (let [position, sinceMs] = [NaN, 0]; !this.scope.closed && !waiter.closed; await waiter.sleep(POLL_MS)) {
      if (condition()) return;
      const now = this.playback.positionSeconds();
      if (now !== position) [position, sinceMs] = [now, waiter.nowMs()];
      if (this.playback.state.kind === 'ended') throw new Refusal(502, 'the origin has stopped sending');
      if (waiter.nowMs() - sinceMs > PATIENCE_MS)
        throw new Refusal(504, `no media has come for ${PATIENCE_MS / 1000} s`);
    }
    throw new Refusal(404, 'the session has ended');
  }

  /** The last key frame of a channel that has come whole. Infinity stands for the very last. */
  private liveStart(): number {
    const { window } = this;
    if (!window || !(this.source instanceof PassiveSource)) return Infinity;
    const [whole, last] = [this.keyFrameAt(window.to - KEY_FRAME_ARRIVAL_SECONDS), this.keyFrameAt(window.to)];
    const usable = whole !== undefined && whole !== last && whole > window.from + WINDOW_MARGIN_SECONDS;
    return usable ? window.to - KEY_FRAME_ARRIVAL_SECONDS : Infinity;
  }

  private runPast(from: Edge, to: Edge): void {
    const { playback, stopKeeping } = this;
    this.fromSeconds = from.seconds;
    this.stopKeeping = playback.keepFrom(Math.max(0, from.seconds - from.reachSeconds));
    stopKeeping?.();
    const pauseSeconds = to.seconds + READ_AHEAD_SECONDS;
    if (playback.state.kind !== 'ended') playback.play(Infinity, pauseSeconds === Infinity ? undefined : pauseSeconds);
  }

  private cutOf(from: Edge, to: Edge): Cut {
    const { title, lead, live } = this;
    const lanes = this.terms.tracks.map((track, lane) => ({
      track: title.track(track),
      carriage: { kind: 'none' as const, ...this.terms.carriages[lane], delaySeconds: delayOf(title, track, lead) },
    }));
    return { lanes, from, to, live };
  }

  private async start(fromSeconds: number): Promise<void> {
    const { source, terms } = this;
    const { history } = this.parts;
    const upstream = source instanceof OriginSource ? source : undefined;
    if (upstream) upstream.playReply = undefined;
    this.fromSeconds = fromSeconds;
    const { result } = await this.playback.start({ fromSeconds, scale: 1, speed: 1 });
    if (upstream?.denied) history.noteRefused(terms.identity.origin);
    if (result === 'cued') return upstream?.playReply?.ok ? history.noteAllowed(terms.permit) : undefined;
    this.fromSeconds = Infinity;
    if (result === 'no-room') throw busy('the store has no room, and nothing in it can be evicted');
    if (!upstream) throw new Refusal(502, 'the title is no longer held');
    throw refusalOf(new OriginError('PLAY', upstream.playReply, upstream.connection), terms.realm);
  }

  private async authorize(): Promise<'allowed' | SourceRefusal> {
    const { source, terms } = this;
    if (!(source instanceof OriginSource)) return 'allowed';
    source.authorized ||= this.parts.history.allows(terms.identity.origin, terms.permit);
    const answer = source.authorized ? 'started' : await source.probe(this.live ? 0 : this.fromSeconds);
    return answer === 'started' ? 'allowed' : answer;
  }
}
