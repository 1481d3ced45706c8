import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { formatPlaylist, parseSegmentName } from '../../src/http/hls-playlist.js';
import { Refusal } from '../../src/http/refusal.js';
import { parseTarget } from '../../src/http/target.js';
import { adtsHeaderOf, adtsHeaderOfLatm } from '../../src/protocol/aac.js';
import { formatGroup, parseGroup } from '../../src/protocol/group.js';
import { formatEntry, redirectAddresses } from '../../src/protocol/m3u.js';

const seeded = { seed: 8216, numRuns: 1000 };
const madeOf = (...pieces: string[]) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 12 }).map((all) => all.join(''));

void t.test("a start is taken out of the query, and the rest is the origin's", async (t) => {
  const cases = [
    ['/rtsp/h/a?ramreel-from=1:30', 'rtsp://h/a', 90],
    ['/rtsp/h/a?ramreel-from=-5&b=1', 'rtsp://h/a?b=1', -5],
    ['/rtsp/h/a?b=%2F&ramreel-from=2', 'rtsp://h/a?b=%2F', 2],
    ['/rtsp/%5B2001:db8::1%5D:8554/a?start=3', 'rtsp://[2001:db8::1]:8554/a?start=3', undefined],
  ] as const;
  for (const [path, url, fromSeconds] of cases)
    t.same(parseTarget(path), { wanted: { kind: 'rtsp', url }, fromSeconds }, path);
});

void t.test('any path is refused, or names something that cannot break an RTSP line', async (t) => {
  const pieces = madeOf(
    'h',
    '/',
    '?',
    '&',
    '@',
    ':',
    '%',
    '%0d',
    '\r',
    ' ',
    '[',
    ']',
    '239.1.1.1',
    '5000',
    'ramreel-from=',
    '-',
  );
  const holds = (folder: string, rest: string) => {
    try {
      const { wanted } = parseTarget(folder + rest);
      assert.doesNotMatch(wanted.kind === 'rtsp' ? wanted.url : formatGroup(wanted.group), /[\r\n]/);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
    }
  };
  t.doesNotThrow(() => fc.assert(fc.property(fc.constantFrom('/rtsp/', '/udp/', '/'), pieces, holds), seeded));
});

void t.test('a group has one name however it is written, and nothing else is a group', async (t) => {
  const byte = fc.nat(255);
  const holds = (octets: number[], port: number, mark: string, source: string) => {
    const group = parseGroup(`${source}${octets.join('.')}${mark}${port}`);
    assert.equal(
      group && formatGroup(group),
      octets[0]! >> 4 === 14 ? `${source.replace(/^@/, '')}${octets.join('.')}:${port}` : undefined,
    );
  };
  const octets = fc.tuple(fc.integer({ min: 220, max: 243 }), byte, byte, byte);
  const rest = [
    fc.integer({ min: 1, max: 65_535 }),
    fc.constantFrom(':', '%', '~', '+', '-', '^'),
    fc.constantFrom('', '@', '192.0.2.9@'),
  ] as const;
  t.doesNotThrow(() => fc.assert(fc.property(octets, ...rest, holds), seeded));
  t.equal(formatGroup(parseGroup('[FF3E:0::1]:5000')!), '[ff3e::1]:5000');
  for (const text of [
    '239.1.1.1',
    '239.1.1.1:0',
    '239.1.1.1:65536',
    'tv.example:1',
    '239.1.1.2@232.1.1.1:1',
    '::1@232.1.1.1:1',
  ])
    t.equal(parseGroup(text), undefined, text);
});

void t.test("a playlist's addresses are turned into ours, and nothing else changes", async (t) => {
  const kept =
    '#EXTINF:-1 tvg-name="rtsp://a, b" catchup="append" catchup-source="?playseek=1",rtp://name\nhttp://web/a\nudp://@:1234\n';
  t.equal(redirectAddresses(kept, 'B'), kept);
  const given =
    "#EXTINF:-1 CATCHUP-SOURCE='rtsp://h/a?t=${start}',A\n RTSP://h/a\nigmp://239.1.1.1:1\nudp://@239.1.1.1:1\n";
  t.equal(
    redirectAddresses(given, 'B'),
    "#EXTINF:-1 CATCHUP-SOURCE='B/rtsp/h/a?t=${start}',A\n B/rtsp/h/a\nB/rtp/239.1.1.1:1\nB/udp/@239.1.1.1:1\n",
  );
  t.equal(
    redirectAddresses('#EXTINF:0 a="b"catchup-source="rtsp://h",A\n\u00a0rtsp://h', 'B').match(/B\/rtsp/g)?.length,
    2,
  );
  const text = madeOf('a', '"', '\n', '\r', ',', '\u2028', '#EXTINF');
  const holds = (name: string, group: string) =>
    assert.match(
      formatEntry({ name, group, source: 'S' }),
      /^#EXTINF:-1 tvg-name="[^"\n\r]*" group-title="[^"\n\r]*",.*\nS\n$/,
    );
  t.doesNotThrow(() => fc.assert(fc.property(text, text, holds), seeded), 'no name breaks out of its place');
});

void t.test('the segments of a playlist meet, and none is longer than its target', async (t) => {
  const holds = (lengths: number[]) => {
    const edges = lengths.reduce((all, length) => [...all, all.at(-1)! + length], [0, 0]);
    const playlist = {
      prefix: '',
      title: 0,
      edges,
      endMs: edges.at(-1)! + 1000,
      leastTargetSeconds: 1,
      tags: [],
      ended: true,
    };
    const { text, targetSeconds } = formatPlaylist(playlist);
    const segments = text.match(/^\d.*/gm)!.map(parseSegmentName);
    assert.deepEqual(
      segments.slice(1).map(({ from }) => from),
      segments.slice(0, -1).map(({ to }) => to),
    );
    assert.equal(segments.at(-1)!.to.seconds, Infinity);
    assert.ok(Math.round(Math.max(...lengths) / 1000) <= targetSeconds);
  };
  const lengths = fc.array(fc.integer({ min: 900, max: 24_000 }), { minLength: 1 });
  t.doesNotThrow(() => fc.assert(fc.property(lengths, holds), seeded));
  for (const name of ['0-0-5-5.ts', '0-0-0-999999.ts', '../a.ts'])
    t.throws(() => parseSegmentName(name), { status: 404 });
});

void t.test('AAC is described as ADTS can, or not at all', async (t) => {
  const hex = (text: string) => Buffer.from(text, 'hex');
  t.same(adtsHeaderOf(hex('1190')), hex('fff14c80001ffc'), 'low complexity, 48 kHz, stereo');
  t.same(adtsHeaderOf(hex('2b118800')), hex('fff15880001ffc'), 'HE-AAC is named by its 24 kHz core');
  t.same(adtsHeaderOfLatm(hex('400023203fc0')), hex('fff14c80001ffc'));
  t.same([adtsHeaderOf(hex('')), adtsHeaderOf(hex('f8e8'))], [undefined, undefined]);
});
