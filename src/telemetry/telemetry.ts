import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import type { AccessLog } from './access-log.js';
import { zeroCounters } from './counters.js';
import type { LoopDelay } from './loop-delay.js';
import { OriginHealth } from './origin-health.js';
import { type MissReason, type RelayReason, ROUTING_REASONS, type RoutingReason } from './reasons.js';

const PLAY_COUNTERS = { hit: 'hits', partial: 'partialHits', miss: 'misses', live: 'livePlays' } as const;
const NO_ROUTE = /^connect: (Network is (unreachable|down)|No route to host)$/;

const FILL_FAULTS = {
  failed: ['a fetch from the origin has failed', 'The origin refused it, hung up, or stopped sending.'],
  mismatch: ['a cached title is given up', 'The origin now sends other content than was cached.'],
} as const;
const MAX_NAMED_VIEWERS = 8;

/** Where a viewer's media comes from. */
export type Delivery = keyof typeof PLAY_COUNTERS | 'relay';

/** Something that has happened, for `ramreel events`. Every text in it is safe to show. */
export type DaemonEvent = { readonly time: string; readonly event: string } & Readonly<Record<string, unknown>>;

interface TitleName {
  readonly id: number;
  readonly identity: { readonly url: string };
}

/** All that the daemon tells the operator: counters, events and the two logs. */
export class Telemetry {
  readonly counters = zeroCounters();
  readonly relays = new Map<RelayReason, number>();
  readonly missReasons = new Map<MissReason, number>();
  readonly routings = new Map<RoutingReason, number>();
  readonly events = new EventEmitter<{ event: [DaemonEvent] }>().setMaxListeners(0);
  accessLog: AccessLog | undefined;
  loopDelay: LoopDelay | undefined;

  readonly origins: OriginHealth;

  constructor(readonly log: Pick<Logger, 'debug' | 'info' | 'warn' | 'error'>) {
    this.origins = new OriginHealth(log);
  }

  /** The facts are gathered only if someone is watching. */
  emit(event: string, facts: () => object = () => ({})): void {
    if (this.events.listenerCount('event') === 0) return;
    this.events.emit('event', { time: new Date().toISOString(), event, ...facts() });
  }

  countPlay(
    title: TitleName,
    delivery: keyof typeof PLAY_COUNTERS,
    missReason: MissReason | undefined,
    fromSeconds: number,
  ): void {
    this.counters[PLAY_COUNTERS[delivery]]++;
    if (missReason) this.missReasons.set(missReason, (this.missReasons.get(missReason) ?? 0) + 1);
    this.emit('play', () => ({ title: title.id, url: title.identity.url, fromSeconds, delivery, missReason }));
  }

  countRelay(reason: RelayReason, url: string): void {
    this.emit('relay', () => ({ url, reason }));
    this.relays.set(reason, (this.relays.get(reason) ?? 0) + 1);
  }

  countRouting(reason: RoutingReason, viewer: string, origin: string): void {
    const count = (this.routings.get(reason) ?? 0) + 1;
    this.routings.set(reason, count);
    this.emit('routed', () => ({ viewer, origin, reason }));
    // The log has the first, the tenth, the hundredth and so on.
    if (Number.isInteger(Math.log10(count)))
      this.log.info({ viewer, origin, reason, count }, `a flow is routed and not cached. ${ROUTING_REASONS[reason]}`);
  }

  countFillFault(
    { id, identity: { url } }: TitleName,
    fault: 'failed' | 'mismatch',
    viewers: readonly string[] = [],
  ): void {
    this.counters[fault === 'failed' ? 'failedFills' : 'mismatches']++;
    const [what, cause] = FILL_FAULTS[fault];
    this.log.warn({ viewer: viewers.slice(0, MAX_NAMED_VIEWERS).join(' ') || undefined, url, cause }, what);
    this.emit(fault === 'failed' ? 'fill-failed' : 'mismatch', () => ({ title: id, url }));
  }

  reportInternalError(error: unknown): void {
    // Any socket that is opened while a link or a route is gone fails so. That ends one request, and is no fault of ours.
    if (error instanceof Error && NO_ROUTE.test(error.message))
      return this.log.warn(`a session cannot go on, because its route has gone (${error.message})`);
    this.counters.internalErrors++;
    this.log.error({ err: error }, 'internal error');
  }
}
