/** The parts of RTCP (RFC 3550, section 6) that the control plane uses. */

export const MAX_COMPOUND_PACKETS = 64;
export const MAX_CNAME_BYTES = 255;
export const MAX_REPORT_BLOCKS = 31;

const VERSION = 2;
const TYPE = { senderReport: 200, receiverReport: 201, sourceDescription: 202, bye: 203 } as const;
const FIRST_TYPE = 192;
const LAST_TYPE = 223;
const CNAME_ITEM = 1;
const WORD_BYTES = 4;
const SENDER_REPORT_BYTES = 28;
const REPORT_BLOCK_BYTES = 24;
/** A larger difference is an origin that counts in some other way, not a loss. */
const MAX_TAIL_LOSS = 3000;
const MAX_PACKETS_LOST = 0x7f_ffff;

export interface SenderReport {
  readonly kind: 'sender-report';
  readonly ssrc: number;
  /** Seconds since 1900 in 32.32 fixed point. */
  readonly ntpTime: bigint;
  readonly rtpTime: number;
  readonly packetCount: number;
  readonly octetCount: number;
}

export type RtcpPacket =
  | SenderReport
  | { readonly kind: 'receiver-report'; readonly ssrc: number }
  | { readonly kind: 'bye'; readonly ssrcs: readonly number[] };

function parsePacket(packet: Buffer): RtcpPacket | undefined {
  const type = packet.readUInt8(1);
  if (type === TYPE.senderReport && packet.length >= SENDER_REPORT_BYTES) {
    return {
      kind: 'sender-report',
      ssrc: packet.readUInt32BE(4),
      ntpTime: packet.readBigUInt64BE(8),
      rtpTime: packet.readUInt32BE(16),
      packetCount: packet.readUInt32BE(20),
      octetCount: packet.readUInt32BE(24),
    };
  }
  if (type === TYPE.receiverReport && packet.length >= 2 * WORD_BYTES) {
    return { kind: 'receiver-report', ssrc: packet.readUInt32BE(4) };
  }
  if (type !== TYPE.bye) return undefined;
  const length = Math.min(packet.readUInt8(0) & 0x1f, packet.length / WORD_BYTES - 1);
  return { kind: 'bye', ssrcs: Array.from({ length }, (_, index) => packet.readUInt32BE(WORD_BYTES * (index + 1))) };
}

/** The reports and BYEs of a compound packet, up to its first fault: cameras follow good reports with broken SDES. */
export function parseRtcp(datagram: Buffer): RtcpPacket[] {
  const packets: RtcpPacket[] = [];
  let rest = datagram;
  for (let count = 0; count < MAX_COMPOUND_PACKETS && rest.length >= WORD_BYTES; count++) {
    const type = rest.readUInt8(1);
    const bytes = (rest.readUInt16BE(2) + 1) * WORD_BYTES;
    if (rest.readUInt8(0) >> 6 !== VERSION || type < FIRST_TYPE || type > LAST_TYPE || bytes > rest.length) break;
    const packet = parsePacket(rest.subarray(0, bytes));
    if (packet) packets.push(packet);
    rest = rest.subarray(bytes);
  }
  return packets;
}

/** Sequence numbers cannot show that the very last packets are missing. The count that came with BYE can. */
export function lacksTail(
  firstSequence: number | undefined,
  count: number | undefined,
  nextSequence: number | undefined,
): boolean {
  if (firstSequence === undefined || nextSequence === undefined || !count) return false;
  const missing = (firstSequence + count - nextSequence) & 0xffff;
  return missing > 0 && missing < MAX_TAIL_LOSS;
}

export function ntpToSeconds(ntpTime: bigint): number {
  return Number(ntpTime) / 2 ** 32;
}

/** How reception from one source is going. What is left out is reported as zero. */
export interface ReportBlock {
  readonly ssrc: number;
  /** From 0 to 1, since the last report. */
  readonly fractionLost?: number;
  readonly packetsLost?: number;
  /** With the count of wraps above the low 16 bits. */
  readonly highestSequence?: number;
  readonly jitterTicks?: number;
  readonly lastSenderReport?: { readonly ntpTime: bigint; readonly ageSeconds: number };
}

function clamp(value: number, min: number, max: number): number {
  return Math.min(max, Math.max(min, Math.floor(value)));
}

function encodeBlock(report: ReportBlock): Buffer {
  const { ssrc, fractionLost = 0, packetsLost = 0, highestSequence = 0, jitterTicks = 0, lastSenderReport } = report;
  const block = Buffer.alloc(REPORT_BLOCK_BYTES);
  block.writeUInt32BE(ssrc, 0);
  block.writeUInt8(clamp(fractionLost * 256, 0, 255), 4);
  block.writeIntBE(clamp(packetsLost, -MAX_PACKETS_LOST - 1, MAX_PACKETS_LOST), 5, 3);
  block.writeUInt32BE(highestSequence >>> 0, 8);
  block.writeUInt32BE(clamp(jitterTicks, 0, 0xffff_ffff), 12);
  if (lastSenderReport) {
    block.writeUInt32BE(Number(BigInt.asUintN(32, lastSenderReport.ntpTime >> 16n)), 16);
    block.writeUInt32BE(clamp(lastSenderReport.ageSeconds * 0x1_0000, 0, 0xffff_ffff), 20);
  }
  return block;
}

/** A header, an SSRC and the content, padded with zeros to whole words. */
function encodePacket(type: number, count: number, ssrc: number, content: Buffer): Buffer {
  const words = 2 + Math.ceil(content.length / WORD_BYTES);
  const packet = Buffer.alloc(words * WORD_BYTES);
  packet.writeUInt8((VERSION << 6) | count, 0);
  packet.writeUInt8(type, 1);
  packet.writeUInt16BE(words - 1, 2);
  packet.writeUInt32BE(ssrc, 4);
  content.copy(packet, 2 * WORD_BYTES);
  return packet;
}

/** A receiver report and a CNAME: the smallest valid compound packet, and all that some origins count as a keep-alive. */
export function buildReceiverReport(ssrc: number, cname: string, blocks: readonly ReportBlock[] = []): Buffer {
  const name = Buffer.from(cname);
  if (name.length > MAX_CNAME_BYTES) throw new RangeError(`a CNAME holds at most ${MAX_CNAME_BYTES} bytes`);
  if (blocks.length > MAX_REPORT_BLOCKS) throw new RangeError(`a report holds at most ${MAX_REPORT_BLOCKS} blocks`);
  return Buffer.concat([
    encodePacket(TYPE.receiverReport, blocks.length, ssrc, Buffer.concat(blocks.map(encodeBlock))),
    encodePacket(TYPE.sourceDescription, 1, ssrc, Buffer.from([CNAME_ITEM, name.length, ...name, 0])),
  ]);
}
