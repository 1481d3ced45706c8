import type { Title } from '../../cache/title.js';
import { Inlet } from '../../dataplane/inlet.js';
import type { Access, Endpoint, Event } from '../../dataplane/native.js';
import { decode, encode } from '../../protocol/dsmcc/codec.js';
import { type Ack, type Command, isAck, type Play } from '../../protocol/dsmcc/messages.js';
import { clockDistance, MAX_TICKS, secondsToTicks, ticksToSeconds } from '../../protocol/dsmcc/time.js';
import type { Gateway } from '../gateway.js';
import { type Answer, type Arm, Source } from '../source.js';

/** The protocol has no retries of its own. Each wait is twice the last. */
const FIRST_WAIT_MS = 400;
const MAX_TRIES = 4;
/** A key picture further back than this from a jump's target means that the stream's clock jumps in between. */
const MAX_REWIND_SECONDS = 30;
/** A key picture is shown up to about a second after it is sent. */
const MAX_PRESENTATION_DELAY_SECONDS = 1.5;
const SAME_TIME_SECONDS = 1e-4;

const PLAY: Play = { type: 'play', direction: 'forward', speed: 'normal', durationTicks: Infinity };

export interface Flow {
  readonly viewer: Endpoint;
  readonly origin: Endpoint;
  readonly flowLabel: number;
}

export interface UpstreamListener {
  /** Something from the origin that is neither media that was asked for nor an answer to the gateway. */
  onOther(bytes: Buffer): void;
}

/** One viewer's selection at a DSM-CC origin, as a source of fills. Acks name no command, so one is open at a time. */
export class DsmccUpstream extends Source {
  lost = false;
  /** Where the origin last started to play. */
  started: Access | undefined;
  onClosed: (() => void) | undefined;

  private readonly inlet: Inlet;
  private onAck: ((ack: Ack | undefined) => void) | undefined;
  /** Where the origin is known to stand, stopped. */
  private standsAt: Access | undefined;
  private streaming = false;
  private refusal: Answer = 'failed';

  constructor(
    private readonly gateway: Gateway,
    private readonly flow: Flow,
    private readonly bitstreamId: number,
    private readonly others: UpstreamListener,
  ) {
    super();
    const settings = { viewer: flow.viewer, origin: flow.origin, rtp: false, dsmcc: true };
    this.inlet = new Inlet(gateway.dataplane, settings, (event) => this.hear(event));
    this.inlets.set(0, this.inlet);
    gateway.upstreams.set(this, () => undefined);
  }

  /** Passes a viewer's datagram on as it is. */
  say(bytes: Buffer): void {
    if (this.inlets.size > 0) this.inlet.say(bytes, this.flow.flowLabel);
  }

  /** Undefined if the origin does not answer. */
  select(): Promise<boolean | undefined> {
    return this.inTurn(async () => {
      const selected = await this.retry((waitMs) => this.trySelect(waitMs));
      return selected ?? (this.refusal === 'refused' ? false : undefined);
    });
  }

  /** Has the origin stand at the last random access point at or before a time. */
  moveTo(title: Title, seconds: number): Promise<Access | undefined> {
    return this.inTurn(() => this.retry((waitMs) => this.tryMove(title, seconds, waitMs)));
  }

  /** Asks whether this viewer may play, by a play of no length. */
  probe(title: Title): Promise<Answer> {
    return this.inTurn(async () => {
      const allowed = await this.retry(async (waitMs) => {
        const at = this.standsAt ?? (await this.tryMove(title, 0, waitMs));
        const stamp = at && (await this.tryPosition({ ...PLAY, durationTicks: 0 }, waitMs));
        // A timed play is acknowledged again when it runs out.
        if (stamp !== undefined) this.streaming = (await this.nextAck(waitMs)) === undefined;
        return stamp;
      });
      this.cleared = allowed !== undefined;
      return this.cleared ? 'started' : this.refusal;
    });
  }

  request(title: Title, fromSeconds: number, arm: Arm): Promise<Answer> {
    return this.inTurn(async () => {
      const at = await this.retry((waitMs) => this.tryMove(title, fromSeconds, waitMs));
      if (!at) return this.refusal;
      // Media follows its ack with no gap, so the fill is armed first.
      arm(at.time, () => ({ start: at.time, first: at.time === 0, atAccess: true, stamp: at.stamp }));
      this.streaming = true;
      // If media is coming, only the ack was lost, and a second play would start it again.
      const flowing = (): boolean => this.inlet.status().position !== undefined;
      const stamp = await this.retry(async (waitMs) => {
        const acked = await this.tryPosition(PLAY, waitMs);
        return acked ?? (this.refusal === 'failed' && flowing() ? (at.stamp ?? this.firstStored(title)) : undefined);
      });
      if (stamp === undefined) return this.refusal;
      if (at.time === 0) title.firstStamp ??= stamp;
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
      if (stamp === undefined) return this.refusal === 'refused';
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
    this.closeInlets();
    this.onAck?.(undefined);
    this.onClosed?.();
  }

  private firstStored(title: Title): number | undefined {
    return this.gateway.dataplane.store.locate(title.track(0), 0, {})?.stamp;
  }

  private async stop(): Promise<number | undefined> {
    if (!this.streaming) return undefined;
    const stamp = await this.retry((waitMs) => this.tryPosition({ type: 'stop' }, waitMs));
    this.streaming = false;
    return stamp;
  }

  private change(command: Command): Promise<boolean> {
    return this.inTurn(async () => {
      let tries = 0;
      const stamp = await this.retry((waitMs) => (tries++, this.tryPosition(command, waitMs)));
      // A repeat is refused if the first got through and only its ack was lost.
      return stamp !== undefined || (tries > 1 && this.refusal === 'refused');
    });
  }

  /** Repeats an attempt that got no answer. If it returns undefined, `refusal` says why. */
  private async retry<Result>(attempt: (waitMs: number) => Promise<Result | undefined>): Promise<Result | undefined> {
    for (let tries = 0; tries < MAX_TRIES && this.inlets.size > 0; tries++) {
      this.refusal = 'failed' as Answer;
      const result = await attempt(FIRST_WAIT_MS * 2 ** tries);
      if (result !== undefined || this.refusal === 'refused' || this.lost) return result;
    }
    return undefined;
  }

  private async trySelect(waitMs: number): Promise<true | undefined> {
    const ack = await this.exchange({ type: 'select', bitstreamId: this.bitstreamId }, 'select-ack', waitMs);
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

    const jump = (by: number): Promise<number | undefined> => {
      const amountTicks = Math.min(secondsToTicks(by), MAX_TICKS);
      return this.tryPosition({ type: 'jump', direction: 'forward', amountTicks }, waitMs);
    };
    title.firstStamp ??= await jump(0);
    const stamp = title.firstStamp === undefined ? undefined : await jump(seconds);
    if (stamp === undefined || title.firstStamp === undefined) return undefined;
    const time = ticksToSeconds(clockDistance(title.firstStamp, stamp));
    // Past the end, the origin stands at the last point, however far back that is.
    const plausible = time >= 0 && time <= seconds + SAME_TIME_SECONDS && (time > 0 || seconds < MAX_REWIND_SECONDS);
    return (this.standsAt = { time: plausible ? time : seconds, stamp });
  }

  private async tryPosition(command: Command, waitMs: number): Promise<number | undefined> {
    const ack = await this.exchange(command, 'retrieval-ack', waitMs);
    return ack && 'position' in ack ? ack.position : undefined;
  }

  /** Undefined unless the command is accepted. */
  private async exchange(command: Command, answer: Ack['type'], waitMs: number): Promise<Ack | undefined> {
    this.standsAt = undefined;
    this.say(encode(command));
    let ack = await this.nextAck(waitMs);
    // A late answer to an earlier try.
    if (ack && ack.type !== answer) ack = await this.nextAck(waitMs);
    if (ack?.type !== answer || !('accepted' in ack)) return undefined;
    if (!ack.accepted) this.refusal = 'refused';
    return ack.accepted ? ack : undefined;
  }

  private nextAck(waitMs: number): Promise<Ack | undefined> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.onAck?.(undefined), waitMs);
      this.onAck = (ack) => {
        clearTimeout(timer);
        this.onAck = undefined;
        resolve(ack);
      };
    });
  }

  private hear(event: Event): void {
    if (event.kind === 'refused') {
      this.lost = true;
      return this.onAck?.(undefined);
    }
    if (event.kind !== 'datagram') return this.listener?.onInletEvent(event);
    const message = decode(event.bytes);
    if (!isAck(message)) return this.others.onOther(event.bytes);
    this.lost = false;
    if (message.type !== 'error-ack') return this.onAck?.(message);
    this.streaming = false;
    // It may come in one breath with the ack of the play, whose fill has yet to hear of that.
    setImmediate(() => this.gateway.guard(() => this.listener?.onEnd(new Set())));
  }
}
