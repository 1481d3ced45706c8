/** The retrieval messages of ISO/IEC 13818-1 Annex B. An infinite time code is `Infinity`. */

export const DSMCC_PORT = 13819;
export const MAX_BITSTREAM_ID = 0xffff_ffff;

export type Direction = 'forward' | 'backward';

export interface Play {
  type: 'play';
  direction: Direction;
  speed: 'normal' | 'fast';
  durationTicks: number;
}

export interface Jump {
  type: 'jump';
  direction: Direction;
  amountTicks: number;
}

export type Command = { type: 'select'; bitstreamId: number } | Play | Jump | { type: 'pause' | 'resume' | 'stop' };

/** An ack does not say which command it answers. `position` is a raw 33-bit PTS. */
export type Ack =
  | { type: 'select-ack'; accepted: boolean }
  | { type: 'retrieval-ack'; accepted: true; position: number }
  | { type: 'retrieval-ack'; accepted: false }
  | { type: 'error-ack' };

export type Message = Command | Ack;

/** Not exactly one `00 00 01 F2` packet: media, or another protocol on the same port. */
export interface Foreign {
  type: 'foreign';
}

/** One DSM-CC packet that is not a message above. A gateway passes it on as it came. */
export interface Unsupported {
  type: 'unsupported';
  reason: 'storage-select' | 'storage-command' | 'storage-ack' | 'unknown' | 'malformed';
}

export type Decoded = Message | Foreign | Unsupported;

export function isAck(decoded: Decoded): decoded is Ack {
  return decoded.type === 'select-ack' || decoded.type === 'retrieval-ack' || decoded.type === 'error-ack';
}

export function isCommand(decoded: Decoded): decoded is Command {
  return decoded.type !== 'foreign' && decoded.type !== 'unsupported' && !isAck(decoded);
}
