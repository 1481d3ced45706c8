import type { Dataplane } from '../../dataplane/dataplane.js';
import { Inlet } from '../../dataplane/inlet.js';
import type { Endpoint, Event } from '../../dataplane/native.js';
import { decode, encode } from '../../protocol/dsmcc/codec.js';
import { type Ack, type Command, isAck } from '../../protocol/dsmcc/messages.js';
import type { Answer } from '../source.js';

/** The protocol has no retries of its own. Each wait is twice the last. */
const FIRST_WAIT_MS = 400;
const MAX_TRIES = 4;
const MAX_UNREAD_ACKS = 8;

export interface Flow {
  readonly viewer: Endpoint;
  readonly origin: Endpoint;
  readonly flowLabel: number;
}

export interface LinkListener {
  onInletEvent(event: Event): void;
  onEndOfFile(): void;
  /** A datagram from the origin that is no ack, and that no fill has taken. */
  onOther(bytes: Buffer): void;
}

/** Talks to an origin along a viewer's flow. Acks name no command, so one command is open at a time. */
export class OriginLink {
  readonly inlet: Inlet;
  /** The origin's host says that nothing listens there. */
  lost = false;
  /** Why the last attempt came to nothing. */
  refusal: Exclude<Answer, 'started'> = 'failed';
  /** While it is set, takes the datagrams that are not DSM-CC. */
  onMedia: ((bytes: Buffer) => void) | undefined;

  private open = true;
  private unread: Ack[] = [];
  private wanted: Ack['type'][] = [];
  private wake: (() => void) | undefined;

  constructor(
    dataplane: Dataplane,
    private readonly flow: Flow,
    private readonly listener: LinkListener,
  ) {
    const settings = { leg: { local: flow.viewer, remote: flow.origin }, rtp: false, dsmcc: true };
    this.inlet = new Inlet(dataplane, settings, (event) => this.hear(event));
  }

  say(bytes: Uint8Array): void {
    if (this.open) this.inlet.say(bytes, this.flow.flowLabel);
  }

  send(command: Command): void {
    this.unread = [];
    this.refusal = 'failed';
    this.say(encode(command));
  }

  /** Repeats an attempt that got no answer. If it returns undefined, `refusal` says why. */
  async retry<Result>(attempt: (waitMs: number) => Promise<Result | undefined>): Promise<Result | undefined> {
    for (let tries = 0; tries < MAX_TRIES && this.open; tries++) {
      const result = await attempt(FIRST_WAIT_MS * 2 ** tries);
      if (result !== undefined || this.refusal === 'refused' || this.lost) return result;
    }
    return undefined;
  }

  /** Undefined unless the command is accepted. */
  async exchange(command: Command, waitMs: number): Promise<Ack | undefined> {
    this.send(command);
    // An ack of another type is a late answer to an earlier command.
    const ack = await this.nextAck(waitMs, command.type === 'select' ? 'select-ack' : 'retrieval-ack');
    if (!ack || !('accepted' in ack)) return undefined;
    if (!ack.accepted) this.refusal = 'refused';
    return ack.accepted ? ack : undefined;
  }

  /** Where the origin stands once it has accepted the command. */
  async position(command: Command, waitMs: number): Promise<number | undefined> {
    const ack = await this.exchange(command, waitMs);
    return ack && 'position' in ack ? ack.position : undefined;
  }

  /** The next ack of one of these types. Others are dropped. */
  nextAck(waitMs: number, ...types: Ack['type'][]): Promise<Ack | undefined> {
    return new Promise((resolve) => {
      const settle = (ack?: Ack): void => {
        clearTimeout(timer);
        this.wake = undefined;
        resolve(ack);
      };
      const timer = setTimeout(settle, this.open ? waitMs : 0);
      const read = (): Ack | undefined => {
        const at = this.unread.findIndex(({ type }) => types.includes(type));
        return at < 0 ? undefined : this.unread.splice(0, at + 1).at(-1);
      };
      this.wake = () => settle(read());
      this.wanted = types;
      const ready = read();
      if (ready) settle(ready);
    });
  }

  /** Ends the present wait for an ack. */
  interrupt(): void {
    this.wake?.();
  }

  /** The inlet is about to be closed. */
  abandon(): void {
    this.open = false;
    this.interrupt();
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
