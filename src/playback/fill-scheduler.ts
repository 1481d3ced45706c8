import type { Cancel } from '../base/clock.js';
import type { Packing, Ref, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Cache } from '../cache/cache.js';
import { ARRIVED_SECONDS, fillStart } from '../cache/planner.js';
import type { Title } from '../cache/title.js';
import type { Settings } from '../config/settings.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { type Demand, idleDemand, type Need } from './demand.js';
import { Fill, type FillEvent, type FillOrder, type Outcome, type SavedFill } from './fill.js';
import type { OriginHistory } from './origin-history.js';
import type { FillHost, Peers } from './peers.js';
import { Prefetcher } from './prefetcher.js';
import { Outage } from './retries.js';
import type { Answer, Source } from './source.js';

const DEMANDS_PER_WAIT_MS = 100;
/** How long before a viewer needs them blocks are brought back from the disk. */
const RECALL_SECONDS = 5;

export interface SchedulerParts {
  readonly cache: Cache;
  readonly history: OriginHistory;
  readonly settings: Pick<Settings, 'prefetchSeconds' | 'reconnectSeconds'>;
  readonly telemetry: Pick<Telemetry, 'counters' | 'countFillFault'>;
}

export interface SchedulerHooks {
  /** Whether a viewer of any title is standing still for this origin, so that prefetches should wait. */
  isUrgent(origin: string): boolean;
  peersFor(host: FillHost): Peers | undefined;
  onClosed(): void;
}

export interface SavedScheduler {
  readonly title: Ref<Title> | undefined;
  readonly fills: readonly (SavedFill | undefined)[];
  readonly latestFill: SavedFill | undefined;
  readonly orphans: readonly (Ref<Source> | undefined)[];
  readonly sequel: { readonly title: Ref<Title> | undefined; readonly fromSeconds: number } | undefined;
  readonly successorOffsetSeconds: number | undefined;
}

/** Returns the one fill that stands for a saved one, wherever that is named. */
export type RestoreFill = (saved: SavedFill | undefined) => Fill | undefined;

/** Fetches one title for all who want it: starts fills in time, shares them, and stops them when no one is left. */
export class FillScheduler {
  readonly demands = new Set<Demand>();
  readonly fills = new Set<Fill>();
  readonly peers: Peers | undefined;
  /** Some viewer is standing still for this title. */
  urgent = false;
  /** How much later the times of the live title that has replaced this one are. */
  successorOffsetSeconds: number | undefined;
  /** The copy in which viewers carry on who ran out of this live title at that position of the origin's. */
  sequel: { readonly title: Title; readonly fromSeconds: number } | undefined;
  /** The fill that was opened last, even if it has ended. A live title has no other. */
  latestFill: Fill | undefined;

  private readonly scope: Scope;
  private readonly prefetcher: Prefetcher;
  /** Sources whose viewers have left, kept for the fills that run through them. */
  private readonly orphans = new Set<Source>();
  private readonly expected = new Set<{ readonly seconds: number }>();
  private users = new Map<Fill, Set<Demand>>();
  private outage: Outage | undefined;
  private cancelReview: Cancel | undefined;

  constructor(
    parent: Scope,
    private readonly parts: SchedulerParts,
    readonly title: Title,
    private readonly hooks: SchedulerHooks,
  ) {
    const { demands, fills } = this;
    this.scope = parent.child();
    this.scope.onTick(() => this.review());
    parts.cache.catalogue.use(title, { positions: () => [...demands].map((demand) => demand.positionSeconds()) });
    const host: FillHost = {
      ...{ title, demands, fills, scope: this.scope },
      open: (order) => this.open(order),
      requestReview: () => this.requestReview(),
    };
    this.peers = hooks.peersFor(host);
    this.prefetcher = new Prefetcher(parts, {
      ...host,
      pick: (demand) => this.pick(demand),
      isOriginUrgent: () => hooks.isUrgent(title.identity.origin),
    });
  }

  /** Those who want media, as against those who only keep the title in use. */
  get viewers(): Demand[] {
    return [...this.demands].filter(({ tracks }) => tracks.length > 0);
  }

  /** The viewers, less those that only fetch the title ahead. */
  get watchers(): Demand[] {
    return this.viewers.filter(({ source }) => !source.warming);
  }

  /** A stream whose own viewer has hung up or is steering it may stop at any moment, so no other viewer is moved onto it. */
  get dependableFills(): Fill[] {
    return [...this.fills].filter(({ abandoned, steered }) => !abandoned && !steered);
  }

  save(packing: Packing): SavedScheduler {
    const { sequel, successorOffsetSeconds } = this;
    return {
      title: packing.refTo(this.title),
      fills: [...this.fills].map((fill) => fill.save(packing)),
      latestFill: this.latestFill?.save(packing),
      orphans: [...this.orphans].map((source) => packing.refTo(source)),
      sequel: sequel && { ...sequel, title: packing.refTo(sequel.title) },
      successorOffsetSeconds,
    };
  }

  restore(saved: SavedScheduler, unpacking: Unpacking, fillOf: RestoreFill): void {
    const { title, parts } = this;
    const fills = saved.fills.map(fillOf);
    const sequel = unpacking.find(saved.sequel?.title);
    this.latestFill = fillOf(saved.latestFill);
    this.sequel = saved.sequel && sequel && { ...saved.sequel, title: sequel };
    this.successorOffsetSeconds = saved.successorOffsetSeconds;
    for (const ref of saved.orphans) if (ref) this.orphans.add(unpacking.get(ref));
    // A live title whose fill has not been handed over would have a hole in time.
    if (title.identity.live && fills.some((fill) => fill?.state.kind === 'done'))
      unpacking.onStart(() => parts.cache.catalogue.retire(title));
    unpacking.onStart(() => this.requestReview());
  }

  fillOf(source: Source): Fill | undefined {
    return [...this.fills].find((fill) => fill.source === source);
  }

  join(demand: Demand): void {
    this.demands.add(demand);
  }

  /** Keeps the title in use around a position, and the fills that have been started for it, until it is cancelled. */
  hold(position: number, track: number): Cancel {
    const awaited = ({ state, source }: Fill): boolean =>
      state.driver === 'cache' && (source.unpaced || !source.durable);
    const holder: Demand = {
      ...idleDemand(() => position),
      needs: () =>
        [...this.fills].filter(awaited).map(({ id }) => ({ track, position, deadEnd: position, writer: id })),
    };
    this.join(holder);
    return () => this.leave(holder);
  }

  /** Notes that a viewer's own stream from that position is about to tell more of the title, until it is cancelled. */
  expect(seconds: number): Cancel {
    const entry = { seconds };
    this.expected.add(entry);
    return () => this.expected.delete(entry);
  }

  /** How many other viewers' streams are starting near a position, or are being compared there. */
  countStartingAt(seconds: number, withinSeconds: number, own: Fill | undefined): number {
    const starting = [...this.fills].filter(
      (fill) => fill !== own && fill.headSeconds === undefined && fill.state.kind !== 'paused',
    );
    const places = [...[...this.expected].map((each) => each.seconds), ...starting.map((fill) => fill.startSeconds)];
    return places.filter((place) => this.title.identity.live || Math.abs(place - seconds) <= withinSeconds).length;
  }

  /** With `mayKeepSource`, returns true if the demand's source is still needed by others, and will be closed here. */
  leave(demand: Demand, mayKeepSource = false): boolean {
    // A player may leave the moment that it has the origin's goodbye.
    demand.source.flushEnd?.();
    const fill = this.fillOf(demand.source);
    const kept = mayKeepSource && fill !== undefined && this.othersNeed(fill, demand);
    this.demands.delete(demand);
    if (kept) this.orphans.add(demand.source);
    if (kept) fill.takeOver();
    else this.drop(fill);
    this.requestReview();
    return kept;
  }

  /** Ends the fill that runs through a source, for whoever wants that source for something else. */
  reclaim(source: Source): void {
    this.drop(this.fillOf(source));
    if (this.orphans.delete(source)) this.scope.spawn(source.close());
  }

  /** The demand's own source, unless that is lost or is fetching for others, and another viewer's is idle. */
  pick(demand: Demand): Source {
    const taken = ({ source }: Demand): boolean => {
      const fill = this.fillOf(source);
      return fill ? fill.state.kind === 'starting' || this.othersNeed(fill, demand) : source.busy;
    };
    if (!demand.source.authorized || (!taken(demand) && !demand.source.lost)) return demand.source;
    const idle = (other: Demand): boolean =>
      this.canLend(other) && !taken(other) && other.source.carries(demand.tracks);
    const sources = [...this.demands].filter(idle).map(({ source }) => source);
    // One that has lost its connection can make another, which is better than to take a stream away from its viewers.
    return sources.find(({ lost }) => !lost) ?? (taken(demand) ? sources[0] : undefined) ?? demand.source;
  }

  open(order: FillOrder): Fill {
    const { cache, history, telemetry } = this.parts;
    this.drop(this.fillOf(order.source));
    const fill: Fill = new Fill(this.scope, cache, history, this.title, order, (event) => this.hear(fill, event));
    telemetry.counters.fills++;
    this.fills.add(fill);
    return (this.latestFill = fill);
  }

  /** Fetches what lies beyond a dead end at once, whatever the distance. */
  fetchNow(source: Source, deadEnd: number): Promise<Answer> {
    return this.open({ source, fromSeconds: fillStart(deadEnd, 0), targetSeconds: deadEnd, driver: 'cache' }).begin();
  }

  /** Stops a live title's fill in favour of a better one, whose copy has times that are this much later. */
  supersede(offsetSeconds: number): void {
    this.successorOffsetSeconds = offsetSeconds;
    for (const demand of [...this.demands]) demand.onEvent('superseded');
    for (const fill of this.fills) fill.finish('stopped');
  }

  othersNeed(fill: Fill, except: Demand): boolean {
    // A writer that its own viewer is stopping leaves the dead end to whichever fill comes next.
    const leaving = (writer: number): boolean => [...this.fills].some(({ id, steered }) => steered && id === writer);
    const served = (need: Need): boolean =>
      fill.serves(need) || (leaving(need.writer) && fill.serves({ ...need, writer: 0 }));
    const needs = (demand: Demand): boolean =>
      this.title.identity.live ? demand.tracks.length > 0 && !demand.startsAlone?.() : demand.needs().some(served);
    return [...this.demands].some((demand) => demand !== except && needs(demand));
  }

  requestReview(): void {
    // A review looks at every viewer, so in a crowd it waits a moment and then serves many requests at once.
    const waitMs = Math.floor(this.demands.size / DEMANDS_PER_WAIT_MS);
    this.cancelReview ??=
      waitMs > 0 ? this.scope.after(waitMs, () => this.review()) : this.scope.soon(() => this.review());
  }

  review(): void {
    this.cancelReview?.();
    this.cancelReview = undefined;
    if (this.scope.closed) return;
    for (const fill of this.fills) fill.poll(this.usersOf(fill).length > 1);

    const unserved = this.assign();
    for (const fill of this.fills) this.govern(fill);
    for (const [demand, need] of unserved) if (this.isUnmet(demand, need)) this.prefetcher.fetch(demand, need);
    for (const source of this.orphans) if (!source.busy) this.reclaim(source);
    if (this.title.identity.live) this.reconnect();

    if (this.demands.size === 0 && this.fills.size === 0) this.close();
    else this.trim();
  }

  private hear(fill: Fill, event: FillEvent): void {
    if (event.kind === 'joined') this.parts.telemetry.counters.splices++;
    if (event.kind === 'done' && this.fills.delete(fill)) this.conclude(fill, event.outcome);
    this.requestReview();
  }

  private conclude(fill: Fill, outcome: Outcome): void {
    const { title, parts } = this;
    const users = this.usersOf(fill);
    if (fill.state.driver === 'cache') this.scope.spawn(fill.source.halt());
    parts.cache.accounting.save(title);
    if (outcome === 'mismatch' || (outcome === 'failed' && !this.outage))
      parts.telemetry.countFillFault(
        title,
        outcome,
        users.flatMap(({ viewer }) => viewer ?? []),
      );
    // A live title with a hole in time would show old video as current.
    if (outcome === 'mismatch' || (title.identity.live && fill.headSeconds !== undefined))
      parts.cache.catalogue.retire(title);
    if (outcome === 'cut-short') for (const demand of users) demand.onEvent('give-up');
    if (outcome === 'mismatch') for (const demand of users) demand.onEvent('recover');
  }

  /** Works out who uses which fill, and returns the nearest need of each demand that none serves. */
  private assign(): Map<Demand, Need> {
    const unserved = new Map<Demand, Need>();
    this.users = new Map([...this.fills].map((fill) => [fill, new Set()]));
    this.urgent = false;
    const nowMs = this.scope.nowMs();
    for (const demand of this.demands) {
      if (this.title.identity.live) {
        if (demand.tracks.length > 0) for (const users of this.users.values()) users.add(demand);
        continue;
      }
      if (demand.calm && nowMs < demand.calm.untilMs) continue;
      const needs = demand.needs().sort((a, b) => b.deadEnd - a.deadEnd);
      this.prefetcher.noteNeeds(demand, needs);
      if (needs.length === 0) continue;
      const own = this.fillOf(demand.source);
      if (own && this.prefetcher.keepsOwnFill(demand)) this.users.get(own)?.add(demand);
      for (const need of needs) {
        if (this.recalls(demand, need)) continue;
        const fill = this.nearestTo(need);
        if (fill) this.users.get(fill)?.add(demand);
        else if (demand.activity() === 'playing') unserved.set(demand, need);
        this.urgent ||= fill !== undefined && need.writer === 0 && need.deadEnd - need.position <= ARRIVED_SECONDS;
      }
    }
    return unserved;
  }

  /** Of the fills that are heading for a dead end, the one that will get there first. */
  private nearestTo(need: Need): Fill | undefined {
    const place = ({ headSeconds, startSeconds }: Fill): number => headSeconds ?? startSeconds;
    return [...this.fills].filter((fill) => fill.serves(need)).sort((a, b) => place(b) - place(a))[0];
  }

  /** Asks the disk tier for what is due, and returns whether that will meet the need. */
  private recalls(demand: Demand, { track, position, deadEnd, writer }: Need): boolean {
    const { recall } = this.parts.cache;
    if (!recall?.holds(this.title)) return false;
    const coming = deadEnd - position < RECALL_SECONDS * demand.pace() ? recall.fetch(this.title, deadEnd) : undefined;
    if (coming) this.scope.spawn(coming.then(() => this.requestReview()));
    return writer === 0 && recall.continues(this.title, track, deadEnd);
  }

  private govern(fill: Fill): void {
    const users = this.usersOf(fill);
    const playing = users.find((demand) => demand.activity() !== 'paused');
    const { kind, driver } = fill.state;
    if (kind === 'starting' || (users.length === 0 && this.peers?.isAhead(fill))) return;
    if (driver === 'cache') {
      if (users.length === 0) fill.finish('stopped');
      else if (this.title.identity.live || playing) fill.resume();
      else if (fill.source.durable || fill.source.canPause) fill.pause();
    }
    if (playing && !fill.source.unpaced) this.peers?.relieve(fill, playing);
  }

  /** A fill that was opened for another demand a moment ago may serve this one too. */
  private isUnmet(demand: Demand, need: Need): boolean {
    return this.demands.has(demand) && !this.nearestTo(need) && !this.peers?.meets(demand, need);
  }

  /** Asks for a live source again while viewers wait for it. */
  private reconnect(): void {
    const waiting = [...this.demands].filter((demand) => demand.activity() === 'waiting');
    if (waiting.length === 0) return void (this.outage = undefined);
    const nowMs = this.scope.nowMs();
    this.outage ??= new Outage(nowMs + 1000 * this.parts.settings.reconnectSeconds);
    if (nowMs >= this.outage.untilMs) {
      for (const demand of waiting) demand.onEvent('give-up');
      return;
    }
    const demand = this.fills.size === 0 ? this.outage.takeTurn(waiting, nowMs) : undefined;
    if (!demand) return;
    this.parts.telemetry.counters.reconnects++;
    // Until it is proven to be live, it may be a recording that states no length, which must not start again.
    const fromSeconds = this.parts.history.provesLive(this.title.identity) ? 0 : demand.positionSeconds();
    this.scope.spawn(
      this.open({ source: demand.source, fromSeconds, targetSeconds: fromSeconds, driver: 'cache' }).begin(),
    );
  }

  private trim(): void {
    const { evictor, accounting, store } = this.parts.cache;
    if (!this.title.identity.live) {
      evictor.trim(this.title);
      for (const { headSeconds, startSeconds } of this.fills) accounting.hint(this.title, headSeconds ?? startSeconds);
      return accounting.count(this.title);
    }
    const [fill] = this.fills;
    if (fill?.headSeconds === undefined) return;
    const keys = this.title.tracks.flatMap((track) => store.locate(track, Infinity, { live: true })?.time ?? []);
    evictor.slide(this.title, fill.headSeconds, Math.min(fill.headSeconds, ...keys));
  }

  private close(): void {
    const { evictor, accounting, catalogue } = this.parts.cache;
    this.scope.close();
    this.hooks.onClosed();
    evictor.trim(this.title);
    accounting.count(this.title);
    accounting.measure(this.title, false);
    accounting.save(this.title);
    catalogue.release(this.title);
  }

  private canLend({ source, lendsSource }: Demand): boolean {
    return source.authorized && source.durable && lendsSource?.() !== false;
  }

  private usersOf(fill: Fill): Demand[] {
    return [...(this.users.get(fill) ?? [])].filter((demand) => this.demands.has(demand));
  }

  /** Ends a fill whose source is about to be given other orders, and so is not told to stop. */
  private drop(fill: Fill | undefined): void {
    if (!fill) return;
    this.fills.delete(fill);
    fill.finish('stopped');
    if (this.title.identity.live) this.parts.cache.catalogue.retire(this.title);
  }
}
