import { randomInt } from 'node:crypto';
import type { Dataplane } from '../../dataplane/dataplane.js';
import type { Inlet } from '../../dataplane/inlet.js';
import type { Endpoint } from '../../dataplane/native.js';
import { ControlSocket } from '../../dataplane/sockets.js';
import { buildReceiverReport, ntpToSeconds, parseRtcp } from '../../protocol/rtcp.js';

const SEQUENCE_SPACE = 2 ** 16;
/** A larger difference is an origin that counts in some other way, not a loss. */
const MAX_TAIL_LOSS = 3000;

export interface ReportListener {
  onClock(titleSeconds: number, wallSeconds: number): void;
  onBye(): void;
}

/** RTCP with the origin, for one track. The viewer's own reports are about the gateway's stream, and stop there. */
export class Reports {
  saidBye = false;
  /** The first sequence number that the origin announced in this session. */
  firstSequence: number | undefined;

  private readonly socket: ControlSocket;
  private readonly ssrc = randomInt(2 ** 32);
  private source: number | undefined;
  private finalPacketCount: number | undefined;

  constructor(
    dataplane: Dataplane,
    viewer: Endpoint,
    origin: Endpoint,
    private readonly inlet: Inlet,
    private readonly listener: ReportListener,
  ) {
    this.socket = new ControlSocket(dataplane, viewer, origin, (event) => {
      if (event.kind === 'datagram') this.read(event.bytes);
    });
  }

  /** Sequence numbers cannot show that the very last packets are missing. The count that came with BYE can. */
  get lostTail(): boolean {
    const { nextSequence } = this.inlet.status();
    if (nextSequence === undefined || this.firstSequence === undefined || !this.finalPacketCount) return false;
    const missing = (this.firstSequence + this.finalPacketCount - nextSequence + SEQUENCE_SPACE) % SEQUENCE_SPACE;
    return missing > 0 && missing < MAX_TAIL_LOSS;
  }

  send(): void {
    const blocks = this.source === undefined ? [] : [{ ssrc: this.source }];
    this.socket.say(buildReceiverReport(this.ssrc, this.ssrc.toString(16), blocks));
  }

  close(): void {
    this.socket.close();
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
