// Framing, URLs and descriptions as servers really write them.
import { formatFrame } from '../../lab/rtsp/message.js';
import { formatReceiverReport } from '../../lab/rtsp/rtp.js';
import { sleep } from '../../lab/wait.js';
import {
  inDescription,
  isWhole,
  onAnswerTo,
  streamProgramme,
  tellDialects,
  thinProgramme,
} from './support/dialects.js';

const TCP = { via: 'tcp' } as const;
const byTitle = { trackUrl: (usual: string, title: string) => `${title}/${/track\d$/.exec(usual)![0]}` };
const END = { 'x-notice': '2101 "End-of-Stream Reached"' };
const stream = await streamProgramme();

tellDialects('framing', {
  'lines that end in LF, some or all': {
    faults: {
      rewrite: (text, { method }) =>
        method === 'DESCRIBE' ? text.replace('\r\n', '\n') : text.replaceAll('\r\n', '\n'),
    },
    manner: TCP,
  },
  'header names in odd case': {
    faults: { rewrite: (text) => text.replace(/^[\w-]+(?=: )/gm, (name) => name.toUpperCase()) },
    manner: TCP,
  },
  'answers with no CSeq': { faults: { rewrite: (text) => text.replace(/CSeq: \d+\r\n/, '') } },
  'a refusal that bears the last CSeq but one': {
    faults: {
      answer: ({ method, headers }) =>
        method === 'GET_PARAMETER' ? { status: 400, headers: { CSeq: String(Number(headers.cseq) - 1) } } : undefined,
    },
    async instead({ t, lab, origin, url }) {
      const session = await lab.viewer().open(url);
      const view = await session.play({ from: 0 });
      await t.rejects(session.keepAlive(), /400/, 'the viewer gets the refusal under its own CSeq');
      await session.receive();
      isWhole(t, view, origin.titles.film!, 'and it');
    },
  },
  'a description of 70 KB': {
    faults: inDescription('t=0 0\r\n', `t=0 0\r\n${'a=x-note:padding\r\n'.repeat(3900)}`),
    manner: TCP,
  },
  'a negative length from the origin': {
    faults: onAnswerTo('DESCRIBE', /Content-Length: \d+/, 'Content-Length: -1'),
    instead: ({ t, lab, url }) => t.rejects(lab.viewer().watch(url), /closed|502/, 'fails that viewer alone').then(),
  },
  'media ahead of the answer to PLAY, on TCP': { faults: { playAnswerDelaySeconds: 0.1 }, manner: TCP },
  'media ahead of the answer to PLAY, on UDP': { faults: { playAnswerDelaySeconds: 0.1 } },
  'reports from the viewer after its TEARDOWN': {
    async instead({ t, lab, url, daemon }) {
      const session = await lab.viewer(undefined, TCP).open(url);
      await session.play({ from: 0 });
      await session.connection.request('TEARDOWN', url, { Session: session.id! });
      session.connection.socket.write(formatFrame(11, formatReceiverReport(1)));
      t.has(
        await session.connection.request('OPTIONS', url),
        { status: 200 },
        'late reports leave the connection open',
      );
      // The same daemon serves other dialects, one of whose origins cannot be understood.
      t.notMatch(daemon.log.replace(/.*sent malformed RTSP.*/g, ''), /"level":[45]0/, 'and are no fault');
    },
  },
  'line ends between frames': { faults: { junk: Buffer.from('\r\n') }, manner: TCP },
  'junk between frames': { faults: { junk: Buffer.from('\0\x01$\xfejunk ', 'latin1') }, manner: TCP },
  'an end that is announced by a request': {
    programme: { ...stream, endsWithBye: false },
    faults: { endNotice: END },
    async instead({ t, lab, origin, url }) {
      for (const who of ['the first viewer', 'the second viewer']) {
        const session = await lab.viewer().open(url);
        const view = await session.play({ from: 0 });
        await session.receive();
        await sleep(0.3);
        isWhole(t, view, stream, `with an announced end, ${who}`);
        t.match(
          session.connection.notices,
          [{ startLine: `ANNOUNCE ${url}`, headers: { ...END, session: session.id } }],
          'and is told of it',
        );
        t.equal(session.connection.notices.length, 1, 'once');
        await session.teardown();
      }
      t.ok(origin.sentPackets < 1.2 * stream.from(0).packets.length, 'the second from the cache');
    },
  },
  'frames of a session that was never set up': {
    faults: { rewrite: (text, { method }) => (method === 'DESCRIBE' ? `$\0\0\x04junk${text}` : text) },
    manner: TCP,
    also: ({ t, origin }) => t.equal(origin.sessions.size, 0, 'and every session at that origin was torn down'),
  },
});

const single = { ...thinProgramme(), tracks: thinProgramme().tracks.slice(0, 1) };
const TALK_BACK =
  'm=audio 0 RTP/AVP 101 102 8\r\na=rtpmap:101 MPEG4-GENERIC/16000\r\na=sendonly\r\na=control:track9\r\n';

tellDialects('URLs and descriptions', {
  'a base with no scheme': {
    faults: onAnswerTo('DESCRIBE', 'Content-Base: rtsp://', 'Content-Base: '),
    manner: byTitle,
  },
  'a base with no host': {
    faults: onAnswerTo('DESCRIBE', /Content-Base: .*/, 'Content-Base: /film/'),
    manner: byTitle,
  },
  'track names after the query': { query: '?channel=2' },
  'a base with no final slash, and controls with a first': {
    faults: { ...onAnswerTo('DESCRIBE', /film\/\r/, 'film\r'), ...inDescription(/control:track/g, 'control:/track') },
  },
  'no session control, and no base': {
    faults: { ...onAnswerTo('DESCRIBE', /Content-Base.*\r\n/, ''), ...inDescription('a=control:*\r\n', '') },
  },
  'absolute controls': {
    faults: (origin) => inDescription(/control:\*?(?=(\w*))/g, `control:${origin.url('film')}/`),
  },
  'SETUP of the title itself': { programme: single, manner: { trackUrl: (_, title) => `${title}/` } },
  'a URL of 6 KB': { query: `?crypt=${'A'.repeat(6000)}` },
  'broken o= and c= lines': { faults: inDescription(/o=.*/, 'o=- 7 1 IN\r\nc=IN c=IN IP4') },
  'media lines alone, and no Content-Type': {
    faults: {
      ...onAnswerTo('DESCRIBE', /Content-Type.*\r\n/, ''),
      ...inDescription(/^[^]*?(a=range.*\r\n)(m=.*\r\n)/, '$2$1'),
    },
  },
  'a made-up protocol in the media line': { programme: stream, faults: inDescription('0 RTP/AVP', '9000 MP2T/AVP') },
  'a made-up kind of media': { faults: inDescription('m=audio', 'm=meta') },
  'a broken talk-back track beside good ones': {
    faults: inDescription(/$/, TALK_BACK),
    async instead({ t, lab, origin, url }) {
      for (const who of ['first', 'second']) {
        const session = await lab.viewer().connect(url);
        for (const track of (await session.describe()).slice(0, 2)) await session.setup(track.url, track.clockRate);
        const view = await session.play({ from: 0 });
        await session.receive();
        await session.teardown();
        isWhole(t, view, origin.titles.film!, `leaving the talk-back out, the ${who} viewer`);
      }
      t.ok(origin.sentPackets < 1.2 * origin.titles.film!.from(0).packets.length, 'the second from the cache');
    },
  },
  'an origin that forbids caching': {
    faults: onAnswerTo('DESCRIBE', 'CSeq', 'Cache-Control: no-cache\r\nCSeq'),
    uncached: true,
    also: async ({ t, daemon }) =>
      t.has((await daemon.status()).relays, { 'no-cache': 3 }, 'and the reason is counted'),
  },
  'the same, overridden': {
    faults: onAnswerTo('DESCRIBE', 'CSeq', 'Cache-Control: no-cache\r\nCSeq'),
    rule: { 'ignore-no-cache': true },
  },
  'an origin that a rule bypasses': { rule: { bypass: true }, manner: [{}, TCP], uncached: true },
  'a maximum age of its own': { rule: { 'max-age': 1 }, uncached: true },
});
