// The ways in which the scripted origin can send one track.
import type { Socket } from 'node:net';
import { closeSocket, type Sockets } from '../network/sockets.js';
import { formatFrame, parameter } from '../rtsp/message.js';
import type { Outlet } from './playout.js';
import type { ScriptedOrigin } from './scripted.js';

const RTP_HEADER_BYTES = 12;

interface Opened {
  outlet: Omit<Outlet, 'url'>;
  /** For the answer to SETUP. */
  transport: string;
}

interface Way {
  send(half: 0 | 1, bytes: Buffer): void;
  close(): void;
  fields: string;
}

function overTcp(origin: ScriptedOrigin, control: Socket, offer: string, track: number): Way {
  const channel = parseInt(parameter(offer, 'interleaved') ?? String(2 * track));
  return {
    send: (half, bytes) =>
      control.write(Buffer.concat([formatFrame(channel + half, bytes), origin.faults.junk ?? Buffer.alloc(0)])),
    close: () => undefined,
    fields: `interleaved=${channel}-${channel + 1}`,
  };
}

async function overUdp(origin: ScriptedOrigin, sockets: Sockets, control: Socket, offer: string): Promise<Way> {
  const { mediaFrom, awaitsPunch } = origin.faults;
  const [address = '', clientPorts = ''] = [control.remoteAddress, parameter(offer, 'client_port')];
  const named = await sockets.udpPair(origin.address);
  const senders = mediaFrom === undefined ? named : await sockets.udpPair(mediaFrom);
  const ports: (number | undefined)[] = clientPorts.split(/[-/]/).map(Number);
  if (awaitsPunch) ports[0] = undefined;
  for (const [half, socket] of named.entries()) {
    socket.on('message', (datagram, { port }) => {
      origin.heard.push(datagram);
      if (half === 0 && awaitsPunch?.(datagram, { address, port: control.remotePort ?? 0 }, port)) ports[0] = port;
    });
  }
  const serverPorts = named.map((socket) => socket.address().port).join('-');
  return {
    send: (half, bytes) => ports[half] && senders[half].send(bytes, ports[half], address),
    close: () => [...named, ...senders].forEach(closeSocket),
    fields: `destination=${address};source=${origin.address};client_port=${clientPorts};server_port=${serverPorts}`,
  };
}

/** Undefined if no offer suits. */
export async function openOutlet(
  origin: ScriptedOrigin,
  sockets: Sockets,
  control: Socket,
  offers: string,
  track: number,
): Promise<Opened | undefined> {
  const { transports = /./, rewriteReport = (packet: Buffer): Buffer => packet } = origin.faults;
  const offer = offers.split(/, */).find((each) => transports.test(each) && /\/TCP|client_port/.test(each));
  if (offer === undefined) return undefined;
  const [protocol = ''] = offer.split(';');
  const way = protocol.endsWith('TCP')
    ? overTcp(origin, control, offer, track)
    : await overUdp(origin, sockets, control, offer);
  const rtp = protocol.includes('RTP');
  const outlet = {
    sendMedia(packet: Buffer): void {
      origin.sentPackets++;
      way.send(0, rtp ? packet : packet.subarray(RTP_HEADER_BYTES));
    },
    sendReport: (packet: Buffer) => rtp && way.send(1, rewriteReport(packet)),
    close: () => way.close(),
  };
  return {
    outlet,
    transport: [protocol, 'unicast', way.fields, ...(/;(mode=\w+)/.exec(offer)?.slice(1) ?? [])].join(';'),
  };
}
