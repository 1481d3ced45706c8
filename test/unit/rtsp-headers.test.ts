import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { answerChallenges, parseChallenges, parseCredential } from '../../src/protocol/rtsp/authorization.js';
import { freshnessOf } from '../../src/protocol/rtsp/freshness.js';
import { Response } from '../../src/protocol/rtsp/message.js';
import { formatRange, parseRange } from '../../src/protocol/rtsp/range.js';
import { parseBandwidth, parseScale, parseSpeed } from '../../src/protocol/rtsp/rate.js';
import { findRtpInfo, formatRtpInfo, parseRtpInfo } from '../../src/protocol/rtsp/rtp-info.js';
import { formatSession, MAX_TIMEOUT_SECONDS, parseSession } from '../../src/protocol/rtsp/session.js';
import {
  buildTransport,
  changeTransport,
  formatTransports,
  MAX_TRANSPORT_OFFERS,
  parseTransports,
} from '../../src/protocol/rtsp/transport.js';

const seeded = { seed: 2326, numRuns: 500 };
const uint32 = fc.integer({ min: 0, max: 0xffff_ffff });

t.test('Transport', async (t) => {
  const cases: [string, object][] = [
    ['RTP/AVP;unicast;client_port=6000-6001', { framing: 'rtp', lower: 'udp', clientPort: { rtp: 6000, rtcp: 6001 } }],
    ['rtp/avp/tcp', { profile: 'RTP/AVP', lower: 'tcp', multicast: false, interleaved: undefined }],
    ['RTP/AVP; Interleaved=0-1', { lower: 'tcp', interleaved: { rtp: 0, rtcp: 1 } }],
    ['MP2T/RTP/UDP;client_port=6000/6010', { framing: 'rtp', clientPort: { rtp: 6000, rtcp: 6010 } }],
    ['MP2T/H2221/UDP;client_port=27000', { framing: 'bare', clientPort: { rtp: 27000 } }],
    ['MP2T/TCP;ssrc=0000beef', { framing: 'bare', lower: 'tcp', ssrc: 0xbeef }],
    ['MP2T/UDP', { framing: 'bare' }],
    ['RAW/RAW/UDP', { framing: 'bare', lower: 'udp' }],
    ['RTP/SAVP;mode="RECORD"', { framing: 'unknown', mode: 'record' }],
    ['RTP/AVP;multicast;destination=233.252.0.1', { multicast: true, destination: '233.252.0.1', mode: 'play' }],
    ['RTP/AVP;server_port=0-1;source=;ssrc=123456789', { serverPort: undefined, source: undefined, ssrc: undefined }],
    ['RTP/AVP;client_port=70000-70001;source=edge.example', { clientPort: undefined, source: 'edge.example' }],
  ];
  for (const [header, expected] of cases) t.hasStrict(parseTransports(header)[0], expected, header);

  const offers = parseTransports('RTP/AVP;x="a,b;c";client_port=1/2;ssrc=1;client_port=9, RTP/AVP/TCP;unicast');
  const changed = changeTransport(offers[0], { clientPort: { rtp: 4, rtcp: 5 }, ssrc: undefined, source: '::1' });
  t.equal(formatTransports(changed, offers[1]), 'RTP/AVP;x="a,b;c";client_port=4/5;source=::1,RTP/AVP/TCP;unicast');
  t.throws(() => changeTransport(changed, { source: 'a;mode=record' }), /forbidden/);
  t.same(parseTransports('RTP/AVP,'.repeat(MAX_TRANSPORT_OFFERS + 1)), []);

  const port = fc.integer({ min: 1, max: 0xffff });
  const pair = fc.tuple(port, port).map(([rtp, rtcp]) => ({ rtp, rtcp }));
  fc.assert(
    fc.property(pair, pair, uint32, fc.ipV6(), (...values) => {
      const [clientPort, serverPort, ssrc, source] = values;
      const [read] = parseTransports(
        formatTransports(buildTransport('RTP/AVP', { clientPort, serverPort, ssrc, source })),
      );
      assert.deepEqual([read.clientPort, read.serverPort, read.ssrc, read.source], values);
    }),
    seeded,
  );
});

t.test('Range', async (t) => {
  const cases: [string, object?][] = [
    ['npt=0-', { unit: 'npt', start: 0 }],
    ['npt=now-12', { unit: 'npt', start: 'now', end: 12 }],
    ['NPT = 1:02:03.5 - 02:00:00;time=20300101T000000Z', { unit: 'npt', start: 3723.5, end: 7200 }],
    ['npt=-30.', { unit: 'npt', end: 30 }],
    ['5.0-', { unit: 'npt', start: 5 }],
    ['now-', { unit: 'npt', start: 'now' }],
    ['npt=7', { unit: 'npt', start: 7 }],
    ['clock=20300101T060000Z-20300101T100000Z', { unit: 'clock', start: '20300101T060000Z', end: '20300101T100000Z' }],
    ['smpte-25=10:07:00-', { unit: 'smpte', start: '10:07:00' }],
    ['bytes=0-', { unit: 'unknown', start: '0' }],
    ...['npt=0Z-', 'npt=-', 'npt=1e3-', 'npt=0:61:00-', 'npt=1-2-3', 'npt=99999999999-', ''].map((s): [string] => [s]),
  ];
  for (const [header, expected] of cases) t.strictSame(parseRange(header), expected, header);
  t.equal(formatRange({ start: 'now' }), 'npt=now-');

  const seconds = fc.nat().map((ms) => ms / 1000);
  fc.assert(
    fc.property(seconds, seconds, (start, end) => {
      assert.deepEqual(parseRange(formatRange({ start, end })), { unit: 'npt', start, end });
    }),
    seeded,
  );
});

t.test('RTP-Info', async (t) => {
  const entries = parseRtpInfo('url=t1;seq=4;rtptime=9, url=rtsp://10.0.0.1/a,b;c/t11;rtptime=-1;seq=65537;');
  t.strictSame(entries, [
    { url: 't1', seq: 4, rtptime: 9 },
    { url: 'rtsp://10.0.0.1/a,b;c/t11', seq: 1, rtptime: 0xffff_ffff },
  ]);
  t.equal(findRtpInfo(entries, 'rtsp://h/a,b;c/t1'), entries[0]);
  t.equal(findRtpInfo(entries, 'rtsp://h/a,b;c/t11'), entries[1]);
  t.equal(findRtpInfo(entries, 'rtsp://h/a,b;c/t2'), undefined);
  t.strictSame(parseRtpInfo('url=rtsp://cam/;seq=x'), [{ url: 'rtsp://cam/' }]);
  t.equal(findRtpInfo(parseRtpInfo('seq=3;rtptime=4'), 'rtsp://cam/t1', 1)?.seq, 3);

  const entry = fc.tuple(fc.stringMatching(/^[a-p/?=,;:]{0,30}x$/), fc.nat(0xffff), uint32);
  fc.assert(
    fc.property(fc.array(entry), (rows) => {
      const entries = rows.map(([url, seq, rtptime]) => ({ url, seq, rtptime }));
      assert.deepEqual(parseRtpInfo(formatRtpInfo(entries)), entries);
    }),
    seeded,
  );
});

t.test('Session, Scale, Speed and Bandwidth', async (t) => {
  t.strictSame(parseSession('a$B+ ; Timeout = 5'), { id: 'a$B+', timeoutSeconds: 5 });
  t.same(
    ['7', '7;timeout=0', '7;timeout=-1', '7;timeout=4294967295'].map((text) => parseSession(text)?.timeoutSeconds),
    [60, 60, 60, MAX_TIMEOUT_SECONDS],
  );
  for (const header of [undefined, ';timeout=5', 'x'.repeat(257)]) t.equal(parseSession(header), undefined);
  t.equal(formatSession({ id: '7', timeoutSeconds: 30 }), '7;timeout=30');
  t.strictSame([undefined, '-2.0', '.5', '1.000000'].map(parseScale), [1, -2, 0.5, 1]);
  for (const header of ['0', '', 'NaN', '1e2', '99999', '-4']) t.equal(parseSpeed(header), undefined, header);
  t.strictSame(['4000000', '0', '4M'].map(parseBandwidth), [4e6, undefined, undefined]);
});

t.test('freshness', async (t) => {
  const noon = 'Tue, 01 Jan 2030 12:00:00 GMT';
  const cases: [Record<string, string>, string | number | undefined][] = [
    [{}, undefined],
    [{ 'Cache-Control': 'must-revalidate' }, undefined],
    [{ 'Cache-Control': 'max-age=60; No-Cache' }, 'no-cache'],
    [{ 'Cache-Control': 'no-store' }, 'no-store'],
    [{ 'Cache-Control': 'private' }, 'private'],
    [{ Pragma: 'no-cache' }, 'no-cache'],
    [{ 'Cache-Control': 'max-age=60', Expires: '0', Age: '15' }, 45],
    [{ 'Cache-Control': 'max-age=60, s-maxage="5"' }, 5],
    [{ 'Cache-Control': 'max-age=soon' }, 'expired'],
    [{ Expires: noon, Date: noon }, 'expired'],
    [{ Expires: '2099' }, 'expired'],
    [{ Expires: 'Tue, Jan 01 2030 12:10:00' }, 600],
    [{ Expires: 'Thu, 01 Jan 1970 00:01:00 GMT', Date: 'Thu, Jan 01 1970 00:00:00 GMT' }, 60],
  ];
  for (const [headers, expected] of cases) {
    const freshness = freshnessOf(Response.build(200, headers), Date.parse(noon));
    t.equal(freshness.cacheable ? freshness.lifetimeSeconds : freshness.reason, expected, JSON.stringify(headers));
  }
});

t.test('an identity follows the user, and holds nothing of the password', async (t) => {
  const identity = (header: string) => parseCredential(header)?.identity;
  t.equal(identity(`Basic ${btoa('ann:one')}`), identity(`basic ${btoa('ann:two')}`));
  t.not(identity(`Basic ${btoa('ann:one')}`), identity(`Basic ${btoa('bob:one')}`));
  t.equal(identity('Digest username="a", realm="r", nonce="1"'), identity('Digest nonce="2",realm=r,username=a'));
  t.not(identity('Digest username="a:b", realm="c"'), identity('Digest username="a", realm="b:c"'));
  t.not(identity('Bearer one'), identity('Bearer two'));
  t.match(parseCredential('Bearer one'), { scheme: 'other', identity: /^[\da-f]{32}$/ });
  t.equal(parseCredential(undefined), undefined);
});

t.test('challenges get the answers of RFC 7616, section 3.9.1', async (t) => {
  const answer = (...headers: string[]) =>
    answerChallenges(parseChallenges(headers), {
      user: 'Mufasa',
      password: 'Circle of Life',
      method: 'GET',
      url: '/dir/index.html',
      cnonce: 'f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ',
    });
  const digest = (algorithm: string) =>
    `Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm=${algorithm}, ` +
    'nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", opaque="o"';
  t.match(answer(`Basic realm="r", ${digest('MD5')}`), /"8ca523f5e9506fed4657c9700eebdbec".*opaque="o".*nc=00000001/);
  t.match(
    answer(digest('MD5'), digest('"SHA-256"')),
    '753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1',
  );
  t.notMatch(answer('Digest realm="r", nonce="n"'), /algorithm|qop|cnonce/);
  t.equal(answer(digest('SHA-1'), 'Basic realm="r"'), `Basic ${btoa('Mufasa:Circle of Life')}`);
  t.equal(answer('Digest nonce="n", qop="auth-int"', 'Negotiate'), undefined);
});

t.test('no header makes a parser throw', async () => {
  const words = ['npt', 'url', 'seq', 'client_port', 'timeout', 'Digest ', 'Basic ', 'RTP/AVP', '9'.repeat(30)];
  const text = fc.string({ unit: fc.constantFrom(...words, ...'=;,-:."\\/ 01\xff'), maxLength: 30, size: 'max' });
  const parsers = [parseTransports, parseRange, parseRtpInfo, parseSession, parseScale, parseCredential];
  fc.assert(
    fc.property(text, (header) => {
      for (const parse of parsers) assert.doesNotThrow(() => parse(header));
      assert.doesNotThrow(() => parseChallenges([header]));
    }),
    seeded,
  );
});
