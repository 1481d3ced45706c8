import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { decode, encode, encodeStorageRefusal } from '../../src/protocol/dsmcc/codec.js';
import { isAck, isCommand, type Message } from '../../src/protocol/dsmcc/messages.js';
import { nextState, refusalOf } from '../../src/protocol/dsmcc/state.js';
import { advanceClock, clockDistance, MAX_TICKS, secondsToTicks } from '../../src/protocol/dsmcc/time.js';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const framed = (body: Uint8Array) => Buffer.from([0, 0, 1, 0xf2, body.length >> 8, body.length & 0xff, ...body]);
const seeded = { seed: 13818, numRuns: 500 };

const play = { type: 'play', direction: 'forward', speed: 'normal' } as const;

// A message, its packet, and its body from a peer that zeroes reserved bits.
const vectors: [Message, string, string][] = [
  [{ type: 'select', bitstreamId: 0x12345678 }, '000001F2 0008 01 8001 12352B3D05', '01 8001 12352B3D05'],
  [{ type: 'select-ack', accepted: true }, '000001F2 0003 02 8FFF', '02 8003'],
  [{ type: 'select-ack', accepted: false }, '000001F2 0003 02 8FFE', '02 8002'],
  [{ ...play, durationTicks: Infinity }, '000001F2 0007 01 4001 47FF FF FF', '01 4001 4001 C0 01'],
  [{ ...play, durationTicks: 900_000 }, '000001F2 000C 01 4001 47FF FF FE F100377741', '01 4001 4001 C0 00 0100377741'],
  [
    { type: 'jump', direction: 'forward', amountTicks: 5_400_000 },
    '000001F2 000C 01 4001 87FF FF FE F10149CB81',
    '01 4001 8001 01 00 010149CB81',
  ],
  [{ type: 'pause' }, '000001F2 0005 01 4001 27FF', '01 4001 2001'],
  [{ type: 'resume' }, '000001F2 0005 01 4001 17FF', '01 4001 1001'],
  [{ type: 'stop' }, '000001F2 0005 01 4001 0FFF', '01 4001 0801'],
  [
    { type: 'retrieval-ack', accepted: true, position: 5_400_000 },
    '000001F2 0009 02 4FFF FE F10149CB81',
    '02 4003 00 010149CB81',
  ],
  [{ type: 'retrieval-ack', accepted: false }, '000001F2 0003 02 4FFE', '02 4002'],
  [{ type: 'error-ack' }, '000001F2 0003 02 1FFE', '02 1002'],
  [{ ...play, speed: 'fast', durationTicks: Infinity }, '000001F2 0007 01 4001 47FF 7F FF', '01 4001 4001 40 01'],
  [
    { ...play, direction: 'backward', durationTicks: Infinity },
    '000001F2 0007 01 4001 47FF BF FF',
    '01 4001 4001 80 01',
  ],
];

const clock = fc
  .integer({ min: 0, max: 2 ** 17 - 1 })
  .chain((high) => fc.nat(0xffff).map((low) => high * 0x10000 + low));
const time = fc.oneof(clock, fc.constantFrom(0, MAX_TICKS, Infinity));
const direction = fc.constantFrom('forward', 'backward');
const record = (type: string, fields = {}) =>
  fc.record({ type: fc.constant(type), ...fields }, { noNullPrototype: true });
const message = fc.oneof(
  record('select', { bitstreamId: clock.map((value) => value % 2 ** 32) }),
  record('play', { direction, speed: fc.constantFrom('normal', 'fast'), durationTicks: time }),
  record('jump', { direction, amountTicks: time }),
  record('retrieval-ack', { accepted: fc.constant(true), position: time }),
  fc.constantFrom(...vectors.map(([known]) => known)),
) as fc.Arbitrary<Message>;

t.test('the vectors decode and encode', async (t) => {
  for (const [known, canonical, zeroed] of vectors) {
    t.strictSame(decode(hex(canonical)), known);
    t.strictSame(decode(framed(hex(zeroed))), known);
    t.same(encode(known), hex(canonical));
    t.equal(isAck(known), canonical.split(' ')[2] === '02');
    t.equal(isCommand(known), !isAck(known));
  }
});

t.test('what is not understood says why', async (t) => {
  const bodies = {
    '01 8001 12352B3D03': 'storage-select',
    '01 2001 FE FF': 'storage-command',
    '01 2001 FD': 'storage-command',
    '02 2FFF FE F10149CB81': 'storage-ack',
    '01 8001 12352B3D07': 'unknown', // A reserved select mode.
    '01 0001': 'unknown', // No flag.
    '01 C001 12352B3D05 0FFF': 'unknown', // Select and stop at once.
    '01 4001 2FFF': 'unknown', // Pause and stop at once.
    '02 CFFE': 'unknown',
    '80 0102': 'unknown',
    '01 4001 0FFE': 'malformed', // A marker is clear.
    '01 8001 12342B3D05': 'malformed',
    '01 4001 0FFF FF': 'malformed',
  };
  for (const [body, reason] of Object.entries(bodies)) {
    const decoded = decode(framed(hex(body)));
    t.strictSame(decoded, { type: 'unsupported', reason }, body);
    t.notOk(isCommand(decoded) || isAck(decoded));
  }
  t.same(encodeStorageRefusal(), framed(hex('02 2FFE')));

  const stop = '000001F2 0005 01 4001 0FFF';
  for (const datagram of ['', '11 02 4010 00000001', '000001E0 0005 01 4001 0FFF', stop + stop]) {
    t.strictSame(decode(hex(datagram)), { type: 'foreign' }, datagram);
  }
});

t.test('any message survives a round trip, and no part of one is taken for a message', async (t) => {
  const holds = fc.property(message, (sent) => {
    const bytes = encode(sent);
    assert.deepEqual(decode(bytes), sent);
    for (let size = 0; size < bytes.length; size++) {
      assert.equal(decode(bytes.subarray(0, size)).type, 'foreign');
      assert.equal(decode(framed(bytes.subarray(6, size))).type, 'unsupported');
    }
  });
  t.doesNotThrow(() => fc.assert(holds, seeded));
});

t.test('a packet with a changed byte is unsupported, or means what it encodes back to', async (t) => {
  const holds = fc.property(message, fc.nat(), fc.nat(255), (sent, at, byte) => {
    const body = encode(sent).subarray(6);
    body[at % body.length] = byte;
    const decoded = decode(framed(body));
    if (isCommand(decoded) || isAck(decoded)) assert.deepEqual(decode(encode(decoded)), decoded);
    else assert.equal(decoded.type, 'unsupported');
  });
  t.doesNotThrow(() => fc.assert(holds, seeded));
});

t.test('values that do not fit are refused', async (t) => {
  t.throws(() => encode({ type: 'select', bitstreamId: 2 ** 32 }), /bitstream id/);
  for (const durationTicks of [-1, 0.5, NaN, 2 ** 33]) t.throws(() => encode({ ...play, durationTicks }), /time code/);
});

t.test('the clock wraps at 33 bits', async (t) => {
  t.equal(secondsToTicks(0.04), 3600);
  t.equal(advanceClock(MAX_TICKS, 11), 10);
  t.equal(advanceClock(10, -11), MAX_TICKS);
  t.equal(clockDistance(MAX_TICKS, 10), 11);
  t.equal(clockDistance(10, MAX_TICKS), -11);
  const undoes = fc.property(clock, clock, (from, to) => advanceClock(from, clockDistance(from, to)) === to);
  t.doesNotThrow(() => fc.assert(undoes, seeded));
});

t.test('each command is accepted only where it has a meaning', async (t) => {
  const states = ['unselected', 'stopped', 'playing', 'paused'] as const;
  const after = (command: Parameters<typeof nextState>[1]) =>
    states.map((state) => nextState(state, command) ?? '-').join(' ');
  t.equal(after('select'), 'stopped stopped stopped stopped');
  t.equal(after('play'), '- playing playing playing');
  t.equal(after('jump'), '- stopped - -');
  t.equal(after('pause'), '- - paused -');
  t.equal(after('resume'), '- - - playing');
  t.equal(after('stop'), '- stopped stopped stopped');
  t.same(refusalOf('select'), { type: 'select-ack', accepted: false });
  t.same(refusalOf('jump'), { type: 'retrieval-ack', accepted: false });
});
