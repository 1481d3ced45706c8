// Origins with odd sessions, clocks, tracks and headers, and cameras that go away, are no worse through the cache.
import type { Socket } from 'node:dgram';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Lab } from '../../lab/lab.js';
import { addressOf } from '../../lab/network/addresses.js';
import { dropAt, type Faults } from '../../lab/origin/faults.js';
import { labelOf } from '../../lab/origin/numbered.js';
import { altered, asCamera, type Programme, type ProgrammePacket } from '../../lab/origin/programme.js';
import { ScriptedOrigin } from '../../lab/origin/scripted.js';
import { TS_PACKET_BYTES } from '../../lab/origin/transport-stream.js';
import { run } from '../../lab/program.js';
import { parameter } from '../../lab/rtsp/message.js';
import { formatReceiverReport } from '../../lab/rtsp/rtp.js';
import { makeScratch } from '../../lab/scratch.js';
import { Session } from '../../lab/viewer/session.js';
import { nowSeconds, sleep, until } from '../../lab/wait.js';
import {
  type Dialect,
  inDescription,
  isWhole,
  onAnswerTo,
  type Scene,
  SECONDS,
  streamProgramme,
  tellDialects,
  thinProgramme,
} from './support/dialects.js';
import { isBetween, isUnbroken } from './support/expect.js';
import { untilCached, verify } from './support/stage.js';
import { story } from './support/story.js';

const FRAME_SECONDS = 0.04;
const CLOCK_RATE = 90_000;
const DATAGRAM_BYTES = 7 * TS_PACKET_BYTES;
const [HAS_ADAPTATION, HAS_PCR, SCRAMBLED, STARTS_UNIT] = [0x20, 0x10, 0x80, 0x40];
const VIDEO_PID = 0x100;
const RECEIVER_REPORT = 201;

/** Six seconds of H.264 in a Transport Stream. */
async function encode(options: string) {
  const scratch = await makeScratch();
  try {
    const file = join(scratch.path, 'clip.ts');
    const source = '-nostdin -v error -f lavfi -i testsrc2=s=160x120:r=25:d=6 -c:v libx264 -preset ultrafast';
    await run('ffmpeg', ...`${source} ${options}`.split(' '), file);
    return await readFile(file);
  } finally {
    await scratch.remove();
  }
}

const isVideo = (cell: Buffer) => (cell.readUInt16BE(1) & 0x1fff) === VIDEO_PID;

/** Each TS packet, as a window on the stream, with the time of the frame that it belongs to. */
function cellsOf(stream: Buffer) {
  let frames = 0;
  return Array.from({ length: stream.length / TS_PACKET_BYTES }, (_, index) => {
    const cell = stream.subarray(index * TS_PACKET_BYTES, (index + 1) * TS_PACKET_BYTES);
    if (isVideo(cell) && cell[1]! & STARTS_UNIT) frames++;
    return { cell, seconds: Math.max(0, frames - 1) * FRAME_SECONDS };
  });
}

/** Turns PCRs into stuffing, but for those that `keeps` picks. */
function withPcrs(original: Buffer, keeps: (seconds: number) => boolean) {
  const stream = Buffer.from(original);
  for (const { cell, seconds } of cellsOf(stream)) {
    if (!(cell[3]! & HAS_ADAPTATION && cell[4]! > 0 && cell[5]! & HAS_PCR) || keeps(seconds)) continue;
    cell.writeUInt8(cell[5]! & ~HAS_PCR, 5);
    cell.fill(0xff, 6, 12);
  }
  return stream;
}

/** Sent frame by frame, whatever its PCRs say, and always from the start. */
function pacedByFrames(stream: Buffer): Programme {
  const cells = cellsOf(stream);
  const packets: ProgrammePacket[] = [];
  for (let at = 0; at < stream.length; at += DATAGRAM_BYTES) {
    const atSeconds = cells[at / TS_PACKET_BYTES]!.seconds;
    const payload = stream.subarray(at, at + DATAGRAM_BYTES);
    packets.push({ track: 0, atSeconds, ticks: Math.round(atSeconds * CLOCK_RATE), marker: false, payload });
  }
  return {
    tracks: [{ sdp: ['m=video 0 RTP/AVP 33'], payloadType: 33, clockRate: CLOCK_RATE }],
    durationSeconds: cells.at(-1)!.seconds + FRAME_SECONDS,
    endsWithBye: true,
    from: () => ({ startSeconds: 0, packets }),
  };
}

function scrambled(programme: Programme, key: number) {
  return altered(programme, (packet) => {
    const payload = Buffer.from(packet.payload);
    for (const { cell } of cellsOf(payload).filter(({ cell }) => isVideo(cell))) {
      cell.writeUInt8(cell[3]! | SCRAMBLED, 3);
      const body = cell.subarray(cell[3]! & HAS_ADAPTATION ? 5 + cell[4]! : 4);
      body.set(body.map((byte) => byte ^ key));
    }
    return [{ ...packet, payload }];
  });
}

function besideOddTrack(...lines: string[]): Programme {
  const programme = altered(thinProgramme(), (packet) => {
    if (packet.track === 0) return [packet];
    const ticks = Math.round(packet.atSeconds * CLOCK_RATE);
    return labelOf(packet.payload).index % 10 === 0 ? [{ ...packet, ticks }] : [];
  });
  const odd = { sdp: ['m=application 0 RTP/AVP 107', ...lines], payloadType: 107, clockRate: CLOCK_RATE };
  return { ...programme, tracks: [programme.tracks[0]!, odd] };
}

/** Fills the cache and has the copy verified. */
async function cache({ lab, daemon, origin, url }: Scene) {
  const view = await lab.viewer().watch(url);
  await untilCached(daemon, origin.url('film'));
  await verify(lab, { daemon, url, originUrl: origin.url('film') });
  return view;
}

/** A title whose third viewer gets all of it from the cache, at the pace that the origin would keep. */
function replayed(name: string, programme: Programme): Record<string, Dialect> {
  const instead = async (scene: Scene) => {
    const { t, lab, origin, url } = scene;
    const { packets } = programme.from(0);
    isWhole(t, await cache(scene), programme, `${name}: the first viewer`);
    const before = origin.sentPackets;
    const hit = await lab.viewer().watch(url);
    isWhole(t, hit, programme, `${name}: a later viewer`);
    isBetween(t, (origin.sentPackets - before) / packets.length, [0, 0.2], `${name}: it is cached`);
    isBetween(t, hit.video.wallSeconds / programme.durationSeconds, [0.5, 1.5], `${name}: it is paced`);
  };
  return { [name]: { programme, instead } };
}

/** Every connection is told the same Session id. The origin keeps its sessions apart by title. */
async function oneSessionId({ t, lab, origin, url }: Scene) {
  const names = ['film', 'second', 'third'];
  for (const [index, name] of names.entries()) origin.titles[name] = thinProgramme(index + 1);
  const ids = new Map<string, string>();
  const titleIn = (requestUrl: string) => new URL(requestUrl).pathname.split('/')[1]!;
  origin.faults = {
    answer(request) {
      if (request.headers.session) request.headers.session = ids.get(titleIn(request.url));
      return undefined;
    },
    rewrite: (text, request) =>
      text.replace(/(?<=Session: )\w+/, (id) => {
        ids.set(titleIn(request.url), id);
        return '12345678';
      }),
  };
  const viewer = lab.viewer();
  const costs = [];
  for (const round of ['first', 'second', 'third']) {
    const before = origin.sentPackets;
    const views = await Promise.all(names.map((name) => viewer.watch(url.replace(/film$/, name))));
    costs.push(origin.sentPackets - before);
    for (const [index, name] of names.entries()) {
      isWhole(t, views[index]!, origin.titles[name]!, `one Session id: the ${round} play of "${name}"`);
    }
  }
  isBetween(t, costs[2]! / costs[0]!, [0, 0.2], 'one Session id: all three titles are cached');
}

const withCacheControl = (value: string) => onAnswerTo('SETUP', 'Transport:', `Cache-Control: ${value}\r\nTransport:`);

async function pauseWithRange(scene: Scene) {
  const { t, lab, origin, url } = scene;
  await cache(scene);
  const before = origin.sentPackets;
  const session = await lab.viewer().open(url);
  const view = await session.play({ from: 0 });
  const { status } = await session.connection.request('PAUSE', url, { Session: session.id!, Range: 'npt=4' });
  t.equal(status, 200, 'PAUSE with a Range is accepted');
  await session.receive();
  isBetween(t, labelOf(view.video.payloads.at(-1)!).seconds, [3.9, 4.05], 'the play runs on to that point');
  const rest = await session.play();
  await session.receive();
  await session.teardown();
  const { packets } = origin.titles.film!.from(0);
  const video = Buffer.concat(packets.filter(({ track }) => track === 0).map(({ payload }) => payload));
  t.ok(Buffer.concat([view.stream, rest.stream]).equals(video), 'and resumes there, with nothing lost or repeated');
  isBetween(t, (origin.sentPackets - before) / packets.length, [0, 0.2], 'all from the cache');
}

async function keysPerSession({ t, lab, origin, url }: Scene) {
  const clear = origin.titles.film!;
  for (const key of [1, 1, 2, 3]) {
    origin.titles.film = scrambled(clear, key);
    isWhole(t, await lab.viewer().watch(url), origin.titles.film, `scrambled: a viewer with key ${key}`);
  }
}

const heardBy = (origin: ScriptedOrigin) => origin.heard.filter((each) => Buffer.isBuffer(each));

async function feedback({ t, lab, origin, url }: Scene) {
  for (const [index, who] of ['first', 'second', 'third'].entries()) {
    const viewer = lab.viewer();
    const pairs: [Socket, Socket][] = [];
    const openPorts = async () => {
      pairs.push(await lab.network.viewer.sockets.udpPair(viewer.address()));
      return pairs.at(-1)!;
    };
    const offer = (usual: string) => usual.replace('RTP/AVP', 'RTP/AVPF');
    const session = new Session(url, (await viewer.connect(url)).connection, openPorts, { offer });
    for (const track of await session.describe()) await session.setup(track.url, track.clockRate);
    const view = await session.play({ from: 0 });
    await session.receive(0.8);

    const { ssrc, sequence } = view.video.first;
    const nack = Buffer.from([0x81, 205, 0, 3, 0, 0, 0, index + 1, ...Buffer.alloc(8)]);
    nack.writeUInt32BE(ssrc, 8);
    nack.writeUInt16BE(sequence, 12);
    const pli = Buffer.from([0x81, 206, 0, 2, ...nack.subarray(4, 12)]);
    const compound = Buffer.concat([formatReceiverReport(index + 1), nack, pli]);
    const port = Number(parameter(view.video.transport, 'server_port')?.split('-')[1]);
    pairs[0]![1].send(compound, port, addressOf(url));
    await t.resolves(
      until('the feedback', () => heardBy(origin).some((each) => each.equals(compound)), 5),
      `AVPF: the ${who} viewer's NACK and PLI reach the origin`,
    );
    await session.receive();
    await session.teardown();
    isWhole(t, view, origin.titles.film!, `AVPF: the ${who} viewer`);
  }
}

/** A viewer with a Bandwidth reads the store, so the reports are the cache's. This viewer sends none. */
async function receiverReports({ t, lab, origin, url }: Scene) {
  await lab.viewer().watch(url, { headers: { Bandwidth: '100000000' } });
  const blocks = heardBy(origin)
    .filter((packet) => packet[1] === RECEIVER_REPORT && packet[0]! & 0x1f)
    .map((packet) => ({
      lost: packet.readIntBE(13, 3),
      highest: packet.readUInt32BE(16),
      lastSenderReport: packet.readUInt32BE(24),
    }));
  t.ok(
    blocks.some(({ lost, highest, lastSenderReport }) => lost > 0 && highest > 0 && lastSenderReport > 0),
    'a receiver report tells of the loss, the highest sequence number and the last sender report',
    { blocks },
  );
}

/** Its description and its answers put the start at 3 s. */
function unknownCodecFromThree(): Dialect {
  const whole = thinProgramme(1, 6);
  const packets = whole.from(0).packets.filter(({ track, atSeconds }) => track === 0 && atSeconds >= 3);
  const programme: Programme = {
    ...whole,
    tracks: [
      { sdp: ['m=video 0 RTP/AVP 96', 'a=rtpmap:96 x-unheard-of/90000'], payloadType: 96, clockRate: CLOCK_RATE },
    ],
    from(seconds) {
      const rest = packets.filter(({ atSeconds }) => atSeconds >= seconds);
      return { startSeconds: rest[0]?.atSeconds ?? seconds, packets: rest };
    },
  };
  return { programme, faults: inDescription(/a=range:.*/, 'a=range:npt=3-6'), play: { from: 3 } };
}

const [darkOpening, sparse, usual, clear] = await Promise.all([
  encode("-g 200 -force_key_frames 3 -vf drawbox=c=black:t=fill:enable='lt(t,3)'"),
  encode('-g 75 -pcr_period 3000'),
  encode('-g 25'),
  streamProgramme(),
]);

tellDialects('origins that misbehave', {
  'one Session id': { instead: oneSessionId },
  ...replayed('a dark opening with one PCR', pacedByFrames(withPcrs(darkOpening, (at) => at === 0 || at >= 2.9))),
  ...replayed('PCRs 3 s apart', pacedByFrames(sparse)),
  ...replayed('one PCR', pacedByFrames(withPcrs(usual, (at) => at === 0))),
  ...replayed('no PCR', pacedByFrames(withPcrs(usual, () => false))),
  'a track with no rtpmap': { programme: besideOddTrack() },
  'a track with a clock rate of 0': { programme: besideOddTrack('a=rtpmap:107 events/0') },
  'an unknown codec from 3 s to 6 s': unknownCodecFromThree(),
  'no-cache on the reply to SETUP': { faults: withCacheControl('no-cache'), uncached: true },
  'no-transform': {
    programme: thinProgramme(1, 2 * SECONDS),
    faults: withCacheControl('no-transform'),
    async instead(scene) {
      const { t, lab, origin, url } = scene;
      await cache(scene);
      const before = origin.sentPackets;
      const watch = () => lab.viewer().watch(url, { headers: { Bandwidth: '250000' } });
      const whole = await watch();
      isWhole(t, whole, origin.titles.film!, 'no-transform: a viewer with too little Bandwidth');
      isBetween(t, (origin.sentPackets - before) / whole.video.packets.length, [0, 0.2], 'no-transform: it is cached');
      origin.faults = {};
      const share = (await watch()).video.packets.length / whole.video.packets.length;
      isBetween(t, share, [0.05, 0.8], 'without no-transform, the same viewer is thinned');
    },
  },
  'PAUSE with a Range': { programme: thinProgramme(1, 5), instead: pauseWithRange },
  'a scrambled stream': { programme: clear, instead: keysPerSession },
  'AVPF feedback': { faults: inDescription(/RTP\/AVP/g, 'RTP/AVPF'), instead: feedback },
  'receiver reports': { programme: thinProgramme(1, 7), faults: { damage: dropAt(1) }, instead: receiverReports },
});

const RECONNECT_SECONDS = 8;
const CAMERA_FAULTS: Faults = {
  ...inDescription(/a=range:.*/, 'a=range:npt=now-'),
  ...onAnswerTo('PLAY', /Range: .*/, 'Range: npt=now-'),
};

const camera = (title: number) => asCamera(thinProgramme(title, 60));

/** A camera with three viewers who share one stream from it. */
async function watchedCamera(lab: Lab) {
  const origin = await lab.scriptedOrigin({ camera: camera(1) });
  origin.faults = CAMERA_FAULTS;
  const viewers = [];
  for (const via of ['tcp', 'udp', 'udp'] as const) {
    const session = await lab.viewer(undefined, { via }).open(origin.url('camera'));
    viewers.push({ session, view: await session.play() });
    await session.receive(1);
  }
  await until(
    'one stream to serve all',
    () => [...origin.sessions.values()].filter(({ playing }) => playing).length === 1,
  );
  return { origin, viewers };
}

story('live viewers carry on after an outage, and are ended once --reconnect has run out', async (t, lab) => {
  await lab.startDaemon({ reconnect: RECONNECT_SECONDS });

  const comesBack = async () => {
    const { origin, viewers } = await watchedCamera(lab);
    origin.close();
    await sleep(2);
    const titles = { camera: camera(2) };
    const restarted = await ScriptedOrigin.start(lab.network.origin.sockets, origin.address, titles);
    t.teardown(() => restarted.close());
    restarted.faults = CAMERA_FAULTS;
    const backAtSeconds = nowSeconds();
    // For long enough that the cache would have given up, had it not counted the source as back.
    await sleep(RECONNECT_SECONDS);
    for (const { session, view } of viewers) {
      const fresh = view.video.packets.filter(({ payload }) => labelOf(payload).title === 2);
      const key = fresh.find(({ payload }) => labelOf(payload).startsKeyFrame);
      isBetween(t, (key?.arrivedAtSeconds ?? Infinity) - backAtSeconds, [0, 5], 'a viewer soon has a key frame again');
      isUnbroken(t, view, 'that viewer');
      t.notOk(view.saidBye || session.connection.closed, 'and is not ended');
    }
    const playing = [...restarted.sessions.values()].filter(({ playing }) => playing);
    t.equal(playing.length, 1, 'the camera sends one stream for all three');
  };

  const staysAway = async () => {
    const { origin, viewers } = await watchedCamera(lab);
    origin.close();
    const goneAtSeconds = nowSeconds();
    await until('BYE and a hang-up', () =>
      viewers.every(({ session, view }) => view.saidBye && session.connection.closed),
    );
    for (const { view } of viewers) {
      const waited = view.video.byes[0]!.arrivedAtSeconds - goneAtSeconds;
      isBetween(t, waited, [RECONNECT_SECONDS - 2.5, RECONNECT_SECONDS + 5], 'a viewer is ended when the time is up');
    }
  };

  await Promise.all([comesBack(), staysAway()]);
});
