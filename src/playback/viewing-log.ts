import { createHash, randomBytes } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import type { Packing, Ref, Unpacking } from '../base/handover.js';
import type { Accounting } from '../cache/accounting.js';
import { segmentAt } from '../cache/ledger.js';
import { layersHeld, SEGMENT_SECONDS } from '../cache/policy/policy.js';
import type { Title } from '../cache/title.js';
import type { Telemetry } from '../telemetry/telemetry.js';

export interface Progress {
  position(): number;
  sentBytes(): number;
}

interface Start {
  readonly position: number;
  readonly sentBytes: number;
  readonly title: Title;
  readonly delivery: string | undefined;
  readonly time: Date;
}

export interface SavedViewing {
  readonly name: string;
  readonly start: (Omit<Start, 'title'> & { readonly title: Ref<Title> | undefined }) | undefined;
}

/** Tells the ledger where one viewer is, and the access log where it has been. */
export class ViewingLog {
  private name = randomBytes(6).toString('hex');
  private start: Start | undefined;
  private dueMs = Infinity;

  constructor(
    private readonly clock: Pick<Clock, 'nowMs' | 'unixMs'>,
    private readonly accounting: Accounting,
    private readonly telemetry: Pick<Telemetry, 'counters' | 'accessLog'>,
    private readonly progress: Progress,
  ) {}

  save(packing: Packing): SavedViewing {
    const { name, start } = this;
    return { name, start: start && { ...start, title: packing.refTo(start.title) } };
  }

  /** The ledger hears of the viewer again at the next tick. */
  restore({ name, start }: SavedViewing, unpacking: Unpacking): void {
    const title = unpacking.find(start?.title);
    [this.name, this.start, this.dueMs] = [name, start && title && { ...start, title }, 0];
  }

  arrive(title: Title, seconds: number, baseOnly = false): void {
    this.accounting.seat(this, title, Math.min(seconds, title.identity.durationSeconds ?? seconds), baseOnly);
  }

  /** Counts a play towards the quality hit ratio (Paknikar et al., 3.5), by what is held where it starts. */
  weigh(title: Title, seconds: number): void {
    const { counters } = this.telemetry;
    const segment = this.accounting.accountOf(title)?.segments.get(segmentAt(seconds));
    if (!segment) return;
    counters.baseHits++;
    counters.qualityHits += layersHeld(segment) / segment.title.layerRates.length;
  }

  /** The viewer begins an unbroken stretch, in which it gets every frame. */
  begin(title: Title, delivery: string | undefined): void {
    this.end();
    if (title.identity.live) return;
    const [position, sentBytes] = [this.progress.position(), this.progress.sentBytes()];
    this.start = { title, delivery, time: new Date(this.clock.unixMs()), position, sentBytes };
    this.dueMs = 0;
  }

  /** The stretch under way turns out to be of another copy of the title, or to be delivered in another way. */
  amend(title: Title, delivery: string | undefined): void {
    this.start &&= { ...this.start, title, delivery };
  }

  /** There may be thousands of viewers, so each is asked where it is only when it is due at its next segment. */
  tick(pace: number): void {
    if (!this.start || this.clock.nowMs() < this.dueMs) return;
    const position = this.progress.position();
    this.arrive(this.start.title, position);
    this.dueMs = this.clock.nowMs() + (1000 * (SEGMENT_SECONDS - (position % SEGMENT_SECONDS))) / Math.max(1, pace);
  }

  end(): void {
    const { start, telemetry } = this;
    this.start = undefined;
    if (!start || !telemetry.accessLog) return;
    const [position, sentBytes] = [this.progress.position(), this.progress.sentBytes()];
    const { key, url, durationSeconds } = start.title.identity;
    const toMs = (seconds: number): number => Math.max(0, Number(seconds.toFixed(3)));
    if (toMs(position - start.position) === 0) return;
    telemetry.accessLog.write({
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

  leave(): void {
    this.end();
    this.accounting.unseat(this);
  }
}
