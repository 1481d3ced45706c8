/** Viewers' HTTP connections, on Node's own server: their limits and deadlines, and their way to the next process. */
import { createServer, type IncomingHttpHeaders, type IncomingMessage, type ServerResponse } from 'node:http';
import { Socket } from 'node:net';
import type { Cancel } from '../base/clock.js';
import type { Endpoint } from '../base/endpoint.js';
import type { Packing, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import { Tally } from '../base/tally.js';
import type { Dataplane } from '../dataplane/dataplane.js';
import { addon } from '../dataplane/native.js';
import { SocketWire } from '../dataplane/socket-wire.js';
import { descriptorOf, endsOf, unsentBytesOf } from '../dataplane/sockets.js';
import type { Wire } from '../dataplane/wire.js';
import { MAX_CONNECTIONS, MAX_CONNECTIONS_PER_ADDRESS } from '../rtsp/server/connection-limiter.js';
import type { Counters } from '../telemetry/counters.js';

/** How long a viewer may take to send its next request, and to read an answer. */
const PATIENCE_MS = 60_000;
const NOTHING = Buffer.alloc(0);

export type Headers = Readonly<Record<string, string | number>>;

/** One request, until it has been answered. */
export interface Exchange {
  readonly method: string;
  /** The path and the query. */
  readonly target: string;
  readonly headers: IncomingHttpHeaders;
  readonly viewer: Endpoint;
  readonly local: Endpoint;
  /** Closes when the answer has been sent, or the viewer has hung up. */
  readonly scope: Scope;
  respond(status: number, headers: Headers, body?: Buffer): void;
  /** Sends the head of a 200 whose body ends with the connection, and gives that connection up. */
  takeOver(headers: Headers): Wire;
  cutOff(): void;
}

/** A connection between two answers. A request that had no answer yet is among the unread bytes, to be made again. */
export interface SavedConnection {
  readonly descriptor: number;
  readonly unsent: Buffer;
  readonly unread: Buffer;
}

interface Connection {
  readonly scope: Scope;
  readonly viewer: Endpoint;
  readonly local: Endpoint;
  state:
    | { readonly kind: 'idle' }
    | { readonly kind: 'waiting'; readonly request: IncomingMessage }
    | { readonly kind: 'sending'; readonly body: Buffer };
  stopTimer?: Cancel;
}

function headOf({ method = '', url = '', httpVersion, rawHeaders }: IncomingMessage): Buffer {
  const fields = rawHeaders.map((text, at) => (at % 2 === 0 ? `${text}: ` : `${text}\r\n`));
  return Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${fields.join('')}\r\n`, 'latin1');
}

export class HttpConnections {
  private readonly http = createServer({ keepAliveTimeout: 0, requireHostHeader: false }, (request, response) =>
    this.dataplane.gate.pass(() => this.scope.guard(() => this.onRequest(request, response))),
  );
  private readonly connections = new Map<Socket, Connection>();
  private readonly countsByAddress = new Tally();
  /** While requests are held, they wait here. */
  private held: (() => void)[] | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly dataplane: Dataplane,
    private readonly counters: Pick<Counters, 'refusedViewers'>,
    private readonly answer: (exchange: Exchange) => Promise<void>,
  ) {}

  accept(socket: Socket, unsent: Buffer = NOTHING, unread: Buffer = NOTHING): void {
    const ends = endsOf(socket.on('error', () => undefined));
    if (!ends) return void socket.destroy();
    const { address } = ends.viewer;
    const count = this.countsByAddress.of(address);
    if (this.connections.size >= MAX_CONNECTIONS || count >= MAX_CONNECTIONS_PER_ADDRESS) {
      this.counters.refusedViewers++;
      return void socket.end('HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\n\r\n', () => socket.destroy());
    }
    const connection: Connection = { ...ends, scope: this.scope.child(), state: { kind: 'sending', body: unsent } };
    this.connections.set(socket, connection);
    this.countsByAddress.add(address, 1);
    connection.scope.own(() => {
      this.countsByAddress.add(address, -1);
      if (this.connections.delete(socket)) socket.destroy();
    });
    socket.on('close', () => this.dataplane.gate.pass(() => connection.scope.close()));
    this.setDeadline(connection);
    if (unsent.length > 0) socket.write(unsent);
    if (unread.length > 0) socket.unshift(unread);
    this.http.emit('connection', socket);
  }

  holdRequests(held: boolean): void {
    const waiting = this.held ?? [];
    this.held = held ? waiting : undefined;
    for (const begin of held ? [] : waiting) begin();
  }

  /** Node cannot stop using a socket except by closing it, so each is kept open under another descriptor. */
  save(packing: Packing): SavedConnection[] {
    return [...this.connections].flatMap(([socket, { state }]) => {
      const [body, unsentBytes] = [state.kind === 'sending' ? state.body : NOTHING, unsentBytesOf(socket)];
      if (socket.destroyed || unsentBytes > body.length) return [];
      const unsent = body.subarray(body.length - unsentBytes);
      const unread = state.kind === 'waiting' ? headOf(state.request) : NOTHING;
      const fd = addon().duplicate(descriptorOf(socket), 0);
      this.connections.delete(socket.destroy());
      packing.onRollback(() => this.accept(new Socket({ fd, allowHalfOpen: true }), unsent, unread));
      return { descriptor: packing.descriptor(fd), unsent, unread };
    });
  }

  restore(saved: readonly SavedConnection[], unpacking: Unpacking): void {
    for (const { descriptor, unsent, unread } of saved) {
      const fd = unpacking.descriptor(descriptor);
      unpacking.onStart(() => this.accept(new Socket({ fd, allowHalfOpen: true }), unsent, unread));
    }
  }

  private setDeadline(connection: Connection): void {
    connection.stopTimer?.();
    connection.stopTimer = connection.scope.after(PATIENCE_MS, () => connection.scope.close());
  }

  private onRequest(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    const connection = this.connections.get(socket);
    if (!connection) return;
    // Players do not pipeline their requests. One that does gets no more than its first answer.
    if (connection.state.kind === 'waiting') return void response.setHeader('Connection', 'close').writeHead(503).end();
    connection.state = { kind: 'waiting', request };
    connection.stopTimer?.();
    const begin = (): void =>
      socket.destroyed ? undefined : this.scope.spawn(this.answer(this.exchangeOf(connection, request, response)));
    if (this.held) this.held.push(begin);
    else begin();
  }

  private exchangeOf(connection: Connection, request: IncomingMessage, response: ServerResponse): Exchange {
    const { method = '', url: target = '', headers, socket } = request;
    const { viewer, local } = connection;
    const scope = connection.scope.child();
    const finish = (): void => {
      scope.close();
      if (connection.state.kind === 'waiting') return;
      connection.state = { kind: 'idle' };
      this.setDeadline(connection);
    };
    return {
      ...{ method, target, headers, viewer, local, scope },
      respond: (status, fields, body) => {
        connection.state = { kind: 'sending', body: body ?? NOTHING };
        this.setDeadline(connection);
        response.writeHead(status, body ? { ...fields, 'Content-Length': body.length } : fields);
        response.end(body, () => this.dataplane.gate.pass(finish));
      },
      takeOver: (fields) => {
        this.connections.delete(socket);
        const wire = new SocketWire(this.dataplane, socket);
        const lines = Object.entries({ ...fields, Connection: 'close' }).map(
          ([name, value]) => `${name}: ${value}\r\n`,
        );
        wire.write(Buffer.from(`HTTP/1.1 200 OK\r\n${lines.join('')}\r\n`, 'latin1'));
        return wire;
      },
      cutOff: () => connection.scope.close(),
    };
  }
}
