import { randomInt } from 'node:crypto';
import type { Dataplane } from '../../dataplane/dataplane.js';
import type { Inlet } from '../../dataplane/inlet.js';
import { ControlSocket } from '../../dataplane/sockets.js';
import { buildReceiverReport, lacksTail, ntpToSeconds, parseRtcp } from '../../protocol/rtcp.js';
import { encodeFrame } from '../../protocol/rtsp/interleaved.js';
import { isWithin } from '../../protocol/subnet.js';
import type { Leg, TcpLeg, UdpLeg } from './legs.js';
import type { Wire } from './wire.js';

export interface ReportListener {
  onClock(titleSeconds: number, wallSeconds: number): void;
  onBye(): void;
}

interface Way {
  say(bytes: Buffer): void;
  close(): void;
}

function overUdp(dataplane: Dataplane, leg: UdpLeg, port: number, read: (bytes: Buffer) => void): Way {
  const { local, remote, remotePorts, otherSources = [] } = leg;
  // Origins send from other ports than they name, and are still answered at those.
  const from = otherSources.length === 0 ? { address: remote, port: 0 } : undefined;
  const socket = new ControlSocket(dataplane, { address: local, port }, from, (event) => {
    if (event.kind === 'datagram' && (from || isWithin(event.from.address, otherSources))) read(event.bytes);
  });
  return {
    say: (bytes) => remotePorts?.rtcp && socket.say(bytes, { address: remote, port: remotePorts.rtcp }),
    close: () => socket.close(),
  };
}

function overTcp(wire: Wire, channel: TcpLeg['channels']['rtp'], read: (bytes: Buffer) => void): Way {
  wire.channels.set(channel, read);
  return {
    say: (payload) => wire.pass(encodeFrame({ channel, payload })),
    close: () => wire.channels.get(channel) === read && wire.channels.delete(channel),
  };
}

/** RTCP with the origin, for one track. The viewer's own reports are about the gateway's stream, and stop there. */
export class Reports {
  saidBye = false;
  /** The first sequence number that the origin announced in this session. */
  firstSequence: number | undefined;

  private way: Way | undefined;
  private readonly ssrc = randomInt(2 ** 32);
  private source: number | undefined;
  private finalPacketCount: number | undefined;

  private constructor(
    private readonly inlet: Inlet,
    private readonly listener: ReportListener,
  ) {}

  /** Undefined if the leg has no RTCP. */
  static open(
    dataplane: Dataplane,
    leg: Leg,
    wire: Wire | undefined,
    inlet: Inlet,
    listener: ReportListener,
  ): Reports | undefined {
    const reports = new Reports(inlet, listener);
    const read = (bytes: Buffer): void => reports.read(bytes);
    const where = (leg.lower === 'udp' ? leg.localPorts : leg.channels).rtcp;
    if (!leg.rtp || where === undefined) return undefined;
    reports.way = leg.lower === 'udp' ? overUdp(dataplane, leg, where, read) : wire && overTcp(wire, where, read);
    return reports;
  }

  get lostTail(): boolean {
    return lacksTail(this.firstSequence, this.finalPacketCount, this.inlet.status().nextSequence);
  }

  send(): void {
    const blocks = this.source === undefined ? [] : [{ ssrc: this.source }];
    this.way?.say(buildReceiverReport(this.ssrc, this.ssrc.toString(16), blocks));
  }

  close(): void {
    this.way?.close();
  }

  private read(datagram: Buffer): void {
    const packets = parseRtcp(datagram);
    const report = packets.find((packet) => packet.kind === 'sender-report');
    this.source = report?.ssrc ?? this.source;
    if (packets.some(({ kind }) => kind === 'bye')) {
      this.saidBye = true;
      this.finalPacketCount = report?.packetCount;
      return this.listener.onBye();
    }
    const titleSeconds = report && this.inlet.timeOf(report.rtpTime);
    if (report && titleSeconds !== undefined) this.listener.onClock(titleSeconds, ntpToSeconds(report.ntpTime));
  }
}
