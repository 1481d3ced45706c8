/** Gets what it can of one title from the siblings. They cost the uplink nothing, so they are asked long before the origin. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ARRIVED_SECONDS, fillStart } from '../../cache/planner.js';
import type { Fill } from '../fill.js';
import type { Gateway } from '../gateway.js';
import type { Demand, Need } from '../need.js';
import type { Source } from '../source.js';
import type { Supply } from '../supply.js';
import { choose, type Offer, type Want } from './choice.js';
import type { Siblings } from './siblings.js';

/** How long a viewer waits for the node that was first to miss, and how often that is asked. */
const [CLAIM_WAIT_MS, CLAIM_POLL_MS] = [2000, 50];
/** An order runs this far into what is held, so that the two can be spliced. */
const OVERLAP_SECONDS = 2;
/** Added to the origin's delay: the time that it takes to notice a slow sibling. */
const RESERVE_SECONDS = 1;
/** A stretch is taken off the origin's hands only if it is this far ahead of its fill, and this long. */
const [AHEAD_SECONDS, WORTHWHILE_SECONDS] = [2, 3];
const SAME_PLACE_SECONDS = 0.2;

export class Borrower {
  private readonly loans = new WeakMap<Source, { readonly demand: Demand; readonly ahead: boolean }>();
  /** A sibling has one try at each place. */
  private readonly tried = new WeakMap<Demand, number>();
  private readonly relievedUntil = new WeakMap<Fill, number>();
  private readonly awaited = new WeakSet<Promise<void>>();

  constructor(
    private readonly gateway: Gateway,
    private readonly siblings: Siblings,
    private readonly supply: Supply,
  ) {}

  /** Whom a fill is for, if it is too far ahead to meet any need yet. */
  aheadOf(fill: Fill): Demand | undefined {
    const loan = this.loans.get(fill.source);
    return loan?.ahead && this.supply.demands.has(loan.demand) ? loan.demand : undefined;
  }

  /** For a play that finds nothing here. If several nodes miss at once, all but one wait for that one. */
  async find(demand: Demand, seconds: number): Promise<boolean> {
    const { siblings } = this;
    const { title } = this.supply;
    const found = (): boolean =>
      choose(this.offers(demand, seconds), this.want(demand, seconds, seconds)) !== undefined;
    await siblings.inquire(title, demand.tracks, seconds);
    if (found()) return true;
    const winner = await siblings.directory.claim(title.identity.key, seconds);
    if (winner === undefined) return false;
    for (const endMs = performance.now() + CLAIM_WAIT_MS; performance.now() < endMs; await sleep(CLAIM_POLL_MS)) {
      await siblings.inquire(title, demand.tracks, seconds, [winner]);
      if (found() || siblings.inDisgrace(winner)) break;
    }
    return found();
  }

  /** After `find`. */
  sourceAt(demand: Demand, seconds: number): Source | undefined {
    return this.order(demand, this.offers(demand, seconds), this.want(demand, seconds, seconds), false, false);
  }

  /** Whether a sibling is seeing to the need, or may yet. */
  meets(demand: Demand, { deadEnd, position, writer }: Need): boolean {
    const asking = this.refresh(demand, deadEnd);
    // One order brings all tracks, and they may come far apart.
    if (this.borrows(demand, false)) return true;
    const { prefetchSeconds } = this.gateway.settings;
    const leadSeconds = prefetchSeconds === 0 ? ARRIVED_SECONDS : this.leadSeconds(demand);
    const tried = Math.abs((this.tried.get(demand) ?? Infinity) - deadEnd) <= SAME_PLACE_SECONDS;
    if (tried || writer !== 0 || deadEnd - position > leadSeconds) return false;
    const offers = this.offers(demand, deadEnd);
    const prefetch = deadEnd - position > prefetchSeconds;
    const source = this.order(demand, offers, this.want(demand, deadEnd, position), prefetch, false);
    if (!source) return asking && offers.length === 0;
    this.tried.set(demand, deadEnd);
    this.gateway.spawn(this.supply.open(source, fillStart(deadEnd, 0), deadEnd).begin());
    return true;
  }

  /** Borrows what an origin's fill is heading for. It then runs into held blocks, and is stopped. */
  relieve(fill: Fill, demand: Demand): void {
    const { headSeconds } = fill;
    const { prefetchSeconds, borrowSeconds } = this.gateway.settings;
    if (headSeconds === undefined || prefetchSeconds === 0 || borrowSeconds < WORTHWHILE_SECONDS) return;
    this.refresh(demand, headSeconds);
    if (headSeconds < (this.relievedUntil.get(fill) ?? 0) || this.borrows(demand, true)) return;
    const startOf = ({ stretch }: Offer): number =>
      Math.max(stretch.from + AHEAD_SECONDS / 2, headSeconds + AHEAD_SECONDS);
    const offers = this.offers(demand, headSeconds).filter(
      (offer) =>
        offer.stretch.layers === undefined &&
        !offer.stretch.growing &&
        offer.stretch.to >= startOf(offer) + WORTHWHILE_SECONDS,
    );
    const from = Math.min(...offers.map(startOf));
    const latest = this.nextHeld(demand, headSeconds) - WORTHWHILE_SECONDS;
    if (from > Math.min(headSeconds + this.leadSeconds(demand), latest)) return;
    // The origin's packets can be spliced only to whole blocks.
    const want = { ...this.want(demand, from, demand.positionSeconds()), layers: undefined };
    const source = this.order(demand, offers, want, true, true);
    if (!source) return;
    this.relievedUntil.set(fill, from + WORTHWHILE_SECONDS);
    this.gateway.spawn(this.supply.open(source, from, from).begin());
  }

  private borrows(demand: Demand, ahead: boolean): boolean {
    const loans = [...this.supply.fills].map(({ source }) => this.loans.get(source));
    return loans.some((loan) => loan?.demand === demand && loan.ahead === ahead);
  }

  private refresh(demand: Demand, seconds: number): boolean {
    const asking = this.siblings.refresh(this.supply.title, demand.tracks, seconds);
    if (asking && !this.awaited.has(asking)) this.gateway.spawn(asking.then(() => this.supply.onChange()));
    if (asking) this.awaited.add(asking);
    return asking !== undefined;
  }

  /** The sizes of the layers come with them, and say how many a viewer needs. */
  private offers(demand: Demand, seconds: number): Offer[] {
    const { title } = this.supply;
    const offers = this.siblings.offers(title, demand.tracks, seconds);
    const layered = offers.find(({ rates }) => rates.length > 1);
    if (layered && (title.layerRates?.length ?? 0) < layered.rates.length) {
      this.gateway.books.learnLayers(title, layered.rates);
      for (const each of this.supply.demands) each.onLayers?.();
    }
    return offers;
  }

  private nextHeld(demand: Demand, seconds: number): number {
    const stretches = this.supply.title.stretches(demand.tracks, demand.quality?.layers);
    return stretches.find(({ from }) => from > seconds)?.from ?? Infinity;
  }

  private reserveSeconds(): number {
    return this.gateway.origins.delaySeconds(this.supply.title.identity.origin) + RESERVE_SECONDS;
  }

  /** Never so late that the origin would have been asked first. */
  private leadSeconds({ pace }: Demand): number {
    const { borrowSeconds, prefetchSeconds } = this.gateway.settings;
    return pace * Math.max(borrowSeconds, prefetchSeconds + this.reserveSeconds());
  }

  private want(demand: Demand, from: number, position: number): Want {
    const { cap = Infinity, layers } = demand.quality ?? {};
    const slackSeconds = (from - position) / demand.pace - this.reserveSeconds();
    const to = Math.min(this.nextHeld(demand, from), from + this.gateway.settings.borrowSeconds);
    return { from, to, slackSeconds, pace: demand.pace, cap, layers };
  }

  private order(demand: Demand, offers: Offer[], want: Want, prefetch: boolean, ahead: boolean): Source | undefined {
    const choice = choose(offers, want);
    const source =
      choice &&
      this.siblings.sourceOf({
        choice,
        tracks: demand.tracks,
        to: Math.min(want.from + this.gateway.settings.borrowSeconds, want.to + OVERLAP_SECONDS),
        prefetch,
        pressing: (headSeconds) => (headSeconds - demand.positionSeconds()) / demand.pace < this.reserveSeconds(),
      });
    if (source) this.loans.set(source, { demand, ahead });
    return source;
  }
}
