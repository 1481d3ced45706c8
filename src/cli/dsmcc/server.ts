import type { Socket } from 'node:dgram';
import { decode, encode, encodeStorageRefusal } from '../../protocol/dsmcc/codec.js';
import { isCommand } from '../../protocol/dsmcc/messages.js';
import { refusalOf } from '../../protocol/dsmcc/state.js';
import { Listeners } from './listeners.js';
import type { TitleFile } from './title-file.js';
import { type Endpoint, formatEndpoint, isUnreachable, socketFor } from './udp.js';
import { Viewer } from './viewer.js';

export interface Limits {
  viewers: number;
  viewersPerAddress: number;
  /** For a viewer that is not playing. One that is has nothing to say, since the protocol has no keep-alive. */
  idleMs: number;
}

const DEFAULT_LIMITS: Limits = { viewers: 1024, viewersPerAddress: 64, idleMs: 30 * 60_000 };

export interface ServerOptions {
  listen: Endpoint;
  titles: ReadonlyMap<number, TitleFile>;
  limits?: Partial<Limits>;
  warn: (error: Error) => void;
}

/** The two ends of one viewer's datagrams. */
interface Flow {
  key: string;
  listener: Socket;
  remote: Endpoint;
}

/** What the server keeps for a flow from its first good select on. */
interface Seat {
  flow: Flow;
  /** Carries the media. Only a connected socket hears ICMP errors. */
  socket: Socket;
  idle: NodeJS.Timeout;
  viewer?: Viewer;
}

/** Serves files by bitstream id. */
export class Server {
  readonly #options: ServerOptions;
  readonly #limits: Limits;
  /** The one that has been quiet for longest comes first. */
  readonly #seats = new Map<string, Seat>();
  #listeners?: Listeners;

  constructor(options: ServerOptions) {
    this.#options = options;
    this.#limits = { ...DEFAULT_LIMITS, ...options.limits };
  }

  async listen(): Promise<Endpoint> {
    this.#listeners = await Listeners.open(this.#options.listen, (listener) => {
      listener.on('error', this.#options.warn);
      listener.on('message', (datagram, remote) => this.#receive(listener, datagram, remote));
    });
    return this.#listeners.endpoint;
  }

  close(): void {
    for (const seat of this.#seats.values()) this.#drop(seat);
    this.#listeners?.close();
  }

  #receive(listener: Socket, datagram: Buffer, remote: Endpoint): void {
    if (remote.port === 0) return; // Nothing can be sent there.
    const flow = { key: `${listener.address().address} ${formatEndpoint(remote)}`, listener, remote };
    const message = decode(datagram);
    if (message.type === 'unsupported' && message.reason === 'storage-select') this.#select(flow, undefined);
    if (message.type === 'unsupported' && message.reason === 'storage-command') reply(flow, encodeStorageRefusal());
    if (!isCommand(message)) return;
    if (message.type === 'select') {
      this.#select(flow, this.#options.titles.get(message.bitstreamId));
      return;
    }

    const viewer = this.#touch(flow)?.viewer;
    if (viewer) viewer.handle(message);
    else reply(flow, encode(refusalOf(message.type)));
  }

  #touch({ key }: Flow): Seat | undefined {
    const seat = this.#seats.get(key);
    if (!seat) return undefined;
    this.#seats.delete(key);
    this.#seats.set(key, seat);
    seat.idle.refresh();
    return seat;
  }

  #select(flow: Flow, title: TitleFile | undefined): void {
    const seat = this.#touch(flow) ?? (title && this.#makeRoom(flow) ? this.#seat(flow) : undefined);
    if (seat) {
      seat.viewer?.halt();
      seat.viewer = title && this.#view(seat, title);
    }
    reply(flow, encode({ type: 'select-ack', accepted: seat?.viewer !== undefined }));
  }

  #view(seat: Seat, title: TitleFile): Viewer {
    return new Viewer(title, {
      sendAck: (ack) => reply(seat.flow, encode(ack)),
      sendMedia: (datagram) => seat.socket.send(datagram, (error) => this.#onError(seat, error)),
      warn: this.#options.warn,
    });
  }

  /** No command says goodbye, so at a limit a newcomer takes the seat of whoever has been stopped for longest. */
  #makeRoom({ remote }: Flow): boolean {
    const all = [...this.#seats.values()];
    const neighbours = all.filter((seat) => seat.flow.remote.address === remote.address);
    const crowded = neighbours.length >= this.#limits.viewersPerAddress;
    if (!crowded && all.length < this.#limits.viewers) return true;

    const spare = (crowded ? neighbours : all).find(({ viewer }) => !viewer || viewer.state === 'stopped');
    if (spare) this.#drop(spare);
    return spare !== undefined;
  }

  #seat(flow: Flow): Seat {
    const { address, port } = flow.listener.address();
    const socket = socketFor(address, { reuseAddr: true });
    const idle = setTimeout(() => {
      if (seat.viewer?.state === 'playing') idle.refresh();
      else this.#drop(seat);
    }, this.#limits.idleMs);
    const seat: Seat = { flow, socket, idle };
    this.#seats.set(flow.key, seat);

    // Until it is connected it may be handed anyone's command, so each goes by its sender.
    socket.on('message', (datagram, remote) => this.#receive(flow.listener, datagram, remote));
    socket.on('error', (error) => this.#onError(seat, error));
    socket.bind({ address, port }, () => socket.connect(flow.remote.port, flow.remote.address));
    return seat;
  }

  #onError(seat: Seat, error: NodeJS.ErrnoException | null): void {
    if (!error) return;
    const unusable = error.syscall === 'bind' || error.syscall === 'connect';
    if (unusable) this.#options.warn(error);
    // Any other error costs one datagram, as loss on the way would.
    if (unusable || isUnreachable(error)) this.#drop(seat);
  }

  #drop(seat: Seat): void {
    if (this.#seats.get(seat.flow.key) !== seat) return;
    this.#seats.delete(seat.flow.key);
    seat.viewer?.halt();
    clearTimeout(seat.idle);
    seat.socket.close();
  }
}

function reply({ listener, remote }: Flow, packet: Buffer): void {
  listener.send(packet, remote.port, remote.address);
}
