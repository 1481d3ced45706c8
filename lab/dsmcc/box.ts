import type { Socket } from 'node:dgram';
import type { Endpoint } from '../../src/dataplane/native.js';
import { decode, encode } from '../../src/protocol/dsmcc/codec.js';
import { type Ack, type Command, isAck, type Jump, type Play } from '../../src/protocol/dsmcc/messages.js';
import { secondsToTicks } from '../../src/protocol/dsmcc/time.js';
import type { Lab } from '../lab.js';
import { familyOf, LAN } from '../network/addresses.js';
import { closeSocket } from '../network/sockets.js';
import { nowSeconds, until } from '../wait.js';

export function select(bitstreamId: number): Command {
  return { type: 'select', bitstreamId };
}

export function play(seconds = Infinity, how: Partial<Play> = {}): Play {
  return { type: 'play', direction: 'forward', speed: 'normal', durationTicks: secondsToTicks(seconds), ...how };
}

export function jump(seconds: number): Jump {
  return {
    type: 'jump',
    direction: seconds < 0 ? 'backward' : 'forward',
    amountTicks: secondsToTicks(Math.abs(seconds)),
  };
}

/** A scripted set-top box: one socket, which keeps all that reaches it and never repeats a command by itself. */
export class Box {
  readonly acks: Ack[] = [];
  /** Every datagram that is no ack. */
  readonly datagrams: Buffer[] = [];
  readonly senders = new Set<string>();
  lastArrivalAtSeconds = nowSeconds();
  private acksRead = 0;

  private constructor(
    readonly socket: Socket,
    readonly server: Endpoint,
  ) {
    socket.on('message', (datagram, { address, port }) => {
      const message = decode(datagram);
      if (isAck(message)) this.acks.push(message);
      else this.datagrams.push(datagram);
      this.senders.add(`${address} ${port}`);
      this.lastArrivalAtSeconds = nowSeconds();
    });
  }

  static async open(lab: Lab, server: Endpoint, address = LAN.host(0, familyOf(server.address))): Promise<Box> {
    return new Box(await lab.network.viewer.sockets.udp(address), server);
  }

  get stream(): Buffer {
    return Buffer.concat(this.datagrams);
  }

  send(message: Command | Buffer): void {
    this.socket.send(Buffer.isBuffer(message) ? message : encode(message), this.server.port, this.server.address);
  }

  async nextAck(): Promise<Ack> {
    const ack = await until(`ack number ${this.acksRead + 1}`, () => this.acks[this.acksRead]);
    this.acksRead++;
    return ack;
  }

  ask(command: Command): Promise<Ack> {
    this.send(command);
    return this.nextAck();
  }

  /** Plays until the duration or the title runs out, and returns the bytes of this play. */
  async playOut(command = play()): Promise<Buffer> {
    const before = this.datagrams.length;
    const ack = await this.ask(command);
    if (!('position' in ack)) throw new Error(`a play was answered with ${JSON.stringify(ack)}`);
    await this.nextAck();
    return Buffer.concat(this.datagrams.slice(before));
  }

  /** Selects a title and plays it, or a part of it. */
  async watch(bitstreamId: number, { from = 0, seconds = Infinity } = {}): Promise<Buffer> {
    await this.ask(select(bitstreamId));
    if (from > 0) await this.ask(jump(from));
    return this.playOut(play(seconds));
  }

  /** Goes without a word. Its host answers what still comes with ICMP errors. */
  vanish(): void {
    closeSocket(this.socket);
  }
}
