import { randomInt } from 'node:crypto';
import type { Cancel, Clock } from '../../base/clock.js';
import type { Fields } from '../../base/handover.js';
import type { Engine } from '../../dataplane/dataplane.js';
import type { Inlet } from '../../dataplane/inlet.js';
import type { InletReception } from '../../dataplane/native.js';
import { ControlSocket } from '../../dataplane/sockets.js';
import type { Wire } from '../../dataplane/wire.js';
import { buildReceiverReport, lacksTail, ntpToSeconds, parseRtcp } from '../../protocol/rtcp.js';
import { encodeFrame } from '../../protocol/rtsp/interleaved.js';
import { isWithin } from '../../protocol/subnet.js';
import type { Leg, UdpLeg } from '../transport/legs.js';

const UNIX_EPOCH_IN_NTP_SECONDS = 2_208_988_800;

export type RtcpEvent =
  /** Comes first, for every packet. */
  | { readonly kind: 'packet'; readonly bytes: Buffer; readonly trafficClass: number }
  | { readonly kind: 'clock'; readonly titleSeconds: number; readonly unixSeconds: number }
  | { readonly kind: 'bye' };

export interface SavedRtcp {
  readonly socket: number | undefined;
  readonly fields: Fields;
}

interface Way {
  readonly socket?: number;
  send(bytes: Buffer): void;
  readonly close: Cancel;
}

function overUdp(
  engine: Engine,
  leg: UdpLeg,
  port: number,
  read: (bytes: Buffer, trafficClass: number) => void,
  inherited?: number,
): Way {
  const { local, remote, remotePorts, otherSources = [] } = leg;
  // Origins send from other ports than they name, and are still answered at those that they name.
  const from = otherSources.length === 0 ? { address: remote, port: 0 } : undefined;
  const socket = new ControlSocket(
    engine,
    { address: local, port },
    from,
    (event) => {
      if (event.kind === 'datagram' && (from || isWithin(event.from.address, otherSources)))
        read(event.bytes, event.trafficClass);
    },
    inherited,
  );
  return {
    socket: socket.handle,
    send: (bytes) => remotePorts?.rtcp && socket.say(bytes, { address: remote, port: remotePorts.rtcp }),
    close: () => socket.close(),
  };
}

function overTcp(wire: Wire, channel: number, read: (bytes: Buffer) => void): Way {
  wire.channels.set(channel, read);
  return {
    send: (payload) => wire.pass(encodeFrame({ channel, payload })),
    close: () => wire.channels.get(channel) === read && wire.channels.delete(channel),
  };
}

/** RTCP with the origin, for one track. */
export class OriginRtcp {
  saidBye = false;
  /** The first sequence number that the origin announced in this session. */
  firstSequence: number | undefined;

  private way: Way | undefined;
  private readonly ssrc = randomInt(2 ** 32);
  private lastSenderReport: { readonly ntpTime: bigint; readonly atMs: number } | undefined;
  private lastReported: Pick<InletReception, 'received' | 'lost'> = { received: 0, lost: 0 };
  private finalPacketCount: number | undefined;

  constructor(
    private readonly clock: Pick<Clock, 'nowMs'>,
    private readonly inlet: Inlet,
    private readonly emit: (event: RtcpEvent) => void,
  ) {}

  get lostTail(): boolean {
    return lacksTail(this.firstSequence, this.finalPacketCount, this.inlet.status().nextSequence);
  }

  /** False if the leg has no RTCP. */
  open(engine: Engine, leg: Leg, wire: Wire | undefined, saved?: SavedRtcp): boolean {
    Object.assign(this, saved?.fields);
    const read = (bytes: Buffer, trafficClass = 0): void => this.read(bytes, trafficClass);
    const where = (leg.lower === 'udp' ? leg.localPorts : leg.channels).rtcp;
    if (!leg.rtp || where === undefined) return false;
    this.way =
      leg.lower === 'udp' ? overUdp(engine, leg, where, read, saved?.socket) : wire && overTcp(wire, where, read);
    return true;
  }

  save(): SavedRtcp {
    const { saidBye, firstSequence, ssrc, lastSenderReport, lastReported, finalPacketCount } = this;
    return {
      socket: this.way?.socket,
      fields: { saidBye, firstSequence, ssrc, lastSenderReport, lastReported, finalPacketCount },
    };
  }

  /** Passes on one of the viewer's own packets. */
  pass(bytes: Buffer): void {
    this.way?.send(bytes);
  }

  /** Tells the origin how its packets are arriving here. */
  sendReport(): void {
    const reception = this.inlet.reception();
    const { received, lost } = reception;
    const [newlyLost, newlyReceived] = [lost - this.lastReported.lost, received - this.lastReported.received];
    const fractionLost = newlyLost > 0 ? newlyLost / (newlyLost + Math.max(0, newlyReceived)) : 0;
    const last = this.lastSenderReport;
    const lastSenderReport = last && { ntpTime: last.ntpTime, ageSeconds: (this.clock.nowMs() - last.atMs) / 1000 };
    const blocks = received === 0 ? [] : [{ ...reception, packetsLost: lost, fractionLost, lastSenderReport }];
    this.lastReported = reception;
    this.pass(buildReceiverReport(this.ssrc, this.ssrc.toString(16), blocks));
  }

  close(): void {
    this.way?.close();
  }

  private read(bytes: Buffer, trafficClass: number): void {
    this.emit({ kind: 'packet', bytes, trafficClass });
    const packets = parseRtcp(bytes);
    const report = packets.find((packet) => packet.kind === 'sender-report');
    if (packets.some(({ kind }) => kind === 'bye')) {
      this.saidBye = true;
      this.finalPacketCount = report?.packetCount;
      return this.emit({ kind: 'bye' });
    }
    if (!report) return;
    this.lastSenderReport = { ntpTime: report.ntpTime, atMs: this.clock.nowMs() };
    const titleSeconds = this.inlet.timeOf(report.rtpTime);
    const unixSeconds = ntpToSeconds(report.ntpTime) - UNIX_EPOCH_IN_NTP_SECONDS;
    if (titleSeconds !== undefined) this.emit({ kind: 'clock', titleSeconds, unixSeconds });
  }
}
