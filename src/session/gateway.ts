import { EventEmitter } from 'node:events';
import type { Logger } from 'pino';
import { Books } from '../cache/books.js';
import { Catalogue } from '../cache/catalogue.js';
import type { Disk } from '../cache/disk/disk.js';
import { Recall } from '../cache/disk/recall.js';
import { inherit } from '../cache/inherit.js';
import { Ledger } from '../cache/ledger.js';
import type { MissReason, RelayReason } from '../cache/reasons.js';
import { Room } from '../cache/room.js';
import type { Title } from '../cache/title.js';
import type { Dataplane } from '../dataplane/dataplane.js';
import type { Endpoint } from '../dataplane/native.js';
import type { AccessLog } from './access-log.js';
import { Capacity } from './capacity.js';
import { zeroCounters } from './counters.js';
import { Origins } from './origins.js';
import type { QualityView } from './rate/governor.js';
import type { Settings } from './settings.js';
import type { Broker } from './siblings/broker.js';
import type { Siblings } from './siblings/siblings.js';
import type { Source } from './source.js';
import { Supply } from './supply.js';

const TICK_MS = 200;
const IDLE_TICK_MS = 2000;
const EXPIRY_MS = 5000;
const PLAY_COUNTERS = { hit: 'hits', partial: 'partialHits', miss: 'misses', live: 'livePlays' } as const;

export type Delivery = 'hit' | 'partial' | 'miss' | 'live' | 'relay';

export interface PlaybackView extends QualityView {
  readonly title?: number;
  readonly missReason?: MissReason | undefined;
}

/** One viewer as the operator sees it. Every text in it is fit to show. */
export interface SessionView extends PlaybackView {
  readonly viewer: string;
  readonly url: string;
  readonly state: 'ready' | 'playing' | 'paused' | 'ended';
  readonly delivery?: Delivery | undefined;
  readonly reason?: RelayReason | undefined;
  readonly positionSeconds?: number | undefined;
  readonly transport?: 'udp' | 'tcp' | 'multicast' | undefined;
}

export interface Session {
  view(): SessionView;
  /** Called a few times a second, to notice time passing. */
  tick(): void;
  close(): void;
  /** Closes it in a way that its viewer notices, if `close` is not one. */
  expel?(): void;
  /** Asks its viewer to go on at another node, if there is one. */
  handOff?(): Promise<void>;
  /** An end of each of its flows that no other session has. */
  endpoints(): Endpoint[];
}

/** Something that has happened, for whoever is watching. Every text in it is fit to show. */
export type Happening = { readonly time: string; readonly event: string } & Readonly<Record<string, unknown>>;

/** What the sessions of all protocols share. */
export class Gateway {
  readonly catalogue: Catalogue;
  readonly books: Books;
  readonly room: Room;
  readonly recall: Recall | undefined;
  readonly capacity: Capacity;
  readonly origins = new Origins();
  readonly counters = zeroCounters();
  readonly relays = new Map<RelayReason, number>();
  readonly missReasons = new Map<MissReason, number>();
  readonly happenings = new EventEmitter<{ happened: [Happening] }>().setMaxListeners(0);
  /** With the number that each is shown under. */
  readonly sessions = new Map<Session, number>();
  readonly supplies = new Map<Title, Supply>();
  /** Upstream sessions that have sockets open, and what each must do as time passes. */
  readonly upstreams = new Map<Source, () => void>();

  /** Viewers who have been admitted, and are still waiting for their origins. */
  arriving = 0;
  /** It is about to stop, and takes no one new. */
  draining = false;
  accessLog: AccessLog | undefined;
  siblings: Siblings | undefined;
  broker: Broker | undefined;

  private readonly tasks = new Set<Promise<unknown>>();
  private timer: NodeJS.Timeout | undefined;
  private tickMs = 0;
  private expiryDueMs = 0;
  private lastSessionNumber = 0;
  private closed = false;

  constructor(
    readonly dataplane: Dataplane,
    readonly settings: Settings,
    readonly log: Logger,
    disk?: Disk,
  ) {
    const { store } = dataplane;
    const ledger = new Ledger(store.usage().capacityBytes, { ...settings });
    this.catalogue = new Catalogue(store, settings, Date.now);
    // A clock that is set meanwhile must not upset rates, so this one only runs forward.
    this.books = new Books(
      store,
      this.catalogue,
      ledger,
      disk,
      () => (performance.timeOrigin + performance.now()) / 1000,
    );
    this.room = new Room(store, this.catalogue, this.books, settings, () => [...this.supplies.keys()]);
    this.recall = disk && new Recall(disk, store, this.books, this.room);
    Object.assign(this.counters, inherit(store, this.catalogue, this.books));
    this.capacity = new Capacity(settings);
    this.tickEvery(IDLE_TICK_MS);
  }

  /** Sessions under way carry on. Whatever reads a setting next gets the new one. */
  reconfigure(settings: Settings): void {
    Object.assign(this.settings, settings);
    this.books.ledger.choose({ ...settings }, this.books.now());
    this.tell('reloaded');
  }

  /** For one more viewer. */
  get hasRoom(): boolean {
    return !this.draining && this.capacity.admits(this.sessions.size + this.arriving);
  }

  /** The same, and a refusal is counted. */
  admits(): boolean {
    if (!this.hasRoom) this.counters.refusedViewers++;
    return this.hasRoom;
  }

  add(session: Session): void {
    this.sessions.set(session, ++this.lastSessionNumber);
    this.tell('session-began', () => this.nameOf(session));
    this.tickEvery(TICK_MS);
  }

  remove(session: Session): void {
    if (this.sessions.has(session)) this.tell('session-ended', () => this.nameOf(session));
    this.sessions.delete(session);
  }

  /** The facts are gathered only if someone is watching. */
  tell(event: string, facts: () => object = () => ({})): void {
    if (this.happenings.listenerCount('happened') === 0) return;
    this.happenings.emit('happened', { time: new Date().toISOString(), event, ...facts() });
  }

  supplyOf(title: Title): Supply {
    const supply = this.supplies.get(title) ?? new Supply(this, title);
    this.supplies.set(title, supply);
    this.tickEvery(TICK_MS);
    return supply;
  }

  dismiss({ title }: Supply): void {
    this.supplies.delete(title);
    this.room.trim(title);
    this.books.count(title);
    this.books.measure(title, false);
    this.books.save(title);
    this.catalogue.release(title);
  }

  /** Ends an upstream session's fill, whichever title it is for, and the session too if its viewer has left. */
  reclaim(source: Source): void {
    for (const supply of this.supplies.values()) supply.reclaim(source);
  }

  urgentAt(origin: string): boolean {
    return [...this.supplies.values()].some(({ urgent, title }) => urgent && title.identity.origin === origin);
  }

  notePlay(
    title: Title,
    delivery: keyof typeof PLAY_COUNTERS,
    missReason: MissReason | undefined,
    fromSeconds: number,
  ): void {
    this.counters[PLAY_COUNTERS[delivery]]++;
    if (missReason) this.missReasons.set(missReason, (this.missReasons.get(missReason) ?? 0) + 1);
    this.tell('play', () => ({ title: title.id, url: title.identity.url, fromSeconds, delivery, missReason }));
  }

  noteRelay(reason: RelayReason, url: string): void {
    this.tell('relay', () => ({ url, reason }));
    this.relays.set(reason, (this.relays.get(reason) ?? 0) + 1);
  }

  noteFault(title: Title, fault: 'failed' | 'mismatch'): void {
    this.counters[fault === 'failed' ? 'failedFills' : 'mismatches']++;
    const what = fault === 'failed' ? 'a fill failed' : 'the origin now sends other content, so the title is given up';
    this.log.warn({ url: title.identity.url }, what);
    this.tell(fault === 'failed' ? 'fill-failed' : 'mismatch', () => ({ title: title.id, url: title.identity.url }));
  }

  /** Runs work that no one waits for. A fault in it must not cost the other viewers their streams. */
  spawn(task: Promise<unknown>): void {
    const watched = task.catch((error: unknown) => this.report(error)).finally(() => this.tasks.delete(watched));
    this.tasks.add(watched);
  }

  guard(work: () => void): void {
    try {
      if (!this.closed) work();
    } catch (error) {
      this.report(error);
    }
  }

  report(error: unknown): void {
    if (this.closed) return;
    this.counters.internalErrors++;
    this.log.error({ err: error }, 'internal error');
  }

  /** Ends every session, and settles when the origins have been told. */
  async close(): Promise<void> {
    clearInterval(this.timer);
    for (const session of this.sessions.keys()) this.guard(() => session.close());
    for (const supply of this.supplies.values()) this.guard(() => supply.review());
    this.closed = true;
    await Promise.all(this.tasks);
  }

  private nameOf(session: Session): object {
    const { viewer, url } = session.view();
    return { session: this.sessions.get(session), viewer, url };
  }

  private tickEvery(ms: number): void {
    if (ms === this.tickMs || this.closed) return;
    clearInterval(this.timer);
    this.timer = setInterval(() => this.tick(), (this.tickMs = ms));
  }

  private tick(): void {
    this.capacity.note({
      ...this.dataplane.traffic(),
      atSeconds: performance.now() / 1000,
      viewers: this.sessions.size,
    });
    for (const session of this.sessions.keys()) this.guard(() => session.tick());
    for (const tick of this.upstreams.values()) this.guard(tick);
    for (const supply of this.supplies.values()) this.guard(() => supply.review());
    const busy = this.sessions.size + this.upstreams.size + this.supplies.size + this.capacity.bitsPerSecond > 0;
    this.tickEvery(busy ? TICK_MS : IDLE_TICK_MS);
    if (performance.now() < this.expiryDueMs) return;
    this.expiryDueMs = performance.now() + EXPIRY_MS;
    this.catalogue.retireExpired();
  }
}
