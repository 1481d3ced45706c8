import { createHash, randomBytes } from 'node:crypto';
import { segmentAt } from '../cache/ledger.js';
import { layersHeld, SEGMENT_SECONDS } from '../cache/policy/policy.js';
import type { Title } from '../cache/title.js';
import type { Cursor } from '../dataplane/cursor.js';
import type { Gateway } from './gateway.js';

interface Start {
  readonly title: Title;
  readonly delivery: string | undefined;
  readonly time: Date;
  readonly position: number;
  readonly sentBytes: number;
}

/** Tells the ledger where one viewer is, and the access log where it has been. */
export class Trail {
  private readonly name = randomBytes(6).toString('hex');
  private start: Start | undefined;
  private dueMs = Infinity;

  constructor(private readonly gateway: Gateway) {}

  arrive(title: Title, seconds: number, baseOnly = false): void {
    this.gateway.books.seat(this, title, Math.min(seconds, title.identity.durationSeconds ?? seconds), baseOnly);
  }

  /** Counts a play towards the quality hit ratio (Paknikar et al., 3.5), by what is held where it starts. */
  weigh(title: Title, seconds: number): void {
    const { books, counters } = this.gateway;
    const segment = books.accountOf(title)?.segments.get(segmentAt(seconds));
    if (!segment) return;
    counters.baseHits++;
    counters.qualityHits += layersHeld(segment) / segment.title.layerRates.length;
  }

  /** The viewer begins to play every packet. */
  begin(title: Title, cursor: Cursor, delivery: string | undefined): void {
    this.end(cursor);
    if (title.identity.live) return;
    const { position, sentBytes } = cursor.status();
    this.start = { title, delivery, time: new Date(), position, sentBytes };
    this.dueMs = 0;
  }

  /** There may be thousands, so each is asked where it is only when it is due at its next segment. */
  tick(cursor: Cursor, pace: number): void {
    if (!this.start || performance.now() < this.dueMs) return;
    const { position } = cursor.status();
    this.arrive(this.start.title, position);
    this.dueMs = performance.now() + (1000 * (SEGMENT_SECONDS - (position % SEGMENT_SECONDS))) / Math.max(1, pace);
  }

  end(cursor: Cursor | undefined): void {
    const { start, gateway } = this;
    this.start = undefined;
    if (!start || !cursor || !gateway.accessLog) return;
    const { position, sentBytes } = cursor.status();
    const { key, url, durationSeconds } = start.title.identity;
    const toMs = (seconds: number): number => Math.max(0, Number(seconds.toFixed(3)));
    if (toMs(position - start.position) === 0) return;
    gateway.accessLog.write({
      time: start.time.toISOString(),
      viewer: this.name,
      title: createHash('sha256').update(key).digest('hex').slice(0, 16),
      url,
      from: toMs(start.position),
      seconds: toMs(position - start.position),
      length: durationSeconds,
      bytes: sentBytes - start.sentBytes,
      delivery: start.delivery,
    });
  }

  leave(cursor: Cursor | undefined): void {
    this.end(cursor);
    this.gateway.books.unseat(this);
  }
}
