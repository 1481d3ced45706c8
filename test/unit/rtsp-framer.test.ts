import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { type Framed, Framer, FramingError, MAX_STRAY_BYTES } from '../../src/protocol/rtsp/framer.js';
import { MAX_BODY_BYTES, MAX_HEAD_BYTES, MAX_HEADERS, MAX_URL_BYTES } from '../../src/protocol/rtsp/head.js';
import { encodeFrame } from '../../src/protocol/rtsp/interleaved.js';
import { type Message, Request, Response } from '../../src/protocol/rtsp/message.js';

const seeded = { seed: 2326, numRuns: 400 };
const bytes = (text: string) => Buffer.from(text, 'latin1');
const frameAll = (text: string) => [...new Framer().push(bytes(text))];
const parse = (text: string) => frameAll(text)[0] as Message;

function wire(item: Framed): string {
  if (item.kind === 'gap') return `<gap ${item.skippedBytes}>`;
  if (item.kind === 'foreign') return item.bytes.toString('latin1');
  return (item.kind === 'frame' ? encodeFrame(item) : item.toBuffer()).toString('latin1');
}

/** All that a framer makes of a stream that arrives in chunks of the given sizes, over and over. */
function outcome(stream: string, sizes = [stream.length]) {
  const framer = new Framer();
  const result = { items: [] as string[], foreign: '', error: '' };
  try {
    for (let at = 0, turn = 0; at < stream.length; turn++) {
      for (const item of framer.push(bytes(stream.slice(at, (at += sizes[turn % sizes.length]))))) {
        if (item.kind === 'foreign') result.foreign += wire(item);
        else result.items.push(wire(item));
      }
    }
  } catch (error) {
    if (!(error instanceof FramingError)) throw error;
    result.error = `${error.status} ${error.message}`;
  }
  return result;
}

const OPTIONS = 'OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n';
const FRAME = '$\x00\x00\x03abc';
const withHeaders = (headers: string) => `PLAY rtsp://h/a RTSP/1.0\r\nCSeq: 7\r\n${headers}\r\n\r\n`;

const latin1 = fc.uint8Array({ maxLength: 60 }).map((array) => Buffer.from(array).toString('latin1'));
const lineEnd = fc.constantFrom('\r\n', '\n');
const header = fc
  .tuple(fc.stringMatching(/^[Xx]-[A-Za-z]{1,8}$/), fc.constantFrom(':', ': ', ' :\t'), fc.string(), lineEnd)
  .map((parts) => parts.join(''));
const startLine = fc.constantFrom('PLAY rtsp://h/\xc3\xa0 RTSP/1.0', 'RTSP/1.0 200 OK', 'RTSP/1.0 454');
const message = fc
  .tuple(startLine, lineEnd, fc.array(header), latin1)
  .map(
    ([start, end, headers, body]) =>
      `${start}${end}${headers.join('')}content-length: ${body.length}${end}${end}${body}`,
  );
const frame = fc
  .tuple(fc.nat(255), latin1)
  .map(([channel, payload]) => `$${String.fromCharCode(channel, 0, payload.length)}${payload}`);
const sizes = fc.array(fc.integer({ min: 1, max: 50 }), { minLength: 1 });

t.test('any split of a stream gives back its messages and frames, byte for byte', async () => {
  const spaced = fc.tuple(fc.constantFrom('', '\r\n', '\n\n'), fc.oneof(message, frame));
  fc.assert(
    fc.property(fc.array(spaced), sizes, (items, sizes) => {
      const expected = { items: items.map(([, item]) => item), foreign: '', error: '' };
      assert.deepEqual(outcome(items.flat().join(''), sizes), expected);
    }),
    seeded,
  );
});

t.test('garbage throws nothing but a FramingError, and means the same however it is split', async () => {
  const scrap = fc.constantFrom('\r', '\n', '$', ' ', ':', 'RTSP/', 'PLAY r', 'GET / HTTP/1.1\n', 'Content-Length: 9');
  const torn = fc.tuple(message, fc.nat(80)).map(([text, length]) => text.slice(0, length));
  fc.assert(
    fc.property(fc.array(fc.oneof(message, frame, latin1, scrap, torn)), sizes, (pieces, sizes) => {
      assert.deepEqual(outcome(pieces.join(''), sizes), outcome(pieces.join('')));
    }),
    { ...seeded, numRuns: 1500 },
  );
});

t.test('dialects are read', async (t) => {
  const mixed = parse(
    'RTSP/1.0 401 No\r\nCseq: 2\r\nWWW-Authenticate: A\nwww-authenticate: B\r\nX: a\r\n\tb\nodd\n\r\n',
  );
  t.match(mixed, { status: 401, reason: 'No', ok: false, cseq: 2 });
  t.same(mixed.getAll('WWW-Authenticate'), ['A', 'B']);
  t.equal(mixed.get('x'), 'a b');
  t.equal(parse('RTSP/1.0 200 OK\r\n\r\n').cseq, undefined);
  t.match(parse('DESCRIBE  rtsp://h/my film  RTSP/1.0 \r\n\r\n'), { method: 'DESCRIBE', url: /^rtsp:\/\/h\/my film$/ });
  t.same(outcome(`${FRAME}\x01$\x09junk${FRAME}?${OPTIONS}`).items, [FRAME, '<gap 7>', FRAME, '<gap 1>', OPTIONS]);
});

t.test('input at each limit is accepted, a byte at a time', async (t) => {
  const largest = [
    `PLAY ${'u'.repeat(MAX_URL_BYTES)} RTSP/1.0\r\n\r\n`,
    withHeaders(`X: ${'v'.repeat(MAX_HEAD_BYTES - withHeaders('X: ').length)}`),
    withHeaders(`Content-Length: ${MAX_BODY_BYTES}`) + 'b'.repeat(MAX_BODY_BYTES),
    `$\x01\xff\xff${'p'.repeat(0xffff)}`,
  ];
  t.same(outcome(largest.join(''), [1]).items, largest);
});

t.test('malformed input names its status and cause', async (t) => {
  const cases: [string, RegExp][] = [
    ['hello\r\n', /^400 the first line/],
    ['PLAY RTSP/1.0\r\n', /^400 the first line/],
    ['RTSP/1.0 20 OK\r\n', /^400 the first line/],
    ['PLAY rtsp://h/\x1b[2J RTSP/1.0\r\n', /^400 the first line/],
    [withHeaders('no colon'), /^400 a header line/],
    [withHeaders('X: a\rSession: 1'), /^400 .*control character/],
    [withHeaders('Content-Length: -1'), /^400 Content-Length/],
    [withHeaders('Content-Length: 0x10'), /^400 Content-Length/],
    [withHeaders('Content-Length: 1\r\nContent-Length: 2'), /^400 Content-Length/],
    [withHeaders(`Content-Length: ${MAX_BODY_BYTES + 1}`), /^413 the body/],
    [withHeaders(`X: ${'v'.repeat(MAX_HEAD_BYTES)}`), /^413 the headers/],
    [withHeaders('X: 1\r\n'.repeat(MAX_HEADERS)), /^413 .*header lines/],
    [`PLAY ${'u'.repeat(MAX_URL_BYTES + 1)} RTSP/1.0\r\n\r\n`, /^414/],
    [`PLAY ${'u'.repeat(2 * MAX_URL_BYTES)}`, /^414/],
    ['PLAY * RTSP/3.0\r\n\r\n', /^505/],
    [`${OPTIONS}PLAY * RTSP/2.0\r\n\r\n`, /^505/],
    ['\n'.repeat(MAX_STRAY_BYTES + 1), /^400 no message/],
    [FRAME + '?'.repeat(MAX_STRAY_BYTES + 1), /^400 no message/],
  ];
  for (const [stream, error] of cases) t.match(outcome(stream).error, error, JSON.stringify(stream.slice(0, 60)));
});

t.test('an error comes after the good messages, bears the CSeq, and is final', async (t) => {
  const framer = new Framer();
  const items = framer.push(bytes(OPTIONS + withHeaders('Content-Length: x')))[Symbol.iterator]();
  t.equal(wire(items.next().value), OPTIONS);
  t.throws(() => items.next(), { status: 400, cseq: 7 });
  t.throws(() => [...framer.push(bytes(OPTIONS))], { status: 400 });
});

t.test('a connection in another protocol comes back whole', async (t) => {
  const openings = {
    http: '\r\nPOST /a HTTP/1.0\r\nContent-Length: 32767\r\n\r\nT1BU',
    tls: '\x16\x03\x01\x02\x00\x01',
    rtsp2: 'OPTIONS * RTSP/2.0\r\nCSeq: 1\r\n\r\n',
    unknown: '\x00\x0e8',
  };
  for (const [protocol, stream] of Object.entries(openings)) {
    t.match(frameAll(stream), [{ kind: 'foreign', protocol }]);
    t.same(outcome(stream + OPTIONS, [1]), { items: [], foreign: stream + OPTIONS, error: '' });
  }
});

t.test('a connection can be handed over between items', async (t) => {
  const framer = new Framer();
  const [first] = framer.push(bytes(OPTIONS + FRAME));
  t.equal(wire(first), OPTIONS);
  t.equal(framer.takeRest().toString('latin1'), FRAME);
  t.notOk(framer.incomplete);
  t.same([...framer.push(bytes('PLAY * RTSP/1.0\r\n'))], []);
  t.ok(framer.incomplete);
});

t.test('what is taken from the middle of a first message can be pushed again', async (t) => {
  const text = 'SET_PARAMETER * RTSP/1.0\r\nCSeq: 1\r\nContent-Length: 4\r\n\r\nbody';
  for (let cut = 1; cut < text.length; cut++) {
    const framer = new Framer();
    assert.deepEqual([...framer.push(bytes(text.slice(0, cut)))], []);
    t.same([...framer.push(Buffer.concat([framer.takeRest(), bytes(text.slice(cut))]))].map(wire), [text]);
  }
});

t.test('an edit changes only what it names', async (t) => {
  const text = 'PLAY  rtsp://h/a RTSP/1.0\nCseq:3\nX-A:  1 \nRange: npt=0-\nCSEQ: 4\n\n';
  const request = parse(text) as Request;
  t.equal(
    wire(request.with('CSeq', 9).with('x-a', 1).without('range').withAdded('X-A', '2')),
    'PLAY  rtsp://h/a RTSP/1.0\nCseq: 9\r\nX-A:  1 \nX-A: 2\r\n\n',
  );
  t.match(wire(request.withUrl('rtsp://g/b')), /^PLAY rtsp:\/\/g\/b RTSP\/1.0\r\nCseq:3\n/);
  t.equal(wire(request), text);
  t.equal(
    wire(request.reply(454, { Session: undefined }).withBody(bytes('hi'), 'text/plain')),
    'RTSP/1.0 454 Session Not Found\r\nCSeq: 3\r\nContent-Type: text/plain\r\nContent-Length: 2\r\n\r\nhi',
  );
});

t.test('builders refuse text that would start a new line', async (t) => {
  for (const text of ['a\r\nX: 1', 'a\n', 'a\r', 'a\0', 'a\u010a']) {
    t.throws(() => Response.build(200, { Session: text }), /forbidden character/);
    t.throws(() => Response.build(200, { [text]: 1 }), /header name/);
    t.throws(() => Request.build('PLAY', text), /forbidden character/);
    t.throws(() => Request.build(text, '*'), /method/);
  }
  t.throws(() => Response.build(20), /status/);
});
