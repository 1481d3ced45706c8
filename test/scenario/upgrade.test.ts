// A new process takes every stream over, and no viewer can tell.
import { readdir, readFile } from 'node:fs/promises';
import { makeClip } from '../../lab/media/clips.js';
import { picturesOf, playWithFfmpeg } from '../../lab/media/ffmpeg.js';
import { playWithRtspsrc } from '../../lab/media/rtspsrc.js';
import { WAN } from '../../lab/network/addresses.js';
import type { Programme } from '../../lab/origin/programme.js';
import type { Manner, PlayOptions } from '../../lab/viewer/session.js';
import { sleep } from '../../lab/wait.js';
import { isWhole, streamProgramme, thinProgramme } from './support/dialects.js';
import { isBetween, isStretchOf, joined } from './support/expect.js';
import { untilCached, untilIdle, verify } from './support/stage.js';
import { story } from './support/story.js';
import { upgradingDuring } from './support/upgrades.js';

const SECONDS = 9;
const VIAS = ['udp', 'tcp'] as const;

for (const mode of ['gateway', 'proxy'] as const) {
  story(`${mode}: hits, misses, partial hits and paused and relayed sessions go on`, async (t, lab) => {
    const names = ['hit', ...VIAS.flatMap((via) => [`miss-${via}`, `partial-${via}`, `relayed-${via}`])];
    const titles: Record<string, Programme> = {
      ...Object.fromEntries(names.map((name, at) => [name, thinProgramme(at + 1, SECONDS)])),
      ts: await streamProgramme(SECONDS),
    };
    const origin = await lab.scriptedOrigin(titles);
    const flags = await lab.declaringRecordings({ url: origin.url('') });
    const daemon = await (mode === 'proxy' ? lab.startProxy({ ...flags, workers: 2 }) : lab.startDaemon(flags));
    const urlOf = (name: string) => (mode === 'proxy' ? lab.proxyUrl(name) : origin.url(name));
    await Promise.all([
      lab.viewer().watch(urlOf('hit')),
      ...VIAS.map((via) => lab.viewer().watch(urlOf(`partial-${via}`), { seconds: 5 })),
    ]);
    await untilCached(daemon, origin.url('hit'));

    const begin = async (name: string, manner: Manner, play: PlayOptions = {}) => {
      const session = await lab.viewer(undefined, manner).open(urlOf(name));
      await session.play({ from: 0, ...play });
      return { name, session, who: `a viewer of "${name}" over ${manner.via}` };
    };
    const playing = await Promise.all([
      begin('ts', { via: 'udp' }),
      ...VIAS.flatMap((via) => [
        ...['hit', `miss-${via}`, `partial-${via}`].map((name) => begin(name, { via })),
        begin(`relayed-${via}`, { via, headers: { 'Cache-Control': 'no-cache' } }),
      ]),
    ]);
    const paused = await Promise.all(VIAS.map((via) => begin('hit', { via })));
    await Promise.all(paused.map(({ session }) => session.pause()));
    const listed = async () => (await daemon.sessions()).map(({ id, viewer, delivery }) => ({ id, viewer, delivery }));
    const before = await listed();
    t.equal((await daemon.upgrade()).keptSessions, 11);
    t.same(await listed(), before, 'the operator sees the same sessions');

    const visits = async () => {
      for (const { session } of paused) await session.play();
      for (const { session } of playing) await session.keepAlive();
      return Promise.all(VIAS.map((via) => lab.viewer(undefined, { via }).watch(urlOf('hit'), { from: 0 })));
    };
    const all = [...playing, ...paused];
    const [newcomers] = await upgradingDuring(
      t,
      daemon,
      visits().then((views) => Promise.all([views, ...all.map(({ session }) => session.receive())])),
    );

    for (const { name, session, who } of all) {
      const view = joined(session.views);
      isWhole(t, view, titles[name]!, who);
      t.same(
        new Set(view.tracks.map(({ packets }) => new Set(packets.map(({ ssrc }) => ssrc)).size)),
        new Set([1]),
        'with one SSRC',
      );
      await session.teardown();
    }
    for (const view of newcomers) isWhole(t, view, titles.hit!, 'a viewer who came meanwhile');
    for (const name of ['miss-udp', 'miss-tcp', 'partial-udp', 'partial-tcp', 'ts'])
      await t.resolves(untilCached(daemon, origin.url(name)), `"${name}" has been recorded with no hole`);
    t.same((await daemon.status()).routings, {}, 'no connection has been left to the kernel');
  });
}

story('a camera is still pulled once, also after the viewer whose session pulls it has left', async (t, lab) => {
  const origin = await lab.gstreamer({ camera: 'live' });
  const url = origin.url('camera');
  const daemon = await lab.startDaemon({ 'live-window': 2 });
  const first = await lab.viewer().open(url);
  await first.play();
  await first.receive(1);
  await verify(lab, { daemon, url });
  const [witness, ...others] = await Promise.all(
    (['udp', 'udp', 'tcp'] as const).map((via) => lab.viewer(undefined, { via }).open(url)),
  );
  const whole = await witness!.play();
  await witness!.receive(1.5);
  const views = await Promise.all(others.map((session) => session.play()));
  const plays = () => origin.requests.filter(({ method }) => method === 'PLAY').length;
  const before = plays();

  const watching = async () => {
    await first.receive(7).then(() => first.teardown());
    await Promise.all(others.map((session) => session.receive(8).then(() => session.teardown())));
    await witness!.receive(whole.video.mediaSeconds + 1);
  };
  await upgradingDuring(t, daemon, watching());

  t.equal(whole.video.sequenceBreaks, 0);
  for (const view of views) isStretchOf(t, view, whole, 'a live viewer');
  t.equal(plays(), before, 'the camera is not asked again');
});

story('ffmpeg and GStreamer decode every picture across ten upgrades, and the daemon does not grow', async (t, lab) => {
  const clip = await makeClip({ seconds: 16 });
  const origin = await lab.gstreamer({ hit: clip, miss: clip, other: clip, camera: 'live' });
  const origins = [{ url: origin.url('camera'), content: 'live' }, { content: 'recording' }];
  const daemon = await lab.startDaemon({ config: await lab.configure({ origins }) });
  const camera = origin.url('camera');
  const [pictures] = await Promise.all([picturesOf(clip.file), lab.ramreel('warm', origin.url('hit'))]);
  const direct = lab.network.origin.spawn([
    'ffmpeg',
    '-v',
    'error',
    '-rtsp_transport',
    'tcp',
    '-i',
    `rtsp://${WAN.host(0, 4)}/camera`,
    '-fps_mode',
    'passthrough',
    '-flush_packets',
    '1',
    '-f',
    'framemd5',
    '-',
  ]);
  await direct.printed(/^0,/m);

  const ffmpeg = (url: string, via: 'udp' | 'tcp', count?: number) =>
    playWithFfmpeg(lab.network.viewer, url, via, count).then((each) => each.pictures);
  const recordings = Promise.all([
    ffmpeg(origin.url('hit'), 'udp'),
    ffmpeg(origin.url('miss'), 'tcp'),
    playWithRtspsrc(lab, origin.url('hit'), 'udp', 'h264'),
    // A miss gets the origin's own BYE, which over UDP can overtake the last packet.
    playWithRtspsrc(lab, origin.url('other'), 'tcp', 'h264'),
  ]);
  const live = Promise.all([ffmpeg(camera, 'udp', 375), playWithRtspsrc(lab, camera, 'tcp', 'h264', 375)]);
  await sleep(1);
  const kept: number[] = [];
  const idleSizes: [number, number][] = [];
  const measure = async () => {
    const { pid } = daemon.program;
    const kib = Number(/^RssAnon:\s+(\d+)/m.exec(await readFile(`/proc/${pid}/status`, 'utf8'))![1]);
    // The self-test holds a few more for a moment, so the least of several counts is taken.
    const counts = [];
    for (; counts.length < 10; await sleep(0.1)) counts.push((await readdir(`/proc/${pid}/fd`)).length);
    idleSizes.push([kib, Math.min(...counts)]);
  };
  while (kept.length < 10) kept.push((await daemon.upgrade()).keptSessions);
  t.comment(`sessions kept: ${kept.join(' ')}`);

  for (const seen of await recordings) t.same(seen, pictures, 'a player of a recording');
  for (const seen of await live) {
    await direct.printed(new RegExp(seen.at(-1)!));
    const all = Array.from(direct.stdout.matchAll(/[0-9a-f]{32}$/gm), String);
    // A player may begin with up to a second that it cannot decode.
    const count = Math.max(seen.length, 350);
    t.same(seen, all.slice(all.indexOf(seen[0]!)).slice(0, count), 'a player of the camera');
  }
  t.notMatch(daemon.log, /installed again/, 'the rules have stayed in place');
  await untilIdle(daemon);
  for (let round = 0; round < 3; round++)
    await daemon
      .upgrade()
      .then(() => sleep(1.5))
      .then(measure);
  const [[firstKib, firstDescriptors], , [lastKib, lastDescriptors]] = idleSizes as [
    [number, number],
    unknown,
    [number, number],
  ];
  isBetween(t, lastKib / firstKib, [0, 1.25], 'its memory');
  isBetween(t, lastDescriptors - firstDescriptors, [-Infinity, 0], 'and its descriptors do not grow');
});
