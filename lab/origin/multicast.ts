import type { Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { WAN } from '../network/addresses.js';
import type { Namespace } from '../network/namespace.js';
import { HOST_DEVICE } from '../network/network.js';
import { closeSocket } from '../network/sockets.js';
import type { Program } from '../program.js';
import { nowSeconds, sleep } from '../wait.js';
import type { Damage, Datagram } from './faults.js';
import type { Programme } from './programme.js';

const RTP_HEADER = Buffer.from([0x80, 33, 0, 0, 0, 0, 0, 0, 1, 2, 3, 4]);

export interface Manner {
  rtp?: boolean;
  /** Which of the origin's addresses sends. */
  host?: number;
  damage?: Damage;
}

/** Sends a Transport Stream to a multicast group in real time, as an IPTV provider does. */
export class MulticastSender {
  readonly ended: Promise<void>;
  private stopped = false;

  private constructor(socket: Socket, address: string, port: number, datagrams: readonly Datagram[]) {
    const send = async (): Promise<void> => {
      const startSeconds = nowSeconds();
      for (const { atSeconds, bytes } of datagrams) {
        const waitSeconds = startSeconds + atSeconds - nowSeconds();
        if (waitSeconds > 0.005) await sleep(waitSeconds);
        if (this.stopped) return;
        // Sending fails while a story has taken the link down.
        socket.send(bytes, port, address, () => undefined);
      }
    };
    socket.on('close', () => (this.stopped = true));
    this.ended = send()
      .then(() => sleep(0.1))
      .then(() => closeSocket(socket));
  }

  /** `group` is ADDRESS:PORT. */
  static async start(
    origin: Namespace,
    group: string,
    programme: Programme,
    manner: Manner = {},
  ): Promise<MulticastSender> {
    const { rtp = true, host = 0, damage = (all: Datagram[]): Datagram[] => all } = manner;
    const [, address = '', port] = /^\[?(.*?)\]?:(\d+)$/.exec(group) ?? [];
    const datagrams = programme.from(0).packets.map(({ atSeconds, ticks, payload }, sequence) => {
      const bytes = Buffer.concat([RTP_HEADER, payload]);
      bytes.writeUInt16BE(sequence & 0xffff, 2);
      bytes.writeUInt32BE(ticks >>> 0, 4);
      return { track: 0, atSeconds, bytes: rtp ? bytes : payload };
    });
    const socket = await origin.sockets.udp(WAN.host(host, isIPv6(address) ? 6 : 4));
    return new MulticastSender(socket, address, Number(port), damage(datagrams));
  }

  stop(): Promise<void> {
    this.stopped = true;
    return this.ended;
  }
}

/** ffmpeg sends a file to an `rtp://` or `udp://` URL in real time, with datagrams of its own default size. */
export function multicastWithFfmpeg(origin: Namespace, file: string, url: string): Program {
  const format = url.startsWith('rtp') ? 'rtp_mpegts' : 'mpegts';
  return origin.spawn(['ffmpeg', '-nostdin', '-v', 'error', '-re', '-i', file, '-c', 'copy', '-f', format, url]);
}

/** The groups that a machine has joined on an interface, beside those that every host is in. */
export async function joinedGroups(machine: Namespace, device = HOST_DEVICE): Promise<string[]> {
  const listing = await machine.run('ip', 'maddress', 'show', 'dev', device);
  return (listing.match(/(?<=inet6? +)(23\d\.|ff[13]).*/g) ?? []).sort();
}
