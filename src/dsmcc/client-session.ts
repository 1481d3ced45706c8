import type { Fields, Packing, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import { Serial } from '../base/serial.js';
import type { Engine } from '../dataplane/dataplane.js';
import type { Title } from '../cache/title.js';
import type { Access, Store } from '../dataplane/store.js';
import type { Command, Play } from '../protocol/dsmcc/messages.js';
import { clockDistance, secondsToTicks, ticksToSeconds } from '../protocol/dsmcc/time.js';
import { type Answer, type Landing, Source } from '../playback/source.js';
import { type Edition, examine, jumpForward } from './edition.js';
import { type Flow, DsmccConnection } from './client-connection.js';

/** A key picture further back than this from a jump's target means that the stream's clock jumps in between. */
const MAX_REWIND_SECONDS = 30;
/** A key picture is shown up to about a second after it is sent. */
const MAX_PRESENTATION_DELAY_SECONDS = 1.5;
const SAME_TIME_SECONDS = 1e-4;

const PLAY: Play = { type: 'play', direction: 'forward', speed: 'normal', durationTicks: Infinity };

/** Where the origin is known to be. */
type State =
  { readonly kind: 'unknown' } | { readonly kind: 'stopped'; readonly at: Access } | { readonly kind: 'streaming' };

export interface ClientSessionParts {
  readonly engine: Engine;
  readonly store: Pick<Store, 'locate'>;
  /** Holds each session for as long as its media comes to the cache. */
  readonly upstreams: Set<Source>;
}

export interface SavedSelection {
  readonly flow: Flow;
  readonly bitstreamId: number;
  readonly inlet: number | undefined;
  readonly fields: Fields;
}

/** One viewer's selection at a DSM-CC origin, as a source of fills. */
export class DsmccClientSession extends Source {
  /** Closing the scope releases the flow, so that the kernel routes it again. */
  readonly scope: Scope;
  authorized = false;
  /** Where the origin last started to play. */
  started: Access | undefined;
  /** Set while the origin owes the answer to a select. It settles when that comes or is given up on. */
  pendingSelect: Promise<unknown> | undefined;

  private state: State = { kind: 'unknown' };
  private readonly connection: DsmccConnection;
  private readonly exchanges = new Serial();

  /** `onOther` gets what the origin sends that is neither media that was asked for nor an answer to the cache. */
  constructor(
    parent: Scope,
    private readonly parts: ClientSessionParts,
    readonly flow: Flow,
    private readonly bitstreamId: number,
    onOther: (bytes: Buffer) => void,
  ) {
    super();
    this.scope = parent.child();
    this.connection = new DsmccConnection(this.scope, parts.engine, flow, {
      onOther,
      onInletEvent: (event) => this.onEvent?.({ kind: 'inlet', event }),
      onEndOfFile: () => {
        this.state = { kind: 'unknown' };
        // The end may arrive together with the ack of the play, and the fill must handle that ack first.
        this.scope.soon(() => this.onEvent?.({ kind: 'ended', damaged: new Set() }));
      },
    });
  }

  /** Throws if the socket cannot be opened. */
  open(inherited?: number): void {
    this.inlets.set(0, this.connection.open(inherited));
    this.parts.upstreams.add(this);
    this.scope.own(() => {
      this.inlets.clear();
      this.parts.upstreams.delete(this);
    });
  }

  get resting(): boolean {
    return this.exchanges.idle;
  }

  save(packing: Packing): SavedSelection {
    const { flow, bitstreamId, authorized, started, state } = this;
    const inlet = this.inlets.get(0)?.handle;
    return packing.once(this, () => ({ flow, bitstreamId, inlet, fields: { authorized, started, state } }));
  }

  restore(saved: SavedSelection, unpacking: Unpacking): this {
    Object.assign(
      unpacking.once(saved, () => this),
      saved.fields,
    );
    if (saved.inlet !== undefined) this.open(saved.inlet);
    return this;
  }

  /** A DSM-CC origin sends at a steady rate, so a long silence is a fault. */
  isAlive(): Promise<boolean> {
    return Promise.resolve(false);
  }

  get lost(): boolean {
    return this.connection.lost;
  }

  /** Passes a viewer's datagram on as it is. */
  say(bytes: Buffer): void {
    this.connection.say(bytes);
  }

  /** Returns whether the origin accepts the select, or undefined if it does not answer. */
  select(): Promise<boolean | undefined> {
    return this.exchanges.run(async () => {
      const selected = await this.connection.retry((waitMs) => this.trySelect(waitMs));
      return selected ?? (this.connection.refusal === 'refused' ? false : undefined);
    });
  }

  /** Has the origin stand at the last random access point at or before a time. */
  moveTo(title: Title, seconds: number): Promise<Access | undefined> {
    return this.exchanges.run(() => this.connection.retry((waitMs) => this.tryMove(title, seconds, waitMs)));
  }

  /** Samples the title after a select. Returns undefined if the origin refuses to play, or does not answer. */
  examine(): Promise<Edition | undefined> {
    return this.exchanges.run(async () => {
      const edition = await this.connection.retry(async (waitMs) => {
        if (this.state.kind !== 'stopped' && !(await this.trySelect(waitMs))) return undefined;
        this.state = { kind: 'unknown' };
        return examine(this.connection, waitMs);
      });
      this.authorized = edition !== undefined;
      return edition;
    });
  }

  request(title: Title, fromSeconds: number, arm: (landing: Landing) => void): Promise<Answer> {
    return this.exchanges.run(async () => {
      const at = await this.connection.retry((waitMs) => this.tryMove(title, fromSeconds, waitMs));
      if (!at) return this.connection.refusal;
      // Media follows its ack with no gap, so the fill is armed first.
      const anchor = { start: at.time, first: at.time === 0, atAccess: true, stamp: at.stamp };
      arm({ startSeconds: at.time, certainty: 'stated', anchorOf: () => anchor });
      this.state = { kind: 'streaming' };
      // If media is coming, only the ack was lost, and a second play would start it again.
      const flowing = (): boolean => this.inlets.get(0)?.status().position !== undefined;
      const stamp = await this.connection.retry(async (waitMs) => {
        const acked = await this.tryPosition(PLAY, waitMs);
        return (
          acked ??
          (this.connection.refusal === 'failed' && flowing() ? (at.stamp ?? this.firstStored(title)) : undefined)
        );
      });
      if (stamp === undefined) return this.connection.refusal;
      if (at.time === 0) title.firstStamp ??= stamp;
      // The file has been replaced since this viewer selected it.
      if (at.time === 0 && title.firstStamp !== stamp) this.onEvent?.({ kind: 'inlet', event: { kind: 'mismatch' } });
      this.started = { time: at.time, stamp };
      this.authorized = true;
      return 'started';
    });
  }

  pause(): Promise<boolean> {
    return this.change({ type: 'pause' });
  }

  resume(): Promise<boolean> {
    return this.change({ type: 'resume' });
  }

  halt(): Promise<void> {
    return this.exchanges.run(async () => {
      if (!this.busy) await this.stop();
    });
  }

  /**
   * Silence is the title's end only if the origin still answers, and does not claim to have sent more than has come.
   */
  override confirmEnd(title: Title, positionSeconds: number): Promise<boolean> {
    return this.exchanges.run(async () => {
      const stamp = await this.stop();
      if (stamp === undefined) return this.connection.refusal === 'refused';
      const last = this.parts.store.locate(title.track(0), positionSeconds, { bySending: true });
      if (last?.stamp === undefined) return false;
      return (
        last.time + ticksToSeconds(clockDistance(last.stamp, stamp)) <= positionSeconds + MAX_PRESENTATION_DELAY_SECONDS
      );
    });
  }

  close(): Promise<void> {
    return this.exchanges.run(async () => {
      await this.stop();
      this.scope.close();
    });
  }

  private firstStored(title: Title): number | undefined {
    return this.parts.store.locate(title.track(0), 0, {})?.stamp;
  }

  private async stop(): Promise<number | undefined> {
    if (this.state.kind !== 'streaming') return undefined;
    const stamp = await this.connection.retry((waitMs) => this.tryPosition({ type: 'stop' }, waitMs));
    this.state = { kind: 'unknown' };
    return stamp;
  }

  private change(command: Command): Promise<boolean> {
    return this.exchanges.run(async () => {
      let tries = 0;
      const stamp = await this.connection.retry((waitMs) => (tries++, this.tryPosition(command, waitMs)));
      // A repeat is refused if the first got through and only its ack was lost.
      return stamp !== undefined || (tries > 1 && this.connection.refusal === 'refused');
    });
  }

  private async trySelect(waitMs: number): Promise<true | undefined> {
    this.forgetPlace();
    this.pendingSelect = this.connection.exchange({ type: 'select', bitstreamId: this.bitstreamId }, waitMs);
    const ack = await this.pendingSelect;
    this.pendingSelect = undefined;
    if (!ack) return undefined;
    this.state = { kind: 'stopped', at: { time: 0 } };
    return true;
  }

  /** A jump is relative, and a repeated one would move twice. So every try starts from a select. */
  private async tryMove(title: Title, seconds: number, waitMs: number): Promise<Access | undefined> {
    if (this.state.kind === 'stopped' && Math.abs(this.state.at.time - seconds) < SAME_TIME_SECONDS) {
      return { time: seconds, stamp: this.state.at.stamp ?? title.firstStamp };
    }
    if (!(await this.trySelect(waitMs))) return undefined;
    if (seconds <= 0) return { time: 0, stamp: title.firstStamp };

    const jump = (by: number): Promise<number | undefined> => this.tryPosition(jumpForward(secondsToTicks(by)), waitMs);
    title.firstStamp ??= await jump(0);
    const stamp = title.firstStamp === undefined ? undefined : await jump(seconds);
    if (stamp === undefined || title.firstStamp === undefined) return undefined;
    const time = ticksToSeconds(clockDistance(title.firstStamp, stamp));
    // After a jump past the end, the origin stands at its last random access point, however far back that is.
    const plausible = time >= 0 && time <= seconds + SAME_TIME_SECONDS && (time > 0 || seconds < MAX_REWIND_SECONDS);
    this.state = { kind: 'stopped', at: { time: plausible ? time : seconds, stamp } };
    return this.state.at;
  }

  private tryPosition(command: Command, waitMs: number): Promise<number | undefined> {
    this.forgetPlace();
    return this.connection.position(command, waitMs);
  }

  /** A command may move the origin although its ack is lost. */
  private forgetPlace(): void {
    if (this.state.kind === 'stopped') this.state = { kind: 'unknown' };
  }
}
