import type { Fields, Packing, Ref } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Cache } from '../cache/cache.js';
import { ARRIVED_SECONDS } from '../cache/planner.js';
import type { Title } from '../cache/title.js';
import { type Event, type InletStatus, UNPACED_FILL } from '../dataplane/native.js';
import { rewindSeconds } from './coverage.js';
import type { Need } from './demand.js';
import type { OriginHistory } from './origin-history.js';
import type { Answer, Landing, Source, SourceEvent } from './source.js';
import { WallClocks } from './wall-clocks.js';

/** An origin's last packet may be this far from the duration that it announced. */
const END_TOLERANCE_SECONDS = 1;
const AT_END_SECONDS = 0.15;
/** How long a silence must last to be the end: at the announced duration, and merely near it. */
const [END_SILENCE_SECONDS, NEAR_END_SILENCE_SECONDS] = [0.7, 2];
/** After this much silence, and then again as often, the source is asked whether it still has the session. */
const DOUBT_SECONDS = 3;
/** The operator is told of a source that has been silent for this long. */
export const STALLED_SECONDS = 3;
/** A track that has sent nothing while another has sent this much is taken to be silent. */
const SILENT_TRACK_SECONDS = 1;
/** A fill this far past a dead end has failed to splice onto it. */
const PASSED_SECONDS = 0.6;
/** Two dead ends this close together are one, as when tracks end at different packets. */
export const SAME_PLACE_SECONDS = 0.2;
/** Following held blocks for this long is cheaper than stopping and asking again with an overlap. */
const BRIDGE_SECONDS = 2;

/**
 * `complete`: it reached the title's end. `cut-short`: the origin said goodbye before that. `mismatch`: it differs
 * from what is held. `stopped`: nobody needs it, or it has brought all that was asked for.
 */
export type Outcome = 'complete' | 'cut-short' | 'mismatch' | 'failed' | 'stopped';

/**
 * Who makes the requests. A fill that the `viewer` drives only records a play that is passed through. A multicast group
 * is a `source` that sends unasked, until its owner ends the fill.
 */
export type Driver = 'viewer' | 'cache' | 'source';

export type FillState =
  | { readonly kind: 'starting'; readonly driver: Driver }
  | { readonly kind: 'running'; readonly driver: Driver }
  | { readonly kind: 'paused'; readonly driver: Driver }
  | { readonly kind: 'done'; readonly driver: Driver; readonly outcome: Outcome };

export type FillEvent = { readonly kind: 'progress' | 'joined' } | { readonly kind: 'done'; readonly outcome: Outcome };

export interface FillOrder {
  readonly source: Source;
  /** Where the source is asked to start. That is before the target, if the fill must be spliced to held blocks. */
  readonly fromSeconds: number;
  /** The first moment that is missing. */
  readonly targetSeconds: number;
  readonly driver: Driver;
}

export interface SavedFill {
  readonly title: Ref<Title>;
  /** There is none if the fill has ended, or ends with the hand-over. */
  readonly source: Ref<Source> | undefined;
  readonly order: Omit<FillOrder, 'source'>;
  readonly fields: Fields;
}

/** Stored blocks name the fill that wrote them, so the count goes on across a hand-over. */
export const fillIds = { last: 0 };

/** One request to a source, from its answer to its end. The packets themselves go from the inlets to the store. */
export class Fill {
  readonly id: number;
  readonly source: Source;
  state: FillState;
  /** Where the source said that it would start. */
  startSeconds: number;
  /** Of a live title: the origin's own position at the title's zero. */
  originZeroSeconds: number;
  /** It has run into held blocks with the same content. */
  joined = false;
  /** The viewer who drives it has asked the origin to pause or seek, and has no answer yet. */
  steered = false;

  private readonly scope: Scope;
  private readonly statuses = new Map<number, InletStatus>();
  private readonly clocks: WallClocks;
  private untilSeconds = Infinity;
  /** Undefined once the origin's delay has been measured. */
  private askedAtMs: number | undefined;
  /** The silence after which the source is next asked about its session. It is Infinity while a question is open. */
  private doubtAtSeconds = DOUBT_SECONDS;
  private toldOfSilence = false;

  constructor(
    parent: Scope,
    private readonly cache: Omit<Cache, 'recall'>,
    private readonly history: Pick<
      OriginHistory,
      'noteDelay' | 'noteGoodbye' | 'saysGoodbye' | 'noteIntake' | 'noteSilence'
    >,
    readonly title: Title,
    readonly order: FillOrder,
    private readonly emit: (event: FillEvent) => void,
  ) {
    const { source, driver } = order;
    fillIds.last = (fillIds.last % (UNPACED_FILL - 1)) + 1;
    this.id = fillIds.last + (source.unpaced ? UNPACED_FILL : 0);
    this.scope = parent.child();
    this.source = source;
    this.state = { kind: 'starting', driver };
    this.startSeconds = this.originZeroSeconds = order.fromSeconds;
    this.askedAtMs = parent.nowMs();
    this.clocks = new WallClocks(title);

    const trackCount = source.inlets.size;
    cache.evictor.fillingTracks += trackCount;
    source.onEvent = (event) => this.hear(event);
    this.scope.own(() => {
      cache.evictor.fillingTracks -= trackCount;
      source.onEvent = undefined;
    });
  }

  /** The furthest that any track has come. */
  get headSeconds(): number | undefined {
    const positions = [...this.statuses.values()].flatMap(({ position }) => position ?? []);
    return positions.length > 0 ? Math.max(...positions) : undefined;
  }

  /** It records a play that is passed through, whose viewer has closed its connection. */
  get abandoned(): boolean {
    return this.state.driver === 'viewer' && !this.source.connected;
  }

  get silentSeconds(): number {
    return Math.min(...[...this.statuses.values()].map((status) => status.silentSeconds));
  }

  /** Undefined if its title is gone. The source, if it is handed over, must have been saved. */
  save(packing: Packing): SavedFill | undefined {
    const { id, startSeconds, originZeroSeconds, joined, statuses, untilSeconds, askedAtMs } = this;
    const { fromSeconds, targetSeconds, driver } = this.order;
    const title = packing.refTo(this.title);
    const source = ['running', 'paused'].includes(this.state.kind) ? packing.refTo(this.source) : undefined;
    const goesOn = source !== undefined || this.state.kind === 'done';
    const state: FillState = goesOn ? this.state : { kind: 'done', driver: this.state.driver, outcome: 'stopped' };
    const fields = { id, state, startSeconds, originZeroSeconds, joined, statuses, untilSeconds, askedAtMs };
    return (
      title && packing.once(this, () => ({ title, source, order: { fromSeconds, targetSeconds, driver }, fields }))
    );
  }

  restore({ fields }: SavedFill): this {
    Object.assign(this, fields);
    if (this.state.kind === 'done') this.scope.close();
    return this;
  }

  /** Asks the source for the media. `onLanding` runs just before the first packet is recorded. */
  async begin(onLanding?: (landing: Landing) => void): Promise<Answer> {
    const answer = await this.source.request(this.title, this.order.fromSeconds, (landing) => {
      if (this.scope.closed) return;
      // A fill that starts with an overlap is placed by its content. Any other has only the origin's word.
      const unplaced = landing.certainty === 'unknown' && this.order.fromSeconds === this.order.targetSeconds;
      if (unplaced || landing.forbidden) this.cache.catalogue.retire(this.title);
      this.startSeconds = landing.startSeconds;
      onLanding?.(landing);
      this.record(landing);
    });
    if (this.scope.closed) return answer === 'started' && this.headSeconds === undefined ? 'failed' : answer;
    if (answer !== 'started') this.finish('failed');
    return answer;
  }

  /** Starts to record what the source is sending. */
  record(landing: Landing): void {
    const { title } = this;
    this.startSeconds = landing.startSeconds;
    this.originZeroSeconds = landing.statedSeconds ?? this.originZeroSeconds;
    this.untilSeconds = landing.untilSeconds ?? Infinity;
    this.cache.evictor.replenish();
    this.cache.accounting.save(title);
    for (const [track, inlet] of this.source.inlets) {
      const { live, clockZeroSeconds: clockZero } = title.identity;
      inlet.record({ ...landing.anchorOf(track), fill: this.id, track: title.track(track), live, clockZero });
    }
    this.state = { kind: 'running', driver: this.state.driver };
  }

  /** From now on the cache decides when the source pauses and stops. */
  takeOver(): void {
    this.state = { ...this.state, driver: 'cache' };
  }

  /** Whether the packets that a viewer is missing will come from this fill. */
  serves({ track, deadEnd, writer, layers = Infinity }: Need): boolean {
    if (writer !== 0) return writer === this.id;
    // Only its own viewer can resume a play that is passed through.
    if (this.abandoned || (this.state.kind === 'paused' && this.state.driver === 'viewer')) return false;
    const status = this.statuses.get(track);
    if (!this.source.inlets.has(track) || status?.merged || layers > (this.source.layers ?? Infinity)) return false;
    if (deadEnd < Math.min(this.startSeconds, this.order.targetSeconds) - SAME_PLACE_SECONDS) return false;
    const head = status?.position ?? this.startSeconds;
    const reach = Math.min(this.untilSeconds, Math.max(head, this.order.targetSeconds) + BRIDGE_SECONDS);
    return deadEnd >= head - PASSED_SECONDS && deadEnd <= reach;
  }

  /** Reads where the tracks are, and notices an end that came without a word. A `shared` fill has other viewers. */
  poll(shared: boolean): void {
    if (this.state.kind !== 'running') return;
    this.readStatuses();
    const { headSeconds, silentSeconds, source } = this;
    if (headSeconds !== undefined) this.measureDelay(headSeconds);
    this.reportHealth();
    if (source.watch) return source.watch(headSeconds, silentSeconds);

    if (silentSeconds < END_SILENCE_SECONDS && this.doubtAtSeconds < Infinity) this.doubtAtSeconds = DOUBT_SECONDS;
    if (silentSeconds < END_SILENCE_SECONDS) return;
    if (source.lost) return this.finish('failed');
    if (this.abandoned && !this.atEnd(headSeconds ?? 0)) return this.finish('stopped');
    if ((headSeconds ?? -Infinity) >= this.untilSeconds - END_TOLERANCE_SECONDS) return this.finish('stopped');
    if (headSeconds !== undefined && silentSeconds >= this.endSilenceSeconds(headSeconds)) return this.confirmEnd();
    // A lone viewer's origin gets no request that the viewer did not make.
    if (silentSeconds >= this.doubtAtSeconds && (shared || this.state.driver === 'cache')) this.doubt();
  }

  readStatuses(): void {
    const { title } = this;
    for (const [track, inlet] of this.source.inlets) this.statuses.set(track, inlet.status());
    const sent = (this.headSeconds ?? -Infinity) - this.startSeconds;
    for (const [track, { position, misdated, scrambled, retimedFrom = Infinity }] of this.statuses) {
      if (misdated) this.cache.catalogue.retire(title);
      title.scrambled ||= scrambled;
      title.retimedSeconds = Math.min(title.retimedSeconds, retimedFrom);
      if (position !== undefined) title.silent.delete(track);
      else if (sent >= SILENT_TRACK_SECONDS) this.noteSilent(track);
    }
  }

  pause(): void {
    const { kind, driver } = this.state;
    if (kind !== 'running') return;
    this.state = { kind: 'paused', driver };
    for (const inlet of this.source.inlets.values()) inlet.pause();
    this.readStatuses();
    if (driver === 'cache') this.expect(this.source.pause(), 'stopped');
  }

  resume(): void {
    const { kind, driver } = this.state;
    if (kind === 'done' || (kind !== 'paused' && driver === 'cache')) return;
    this.state = { kind: 'running', driver };
    for (const inlet of this.source.inlets.values()) inlet.resume();
    if (driver === 'cache') this.expect(this.source.resume(this.headSeconds ?? this.startSeconds), 'failed');
  }

  /** Stops recording. Whether the source is then told to stop is for the scheduler to decide. */
  finish(outcome: Outcome): void {
    if (this.state.kind === 'done') return;
    this.state = { kind: 'done', driver: this.state.driver, outcome };
    this.reportHealth();
    for (const inlet of this.source.inlets.values()) inlet.stop();
    this.scope.close();
    if (this.source.unpaced) this.scope.spawn(this.source.close());
    this.emit({ kind: 'done', outcome });
  }

  /** The source has sent all that it will. `damaged` are the tracks whose last packets did not arrive. */
  end(damaged: ReadonlySet<number> = new Set()): void {
    if (this.state.kind === 'starting' || this.state.kind === 'done') return;
    this.readStatuses();
    if (this.untilSeconds < Infinity) return this.finish('stopped');
    // A peer ends only where its copy does, and a thin copy's last frame may come well before that.
    const early = !this.source.unpaced && !this.nearEnd(this.headSeconds ?? -Infinity);
    if (this.title.identity.live || early) return this.finish('cut-short');
    for (const [track, inlet] of this.source.inlets) {
      if (!damaged.has(track)) inlet.end();
      if (this.statuses.get(track)?.position === undefined) this.noteSilent(track);
    }
    this.finish('complete');
  }

  private hear(event: SourceEvent): void {
    const { origin } = this.title.identity;
    switch (event.kind) {
      case 'inlet':
        return this.hearInlet(event.event);
      case 'ended':
        this.history.noteGoodbye(origin);
        this.title.endNotice = event.notice ?? this.title.endNotice;
        return this.end(event.damaged);
      case 'hung-up':
        this.readStatuses();
        return this.atEnd(this.headSeconds ?? -Infinity) && !this.history.saysGoodbye(origin) ? this.end() : undefined;
      case 'broke':
        this.readStatuses();
        return this.finish(event.outcome);
      case 'clock':
        return this.clocks.note(event, this.scope.unixMs() / 1000, this.order.fromSeconds > 0);
    }
  }

  private hearInlet({ kind }: Event): void {
    if (kind === 'mismatch') return this.finish('mismatch');
    this.joined ||= kind === 'joined';
    if (kind !== 'sealed') return this.emit({ kind: kind === 'joined' ? kind : 'progress' });
    const { accounting, evictor } = this.cache;
    accounting.hint(this.title, this.headSeconds ?? this.startSeconds);
    accounting.count(this.title);
    evictor.replenish();
    accounting.save(this.title);
  }

  private reportHealth(): void {
    const { source, history, state } = this;
    const { origin } = this.title.identity;
    // Peers and captures are no origins, and multicast channels keep counts of their own.
    if (source.unpaced || state.driver === 'source') return;
    for (const inlet of source.inlets.values()) history.noteIntake(origin, inlet.takeIntake(), source.warming);
    const silent = state.kind === 'running' && this.silentSeconds >= STALLED_SECONDS && this.statuses.size > 0;
    if (silent && !this.toldOfSilence) history.noteSilence(origin, this.headSeconds !== undefined);
    this.toldOfSilence = silent;
  }

  private noteSilent(track: number): void {
    if (this.title.runs(track, 1).length === 0) this.title.silent.add(track);
  }

  /** The rewind to a key frame depends on the place, so the scheduler adds that itself. */
  private measureDelay(headSeconds: number): void {
    const { fromSeconds, targetSeconds } = this.order;
    if (this.askedAtMs === undefined || headSeconds < targetSeconds - ARRIVED_SECONDS) return;
    const seconds = (this.scope.nowMs() - this.askedAtMs) / 1000;
    this.askedAtMs = undefined;
    if (fromSeconds === targetSeconds || this.source.unpaced) return;
    const rewind = rewindSeconds(this.cache.store, this.title, [...this.source.inlets.keys()], targetSeconds);
    this.history.noteDelay(this.title.identity.origin, seconds - rewind);
  }

  private nearEnd(headSeconds: number): boolean {
    const { endless, durationSeconds = 0 } = this.title.identity;
    return !endless && headSeconds >= durationSeconds - END_TOLERANCE_SECONDS;
  }

  private atEnd(headSeconds: number): boolean {
    const { live, durationSeconds = Infinity } = this.title.identity;
    const endCode = [...this.statuses.values()].some((status) => status.endCode);
    return !live && this.nearEnd(headSeconds) && (endCode || headSeconds >= durationSeconds - AT_END_SECONDS);
  }

  private endSilenceSeconds(headSeconds: number): number {
    const { live, durationSeconds } = this.title.identity;
    if (live || !this.nearEnd(headSeconds) || (durationSeconds === undefined && !this.source.confirmEnd))
      return Infinity;
    return this.atEnd(headSeconds) ? END_SILENCE_SECONDS : NEAR_END_SILENCE_SECONDS;
  }

  private confirmEnd(): void {
    const { source, title, headSeconds = 0 } = this;
    if (this.state.driver === 'viewer') return this.end();
    this.question(
      () => source.confirmEnd?.(title, headSeconds) ?? source.isAlive(),
      () => this.end(),
    );
  }

  private doubt(): void {
    // A fill that starts inside held blocks has something to send there, so its silence cannot be content.
    if (this.headSeconds === undefined && this.order.fromSeconds < this.order.targetSeconds)
      return this.finish('failed');
    this.question(() => this.source.isAlive());
  }

  /** Puts a question about a silence to the source. The answer counts only if the silence lasts until it comes. */
  private question(ask: () => Promise<boolean>, onYes?: () => void): void {
    if (this.doubtAtSeconds === Infinity) return;
    this.doubtAtSeconds = Infinity;
    const { headSeconds } = this;
    const hear = (yes: boolean): void => {
      this.doubtAtSeconds = DOUBT_SECONDS;
      if (this.state.kind !== 'running') return;
      this.readStatuses();
      if (this.headSeconds !== headSeconds) return;
      this.doubtAtSeconds += this.silentSeconds;
      if (yes) onYes?.();
      else this.finish('failed');
    };
    this.scope.spawn(ask().then(hear));
  }

  private expect(exchange: Promise<boolean>, otherwise: Outcome): void {
    this.scope.spawn(exchange.then((done) => (done ? undefined : this.finish(otherwise))));
  }
}
