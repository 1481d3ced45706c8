import { setTimeout as sleep } from 'node:timers/promises';
import type { RelayReason } from '../../cache/reasons.js';
import type { Identity } from '../../cache/title.js';
import { Cursor } from '../../dataplane/cursor.js';
import type { Datagram, Endpoint, Event } from '../../dataplane/native.js';
import type { Access } from '../../dataplane/store.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import { decode, encode } from '../../protocol/dsmcc/codec.js';
import type { Ack, Command, Jump, Play } from '../../protocol/dsmcc/messages.js';
import { END_OF_FILE_DELAY_MS, FAST_FACTOR, nextState, refusalOf, type State } from '../../protocol/dsmcc/state.js';
import { MAX_TICKS, ticksToSeconds } from '../../protocol/dsmcc/time.js';
import type { Gateway, Session, SessionView } from '../gateway.js';
import { Playback } from '../playback.js';
import type { Viewer } from '../viewer.js';
import type { Link } from '../rate/governor.js';
import { FORMAT, identityOf } from './edition.js';
import type { Flow } from './link.js';
import { DsmccUpstream, type UpstreamListener } from './upstream.js';

/** The protocol has no keep-alive, so a viewer that is merely watching says nothing. */
export const MAX_IDLE_SECONDS = { playing: 6 * 3600, otherwise: 30 * 60 };
/** How long answers from the origin in another protocol are passed back after the viewer has spoken it. */
const OTHER_PROTOCOL_MS = 10_000;

const NORMAL_PLAY: Play = { type: 'play', direction: 'forward', speed: 'normal', durationTicks: Infinity };

export type Retrieval = Exclude<Command, { type: 'select' }>;

export interface SessionListener {
  /** What the viewer sends to the origin's port while this session has it. */
  onDatagram(datagram: Datagram): void;
  onClosed(session: DsmccSession, upstreamKept: boolean): void;
}

/** One viewer's selection. It answers as the origin would, and keeps the position as the standard defines it. */
export class DsmccSession implements Session, Viewer, UpstreamListener {
  identity: Identity;
  readonly source: DsmccUpstream;
  readonly tracks = [0];
  readonly bySending = false;
  state: State = 'unselected';
  heardMs = performance.now();

  private readonly outlet: Cursor;
  private opened: Playback | undefined;
  private position: Access = { time: 0 };
  private otherProtocolMs = -Infinity;
  /** Counts commands, so that an end of file which one has overtaken is not announced. */
  private commands = 0;

  constructor(
    private readonly gateway: Gateway,
    readonly flow: Flow,
    bitstreamId: number,
    private readonly listener: SessionListener,
  ) {
    this.identity = identityOf(flow.origin, bitstreamId);
    this.source = new DsmccUpstream(gateway, flow, bitstreamId, this);
    try {
      const media = { local: flow.origin, remote: flow.viewer, flowLabel: flow.flowLabel };
      this.outlet = new Cursor(gateway.dataplane, [{ media, format: FORMAT, dsmcc: true }], (event) =>
        this.hear(event),
      );
    } catch (error) {
      this.source.letThrough();
      throw error;
    }
    gateway.add(this);
  }

  get open(): boolean {
    return this.gateway.sessions.has(this);
  }

  get link(): Link {
    return { address: this.flow.viewer.address, transport: 'udp' };
  }

  get fastStartSeconds(): number {
    return this.gateway.settings.bareFastStartSeconds;
  }

  private get speaksOther(): boolean {
    return performance.now() - this.otherProtocolMs < OTHER_PROTOCOL_MS;
  }

  /** Opens the title, the first time. That must wait until the origin has shown which edition it has. */
  private get playback(): Playback {
    return (this.opened ??= new Playback(this.gateway, this));
  }

  view(): SessionView {
    const moving = this.state === 'playing' || this.state === 'paused';
    return {
      viewer: formatEndpoint(this.flow.viewer),
      url: this.identity.url,
      state: moving ? (this.state as 'playing' | 'paused') : 'ready',
      delivery: this.opened?.delivery,
      positionSeconds: moving ? Math.max(0, this.playback.positionSeconds()) : this.position.time,
      ...this.opened?.view(),
    };
  }

  endpoints(): Endpoint[] {
    return [this.flow.viewer];
  }

  /** Every select goes to the origin, whose answer is the viewer's. Undefined if there is none. */
  async select(): Promise<boolean | undefined> {
    const accepted = await this.source.select();
    if (accepted !== undefined) this.ack({ type: 'select-ack', accepted });
    return accepted;
  }

  /** Follows an accepted select. False if the origin must take over. It then stands at the title's start. */
  async examine(): Promise<boolean> {
    const edition = await this.source.examine();
    const rewound = this.source.select();
    if (!edition || !this.open) return rewound.then(() => false);
    this.gateway.spawn(rewound);
    this.identity = { ...this.identity, fingerprint: edition.fingerprint };
    this.playback.title.firstStamp ??= edition.firstStamp;
    this.position = { time: 0, stamp: edition.firstStamp };
    this.state = 'stopped';
    return true;
  }

  /** Returns a reason if the origin must take over. It then stands at the viewer's position, with the flow free. */
  async handle(command: Retrieval): Promise<RelayReason | undefined> {
    const state = nextState(this.state, command.type);
    if (!state) {
      this.ack(refusalOf(command.type));
      return undefined;
    }
    this.commands++;
    const skimming = this.playback.scale !== 1;
    if (command.type === 'pause') this.playback.pause();
    else if (command.type !== 'resume' || skimming) this.playback.stop();
    this.notePosition();

    if (command.type === 'play') return this.play(command);
    if (command.type === 'resume' && skimming) return this.play(NORMAL_PLAY);
    if (command.type === 'jump' && !(await this.jump(command))) return undefined;
    this.state = state;
    await this.ackPosition();
    if (command.type === 'resume' && this.open) this.playback.play();
    return undefined;
  }

  /** Passes on what the gateway does not understand, and lets the answers back. */
  passOn(bytes: Buffer): void {
    if (decode(bytes).type === 'foreign') this.otherProtocolMs = performance.now();
    this.distrustFill();
    this.source.say(bytes);
  }

  onOther(bytes: Buffer): void {
    if (this.open && (this.speaksOther || decode(bytes).type === 'unsupported')) this.outlet.say(bytes);
  }

  cursor(): Cursor {
    return this.outlet;
  }

  /** A session exists only once the origin has let it play. */
  vet(): Promise<'allowed'> {
    return Promise.resolve('allowed');
  }

  bypass(): boolean {
    return false;
  }

  tick(): void {
    this.opened?.tick();
    this.distrustFill();
    const limitSeconds = MAX_IDLE_SECONDS[this.state === 'playing' ? 'playing' : 'otherwise'];
    if (performance.now() - this.heardMs > limitSeconds * 1000) this.close();
  }

  close(): void {
    if (this.open && !this.leave(true)) this.gateway.spawn(this.source.close());
  }

  /** Ends the session and frees its flow at once, with no word to the origin. */
  release(): void {
    if (this.open) this.leave(false);
    this.source.letThrough();
  }

  /** A fill cannot tell answers in another protocol from media, so what it records is for no later viewer. */
  private distrustFill(): void {
    if (this.speaksOther && this.source.listener) this.gateway.catalogue.retire(this.playback.title);
  }

  private leave(handOver: boolean): boolean {
    this.gateway.remove(this);
    const kept = this.opened?.close(handOver) ?? false;
    this.outlet.close();
    this.listener.onClosed(this, kept);
    return kept;
  }

  private async play({ direction, speed, durationTicks }: Play): Promise<RelayReason | undefined> {
    const scale = (direction === 'forward' ? 1 : -1) * (speed === 'fast' ? FAST_FACTOR : 1);
    this.state = 'stopped';
    const started = await this.playback.start({ fromSeconds: this.position.time, scale, speed: 1 });
    if (!this.open) return undefined;
    if (started.result === 'no-room' || started.result === 'pace') {
      await this.moveOrigin(this.position.time);
      return started.result;
    }
    if (started.result === 'refused') this.ack(refusalOf('play'));
    if (started.result !== 'started') {
      this.playback.stop();
      return undefined;
    }

    this.state = 'playing';
    if (started.own) this.position = this.source.started ?? this.position;
    this.notePosition();
    await this.ackPosition();
    // A timed play counts sending time, whatever the speed.
    if (this.gateway.sessions.has(this))
      this.playback.play(started.startSeconds + ticksToSeconds(durationTicks) * Math.abs(scale));
    return undefined;
  }

  private async jump({ direction, amountTicks }: Jump): Promise<boolean> {
    const seconds = ticksToSeconds(Math.min(amountTicks, MAX_TICKS));
    const target = Math.max(0, this.position.time + (direction === 'forward' ? seconds : -seconds));
    const landing = this.stored(target) ?? (await this.moveOrigin(target));
    if (landing) this.position = landing;
    else if (!this.source.lost) this.ack(refusalOf('jump'));
    return landing !== undefined;
  }

  private stored(seconds: number): Access | undefined {
    const access = this.gateway.dataplane.store.locate(this.playback.title.track(0), seconds, {});
    return access?.stamp === undefined ? undefined : access;
  }

  private moveOrigin(seconds: number): Promise<Access | undefined> {
    this.gateway.reclaim(this.source);
    return this.source.moveTo(this.playback.title, seconds);
  }

  private notePosition(): void {
    const { access } = this.outlet.status();
    if (this.state !== 'stopped' && access.stamp !== undefined) this.position = access;
  }

  private async ackPosition(): Promise<void> {
    const { title } = this.playback;
    // Only at the very start can the stamp be unknown. A jump of one tick makes the origin tell it.
    const known = this.position.stamp ?? title.firstStamp ?? this.stored(0)?.stamp;
    const position = known ?? (await this.moveOrigin(ticksToSeconds(1)))?.stamp;
    if (position !== undefined) this.ack({ type: 'retrieval-ack', accepted: true, position });
  }

  private ack(ack: Ack): void {
    if (this.open) this.outlet.say(encode(ack));
  }

  private hear(event: Event): void {
    if (event.kind === 'datagram') return this.listener.onDatagram(event);
    if (event.kind === 'refused') return this.close();
    const over = this.state === 'playing' && this.playback.state === 'playing';
    this.opened?.onCursorEvent(event);
    if (over && (event.kind === 'ended' || event.kind === 'reached')) this.gateway.spawn(this.end(event.kind));
  }

  private async end(why: 'ended' | 'reached'): Promise<void> {
    const { commands } = this;
    if (why === 'ended') await sleep(END_OF_FILE_DELAY_MS);
    if (commands !== this.commands || !this.open) return;
    this.notePosition();
    this.state = 'stopped';
    if (why === 'ended') this.ack({ type: 'error-ack' });
    else await this.ackPosition();
  }
}
