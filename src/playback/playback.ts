import type { Arrival, Fields, Later, Packing, Ref } from '../base/handover.js';
import type { Cancel } from '../base/clock.js';
import { type Scope, TICK_MS } from '../base/scope.js';
import type { Cache } from '../cache/cache.js';
import type { Title } from '../cache/title.js';
import type { Settings } from '../config/settings.js';
import type { Event } from '../dataplane/native.js';
import type { MissReason } from '../telemetry/reasons.js';
import type { Delivery, Telemetry } from '../telemetry/telemetry.js';
import { awaitsParameterSets, heldStretchAt, isTrickPlay, isWorthReading, type PlayRequest } from './coverage.js';
import { CurrentCopy, type SavedCopy } from './current-copy.js';
import type { Demand, DemandEvent, Need } from './demand.js';
import { Evidence, type SavedEvidence } from './evidence.js';
import type { FillScheduler, RestoreFill } from './fill-scheduler.js';
import type { FillSchedulers } from './fill-schedulers.js';
import { type Fill, STALLED_SECONDS } from './fill.js';
import type { OriginHistory } from './origin-history.js';
import { PassedPlay, type SavedPassedPlay } from './passed-play.js';
import * as path from './path.js';
import { Playhead, type SavedPlayhead } from './playhead.js';
import { PlaybackTelemetry } from './playback-telemetry.js';
import type { PlaybackView } from './sessions.js';
import type { Landing, Source } from './source.js';
import { type Started, Starter } from './starter.js';
import type { Viewer } from './viewer.js';
import { type SavedViewing, ViewingLog } from './viewing-log.js';

const POLL_MS = 20;
/** How long a viewer's request waits for the moment at which its stream can be taken over. */
const MAX_TAKE_OVER_WAIT_MS = 200;
const MAX_FALSE_STARTS = 3;

export type PlaybackState =
  /** Nothing has been played yet. */
  | { readonly kind: 'idle' }
  /** The viewer's requests go to the origin, and the origin's packets to the viewer, both unchanged. */
  | { readonly kind: 'passing'; readonly paused: boolean; readonly play: PassedPlay }
  /** The cursor stands at its old place while a new one is found. */
  | { readonly kind: 'seeking' }
  /** The cursor stands at the new place, until the viewer has had its answer. */
  | { readonly kind: 'cued'; readonly fastSeconds: number }
  | { readonly kind: 'playing' }
  | { readonly kind: 'paused' }
  /** A live source has gone, and is being asked for again. */
  | { readonly kind: 'waiting' }
  | { readonly kind: 'ended' }
  | { readonly kind: 'closed' };

export interface PlaybackParts {
  readonly cache: Cache;
  readonly schedulers: FillSchedulers;
  readonly history: OriginHistory;
  readonly settings: Settings;
  readonly telemetry: Telemetry;
}

export interface SavedPlayback {
  readonly title: Ref<Title> | undefined;
  /** It may name fills that run through other viewers' sessions. */
  readonly rest: Later<{
    readonly state:
      | Exclude<PlaybackState, { kind: 'passing' }>
      | { readonly kind: 'passing'; readonly paused: boolean; readonly play: SavedPassedPlay };
    readonly head: SavedPlayhead;
    readonly copy: SavedCopy;
    readonly evidence: SavedEvidence;
    readonly log: SavedViewing;
    readonly fields: Fields & { readonly missReason: MissReason | undefined };
  }>;
}

export type InheritedPlayback = Arrival<SavedPlayback>;

/** Opens a playback that ends with `scope`. It is all that a protocol needs to have of this layer. */
export type OpenPlayback = (scope: Scope, viewer: Viewer, inherited?: InheritedPlayback) => Playback;

/** One viewer's way through a title, whatever the protocol: where its media comes from, and what it needs next. */
export class Playback {
  state: PlaybackState = { kind: 'idle' };
  delivery: Delivery | undefined;
  readonly head: Playhead;
  readonly evidence: Evidence;

  private readonly scope: Scope;
  private readonly log: ViewingLog;
  private readonly telemetry: PlaybackTelemetry;
  private readonly copy: CurrentCopy;
  private readonly starter: Starter;
  /** The start that is under way. A newer one, a pause or the close ends it. */
  private attempt: Scope | undefined;
  private falseStarts = 0;
  private rejoinedAtMs = -Infinity;

  constructor(
    parent: Scope,
    private readonly parts: PlaybackParts,
    private readonly viewer: Viewer,
    inherited?: InheritedPlayback,
  ) {
    const { cache, settings, telemetry } = parts;
    this.scope = parent.child();
    this.head = new Playhead(parent, settings, viewer);
    this.evidence = new Evidence(this.scope, parts, viewer, {
      onMatch: (held, offsetSeconds) => !this.attempt && this.moveToMatch(held, offsetSeconds),
      onOver: (reason) => this.count(reason),
    });
    this.log = new ViewingLog(parent, cache.accounting, telemetry, {
      position: () => this.positionSeconds(),
      sentBytes: () => this.head.sentBytes,
    });
    this.copy = new CurrentCopy(
      parts,
      viewer,
      this.head,
      {
        source: viewer.source,
        tracks: viewer.tracks,
        viewer: viewer.address,
        quality: this.head.quality,
        activity: () => this.activity(),
        pace: () => this.head.pace,
        // A viewer who waits for a live source has no place in the new copy yet, only its position at the origin.
        positionSeconds: () => (this.state.kind === 'waiting' ? this.copy.originSeconds : this.positionSeconds()),
        needs: () => this.needs(),
        calm: this.head.calm,
        lendsSource: () => this.state.kind !== 'passing' && !this.attempt,
        startsAlone: () => this.state.kind === 'idle' && !this.evidence.trusts(this.title),
        onEvent: (event) => this.onDemandEvent(event),
      },
      inherited?.unpacking.get(inherited.saved.title),
    );
    this.telemetry = new PlaybackTelemetry(parent, telemetry, viewer, this.copy, () => this.positionSeconds());
    this.starter = new Starter(cache, viewer, this.head, this.copy, this.evidence);
    this.scope.onTick(() => this.tick());
    this.scope.own(() => this.close(false));
    if (inherited) this.restore(inherited);
  }

  get title(): Title {
    return this.copy.title;
  }

  /** The play has been ended because its source failed, and not because the title is over. */
  get cutOff(): boolean {
    return this.copy.place === 'finishing';
  }

  /** No start is under way, so all that it is can be saved. */
  get resting(): boolean {
    return !this.attempt && this.state.kind !== 'seeking' && this.state.kind !== 'cued';
  }

  get liveSource(): Source | undefined {
    return this.copy.liveSource;
  }

  private get scheduler(): FillScheduler {
    return this.copy.scheduler;
  }

  private get live(): boolean {
    return this.viewer.identity.live;
  }

  private get passed(): PassedPlay | undefined {
    return this.state.kind === 'passing' ? this.state.play : undefined;
  }

  positionSeconds(): number {
    return (
      this.passed?.positionSeconds() ??
      (this.state.kind === 'idle' ? this.head.startSeconds : this.head.positionSeconds)
    );
  }

  /** How long a play that is passed through has had no media. */
  silentSeconds(): number | undefined {
    return this.passed?.silentSeconds;
  }

  view(): PlaybackView & { readonly state: 'ready' | 'playing' | 'paused' | 'ended' } {
    const { state } = this;
    const passing = state.kind === 'passing' && (state.paused ? 'paused' : state.play.ended ? 'ended' : 'playing');
    const plain = state.kind === 'waiting' ? 'playing' : state.kind;
    return {
      state: passing || (plain === 'playing' || plain === 'paused' || plain === 'ended' ? plain : 'ready'),
      title: this.title.id,
      missReason: this.telemetry.missReason,
      silentSeconds: this.stalledSeconds(),
      ...this.head.view(),
    };
  }

  /** Starts a play: from the store, from a peer, or else through the origin. A cursor that is cued waits for `play`. */
  async start(request: PlayRequest): Promise<Started> {
    const before = this.state;
    const attempt = this.beginAttempt();
    const goBack = this.copy.place === 'placed' ? this.copy.bookmark(attempt) : undefined;
    const started = await this.findStart(attempt, request, false).finally(() => this.endAttempt(attempt));
    if (started.result === 'cued' || started.result === 'passed' || this.attempt || this.scope.closed) return started;
    // A seek that has failed leaves the viewer where it was.
    goBack?.();
    if (this.state.kind === 'seeking' || this.state.kind === 'cued') {
      this.state = before.kind === 'idle' || before.kind === 'ended' ? before : { kind: 'paused' };
      if (before.kind === 'playing' || before.kind === 'waiting') this.play();
    }
    return started;
  }

  /** Passes on a request to go on from where a play that is passed through has got to. */
  async resumePassing(): Promise<Started> {
    const attempt = this.beginAttempt();
    return this.passThrough(attempt, undefined).finally(() => this.endAttempt(attempt));
  }

  /** Passes on the viewer's own pause. One that is `deferred` to a later point ends the recording here. */
  async passPause<Reply extends { readonly ok: boolean }>(
    deferred: boolean,
    send: () => Promise<Reply | undefined>,
  ): Promise<Reply | undefined> {
    // The stream must not be taken over while the origin may be stopping it.
    const attempt = this.beginAttempt();
    const reply = await send().finally(() => this.endAttempt(attempt));
    if (!reply?.ok || this.state.kind !== 'passing') return reply;
    this.log.end();
    this.evidence.stopComparing();
    this.state = { ...this.state, paused: true };
    if (this.live || deferred) this.scheduler.reclaim(this.viewer.source);
    else this.passed?.fill?.pause();
    return reply;
  }

  /** If others depend on the stream that this viewer is passed, the cache takes it over so that it can go on. */
  async leaveSharedStream(): Promise<void> {
    for (let waitedMs = 0; waitedMs < MAX_TAKE_OVER_WAIT_MS && !this.takeOverIfShared(); waitedMs += POLL_MS)
      await this.scope.sleep(POLL_MS);
  }

  /** False if it should be taken over and cannot be just now. */
  takeOverIfShared(): boolean {
    const fill = this.state.kind === 'passing' && !this.state.paused ? this.state.play.fill : undefined;
    return !fill || !this.scheduler.othersNeed(fill, this.copy.demand) || this.takeOver();
  }

  /** Lets the cursor run until `endSeconds` of the title. A `pausePoint` stops it there without ending the stream. */
  play(endSeconds = this.head.endSeconds, pausePoint?: number): void {
    [this.head.endSeconds, this.head.pauseSeconds] = [endSeconds, pausePoint];
    const { state } = this;
    if (state.kind === 'idle' || state.kind === 'passing' || state.kind === 'closed') return;
    this.state = { kind: 'playing' };
    if (this.copy.place === 'adrift') return this.recover();
    if (!isTrickPlay(this.head.scale)) this.log.begin(this.title, this.delivery);
    this.run(state.kind === 'cued' ? state.fastSeconds : 0);
  }

  pause(): void {
    this.halt(this.state.kind === 'ended' ? 'ended' : 'paused');
  }

  /** Unlike a pause, this lets the fills go. */
  stop(): void {
    this.halt('ended');
  }

  /** With `mayKeepSource`, returns true if the source lives on for other viewers, and is no longer the caller's to close. */
  close(mayKeepSource: boolean): boolean {
    if (this.state.kind === 'closed') return false;
    this.evidence.stopComparing();
    this.log.leave();
    this.state = { kind: 'closed' };
    this.head.forgetCursor();
    const kept = this.scheduler.leave(this.copy.demand, mayKeepSource);
    this.scope.close();
    return kept;
  }

  onCursorEvent({ kind }: Event): void {
    if (kind === 'congested') {
      // A viewer who does not keep up must not hold up those who share its stream, and may need frames dropped.
      if (this.state.kind === 'passing' && this.parts.settings.backPressure) this.takeOver();
      else this.takeOverIfShared();
      return this.head.quality.onCongested();
    }
    this.head.invalidateNeeds();
    this.scheduler.requestReview();
    if (this.state.kind !== 'playing') return;
    if (kind === 'ended' || kind === 'reached') {
      this.log.end();
      if (kind === 'ended' && !this.cutOff) this.viewer.journal?.note('The play has reached the end of the title.');
      this.state = { kind: kind === 'reached' && this.head.pauseSeconds !== undefined ? 'paused' : 'ended' };
    } else if (kind === 'stalled' && !this.cutOff) {
      if (this.live) this.rejoinLive();
      else if (isTrickPlay(this.head.scale)) this.giveUp();
    }
  }

  /** Spares the present copy from a position on, until it is cancelled, although the cursor has gone further. */
  keepFrom(seconds: number): Cancel {
    return this.copy.hold(seconds);
  }

  /** Whether the window of a title that is proven to be live has moved on past the viewer. */
  fellBehind(): boolean {
    const oldest = this.title.runs(this.viewer.tracks[0] ?? 0)[0]?.from ?? Infinity;
    return this.evidence.provesLive && this.positionSeconds() < oldest - path.SAME_START_SECONDS;
  }

  // Going on in another process.

  save(packing: Packing): SavedPlayback {
    const { state, delivery, falseStarts, rejoinedAtMs } = this;
    return {
      title: packing.refTo(this.title),
      rest: packing.later(() => ({
        state: state.kind === 'passing' ? { ...state, play: state.play.save(packing) } : state,
        head: this.head.save(),
        copy: this.copy.save(packing),
        evidence: this.evidence.save(packing),
        log: this.log.save(packing),
        fields: { delivery, missReason: this.telemetry.missReason, falseStarts, rejoinedAtMs },
      })),
    };
  }

  private restore({ saved, unpacking }: InheritedPlayback): void {
    const { schedulers } = this.parts;
    const fillOf: RestoreFill = (fill) => schedulers.restoreFill(fill, unpacking);
    const playOf = (play: SavedPassedPlay): PassedPlay =>
      Object.assign(new PassedPlay(this.scope, this.viewer.source, play, fillOf(play.recording)), play.fields);
    unpacking.later(saved.rest, ({ state, head, copy, evidence, log, fields: { missReason, ...fields } }) => {
      Object.assign(this, fields);
      this.telemetry.missReason = missReason;
      this.state = state.kind === 'passing' ? { ...state, play: playOf(state.play) } : state;
      this.head.restore(head);
      this.copy.restore(copy, fillOf);
      this.evidence.restore(evidence, unpacking, schedulers);
      this.log.restore(log, unpacking);
    });
  }

  // Starting a play.

  private beginAttempt(): Scope {
    this.attempt?.close();
    const [attempt, fill] = [this.scope.child(), this.passed?.fill];
    if (fill) fill.steered = true;
    attempt.own(() => fill && (fill.steered = false));
    return (this.attempt = attempt);
  }

  private endAttempt(attempt: Scope): void {
    attempt.close();
    if (this.attempt === attempt) this.attempt = undefined;
  }

  /** A `seamless` start is the cache's own doing, so the viewer's clock must not jump and no play is counted. */
  private async findStart(scope: Scope, request: PlayRequest, seamless: boolean): Promise<Started> {
    const { kind } = this.state;
    if (kind !== 'passing') {
      this.head.pause();
      this.log.end();
      if (kind !== 'idle') this.state = { kind: 'seeking' };
      this.evidence.stopComparing();
      this.copy.refresh();
    }
    this.head.reviewQuality(this.title);
    this.log.arrive(this.title, request.fromSeconds, this.head.quality.baseOnly);
    if (!seamless) this.log.weigh(this.title, request.fromSeconds);
    const reason = this.parts.cache.catalogue.missReason(this.title);
    const started = await this.starter.find({
      ...{ scope, request, seamless },
      after: () => (this.state.kind === 'idle' ? 'nothing' : this.passed ? 'passing' : 'reading'),
      cue: (granted, awaited) => this.cue(granted, seamless, awaited),
      passThrough: () => this.passThrough(scope, request),
    });
    if (started.result === 'cued') this.delivery = started.delivery;
    if ((started.result === 'cued' || started.result === 'passed') && !seamless && !this.evidence.comparing)
      this.count(reason);
    return started;
  }

  /** Without a request, the viewer is resuming. */
  private async passThrough(attempt: Scope, request: PlayRequest | undefined): Promise<Started> {
    const { inlets } = this.head;
    if (this.state.kind === 'idle') this.head.passThrough();
    if (request) attempt.own(this.scheduler.expect(request.fromSeconds));
    for (const inlet of inlets) inlet.hold();
    const landing = (await this.viewer.passThrough?.()) ?? 'failed';
    if (attempt.closed) return { result: 'failed' };
    if (typeof landing === 'string') {
      for (const inlet of inlets) inlet.resume();
      return { result: landing };
    }

    // Another session may have begun to record here meanwhile, and nothing shows yet that the two get the same.
    const contested = !this.title.verified && path.isGrowingAt(this.situation(), this.positionSeconds());
    const resumed = !request && !contested && this.passed?.isContinuedBy(landing) ? this.passed : undefined;
    resumed?.fill?.resume();
    const play = resumed ?? this.beginPassedPlay(landing, request === undefined);
    this.state = { kind: 'passing', paused: false, play };
    this.log.begin(this.title, this.delivery);
    return { result: 'passed' };
  }

  private beginPassedPlay(landing: Landing, resumed: boolean): PassedPlay {
    this.log.end();
    this.evidence.stopComparing();
    this.head.notePassedPlay(landing.startSeconds);
    this.delivery = this.live ? 'live' : 'miss';
    return new PassedPlay(this.scope, this.viewer.source, landing, this.starter.record(landing, resumed));
  }

  private cue(request: PlayRequest, seamless: boolean, awaited?: Fill): boolean {
    const fastSeconds = this.head.seek(this.title, request, seamless, awaited);
    if (fastSeconds === undefined) return false;
    this.passed?.fill?.takeOver();
    this.state = { kind: 'cued', fastSeconds };
    this.copy.fill = awaited;
    this.copy.notePlaced();
    return true;
  }

  // Moving between the origin's stream, the store, and copies of the title.

  /** Moves the viewer to the public copy if that is safe and useful. False if it can be decided only later. */
  private moveToMatch(publicCopy: FillScheduler, offsetSeconds: number): boolean {
    const { viewer, head } = this;
    if (!viewer.mayUseStore() || !head.canSwitch) return true;
    const situation = { ...this.situation(), title: publicCopy.title, fills: publicCopy.dependableFills };
    const choice = path.choiceOnMatch(situation, this.positionSeconds() + offsetSeconds, this.evidence.provesLive);
    if (choice === 'stay') return true;
    if (choice === 'supersede') {
      this.title.verified = publicCopy.title.verified;
      this.parts.cache.catalogue.publish(this.title);
      publicCopy.supersede(-offsetSeconds);
      return true;
    }
    if (awaitsParameterSets(situation.store, this.title, head.reader)) return false;
    if (this.state.kind === 'passing' ? !this.takeOver() : this.state.kind !== 'playing') return false;
    if (!head.switchTo(publicCopy.title, offsetSeconds)) return false;

    this.copy.moveTo(publicCopy.title);
    this.copy.notePlaced();
    this.evidence.note(publicCopy.title, 'matched');
    if (!viewer.source.busy) this.scope.spawn(viewer.source.halt());
    const whole = this.live || heldStretchAt(this.title, head.reader, this.positionSeconds())?.last;
    this.delivery = this.live ? 'live' : whole ? 'hit' : 'partial';
    this.log.amend(this.title, this.delivery);
    this.run(this.live ? 0 : head.fastStartSeconds);
    return true;
  }

  /** Turns a viewer who is passed through into a cursor at its own fill's write position, with no break. */
  private takeOver(): boolean {
    const { state } = this;
    const fill = state.kind === 'passing' && !state.paused && !this.attempt ? state.play.fill : undefined;
    if (!fill || !this.head.takeOver()) return false;
    fill.takeOver();
    this.state = { kind: 'playing' };
    this.copy.notePlaced();
    this.run(0);
    return true;
  }

  /** The cursor has run out of a live title, because its window has moved on or its source has gone. */
  private rejoinLive(): void {
    const { head, copy, scheduler: old } = this;
    const { provesLive } = this.evidence;
    const elapsedSeconds = this.positionSeconds() - (head.joinedSeconds ?? 0);
    copy.moveOnLive(provesLive);
    const { scheduler: next } = this;
    if (old.successorOffsetSeconds !== undefined && head.switchTo(next.title, old.successorOffsetSeconds))
      return this.copy.notePlaced();
    const fill = [...next.fills].find(({ headSeconds }) => headSeconds !== undefined);
    const moved = this.copy.place === 'adrift';
    // If the newest key frame leads nowhere either, it is not sent again and again.
    const tooSoon = !moved && this.scope.nowMs() - this.rejoinedAtMs < TICK_MS;
    const fromSeconds = provesLive || !fill ? Infinity : Math.max(0, copy.originSeconds - fill.originZeroSeconds);
    if (!fill || tooSoon || !this.cue({ fromSeconds, scale: 1, speed: 1 }, !moved)) {
      if (this.state.kind !== 'waiting') this.telemetry.noteWaiting();
      this.state = { kind: 'waiting' };
      return next.requestReview();
    }
    this.rejoinedAtMs = this.scope.nowMs();
    this.viewer.journal?.notePlaying('The viewer goes on from the last key frame of the live title.');
    if (moved) head.joinedSeconds = head.startSeconds - elapsedSeconds;
    this.play(Infinity);
    const held = copy.liveRival();
    if (held) this.evidence.compare({ held, own: fill, certainty: 'stated', resumed: true });
  }

  /** Carries on from the same position in the title's present version. */
  private recover(): void {
    if (this.state.kind === 'paused') this.copy.place = 'adrift';
    if (this.state.kind !== 'playing' || this.attempt) return;
    if (this.live) return this.rejoinLive();
    const { scale, speed } = this.head;
    const request = { fromSeconds: this.positionSeconds(), scale, speed: Math.min(speed, 1) };
    const attempt = this.beginAttempt();
    const carryOn = ({ result }: Started): void => {
      if (attempt.closed) return;
      this.endAttempt(attempt);
      if (result !== 'cued') this.finish();
      this.play(this.head.endSeconds, this.head.pauseSeconds);
    };
    this.scope.spawn(this.findStart(attempt, request, true).then(carryOn));
  }

  private giveUp(): void {
    const layered = (this.title.layerRates?.length ?? 1) > 1 && !isTrickPlay(this.head.scale);
    const settles = this.viewer.origin !== 'required' && layered && !this.head.takesAnyLayers;
    if (!settles || this.copy.place !== 'placed') return this.finish();
    this.head.takesAnyLayers = true;
    this.onDemandEvent('layers-known');
  }

  private finish(): void {
    if (!this.cutOff)
      this.viewer.journal?.noteTrouble('The origin has failed to send the rest, so the play ends with what is cached.');
    this.copy.place = 'finishing';
    if (this.state.kind === 'waiting') this.state = { kind: 'playing' };
    this.head.finish();
  }

  private halt(kind: 'paused' | 'ended'): void {
    if (this.state.kind === 'closed') return;
    if (this.attempt && this.state.kind === 'seeking') this.copy.place = 'adrift';
    if (this.attempt) this.endAttempt(this.attempt);
    this.head.pause();
    this.log.end();
    this.state = { kind };
    this.scheduler.requestReview();
  }

  private run(fastSeconds: number): void {
    this.head.run(this.title, fastSeconds);
    this.scheduler.requestReview();
  }

  // What the scheduler and the passing of time bring.

  private onDemandEvent(event: DemandEvent): void {
    if (event === 'superseded') return void this.takeOver();
    if (event === 'layers-known') return this.head.applyQuality(this.title);
    if (this.state.kind === 'passing' || this.state.kind === 'idle') return;
    if (event === 'recover') this.recover();
    else this.giveUp();
  }

  private tick(): void {
    const { head, state } = this;
    const { fill } = this.copy;
    this.log.tick(this.head.pace);
    const ended = this.passed?.ended ?? (state.kind === 'ended' && !this.cutOff);
    this.telemetry.watchForStall(state.kind !== 'waiting' && this.stalledSeconds() !== undefined, ended);
    if (fill?.joined) this.evidence.noteJoin(fill, this.scheduler.fills);
    if (this.live && !this.evidence.comparing) this.copy.offerLive();
    if (state.kind === 'passing') return this.tickPassing(state.play);
    if (state.kind === 'waiting') return this.rejoinLive();
    if (state.kind !== 'playing') return;
    head.tick(this.title);
    if (fill?.state.kind !== 'done') return;
    this.copy.fill = undefined;
    // If the fill ended before its first packet, the cursor has no place at all.
    if (head.placed) this.falseStarts = 0;
    else if (++this.falseStarts < MAX_FALSE_STARTS && !this.cutOff) this.recover();
    else this.finish();
  }

  private tickPassing(play: PassedPlay): void {
    play.tick();
    const { title, viewer } = this;
    if (!play.fill?.joined || !this.evidence.trusts(title) || !viewer.mayUseStore()) return;
    const position = this.positionSeconds();
    const worthwhile = isWorthReading(this.parts.cache.store, title, this.head.reader, position);
    if (worthwhile && path.canLeaveOrigin(this.situation(), position)) this.takeOver();
  }

  private activity(): ReturnType<Demand['activity']> {
    const { state } = this;
    if (state.kind === 'waiting') return 'waiting';
    const paused = state.kind === 'paused' || state.kind === 'seeking' || (state.kind === 'passing' && state.paused);
    return paused ? 'paused' : 'playing';
  }

  private needs(): Need[] {
    const { state, head } = this;
    if (state.kind === 'passing') return state.play.needs(this.viewer.tracks);
    if (this.copy.place !== 'placed' || state.kind === 'ended' || isTrickPlay(head.scale)) return [];
    // Until a cued play runs, the end that is known is that of the play before it.
    return head.needs(this.copy.fill, state.kind === 'cued' ? Infinity : head.endSeconds);
  }

  private situation(): path.Situation {
    return this.starter.situation(this.state.kind === 'idle' || this.state.kind === 'passing');
  }

  /** How long the source on which the viewer depends has sent nothing, if that is long enough to be worth telling. */
  private stalledSeconds(): number | undefined {
    const { state, passed, telemetry } = this;
    if (state.kind === 'waiting') return telemetry.waitedSeconds;
    if (this.activity() !== 'playing' || state.kind === 'ended' || passed?.ended) return undefined;
    const seconds = passed?.silentSeconds ?? telemetry.silenceOfFills() ?? 0;
    return seconds >= STALLED_SECONDS && seconds < Infinity ? Math.round(seconds) : undefined;
  }

  private count(reason: MissReason): void {
    this.telemetry.countPlay(this.delivery, reason, this.head.startSeconds);
  }
}
