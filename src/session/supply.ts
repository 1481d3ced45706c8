import { ARRIVED_SECONDS, fillStart, urgency } from '../cache/planner.js';
import type { Title, User } from '../cache/title.js';
import { Fill, type FillListener, type Outcome } from './fill.js';
import type { Gateway } from './gateway.js';
import type { Demand, Need } from './need.js';
import { Borrower } from './siblings/borrower.js';
import { isShared } from './siblings/siblings.js';
import type { Source } from './source.js';

const MAX_TRIES = 3;
const RETRY_MS = 300;
const MAX_RETRY_MS = 5000;
/** An origin that cannot seek replays from the start. A viewer is not kept waiting longer than this for it. */
const MAX_WAIT_SECONDS = 15;
/** No origin rewinds further than this for a key frame. */
const MAX_REWIND_SECONDS = 10;
const SAME_PLACE_SECONDS = 0.2;
/** How long before a viewer needs them blocks come back from the disk. */
const RECALL_SECONDS = 5;

/** The fills that have been asked to get one demand past one dead end. */
interface Tries {
  readonly deadEnd: number;
  count: number;
  notBeforeMs: number;
  /** Whether the last one brought media, and so failed only to splice. */
  fill?: Fill;
}

/** Fetches one title for all who want it: starts fills in time, shares them, and stops them when no one is left. */
export class Supply implements User, FillListener {
  readonly demands = new Set<Demand>();
  readonly fills = new Set<Fill>();
  /** Some viewer is standing still for this title. */
  urgent = false;
  readonly borrower: Borrower | undefined;

  /** Sources whose viewers have left, kept for the fills that run through them. */
  private readonly orphans = new Set<Source>();
  private readonly tries = new WeakMap<Demand, Tries>();
  private users = new Map<Fill, Set<Demand>>();
  private reviewDue = false;

  constructor(
    private readonly gateway: Gateway,
    readonly title: Title,
  ) {
    title.user = this;
    this.borrower = gateway.siblings && isShared(title) ? new Borrower(gateway, gateway.siblings, this) : undefined;
  }

  positions(): number[] {
    return [...this.demands].map((demand) => demand.positionSeconds());
  }

  /** With `handOver`, returns true if the demand's source is still needed, and will be closed here. */
  leave(demand: Demand, handOver: boolean): boolean {
    const fill = this.fillOf(demand.source);
    const kept = handOver && fill !== undefined && this.othersNeed(fill, demand);
    this.demands.delete(demand);
    if (kept) this.orphans.add(demand.source);
    else this.end(fill);
    this.onChange();
    return kept;
  }

  /** Ends the fill that runs through a source, for whoever wants that source for something else. */
  reclaim(source: Source): void {
    this.end(this.fillOf(source));
    if (this.orphans.delete(source)) this.gateway.spawn(source.close());
  }

  /** The demand's own source, unless others depend on what that is fetching and another is idle. */
  pick(demand: Demand): Source {
    const busy = this.fillOf(demand.source);
    const taken = busy !== undefined && this.othersNeed(busy, demand);
    if (!demand.source.cleared || (!taken && !demand.source.lost)) return demand.source;
    const sources = [...this.demands].map(({ source }) => source);
    const idle = (source: Source): boolean => source.cleared && !source.lost && !source.listener;
    return sources.find((source) => idle(source) && source.carries(demand.tracks)) ?? demand.source;
  }

  open(source: Source, fromSeconds: number, targetSeconds: number): Fill {
    this.end(this.fillOf(source));
    const fill = new Fill(this.gateway, this.title, source, fromSeconds, targetSeconds, this);
    this.fills.add(fill);
    return fill;
  }

  onChange(): void {
    if (this.reviewDue) return;
    this.reviewDue = true;
    setImmediate(() => this.gateway.guard(() => this.review()));
  }

  onOutcome(fill: Fill, outcome: Outcome): void {
    if (!this.fills.delete(fill)) return;
    const users = [...(this.users.get(fill) ?? [])].filter((demand) => this.demands.has(demand));
    const owner = users.find(({ source }) => source === fill.source);
    if (!(outcome === 'no-media' && owner?.bypass())) this.gateway.spawn(fill.source.halt());
    this.onChange();
    this.gateway.books.save(this.title);
    if (outcome === 'failed' || outcome === 'mismatch') this.gateway.noteFault(this.title, outcome);

    if (outcome === 'cut-short') for (const demand of users) demand.giveUp();
    // A live title with a hole in time would show old video as current.
    if (outcome !== 'mismatch' && !this.title.identity.live) return;
    this.gateway.catalogue.retire(this.title);
    if (outcome !== 'cut-short') for (const demand of users) demand.recover();
  }

  review(): void {
    this.reviewDue = false;
    if (this.title.user !== this) return;
    for (const fill of this.fills) fill.poll();

    const unserved = this.assign();
    for (const fill of this.fills) this.govern(fill);
    for (const [demand, need] of unserved) this.fetch(demand, need);
    for (const source of this.orphans) if (!source.listener) this.reclaim(source);

    if (this.demands.size === 0 && this.fills.size === 0) this.gateway.dismiss(this);
    else this.trim();
  }

  /** Works out who uses which fill, and returns the nearest need of each demand that none serves. */
  private assign(): Map<Demand, Need> {
    const unserved = new Map<Demand, Need>();
    this.users = new Map([...this.fills].map((fill) => [fill, new Set()]));
    this.urgent = false;
    for (const demand of this.demands) {
      if (this.title.identity.live) {
        for (const users of this.users.values()) users.add(demand);
        continue;
      }
      for (const need of demand.needs().toSorted((a, b) => b.deadEnd - a.deadEnd)) {
        if (this.recalls(demand, need)) continue;
        const fill = [...this.fills].find((candidate) => candidate.serves(need));
        if (fill) this.users.get(fill)?.add(demand);
        else if (!demand.paused) unserved.set(demand, need);
        this.urgent ||= fill !== undefined && need.writer === 0 && need.deadEnd - need.position <= ARRIVED_SECONDS;
      }
    }
    return unserved;
  }

  /** Asks the disk tier for what is due, and returns whether that will meet the need. */
  private recalls({ pace }: Demand, { track, position, deadEnd, writer }: Need): boolean {
    const { recall } = this.gateway;
    if (!recall?.holds(this.title)) return false;
    const coming = deadEnd - position < RECALL_SECONDS * pace ? recall.fetch(this.title, deadEnd) : undefined;
    if (coming) this.gateway.spawn(coming.then(() => this.onChange()));
    return writer === 0 && recall.continues(this.title, track, deadEnd);
  }

  private govern(fill: Fill): void {
    const users = [...(this.users.get(fill) ?? [])];
    const playing = users.find(({ paused }) => !paused);
    if (fill.state === 'starting' || (users.length === 0 && this.borrower?.aheadOf(fill))) return;
    if (users.length === 0) fill.finish('stopped');
    else if (this.title.identity.live || playing) fill.resume();
    else fill.pause();
    if (playing && !fill.source.hasty) this.borrower?.relieve(fill, playing);
  }

  private fetch(demand: Demand, need: Need): void {
    // A fill opened for another demand a moment ago may serve this one too.
    if (!this.demands.has(demand) || [...this.fills].some((fill) => fill.serves(need))) return;
    const distanceSeconds = need.deadEnd - need.position;
    if (this.borrower?.meets(demand, need)) return;
    const due = urgency({
      distanceSeconds,
      pace: demand.pace,
      windowSeconds: this.gateway.settings.prefetchSeconds,
      delaySeconds: this.gateway.origins.delaySeconds(this.title.identity.origin),
    });
    if (due === 'later' || (due === 'soon' && this.gateway.urgentAt(this.title.identity.origin))) return;

    const tries = this.triesOf(demand, need);
    const reached = tries.fill?.headSeconds ?? tries.fill?.startSeconds ?? Infinity;
    // A fill that was stopped on its way, for a pause or for another viewer, has not failed.
    if (tries.fill?.outcome === 'stopped' && reached < need.deadEnd)
      Object.assign(tries, { count: tries.count - 1, fill: undefined });
    const hopeless = !this.title.seekable && need.position > MAX_WAIT_SECONDS;
    if (tries.count >= MAX_TRIES || hopeless) {
      if (distanceSeconds > ARRIVED_SECONDS) return;
      // Media that came and passed the dead end could not be joined to it, so only a cut gets the viewer on.
      const passed = (tries.fill?.headSeconds ?? -Infinity) > need.deadEnd + SAME_PLACE_SECONDS;
      if (!passed || hopeless) return demand.giveUp();
      this.gateway.catalogue.retire(this.title);
      return demand.recover();
    }
    if (performance.now() < tries.notBeforeMs) return;

    const source = this.pick(demand);
    const busy = this.fillOf(source);
    // Its own source may be fetching for another viewer, or for another of its tracks whose need is nearer.
    if (busy && (due !== 'now' || busy.state === 'starting')) return;
    if (busy && demand.needs().some((other) => other.deadEnd <= need.deadEnd && busy.serves(other))) return;
    const fromSeconds = this.title.seekable ? fillStart(need.deadEnd, tries.count) : 0;
    tries.notBeforeMs = performance.now() + Math.min(RETRY_MS * 4 ** tries.count++, MAX_RETRY_MS);
    tries.fill = this.open(source, fromSeconds, need.deadEnd);
    this.gateway.spawn(this.prefetch(tries.fill, distanceSeconds));
  }

  private async prefetch(fill: Fill, runwaySeconds: number): Promise<void> {
    const answer = await fill.begin();
    const ignored = answer === 'started' && fill.fromSeconds - fill.startSeconds > MAX_REWIND_SECONDS;
    if (ignored || (answer === 'refused' && fill.fromSeconds > 0)) this.title.seekable = false;
    if (ignored && fill.targetSeconds - fill.startSeconds - runwaySeconds > MAX_WAIT_SECONDS) fill.finish('failed');
    this.onChange();
  }

  private triesOf(demand: Demand, { deadEnd }: Need): Tries {
    const known = this.tries.get(demand);
    if (known && Math.abs(known.deadEnd - deadEnd) <= SAME_PLACE_SECONDS) return known;
    const fresh = { deadEnd, count: 0, notBeforeMs: 0 };
    this.tries.set(demand, fresh);
    return fresh;
  }

  private trim(): void {
    const { room, books } = this.gateway;
    if (!this.title.identity.live) {
      room.trim(this.title);
      for (const { headSeconds, startSeconds } of this.fills) books.hint(this.title, headSeconds ?? startSeconds);
      return books.count(this.title);
    }
    const [fill] = this.fills;
    if (fill?.headSeconds === undefined) return;
    const keys = this.title.tracks.flatMap(
      (track) => this.gateway.dataplane.store.locate(track, Infinity, { live: true })?.time ?? [],
    );
    room.slide(this.title, fill.headSeconds, Math.min(fill.headSeconds, ...keys));
  }

  private fillOf(source: Source): Fill | undefined {
    return [...this.fills].find((fill) => fill.source === source);
  }

  private othersNeed(fill: Fill, except: Demand): boolean {
    const needs = (demand: Demand): boolean =>
      this.title.identity.live || demand.needs().some((need) => fill.serves(need));
    return [...this.demands].some((demand) => demand !== except && needs(demand));
  }

  /** Ends a fill whose source is about to be given other orders. */
  private end(fill: Fill | undefined): void {
    if (!fill) return;
    this.fills.delete(fill);
    fill.finish('stopped');
    if (!this.title.identity.live) return;
    this.gateway.catalogue.retire(this.title);
    for (const demand of [...this.demands]) if (demand.source !== fill.source) demand.recover();
  }
}
