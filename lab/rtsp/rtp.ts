const RTP_HEADER_BYTES = 12;
const SENDER_REPORT_BYTES = 28;
const VERSION_2 = 0x80;
const [SENDER_REPORT, RECEIVER_REPORT, BYE] = [200, 201, 203];
const NTP_EPOCH_SECONDS = 2_208_988_800;

export interface RtpPacket {
  payloadType: number;
  marker: boolean;
  sequence: number;
  timestamp: number;
  ssrc: number;
  payload: Buffer;
}

export interface SenderReport {
  ssrc: number;
  unixSeconds: number;
  timestamp: number;
  packetCount: number;
  octetCount: number;
}

/** How far timestamp `to` is past `from`, across the 32-bit wrap. */
export function ticksBetween(from: number, to: number): number {
  return (to - from) | 0;
}

export function parseRtp(datagram: Buffer): RtpPacket {
  const csrcBytes = 4 * (datagram.readUInt8(0) & 0x0f);
  return {
    payloadType: datagram.readUInt8(1) & 0x7f,
    marker: datagram.readUInt8(1) >= 0x80,
    sequence: datagram.readUInt16BE(2),
    timestamp: datagram.readUInt32BE(4),
    ssrc: datagram.readUInt32BE(8),
    payload: datagram.subarray(RTP_HEADER_BYTES + csrcBytes),
  };
}

export function formatRtp({ payloadType, marker, sequence, timestamp, ssrc, payload }: RtpPacket): Buffer {
  const header = Buffer.from([VERSION_2, payloadType | (marker ? 0x80 : 0), (sequence >> 8) & 0xff, sequence & 0xff]);
  return Buffer.concat([header, words(timestamp, ssrc), payload]);
}

/** The sender reports in a compound RTCP packet, and the sources that say goodbye in it. */
export function parseRtcp(datagram: Buffer): { reports: SenderReport[]; byes: number[] } {
  const reports: SenderReport[] = [];
  const byes: number[] = [];
  for (let at = 0; at + 8 <= datagram.length; at += 4 + 4 * datagram.readUInt16BE(at + 2)) {
    const word = (index: number): number => datagram.readUInt32BE(at + 4 * index);
    const type = datagram.readUInt8(at + 1);
    if (type === BYE) byes.push(word(1));
    if (type === SENDER_REPORT && at + SENDER_REPORT_BYTES <= datagram.length) {
      const unixSeconds = word(2) + word(3) / 2 ** 32 - NTP_EPOCH_SECONDS;
      reports.push({ ssrc: word(1), unixSeconds, timestamp: word(4), packetCount: word(5), octetCount: word(6) });
    }
  }
  return { reports, byes };
}

export function formatSenderReport({ ssrc, unixSeconds, timestamp, packetCount, octetCount }: SenderReport): Buffer {
  const ntp = [unixSeconds + NTP_EPOCH_SECONDS, (unixSeconds % 1) * 2 ** 32];
  return rtcp(SENDER_REPORT, 0, words(ssrc, ...ntp, timestamp, packetCount, octetCount));
}

export function formatReceiverReport(ssrc: number): Buffer {
  return rtcp(RECEIVER_REPORT, 0, words(ssrc));
}

export function formatBye(ssrc: number): Buffer {
  return rtcp(BYE, 1, words(ssrc));
}

function rtcp(type: number, count: number, body: Buffer): Buffer {
  return Buffer.concat([Buffer.from([VERSION_2 | count, type, 0, body.length / 4]), body]);
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32BE(value >>> 0, 4 * index));
  return bytes;
}
