import { type RtpPacket, type SenderReport, ticksBetween } from '../rtsp/rtp.js';

export interface Arrival {
  /** By the lab's monotonic clock. */
  arrivedAtSeconds: number;
  sourceAddress: string;
  sourcePort: number;
}

export type ReceivedPacket = RtpPacket & Arrival;

/** What one track received, in order of arrival, with nothing mended. */
export class TrackView {
  readonly packets: ReceivedPacket[] = [];
  readonly reports: (SenderReport & Arrival)[] = [];
  readonly byes: ({ ssrc: number } & Arrival)[] = [];
  /** From the answer to PLAY. */
  rtpInfo?: { sequence: number; timestamp: number };

  constructor(
    readonly url: string,
    readonly clockRate: number,
    /** The Transport header that answered SETUP. */
    readonly transport: string,
  ) {}

  get payloads(): Buffer[] {
    return this.packets.map(({ payload }) => payload);
  }

  get first(): ReceivedPacket {
    const [first] = this.packets;
    if (!first) throw new Error(`nothing arrived from ${this.url}`);
    return first;
  }

  /** A timestamp as seconds past the first packet's. */
  secondsAt(timestamp: number): number {
    return ticksBetween(this.first.timestamp, timestamp) / this.clockRate;
  }

  /** How much media has arrived, by its timestamps. */
  get mediaSeconds(): number {
    const last = this.packets.at(-1);
    return last ? this.secondsAt(last.timestamp) : 0;
  }

  /** How long it took to arrive. */
  get wallSeconds(): number {
    const last = this.packets.at(-1);
    return last ? last.arrivedAtSeconds - this.first.arrivedAtSeconds : 0;
  }

  /** How often a packet's sequence number is not one more than its forerunner's. */
  get sequenceBreaks(): number {
    return sequenceBreaksIn(this.packets);
  }
}

export function sequenceBreaksIn(packets: readonly { sequence: number }[]): number {
  const sequences = packets.map(({ sequence }) => sequence);
  return sequences.filter((sequence, index) => index > 0 && sequences[index - 1] !== ((sequence - 1) & 0xffff)).length;
}

/** What a viewer received from one PLAY until the next. */
export class View {
  /** The Range and Scale in the answer to PLAY. */
  range: { from?: number; to?: number } = {};
  scale = 1;
  answer: Partial<Record<string, string>> = {};

  constructor(
    readonly sdp: string,
    readonly tracks: TrackView[],
    readonly askedAtSeconds: number,
  ) {}

  /** The first track, which in the lab's titles is the video or the whole multiplex. */
  get video(): TrackView {
    const [video] = this.tracks;
    if (!video) throw new Error('no track was set up');
    return video;
  }

  get payloadBytes(): number {
    return this.tracks.flatMap((track) => track.packets).reduce((sum, { payload }) => sum + payload.length, 0);
  }

  /** The first track's payloads end to end: for a transport stream, the file. */
  get stream(): Buffer {
    return Buffer.concat(this.video.payloads);
  }

  get saidBye(): boolean {
    return this.tracks.every((track) => track.byes.length > 0);
  }

  get lastArrivalAtSeconds(): number {
    return Math.max(this.askedAtSeconds, ...this.tracks.map((track) => track.packets.at(-1)?.arrivedAtSeconds ?? 0));
  }
}
