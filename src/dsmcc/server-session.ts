import type { Cancel } from '../base/clock.js';
import type { Fields, Packing, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Catalogue } from '../cache/catalogue.js';
import type { Settings } from '../config/settings.js';
import type { Session, Sessions, SessionView } from '../playback/sessions.js';
import type { Source } from '../playback/source.js';
import type { RelayReason } from '../telemetry/reasons.js';
import type { Identity } from '../cache/title.js';
import { Cursor } from '../dataplane/cursor.js';
import type { Datagram, Endpoint, Event } from '../dataplane/native.js';
import type { Access } from '../dataplane/store.js';
import { formatEndpoint } from '../base/endpoint.js';
import { decode, encode } from '../protocol/dsmcc/codec.js';
import type { Ack, Command, Jump, Play } from '../protocol/dsmcc/messages.js';
import { END_OF_FILE_DELAY_MS, FAST_FACTOR, nextState, refusalOf, type State } from '../protocol/dsmcc/state.js';
import { MAX_TICKS, ticksToSeconds } from '../protocol/dsmcc/time.js';
import type { InheritedPlayback, OpenPlayback, Playback, SavedPlayback } from '../playback/playback.js';
import { FORMAT, identityOf } from './edition.js';
import type { Flow } from './client-connection.js';
import { DsmccClientSession, type ClientSessionParts, type SavedSelection } from './client-session.js';
import { Journal } from '../telemetry/journal.js';

/** The protocol has no keep-alive, so a viewer that is merely watching says nothing. */
export const MAX_IDLE_SECONDS = { playing: 6 * 3600, otherwise: 30 * 60 };
/** After a viewer has sent a message of another protocol, the origin's answers are passed back for this long. */
const OTHER_PROTOCOL_MS = 10_000;

const NORMAL_PLAY: Play = { type: 'play', direction: 'forward', speed: 'normal', durationTicks: Infinity };

export type Retrieval = Exclude<Command, { type: 'select' }>;

export interface SessionParts extends ClientSessionParts {
  readonly openPlayback: OpenPlayback;
  readonly sessions: Pick<Sessions, 'add'>;
  readonly catalogue: Pick<Catalogue, 'retire'>;
  readonly settings: Pick<Settings, 'bareFastStartSeconds'>;
  /** Ends whatever fill runs through a session at an origin. */
  reclaim(source: Source): void;
}

export interface SavedDsmccSession {
  readonly source: SavedSelection;
  readonly cursor: number;
  readonly playback: SavedPlayback | undefined;
  readonly fields: Fields;
}

/** One viewer's selection. It answers as the origin would, and keeps the position as the standard defines it. */
export class DsmccServerSession implements Session {
  readonly scope: Scope;
  identity: Identity;
  readonly source: DsmccClientSession;
  readonly journal = new Journal();
  state: State = 'unselected';
  heardMs: number;

  private openCursor: Cursor | undefined;
  private opened: Playback | undefined;
  private position: Access = { time: 0 };
  private otherProtocolMs = -Infinity;
  /** Set while the end of the file is about to be announced. A command from the viewer cancels the announcement. */
  private cancelEndOfFile: Cancel | undefined;

  /** `onDatagram` gets what the viewer sends to the origin's port while this session has that flow. */
  constructor(
    parent: Scope,
    private readonly parts: SessionParts,
    readonly flow: Flow,
    bitstreamId: number,
    private readonly onDatagram: (datagram: Datagram) => void,
  ) {
    this.scope = parent.child();
    this.heardMs = parent.nowMs();
    this.identity = identityOf(flow.origin, bitstreamId);
    this.source = new DsmccClientSession(parent, parts, flow, bitstreamId, (bytes) => this.onOther(bytes));
  }

  /** Takes over the flow in both directions. Throws if a socket cannot be opened. */
  start(): void {
    this.source.open();
    this.serve();
  }

  save(packing: Packing): SavedDsmccSession {
    const { identity, state, heardMs, position, otherProtocolMs } = this;
    return packing.once(this, () => ({
      ...{ source: this.source.save(packing), cursor: this.cursor.handle, playback: this.opened?.save(packing) },
      fields: { identity, state, heardMs, position, otherProtocolMs },
    }));
  }

  restore(saved: SavedDsmccSession, unpacking: Unpacking): void {
    Object.assign(
      unpacking.once(saved, () => this),
      saved.fields,
    );
    this.source.restore(saved.source, unpacking);
    this.serve(saved.cursor);
    this.opened = saved.playback && this.openPlayback({ saved: saved.playback, unpacking });
  }

  private serve(inherited?: number): void {
    const { flow, parts, scope } = this;
    const media = { local: flow.origin, remote: flow.viewer, flowLabel: flow.flowLabel };
    const cursor = new Cursor(parts.engine, inherited ?? [{ media, format: FORMAT, dsmcc: true }], (event) =>
      this.hear(event),
    );
    this.openCursor = cursor;
    // The viewer's next command may have come already, and must reach whoever has the flow next.
    scope.own(() => cursor.close((event) => event.kind === 'datagram' && this.onDatagram(event)));
    scope.own(parts.sessions.add(this));
    scope.onTick(() => this.tick());
  }

  get open(): boolean {
    return !this.scope.closed;
  }

  /** No command is under way, and no end of the file is about to be announced. */
  get resting(): boolean {
    const ending = this.state === 'playing' && this.opened?.state.kind === 'ended';
    return this.source.resting && this.opened?.resting !== false && !ending && this.state !== 'unselected';
  }

  private get cursor(): Cursor {
    if (!this.openCursor) throw new Error('the DSM-CC session has not been started');
    return this.openCursor;
  }

  private get speaksOther(): boolean {
    return this.scope.nowMs() - this.otherProtocolMs < OTHER_PROTOCOL_MS;
  }

  /** The playback is opened on first use, which must be after the origin's edition of the title is known. */
  private get playback(): Playback {
    return (this.opened ??= this.openPlayback());
  }

  private openPlayback(inherited?: InheritedPlayback): Playback {
    return this.parts.openPlayback(
      this.scope,
      {
        identity: this.identity,
        address: this.flow.viewer.address,
        journal: this.journal,
        source: this.source,
        tracks: [0],
        bySending: false,
        asksOriginToStart: false,
        origin: 'required',
        fastStartSeconds: () => this.parts.settings.bareFastStartSeconds,
        link: () => ({ address: this.flow.viewer.address, transport: 'udp' }),
        cursor: () => this.cursor,
        // A session exists only once the origin has let it play.
        authorize: () => Promise.resolve('allowed'),
        mayUseStore: () => true,
      },
      inherited,
    );
  }

  view(): SessionView {
    const moving = this.state === 'playing' || this.state === 'paused';
    return {
      viewer: formatEndpoint(this.flow.viewer),
      url: this.identity.url,
      delivery: this.opened?.delivery,
      positionSeconds: moving ? Math.max(0, this.opened?.positionSeconds() ?? 0) : this.position.time,
      ...this.opened?.view(),
      state: this.state === 'playing' || this.state === 'paused' ? this.state : 'ready',
    };
  }

  endpoints(): Endpoint[] {
    return [this.flow.viewer];
  }

  /** Every select goes to the origin, whose answer is the viewer's. Undefined if there is none. */
  async select(): Promise<boolean | undefined> {
    const accepted = await this.source.select();
    if (accepted) this.journal.note("The origin has accepted the viewer's select.");
    else
      this.journal.noteTrouble(
        `The origin has ${accepted === false ? 'refused' : 'not answered'} the viewer's select.`,
      );
    if (accepted !== undefined) this.ack({ type: 'select-ack', accepted });
    return accepted;
  }

  /**
   * Samples the title after an accepted select. Returns false if the viewer must be relayed, and the origin then stands
   * at the title's start.
   */
  async examine(): Promise<boolean> {
    const edition = await this.source.examine();
    const rewound = this.source.select();
    if (!edition || !this.open) return rewound.then(() => false);
    this.scope.spawn(rewound);
    this.identity = { ...this.identity, fingerprint: edition.fingerprint };
    this.playback.title.firstStamp ??= edition.firstStamp;
    this.position = { time: 0, stamp: edition.firstStamp };
    this.state = 'stopped';
    return true;
  }

  /**
   * Carries out a command. Returns a reason if the viewer must be relayed. The origin then stands at the viewer's
   * position, and the flow is released.
   */
  async handle(command: Retrieval): Promise<RelayReason | undefined> {
    const state = nextState(this.state, command.type);
    if (!state) {
      this.ack(refusalOf(command.type));
      return undefined;
    }
    this.cancelEndOfFile?.();
    const inTrickPlay = this.playback.head.scale !== 1;
    if (command.type === 'pause') this.playback.pause();
    else if (command.type !== 'resume' || inTrickPlay) this.playback.stop();
    this.notePosition();

    if (command.type === 'play') return this.play(command);
    if (command.type === 'resume' && inTrickPlay) return this.play(NORMAL_PLAY);
    if (command.type === 'jump' && !(await this.jump(command))) return undefined;
    this.state = state;
    await this.ackPosition();
    if (command.type === 'resume' && this.open) this.playback.play();
    return undefined;
  }

  /** Passes on what the gateway does not understand, and lets the answers back. */
  passOn(bytes: Buffer): void {
    if (decode(bytes).type === 'foreign') this.otherProtocolMs = this.scope.nowMs();
    this.distrustFill();
    this.source.say(bytes);
  }

  close(): void {
    if (this.open && !this.leave(true)) this.scope.spawn(this.source.close());
  }

  /** Ends the session and frees its flow at once, with no word to the origin. */
  release(): void {
    this.leave(false);
    this.source.scope.close();
  }

  private onOther(bytes: Buffer): void {
    if (this.open && (this.speaksOther || decode(bytes).type === 'unsupported')) this.cursor.say(bytes);
  }

  private tick(): void {
    this.distrustFill();
    const limitSeconds = MAX_IDLE_SECONDS[this.state === 'playing' ? 'playing' : 'otherwise'];
    if (this.scope.nowMs() - this.heardMs <= limitSeconds * 1000) return;
    this.journal.end('The viewer has fallen silent, so its session has timed out.');
    this.close();
  }

  /** A fill cannot tell answers in another protocol from media, so its title is retired and no later viewer gets it. */
  private distrustFill(): void {
    if (this.speaksOther && this.source.busy) this.parts.catalogue.retire(this.playback.title);
  }

  private leave(mayKeepSource: boolean): boolean {
    const kept = this.opened?.close(mayKeepSource) ?? false;
    if (this.open) this.openCursor?.leaveFlow();
    this.scope.close();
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
    if (started.result !== 'cued') {
      this.playback.stop();
      return undefined;
    }

    this.state = 'playing';
    if (started.own) this.position = this.source.started ?? this.position;
    this.notePosition();
    await this.ackPosition();
    // A timed play counts sending time, whatever the speed.
    this.playback.play(this.playback.head.startSeconds + ticksToSeconds(durationTicks) * scale);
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
    const access = this.parts.store.locate(this.playback.title.track(0), seconds, {});
    return access?.stamp === undefined ? undefined : access;
  }

  private moveOrigin(seconds: number): Promise<Access | undefined> {
    this.parts.reclaim(this.source);
    return this.source.moveTo(this.playback.title, seconds);
  }

  private notePosition(): void {
    if (!this.open) return;
    const { access } = this.cursor.status();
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
    if (this.open) this.cursor.say(encode(ack));
  }

  private hear(event: Event): void {
    if (event.kind === 'datagram') return this.onDatagram(event);
    if (event.kind === 'refused') return this.close();
    const over = this.state === 'playing' && this.playback.state.kind === 'playing';
    this.opened?.onCursorEvent(event);
    if (over && event.kind === 'reached') this.stopAtEnd(() => this.scope.spawn(this.ackPosition()));
    if (!over || event.kind !== 'ended') return;
    const announce = (): void => this.stopAtEnd(() => this.ack({ type: 'error-ack' }));
    this.cancelEndOfFile = this.scope.after(END_OF_FILE_DELAY_MS, announce);
  }

  private stopAtEnd(tellViewer: () => void): void {
    this.notePosition();
    this.state = 'stopped';
    tellViewer();
  }
}
