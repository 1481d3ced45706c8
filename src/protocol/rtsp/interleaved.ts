/** A packet carried on the RTSP connection: `$`, a channel, a 16-bit length and the payload. */
export interface InterleavedFrame {
  readonly kind: 'frame';
  readonly channel: number;
  readonly payload: Buffer;
}

export const FRAME_MARKER = 0x24;
export const FRAME_HEADER_BYTES = 4;

/** Throws a RangeError if the channel or the payload's length does not fit its field. */
export function encodeFrame({ channel, payload }: Omit<InterleavedFrame, 'kind'>): Buffer {
  const header = Buffer.alloc(FRAME_HEADER_BYTES, FRAME_MARKER);
  header.writeUInt8(channel, 1);
  header.writeUInt16BE(payload.length, 2);
  return Buffer.concat([header, payload]);
}
