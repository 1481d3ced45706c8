import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { buildReceiverReport, ntpToSeconds, parseRtcp } from '../../src/protocol/rtcp.js';

const seeded = { seed: 3550, numRuns: 500 };
const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

const SENDER_REPORT = '80c80006 0000beef 00000005 80000000 fffffff0 00000007 00000100';
const UNTERMINATED_SDES = '81ca0002 0000beef 01026162';
const BYE = '82cb0002 0000beef 00000002';
const report = {
  kind: 'sender-report',
  ssrc: 0xbeef,
  ntpTime: 0x5_8000_0000n,
  rtpTime: 0xffff_fff0,
  packetCount: 7,
  octetCount: 256,
};

t.test('the valid parts of a compound packet are read', async (t) => {
  t.strictSame(parseRtcp(hex(SENDER_REPORT + UNTERMINATED_SDES + BYE)), [report, { kind: 'bye', ssrcs: [0xbeef, 2] }]);
  t.strictSame(parseRtcp(hex(`${SENDER_REPORT} 81ca00ff 00`)), [report]);
  t.strictSame(parseRtcp(hex('9fcb0001 00000001')), [{ kind: 'bye', ssrcs: [1] }]);
  t.strictSame(parseRtcp(hex(`80600000 ${BYE}`)), [], 'RTP is not RTCP');
  t.equal(ntpToSeconds(report.ntpTime), 5.5);
});

t.test('a receiver report is laid out as in RFC 3550', async (t) => {
  const lastSenderReport = { ntpTime: report.ntpTime, ageSeconds: 1.5 };
  const block = {
    ssrc: 0xbeef,
    fractionLost: 1,
    packetsLost: -1,
    highestSequence: 0x1_0002,
    jitterTicks: 3,
    lastSenderReport,
  };
  t.same(
    buildReceiverReport(1, 'ab', [block]),
    hex('81c90007 00000001 0000beef ffffffff 00010002 00000003 00058000 00018000 81ca0003 00000001 01026162 00000000'),
  );
  t.throws(() => buildReceiverReport(1, 'x'.repeat(256)), /at most 255/);
});

t.test('a report of any CNAME ends on a word, with its list terminated', async () => {
  fc.assert(
    fc.property(fc.nat(), fc.string({ maxLength: 255, size: 'max' }), (ssrc, cname) => {
      const packet = buildReceiverReport(ssrc, cname);
      assert.equal(packet.at(-1), 0);
      const kinds = parseRtcp(Buffer.concat([packet, hex(BYE)])).map(({ kind }) => kind);
      assert.deepEqual(kinds, ['receiver-report', 'bye']);
    }),
    seeded,
  );
});

t.test('no damage makes the parser throw', async () => {
  const intact = hex(SENDER_REPORT + UNTERMINATED_SDES + BYE);
  const place = fc.nat(intact.length);
  fc.assert(
    fc.property(fc.array(fc.tuple(place, fc.oneof(fc.nat(7), fc.nat(255)))), place, (changes, length) => {
      const damaged = Buffer.from(intact);
      for (const [at, value] of changes) damaged[at] = value;
      assert.doesNotThrow(() => parseRtcp(damaged.subarray(0, length)));
    }),
    seeded,
  );
});
