import type { RemoteInfo, Socket } from 'node:dgram';
import type { Endpoint } from '../../src/dataplane/native.js';
import { decode } from '../../src/protocol/dsmcc/codec.js';
import type { Decoded } from '../../src/protocol/dsmcc/messages.js';
import type { Lab } from '../lab.js';

/** Returns the datagrams to pass on in place of one. `reply` sends one back to where it came from. */
export type Meddling = (message: Decoded, datagram: Buffer, reply: (datagram: Buffer) => void) => Buffer[];

export const FAITHFUL: Meddling = (_, datagram) => [datagram];

/** Stands before a server on the origin's host, to lose, repeat or answer what passes. */
export class Meddler {
  toServer = FAITHFUL;
  toViewer = FAITHFUL;
  /** All that has come from the viewers' side. */
  readonly heard: { message: Decoded; datagram: Buffer; from: Endpoint }[] = [];
  private readonly backs = new Map<string, Promise<Socket>>();

  private constructor(
    private readonly lab: Lab,
    private readonly front: Socket,
    private readonly server: Endpoint,
  ) {
    front.on('message', (datagram, viewer) => void this.forward(datagram, viewer));
  }

  static async start(lab: Lab, listen: Endpoint, server: Endpoint): Promise<Meddler> {
    return new Meddler(lab, await lab.network.origin.sockets.udp(listen.address, listen.port), server);
  }

  private async forward(datagram: Buffer, viewer: RemoteInfo): Promise<void> {
    const key = `${viewer.address} ${viewer.port}`;
    const opening = this.backs.get(key) ?? this.openBack(viewer);
    this.backs.set(key, opening);
    const back = await opening;
    const message = decode(datagram);
    this.heard.push({ message, datagram, from: { address: viewer.address, port: viewer.port } });
    for (const each of this.toServer(message, datagram, sender(this.front, viewer))) sender(back, this.server)(each);
  }

  private async openBack(viewer: Endpoint): Promise<Socket> {
    const back = await this.lab.network.origin.sockets.udp(this.server.address);
    return back.on('message', (datagram) => {
      const passed = this.toViewer(decode(datagram), datagram, sender(back, this.server));
      for (const each of passed) sender(this.front, viewer)(each);
    });
  }
}

function sender(socket: Socket, { port, address }: Endpoint): (datagram: Buffer) => void {
  return (datagram) => socket.send(datagram, port, address);
}
