import { ARRIVED_SECONDS } from '../cache/planner.js';
import type { Title } from '../cache/title.js';
import { type Event, HASTY_FILL, type InletStatus } from '../dataplane/native.js';
import type { Gateway } from './gateway.js';
import type { Need } from './need.js';
import type { Answer, Source, SourceListener } from './source.js';

/** An origin's last packet may be this far from the duration it announced. */
const END_TOLERANCE_SECONDS = 1;
const END_SILENCE_SECONDS = 0.7;
const AT_END_SECONDS = 0.15;
/** Short of the duration and with no end code, silence is the only sign, and it must be longer. */
const BLIND_END_SILENCE_SECONDS = 2;
const FAULT_SILENCE_SECONDS = 4;
/** A fill this far past a dead end has failed to splice onto it. */
const PASSED_SECONDS = 0.6;
/** Following held blocks for this long is cheaper than stopping and asking again with an overlap. */
const BRIDGE_SECONDS = 2;

/**
 * `complete`: it reached the title's end. `cut-short`: the origin said goodbye before that. `no-media`: nothing ever
 * came. `stopped`: no one needs it.
 */
export type Outcome = 'complete' | 'cut-short' | 'mismatch' | 'no-media' | 'failed' | 'stopped';

export interface FillListener {
  onChange(): void;
  onOutcome(fill: Fill, outcome: Outcome): void;
}

let lastId = 0;

/** One request to a source, from its answer to its end. The packets themselves go from inlet to store. */
export class Fill implements SourceListener {
  readonly id: number;
  state: 'starting' | 'running' | 'paused' | 'done' = 'starting';
  outcome: Outcome | undefined;
  /** Where the origin said it would start. */
  startSeconds: number;
  /** Settles when every track has begun to arrive, or the fill is over. */
  readonly entered: Promise<void>;

  private markEntered: () => void = () => undefined;
  private readonly statuses = new Map<number, InletStatus>();
  private readonly clockOffsets = new Map<number, number>();
  private readonly trackCount: number;
  private readonly askedAtMs = performance.now();
  private timed = false;
  private confirming = false;

  /** `targetSeconds` is the first moment that is missing. The fill is asked to start at `fromSeconds`, before it. */
  constructor(
    private readonly gateway: Gateway,
    readonly title: Title,
    readonly source: Source,
    readonly fromSeconds: number,
    readonly targetSeconds: number,
    private readonly listener: FillListener,
  ) {
    lastId = (lastId % (HASTY_FILL - 1)) + 1;
    this.id = lastId + (source.hasty ? HASTY_FILL : 0);
    this.startSeconds = fromSeconds;
    this.entered = new Promise((resolve) => (this.markEntered = resolve));
    this.trackCount = source.inlets.size;
    gateway.room.fillingTracks += this.trackCount;
    gateway.counters.fills++;
    source.listener = this;
  }

  /** `onStart` runs just before the first packet is let in. */
  async begin(onStart?: () => void): Promise<Answer> {
    const answer = await this.source.request(
      this.title,
      this.fromSeconds,
      (startSeconds, anchorOf, confirmed = true) => {
        if (this.state === 'done') return;
        this.startSeconds = startSeconds;
        // A fill that starts with an overlap is placed by its content. Any other has only the origin's word.
        if (!confirmed && this.fromSeconds === this.targetSeconds) this.gateway.catalogue.retire(this.title);
        onStart?.();
        this.gateway.room.replenish();
        this.gateway.books.save(this.title);
        for (const [track, inlet] of this.source.inlets) {
          inlet.record({
            ...anchorOf(track),
            fill: this.id,
            track: this.title.track(track),
            live: this.title.identity.live,
            clockZero: this.title.identity.clockZeroSeconds,
          });
        }
      },
    );
    if (this.state === 'done') return answer === 'started' ? 'failed' : answer;
    if (answer === 'started') this.state = 'running';
    else this.finish('failed');
    return answer;
  }

  /** The furthest that any track has come. */
  get headSeconds(): number | undefined {
    const positions = [...this.statuses.values()].flatMap(({ position }) => position ?? []);
    return positions.length > 0 ? Math.max(...positions) : undefined;
  }

  /** Whether the packets that a viewer is missing will come from this fill. */
  serves({ track, deadEnd, writer, layers = Infinity }: Need): boolean {
    if (writer !== 0) return writer === this.id;
    const status = this.statuses.get(track);
    if (!this.source.inlets.has(track) || status?.merged || layers > (this.source.layers ?? Infinity)) return false;
    const head = status?.position ?? this.startSeconds;
    return deadEnd >= head - PASSED_SECONDS && deadEnd <= Math.max(head, this.targetSeconds) + BRIDGE_SECONDS;
  }

  /** Reads where the tracks are, and notices an end or a fault that came without a word. */
  poll(): void {
    if (this.state !== 'running') return;
    this.readStatuses();
    const statuses = [...this.statuses.values()];
    const head = this.headSeconds;
    if (statuses.some(({ astray }) => astray)) this.gateway.catalogue.retire(this.title);
    if (statuses.every(({ position }) => position !== undefined)) this.markEntered();
    if (head !== undefined) this.measureDelay(head);

    const silentSeconds = Math.min(...statuses.map((status) => status.silentSeconds));
    if (this.source.watch) {
      this.source.watch(head, silentSeconds);
    } else if (head !== undefined && !this.source.lost && silentSeconds >= this.endSilenceSeconds(head)) {
      this.confirmEnd(head);
    } else if (silentSeconds >= (this.source.lost ? END_SILENCE_SECONDS : FAULT_SILENCE_SECONDS)) {
      this.finish(head === undefined && !this.source.lost ? 'no-media' : 'failed');
    }
  }

  readStatuses(): void {
    for (const [track, inlet] of this.source.inlets) this.statuses.set(track, inlet.status());
  }

  pause(): void {
    if (this.state !== 'running') return;
    this.state = 'paused';
    for (const inlet of this.source.inlets.values()) inlet.pause();
    this.expect(this.source.pause(), 'stopped');
  }

  resume(): void {
    if (this.state !== 'paused') return;
    this.state = 'running';
    for (const inlet of this.source.inlets.values()) inlet.resume();
    this.expect(this.source.resume(), 'failed');
  }

  /** The listener decides whether the origin is then told to stop. */
  finish(outcome: Outcome): void {
    if (this.state === 'done') return;
    this.state = 'done';
    this.outcome = outcome;
    this.source.listener = undefined;
    for (const inlet of this.source.inlets.values()) inlet.stop();
    this.gateway.room.fillingTracks -= this.trackCount;
    this.markEntered();
    if (this.source.hasty) this.gateway.spawn(this.source.close());
    this.listener.onOutcome(this, outcome);
  }

  onInletEvent({ kind }: Event): void {
    if (kind === 'sealed') this.onSealed();
    else if (kind === 'mismatch') this.finish('mismatch');
    else this.listener.onChange();
    if (kind === 'joined') this.gateway.counters.splices++;
  }

  onEnd(damaged: ReadonlySet<number>): void {
    if (this.state === 'starting') return;
    this.readStatuses();
    // A sibling ends only where its copy does, and a thin one's last frame may come well before that.
    const early = !this.source.hasty && !this.nearEnd(this.headSeconds ?? -Infinity);
    if (this.title.identity.live || early) return this.finish('cut-short');
    for (const [track, inlet] of this.source.inlets) {
      if (!damaged.has(track)) inlet.end();
      if (this.startSeconds === 0 && this.statuses.get(track)?.position === undefined) this.title.silent.add(track);
    }
    this.finish('complete');
  }

  onBreak(outcome: 'stopped' | 'failed'): void {
    this.readStatuses();
    this.finish(outcome);
  }

  onClock(track: number, titleSeconds: number, wallSeconds: number): void {
    // After a seek the tracks' places are only the origin's word, so their differences say nothing of the title.
    if (this.fromSeconds > 0 && !this.title.identity.live) return;
    this.clockOffsets.set(track, wallSeconds - titleSeconds);
    if (this.clockOffsets.size < this.trackCount || this.title.skews.size > 0) return;
    const least = Math.min(...this.clockOffsets.values());
    for (const [index, offset] of this.clockOffsets) this.title.skews.set(index, offset - least);
  }

  private onSealed(): void {
    const { books, room } = this.gateway;
    books.hint(this.title, this.headSeconds ?? this.startSeconds);
    books.count(this.title);
    room.replenish();
    books.save(this.title);
  }

  private measureDelay(headSeconds: number): void {
    if (this.timed || headSeconds < this.targetSeconds - ARRIVED_SECONDS) return;
    this.timed = true;
    if (this.fromSeconds === this.targetSeconds || this.source.hasty) return;
    this.gateway.origins.noteDelay(this.title.identity.origin, (performance.now() - this.askedAtMs) / 1000);
  }

  private nearEnd(headSeconds: number): boolean {
    const { endless, durationSeconds = 0 } = this.title.identity;
    return !endless && headSeconds >= durationSeconds - END_TOLERANCE_SECONDS;
  }

  private endSilenceSeconds(headSeconds: number): number {
    const { live, durationSeconds } = this.title.identity;
    if (live || !this.nearEnd(headSeconds)) return Infinity;
    const endCode = [...this.statuses.values()].some((status) => status.endCode);
    return endCode || headSeconds >= (durationSeconds ?? Infinity) - AT_END_SECONDS
      ? END_SILENCE_SECONDS
      : BLIND_END_SILENCE_SECONDS;
  }

  private confirmEnd(headSeconds: number): void {
    if (this.confirming) return;
    this.confirming = true;
    const confirm = async (): Promise<void> => {
      const confirmed = await this.source.confirmEnd(this.title, headSeconds);
      this.confirming = false;
      if (this.state !== 'running') return;
      this.readStatuses();
      if (this.headSeconds !== headSeconds) return;
      if (confirmed) this.onEnd(new Set());
      else this.finish('failed');
    };
    this.gateway.spawn(confirm());
  }

  private expect(exchange: Promise<boolean>, otherwise: Outcome): void {
    this.gateway.spawn(exchange.then((done) => (done ? undefined : this.finish(otherwise))));
  }
}
