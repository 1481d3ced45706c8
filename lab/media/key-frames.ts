// Just enough of each RTP payload format to tell where a decoder can start.
import type { Codec } from './clips.js';

const VOP_START = Buffer.from([0, 0, 1, 0xb6]);

function h264UnitType(payload: Buffer): number {
  const type = payload.readUInt8(0) & 0x1f;
  const [aggregate, fragment] = [24, 28];
  if (type === aggregate) return payload.readUInt8(3) & 0x1f;
  return type === fragment ? payload.readUInt8(1) & 0x1f : type;
}

function h265UnitType(payload: Buffer): number {
  const type = payload.readUInt8(0) >> 1;
  const fragment = 49;
  return type === fragment ? payload.readUInt8(2) & 0x3f : type;
}

const IS_KEY: Record<Codec, (payload: Buffer) => boolean> = {
  h264: (payload) => h264UnitType(payload) === 5,
  h265: (payload) => h265UnitType(payload) >= 16 && h265UnitType(payload) <= 21,
  mpeg4: (payload) => payload.includes(VOP_START) && payload.readUInt8(payload.indexOf(VOP_START) + 4) >> 6 === 0,
  // GStreamer leaves the picture type out of the payload header, so look for the sequence header instead.
  mpeg2: (payload) => payload.includes(Buffer.from([0, 0, 1, 0xb3]), 4),
  mjpeg: () => true,
};

export interface Frame<Packet> {
  timestamp: number;
  key: boolean;
  packets: Packet[];
}

/** Groups a video track's packets into frames, in the order sent. */
export function framesOf<Packet extends { timestamp: number; payload: Buffer }>(
  packets: Packet[],
  codec: Codec,
): Frame<Packet>[] {
  const frames: Frame<Packet>[] = [];
  let frame: Frame<Packet> | undefined;
  for (const packet of packets) {
    if (frame?.timestamp !== packet.timestamp) {
      frame = { timestamp: packet.timestamp, key: false, packets: [] };
      frames.push(frame);
    }
    frame.packets.push(packet);
    frame.key ||= IS_KEY[codec](packet.payload);
  }
  return frames;
}
