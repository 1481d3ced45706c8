import type { Title } from '../../cache/title.js';
import type { Event } from '../../dataplane/native.js';
import type { Access } from '../../dataplane/store.js';
import type { Command, Play } from '../../protocol/dsmcc/messages.js';
import { clockDistance, secondsToTicks, ticksToSeconds } from '../../protocol/dsmcc/time.js';
import type { Gateway } from '../gateway.js';
import { type Answer, type Arm, Source } from '../source.js';
import { type Edition, examine, jumpForward } from './edition.js';
import { type Flow, type LinkListener, OriginLink } from './link.js';

/** A key picture further back than this from a jump's target means that the stream's clock jumps in between. */
const MAX_REWIND_SECONDS = 30;
/** A key picture is shown up to about a second after it is sent. */
const MAX_PRESENTATION_DELAY_SECONDS = 1.5;
const SAME_TIME_SECONDS = 1e-4;

const PLAY: Play = { type: 'play', direction: 'forward', speed: 'normal', durationTicks: Infinity };

export interface UpstreamListener {
  /** Something from the origin that is neither media that was asked for nor an answer to the gateway. */
  onOther(bytes: Buffer): void;
}

/** One viewer's selection at a DSM-CC origin, as a source of fills. */
export class DsmccUpstream extends Source implements LinkListener {
  /** Where the origin last started to play. */
  started: Access | undefined;
  onClosed: (() => void) | undefined;

  private readonly link: OriginLink;
  /** Where the origin is known to stand, stopped. */
  private standsAt: Access | undefined;
  private streaming = false;

  constructor(
    private readonly gateway: Gateway,
    flow: Flow,
    private readonly bitstreamId: number,
    private readonly others: UpstreamListener,
  ) {
    super();
    this.link = new OriginLink(gateway.dataplane, flow, this);
    this.inlets.set(0, this.link.inlet);
    gateway.upstreams.set(this, () => undefined);
  }

  get lost(): boolean {
    return this.link.lost;
  }

  /** Passes a viewer's datagram on as it is. */
  say(bytes: Buffer): void {
    this.link.say(bytes);
  }

  /** Undefined if the origin does not answer. */
  select(): Promise<boolean | undefined> {
    return this.inTurn(async () => {
      const selected = await this.link.retry((waitMs) => this.trySelect(waitMs));
      return selected ?? (this.link.refusal === 'refused' ? false : undefined);
    });
  }

  /** Has the origin stand at the last random access point at or before a time. */
  moveTo(title: Title, seconds: number): Promise<Access | undefined> {
    return this.inTurn(() => this.link.retry((waitMs) => this.tryMove(title, seconds, waitMs)));
  }

  /** Follows a select. Undefined if the origin will not let this viewer play, or does not answer. */
  examine(): Promise<Edition | undefined> {
    return this.inTurn(async () => {
      const edition = await this.link.retry(async (waitMs) => {
        if (!this.standsAt && !(await this.trySelect(waitMs))) return undefined;
        this.standsAt = undefined;
        return examine(this.link, waitMs);
      });
      this.cleared = edition !== undefined;
      return edition;
    });
  }

  request(title: Title, fromSeconds: number, arm: Arm): Promise<Answer> {
    return this.inTurn(async () => {
      const at = await this.link.retry((waitMs) => this.tryMove(title, fromSeconds, waitMs));
      if (!at) return this.link.refusal;
      // Media follows its ack with no gap, so the fill is armed first.
      arm(at.time, () => ({ start: at.time, first: at.time === 0, atAccess: true, stamp: at.stamp }));
      this.streaming = true;
      // If media is coming, only the ack was lost, and a second play would start it again.
      const flowing = (): boolean => this.inlets.size > 0 && this.link.inlet.status().position !== undefined;
      const stamp = await this.link.retry(async (waitMs) => {
        const acked = await this.tryPosition(PLAY, waitMs);
        return (
          acked ?? (this.link.refusal === 'failed' && flowing() ? (at.stamp ?? this.firstStored(title)) : undefined)
        );
      });
      if (stamp === undefined) return this.link.refusal;
      if (at.time === 0) title.firstStamp ??= stamp;
      // The file has been replaced since this viewer selected it.
      if (at.time === 0 && title.firstStamp !== stamp) this.listener?.onInletEvent({ kind: 'mismatch' });
      this.started = { time: at.time, stamp };
      this.cleared = true;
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
    return this.inTurn(async () => {
      if (!this.listener) await this.stop();
    });
  }

  /** The origin must still be there, and must not claim to have sent more than has come. */
  confirmEnd(title: Title, positionSeconds: number): Promise<boolean> {
    return this.inTurn(async () => {
      const stamp = await this.stop();
      if (stamp === undefined) return this.link.refusal === 'refused';
      const last = this.gateway.dataplane.store.locate(title.track(0), positionSeconds, { bySending: true });
      if (last?.stamp === undefined) return false;
      return (
        last.time + ticksToSeconds(clockDistance(last.stamp, stamp)) <= positionSeconds + MAX_PRESENTATION_DELAY_SECONDS
      );
    });
  }

  close(): Promise<void> {
    return this.inTurn(async () => {
      if (this.streaming) await this.stop();
      this.letThrough();
    });
  }

  /** Closes the socket, so that the kernel routes this flow again. */
  letThrough(): void {
    if (!this.gateway.upstreams.delete(this)) return;
    this.link.abandon();
    this.closeInlets();
    this.onClosed?.();
  }

  onInletEvent(event: Event): void {
    this.listener?.onInletEvent(event);
  }

  onOther(bytes: Buffer): void {
    this.others.onOther(bytes);
  }

  onEndOfFile(): void {
    this.streaming = false;
    // It may come in one breath with the ack of the play, whose fill has yet to hear of that.
    setImmediate(() => this.gateway.guard(() => this.listener?.onEnd(new Set())));
  }

  private firstStored(title: Title): number | undefined {
    return this.gateway.dataplane.store.locate(title.track(0), 0, {})?.stamp;
  }

  private async stop(): Promise<number | undefined> {
    if (!this.streaming) return undefined;
    const stamp = await this.link.retry((waitMs) => this.tryPosition({ type: 'stop' }, waitMs));
    this.streaming = false;
    return stamp;
  }

  private change(command: Command): Promise<boolean> {
    return this.inTurn(async () => {
      let tries = 0;
      const stamp = await this.link.retry((waitMs) => (tries++, this.tryPosition(command, waitMs)));
      // A repeat is refused if the first got through and only its ack was lost.
      return stamp !== undefined || (tries > 1 && this.link.refusal === 'refused');
    });
  }

  private async trySelect(waitMs: number): Promise<true | undefined> {
    this.standsAt = undefined;
    const ack = await this.link.exchange({ type: 'select', bitstreamId: this.bitstreamId }, waitMs);
    if (!ack) return undefined;
    this.streaming = false;
    this.standsAt = { time: 0 };
    return true;
  }

  /** A jump is relative, and a repeated one would move twice. So every try starts from a select. */
  private async tryMove(title: Title, seconds: number, waitMs: number): Promise<Access | undefined> {
    if (this.standsAt && Math.abs(this.standsAt.time - seconds) < SAME_TIME_SECONDS) {
      return { time: seconds, stamp: this.standsAt.stamp ?? title.firstStamp };
    }
    if (!(await this.trySelect(waitMs))) return undefined;
    if (seconds <= 0) return { time: 0, stamp: title.firstStamp };

    const jump = (by: number): Promise<number | undefined> => this.tryPosition(jumpForward(secondsToTicks(by)), waitMs);
    title.firstStamp ??= await jump(0);
    const stamp = title.firstStamp === undefined ? undefined : await jump(seconds);
    if (stamp === undefined || title.firstStamp === undefined) return undefined;
    const time = ticksToSeconds(clockDistance(title.firstStamp, stamp));
    // Past the end, the origin stands at the last point, however far back that is.
    const plausible = time >= 0 && time <= seconds + SAME_TIME_SECONDS && (time > 0 || seconds < MAX_REWIND_SECONDS);
    return (this.standsAt = { time: plausible ? time : seconds, stamp });
  }

  private tryPosition(command: Command, waitMs: number): Promise<number | undefined> {
    this.standsAt = undefined;
    return this.link.position(command, waitMs);
  }
}
