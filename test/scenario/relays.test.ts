// What is not understood keeps working, uncached, and the listing says why.
import { once } from 'node:events';
import { statSync } from 'node:fs';
import { makeClip } from '../../lab/media/clips.js';
import { picturesOf } from '../../lab/media/ffmpeg.js';
import { addressOf, WAN } from '../../lab/network/addresses.js';
import { formatFrame, parameter } from '../../lab/rtsp/message.js';
import { until } from '../../lab/wait.js';
import { inDescription, isWhole, type Scene, tellDialects } from './support/dialects.js';
import { story } from './support/story.js';

const UPLOAD = Buffer.from([0x80, 96, 0, 1, ...Buffer.alloc(8), ...Buffer.from('from the viewer')]);

async function showsReason({ t, daemon, origin }: Scene, reason: string) {
  t.has(
    (await daemon.sessions()).find(({ url }) => url.includes(`${origin.address}/`)),
    { delivery: 'relay', reason },
    `shown as ${reason}`,
  );
}

function watching(reason: string, trackOnly = false) {
  return async (scene: Scene, manner = {}) => {
    const { t, lab, origin, url } = scene;
    const viewer = lab.viewer(undefined, manner);
    const session = await (trackOnly ? viewer.connect(url) : viewer.open(url));
    if (trackOnly) await session.setup(url);
    const view = await session.play({ from: 0 });
    await showsReason(scene, reason);
    await session.receive();
    isWhole(t, view, origin.titles.film!, `relayed for ${reason}, the viewer`);
  };
}

function uploading(reason: string, via: 'udp' | 'tcp', mode: string, headers = {}) {
  return async (scene: Scene) => {
    const { t, lab, origin, url } = scene;
    origin.faults.answer = ({ method }) => (['ANNOUNCE', 'RECORD'].includes(method) ? { status: 200 } : undefined);
    const viewer = lab.viewer();
    const { connection } = await viewer.connect(url);
    const socket = await lab.network.viewer.sockets.udp(viewer.address());
    const way =
      via === 'udp' ? `RTP/AVP;unicast;client_port=${socket.address().port}` : 'RTP/AVP/TCP;unicast;interleaved=4-5';
    await connection.request(mode ? 'ANNOUNCE' : 'DESCRIBE', url, headers);
    const setup = await connection.request('SETUP', `${url}/track1`, { ...headers, Transport: way + mode });
    await connection.request(mode ? 'RECORD' : 'PLAY', url, {
      ...headers,
      Session: setup.headers.session!.split(';')[0]!,
    });
    await showsReason(scene, reason);

    if (via === 'tcp') connection.socket.write(formatFrame(4, UPLOAD));
    else socket.send(UPLOAD, parseInt(parameter(setup.headers.transport, 'server_port')!), addressOf(url));
    const arrives = until(
      'the upload',
      () => origin.heard.some((each) => Buffer.isBuffer(each) && each.equals(UPLOAD)),
      5,
    );
    await t.resolves(arrives, `what is sent over ${via} reaches the origin`);
  };
}

const BACK_CHANNEL = { Require: 'www.onvif.org/ver20/backchannel' };

tellDialects('relays', {
  'RECORD over UDP': { instead: uploading('record', 'udp', ';mode=record') },
  'RECORD over TCP': { instead: uploading('record', 'tcp', ';mode=record') },
  'a back channel over UDP': { instead: uploading('option', 'udp', '', BACK_CHANNEL) },
  'a back channel over TCP': { instead: uploading('option', 'tcp', '', BACK_CHANNEL) },
  'SAT>IP, which tunes at SETUP': { query: '?src=1&freq=11494&pids=0,16', instead: watching('not-described', true) },
  'encrypted media': {
    faults: inDescription(/RTP\/AVP/g, 'RTP/SAVP'),
    instead: (scene) => watching('track')(scene, { offer: (usual: string) => usual.replace('AVP', 'SAVP') }),
  },
  'several challenges, of which the first matters': {
    faults: {
      answer: ({ headers }) =>
        headers.authorization
          ? undefined
          : {
              status: 401,
              headers: { 'WWW-Authenticate': 'Digest realm="r", nonce="n"\r\nWWW-Authenticate: Basic realm="r"' },
            },
    },
    async instead({ t, lab, url, origin }) {
      const { connection } = await lab.viewer().connect(url);
      t.equal(
        (await connection.request('OPTIONS', url)).headers['www-authenticate'],
        'Digest realm="r", nonce="n"\nBasic realm="r"',
        'come apart and in order',
      );
      const Authorization = 'Digest username="u", realm="r", nonce="n", uri="/film", response="00"';
      await connection.request('DESCRIBE', url, { Authorization });
      t.equal(
        origin.requests.at(-1)?.headers?.authorization,
        Authorization,
        'and a Digest of the path alone goes on unedited',
      );
    },
  },
});

for (const mode of ['gateway', 'proxy']) {
  story(`${mode}: ffmpeg plays through an HTTP tunnel`, async (t, lab) => {
    const clip = await makeClip({ seconds: 3 });
    const origin = await lab.gstreamer({ film: clip });
    const daemon = await (mode === 'proxy' ? lab.startProxy({ origin: origin.url('') }) : lab.startDaemon());

    const screening = lab.ffmpeg(mode === 'proxy' ? lab.proxyUrl('film') : origin.url('film'), 'http');
    const shown = await until('both its connections', async () => (await daemon.sessions())[1]);

    t.has(shown, { delivery: 'relay', reason: 'protocol' });
    t.same((await screening).pictures, await picturesOf(clip.file));
    const { relayedBytes } = (await daemon.status()).counters;
    t.ok(relayedBytes! > 0.9 * statSync(clip.file).size, 'and the engine has carried the media, not JavaScript');
  });
}

story('other protocols on the port pass byte for byte', async (t, lab) => {
  const origin = WAN.host(0, 4);
  (await lab.network.origin.sockets.listen(origin, 554)).on('connection', (socket) => socket.pipe(socket));
  await lab.startDaemon();
  const openings = {
    'RTSP 2.0': 'OPTIONS * RTSP/2.0\r\nCSeq: 1\r\n\r\n',
    'a POST that runs past its length': `POST /media?profile=1 HTTP/1.0\r\nContent-Length: 32767\r\n\r\n${'QUJD'.repeat(30_000)}`,
    TLS: '\x16\x03\x01\x00\x05hello',
  };
  for (const [name, text] of Object.entries(openings)) {
    const { socket } = (await lab.viewer().connect(`rtsp://${origin}/`)).connection;
    let echo = '';
    socket.removeAllListeners('data').on('data', (bytes: Buffer) => (echo += bytes.toString('latin1')));
    await once(socket.end(Buffer.from(text, 'latin1')), 'close');
    t.ok(echo === text, name);
  }
});
