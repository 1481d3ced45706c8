import type { Socket as UdpSocket } from 'node:dgram';
import { readFileSync } from 'node:fs';
import type { Server, Socket } from 'node:net';
import { transformSync } from 'esbuild';
import type { Program } from '../program.js';
import type { Namespace } from './namespace.js';
import type { Order, Receipt } from './socket-agent.js';

// Each lab starts two agents, and under tsx each would take eight times as long.
const AGENT = transformSync(readFileSync(new URL('socket-agent.ts', import.meta.url)), { loader: 'ts', format: 'cjs' });
const RECEIVE_BUFFER_BYTES = 4 << 20;
// Below the kernel's ephemeral ports, and above those that ffmpeg takes first.
const [FIRST_RTP_PORT, END_OF_RTP_PORTS] = [20_000, 32_768];

type AnySocket = UdpSocket | Server | Socket;

/** Makes ordinary Node sockets inside a namespace, through an agent that starts on first use. */
export class Sockets {
  private agent?: Program;
  private readonly orders = new Map<number, (result: AnySocket | Error) => void>();
  private readonly open = new Set<AnySocket>();
  private nextOrder = 0;
  private nextRtpPort = FIRST_RTP_PORT;

  constructor(private readonly namespace: Namespace) {}

  async udp(address: string, port = 0): Promise<UdpSocket> {
    const socket = (await this.order({ kind: 'udp', address, port })) as UdpSocket;
    socket.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
    return socket;
  }

  /** An even port for RTP and the next for RTCP. */
  udpPair(address: string): Promise<[UdpSocket, UdpSocket]> {
    const port = this.nextRtpPort;
    this.nextRtpPort = port + 2 < END_OF_RTP_PORTS ? port + 2 : FIRST_RTP_PORT;
    return Promise.all([this.udp(address, port), this.udp(address, port + 1)]);
  }

  async listen(address: string, port: number): Promise<Server> {
    const server = (await this.order({ kind: 'listen', address, port })) as Server;
    return server.on('connection', (socket) => this.adopt(socket));
  }

  async connect(from: string, address: string, port: number): Promise<Socket> {
    return (await this.order({ kind: 'connect', from, address, port })) as Socket;
  }

  close(): void {
    for (const socket of this.open) closeSocket(socket);
  }

  private async order(order: Order): Promise<AnySocket> {
    const agent = (this.agent ??= this.startAgent());
    const id = this.nextOrder++;
    const result = await new Promise<AnySocket | Error>((resolve) => {
      this.orders.set(id, resolve);
      agent.child.send({ id, order }, (error) => error && resolve(error));
    });
    this.orders.delete(id);
    if (result instanceof Error) throw result;
    this.adopt(result);
    return result;
  }

  private adopt(socket: AnySocket): void {
    this.open.add(socket);
    socket.once('close', () => this.open.delete(socket));
  }

  private startAgent(): Program {
    const agent = this.namespace.spawn([process.execPath, '--eval', AGENT.code], { ipc: true });
    agent.child.on('message', ({ id, error }: Receipt, socket?: AnySocket) => {
      this.orders.get(id)?.(socket ?? new Error(error));
    });
    void agent.ended.then(({ stderr }) => {
      for (const settle of this.orders.values()) settle(new Error(`the socket agent ended\n${stderr}`));
    });
    return agent;
  }
}

/** Closes a socket of any kind, whether or not it is closed already. */
export function closeSocket(socket: AnySocket): void {
  try {
    if ('destroy' in socket) socket.destroy();
    else socket.close();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_SOCKET_DGRAM_NOT_RUNNING') throw error;
  }
}
