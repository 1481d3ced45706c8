/** The wire format of ISO/IEC 13818-1 Annex B, one packet to a datagram. */
import { BitReader, BitWriter } from './bits.js';
import { type Decoded, type Direction, MAX_BITSTREAM_ID, type Message, type Unsupported } from './messages.js';
import { MAX_TICKS } from './time.js';

const START_CODE = [0x00, 0x00, 0x01, 0xf2];
const HEADER_BYTES = 6;

const COMMAND_ID = { control: 1, ack: 2 };
const SELECT_MODE = { storage: 1, retrieval: 2 };

// Groups of flags, of which a packet may set only one.
const CONTROL = { select: 0b100, retrieval: 0b010, storage: 0b001 };
const ACTION = { jump: 0b10000, play: 0b01000, pause: 0b00100, resume: 0b00010, stop: 0b00001 };
const ACK = { select: 0b1000, retrieval: 0b0100, storage: 0b0010, error: 0b0001 };

/** Never throws. Reserved bits are ignored, since peers differ on them. */
export function decode(datagram: Uint8Array): Decoded {
  const [lengthHigh = 0, lengthLow = 0] = datagram.subarray(START_CODE.length, HEADER_BYTES);
  const onePacket =
    START_CODE.every((byte, at) => datagram[at] === byte) &&
    datagram.length === HEADER_BYTES + lengthHigh * 256 + lengthLow;
  if (!onePacket) return { type: 'foreign' };

  const bits = new BitReader(datagram.subarray(HEADER_BYTES));
  const decoded = readBody(bits);
  const unknown = decoded.type === 'unsupported' && decoded.reason === 'unknown';
  return unknown || bits.sound ? decoded : unsupported('malformed');
}

function unsupported(reason: Unsupported['reason']): Unsupported {
  return { type: 'unsupported', reason };
}

function readBody(bits: BitReader): Decoded {
  const commandId = bits.field(8);
  if (commandId === COMMAND_ID.ack) return readAck(bits);
  if (commandId !== COMMAND_ID.control) return unsupported('unknown');

  const control = bits.field(3);
  bits.reserved(12);
  bits.marker();
  if (control === CONTROL.select) return readSelect(bits);
  if (control === CONTROL.retrieval) return readRetrieval(bits);
  if (control !== CONTROL.storage) return unsupported('unknown');

  bits.reserved(6);
  const record = bits.flag();
  bits.flag();
  if (record) readTime(bits);
  return unsupported('storage-command');
}

function readSelect(bits: BitReader): Decoded {
  const bitstreamId = bits.marked(15, 15) * 4 + bits.field(2);
  const mode = bits.marked(5);
  if (mode === SELECT_MODE.retrieval) return { type: 'select', bitstreamId };
  return unsupported(mode === SELECT_MODE.storage ? 'storage-select' : 'unknown');
}

function readRetrieval(bits: BitReader): Decoded {
  const action = bits.field(5);
  bits.reserved(10);
  bits.marker();
  switch (action) {
    case ACTION.jump:
      bits.reserved(7);
      return { type: 'jump', direction: readDirection(bits), amountTicks: readTime(bits) };
    case ACTION.play: {
      const speed = bits.flag() ? 'normal' : 'fast';
      const direction = readDirection(bits);
      bits.reserved(6);
      return { type: 'play', direction, speed, durationTicks: readTime(bits) };
    }
    case ACTION.pause:
      return { type: 'pause' };
    case ACTION.resume:
      return { type: 'resume' };
    case ACTION.stop:
      return { type: 'stop' };
    default:
      return unsupported('unknown');
  }
}

function readAck(bits: BitReader): Decoded {
  const kind = bits.field(4);
  bits.reserved(10);
  bits.marker();
  const accepted = bits.flag();
  switch (kind) {
    case ACK.select:
      return { type: 'select-ack', accepted };
    case ACK.retrieval:
      return accepted
        ? { type: 'retrieval-ack', accepted, position: readTime(bits) }
        : { type: 'retrieval-ack', accepted };
    case ACK.storage:
      if (accepted) readTime(bits);
      return unsupported('storage-ack');
    case ACK.error:
      return { type: 'error-ack' };
    default:
      return unsupported('unknown');
  }
}

function readDirection(bits: BitReader): Direction {
  return bits.flag() ? 'forward' : 'backward';
}

function readTime(bits: BitReader): number {
  bits.reserved(7);
  if (bits.flag()) return Infinity;
  bits.reserved(4);
  return bits.marked(3, 15, 15);
}

/** Throws a RangeError for an id or a time that the format cannot hold. */
export function encode(message: Message): Buffer {
  return packet(writeBody(message));
}

/** What a server that does not record answers to a storage command. */
export function encodeStorageRefusal(): Buffer {
  return packet(writeAck(ACK.storage, false));
}

function packet({ bytes }: BitWriter): Buffer {
  return Buffer.from([...START_CODE, 0, bytes.length, ...bytes]);
}

function writeBody(message: Message): BitWriter {
  switch (message.type) {
    case 'select': {
      const id = checked('bitstream id', message.bitstreamId, MAX_BITSTREAM_ID);
      return writeControl(CONTROL.select)
        .marked(id >>> 2, 15, 15)
        .field(2, id)
        .marked(SELECT_MODE.retrieval, 5);
    }
    case 'jump':
      return writeTime(
        writeAction('jump')
          .reserved(7)
          .flags(message.direction === 'forward'),
        message.amountTicks,
      );
    case 'play': {
      const bits = writeAction('play').flags(message.speed === 'normal', message.direction === 'forward');
      return writeTime(bits.reserved(6), message.durationTicks);
    }
    case 'select-ack':
      return writeAck(ACK.select, message.accepted);
    case 'retrieval-ack': {
      const bits = writeAck(ACK.retrieval, message.accepted);
      return message.accepted ? writeTime(bits, message.position) : bits;
    }
    case 'error-ack':
      return writeAck(ACK.error, false);
    default:
      return writeAction(message.type);
  }
}

/** The one reserved field that the annex sets to zeros. */
function writeControl(control: number): BitWriter {
  return new BitWriter().field(8, COMMAND_ID.control).field(3, control).field(12, 0).marker();
}

function writeAction(action: keyof typeof ACTION): BitWriter {
  return writeControl(CONTROL.retrieval).field(5, ACTION[action]).reserved(10).marker();
}

function writeAck(kind: number, accepted: boolean): BitWriter {
  return new BitWriter().field(8, COMMAND_ID.ack).field(4, kind).reserved(10).marker().flags(accepted);
}

function writeTime(bits: BitWriter, ticks: number): BitWriter {
  bits.reserved(7).flags(ticks === Infinity);
  return ticks === Infinity ? bits : bits.reserved(4).marked(checked('time code', ticks, MAX_TICKS), 3, 15, 15);
}

function checked(name: string, value: number, max: number): number {
  if (Number.isInteger(value) && value >= 0 && value <= max) return value;
  throw new RangeError(`a ${name} is a whole number from 0 to ${max}, not ${value}`);
}
