import type { Scope } from '../base/scope.js';
import type { Engine } from '../dataplane/dataplane.js';
import { Inlet } from '../dataplane/inlet.js';
import type { Endpoint, Event } from '../dataplane/native.js';
import { decode, encode } from '../protocol/dsmcc/codec.js';
import { type Ack, type Command, isAck } from '../protocol/dsmcc/messages.js';
import type { Answer } from '../playback/source.js';

/** The protocol has no retries of its own. Each wait is twice the last. */
const FIRST_WAIT_MS = 400;
const MAX_TRIES = 4;
const MAX_UNREAD_ACKS = 8;

export interface Flow {
  readonly viewer: Endpoint;
  readonly origin: Endpoint;
  readonly flowLabel: number;
}

export interface ConnectionListener {
  onInletEvent(event: Event): void;
  onEndOfFile(): void;
  /** A datagram from the origin that is no ack, and that no fill has taken. */
  onOther(bytes: Buffer): void;
}

/** Talks to an origin along a viewer's flow. Acks name no command, so one command is open at a time. */
export class DsmccConnection {
  /** The origin's host says that nothing listens there. */
  lost = false;
  /** Why the last attempt failed. */
  refusal: Exclude<Answer, 'started'> = 'failed';
  /** While this is set, it gets the datagrams that are not DSM-CC messages. */
  onMedia: ((bytes: Buffer) => void) | undefined;

  private inlet: Inlet | undefined;
  private unread: Ack[] = [];
  private wanted: Ack['type'][] = [];
  private wake: (() => void) | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly engine: Engine,
    private readonly flow: Flow,
    private readonly listener: ConnectionListener,
  ) {}

  /** Takes over the flow from the origin, until the scope closes. */
  open(inherited?: number): Inlet {
    const settings = { leg: { local: this.flow.viewer, remote: this.flow.origin }, rtp: false, dsmcc: true };
    const inlet = (this.inlet = new Inlet(this.engine, inherited ?? settings, (event) => this.hear(event)));
    this.scope.own(() => {
      this.inlet = undefined;
      inlet.close();
    });
    return inlet;
  }

  say(bytes: Uint8Array): void {
    this.inlet?.say(bytes, this.flow.flowLabel);
  }

  send(command: Command): void {
    this.unread = [];
    this.refusal = 'failed';
    this.say(encode(command));
  }

  /** Repeats an attempt that got no answer. If it returns undefined, `refusal` says why. */
  async retry<Result>(attempt: (waitMs: number) => Promise<Result | undefined>): Promise<Result | undefined> {
    for (let tries = 0; tries < MAX_TRIES && this.inlet; tries++) {
      const result = await attempt(FIRST_WAIT_MS * 2 ** tries);
      if (result !== undefined || this.refusal === 'refused' || this.lost) return result;
    }
    return undefined;
  }

  /** Sends a command, and returns its ack if the origin accepts it in time. */
  async exchange(command: Command, waitMs: number): Promise<Ack | undefined> {
    this.send(command);
    // An ack of another type is a late answer to an earlier command.
    const ack = await this.nextAck(waitMs, command.type === 'select' ? 'select-ack' : 'retrieval-ack');
    if (!ack || !('accepted' in ack)) return undefined;
    if (!ack.accepted) this.refusal = 'refused';
    return ack.accepted ? ack : undefined;
  }

  /** Sends a command, and returns the PTS at which the origin stands once it has accepted it. */
  async position(command: Command, waitMs: number): Promise<number | undefined> {
    const ack = await this.exchange(command, waitMs);
    return ack && 'position' in ack ? ack.position : undefined;
  }

  /** The next ack of one of these types. Others are dropped. */
  async nextAck(waitMs: number, ...types: Ack['type'][]): Promise<Ack | undefined> {
    const indexOfWanted = (): number => this.unread.findIndex(({ type }) => types.includes(type));
    this.wanted = types;
    if (indexOfWanted() < 0) await this.scope.within(waitMs, new Promise<void>((resolve) => (this.wake = resolve)));
    this.wake = undefined;
    return indexOfWanted() < 0 ? undefined : this.unread.splice(0, indexOfWanted() + 1).at(-1);
  }

  /** Ends the present wait for an ack. */
  interrupt(): void {
    this.wake?.();
  }

  private hear(event: Event): void {
    if (event.kind === 'refused') {
      this.lost = true;
      return this.interrupt();
    }
    if (event.kind !== 'datagram') return this.listener.onInletEvent(event);
    const message = decode(event.bytes);
    if (message.type === 'foreign' && this.onMedia) return this.onMedia(event.bytes);
    if (!isAck(message)) return this.listener.onOther(event.bytes);
    this.lost = false;
    if (this.unread.length < MAX_UNREAD_ACKS) this.unread.push(message);
    if (this.wanted.includes(message.type)) this.wake?.();
    if (message.type === 'error-ack') this.listener.onEndOfFile();
  }
}
