// A browser, mpv and `ramreel export`, which know nothing of the cache.
import { readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { openPage } from '../../lab/browser.js';
import { HTTP_PORT, SERVING_HTTP } from '../../lab/lab.js';
import { FRAMES_PER_SECOND, makeClip } from '../../lab/media/clips.js';
import { picturesOf } from '../../lab/media/ffmpeg.js';
import { transportStreamProgramme } from '../../lab/origin/transport-stream.js';
import { sleep, until } from '../../lab/wait.js';
import { isBetween } from './support/expect.js';
import { packetsOf } from './support/media.js';
import { story } from './support/story.js';

story('in Chromium a recording plays and seeks, and a live title rewinds 20 s', async (t, lab) => {
  const origin = await lab.gstreamer({ film: await makeClip({ seconds: 90, videoKbps: 100 }), camera: 'live' });
  const config = await lab.configure({ origins: [{ url: origin.url('camera'), content: 'live' }] });
  await lab.startDaemon({ ...SERVING_HTTP, config, dashboard: '127.0.0.1:8080', 'live-window': 60 });
  const keeper = await lab.httpViewer().open(lab.httpUrl(origin.url('camera')));
  const windowFilled = sleep(26);
  const { page, close, complaints } = await openPage(lab, 8080, [HTTP_PORT]);
  t.teardown(close);
  const video = (code: string) => page.evaluate<number>(`(video => ${code})(document.querySelector('video'))`);
  const playsFrom = async (seconds: number, what: string) => {
    const frames = 'video.getVideoPlaybackQuality().totalVideoFrames';
    const before = await video(frames);
    await until(
      what,
      async () => (await video('video.currentTime')) > seconds + 1 && (await video(frames)) > before + 10,
    );
    isBetween(t, await video('video.currentTime'), [seconds + 1, seconds + 8], what);
  };
  const choose = async (name: string) => {
    await page.fill('#url', origin.url(name));
    await page.click('#chooser button >> text=Play');
  };

  await choose('film');
  await playsFrom(0, 'the recording plays');
  await playsFrom(await video('video.currentTime = 70'), 'and plays on from a place that was not cached');
  await page.click('#chooser button >> text=Stop');

  await windowFilled;
  await choose('camera');
  const edge = await until('the live title to start near its edge', async () => {
    const seconds = await video('video.currentTime');
    return seconds > 20.5 && seconds;
  });
  await playsFrom(edge, 'the live title plays');
  await playsFrom(await video('video.currentTime -= 20'), 'and plays on from 20 s earlier');
  t.same([await page.innerText('#refusal'), complaints], ['', []], 'with no complaint, and nothing from elsewhere');
  keeper.close();
});

story("mpv plays a channel from the playlist, which takes in the provider's own", async (t, lab) => {
  const clip = await makeClip({ container: 'ts', seconds: 3 });
  const origin = await lab.scriptedOrigin({ news: await transportStreamProgramme(clip) });
  const playlist = join(lab.directory, 'provider.m3u');
  const provided = (base: string) =>
    `#EXTINF:-1 tvg-name="Été, 2" catchup-source="${base}/past?playseek={utc}",Été\n${base}/now\n#EXTINF:-1,Web\nhttp://web.example/a\n`;
  const text = `#EXTM3U x-tvg-url="http://guide.example/"\n${provided('rtsp://tv.example')}`;
  await writeFile(playlist, Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'));
  const channels = [{ name: 'News, "24"', source: origin.url('news'), group: 'Local', 'guide-id': 'news.example' }];
  await lab.startDaemon({ ...SERVING_HTTP, playlist, config: await lab.configure({ channels }) });
  const url = lab.httpUrl('playlist.m3u');

  const listed = await lab.httpViewer().get(url);
  const own = `#EXTINF:-1 tvg-id="news.example" tvg-name="News, '24'" group-title="Local",News, '24'\n${lab.httpUrl(origin.url('news'))}\n`;
  t.equal(
    listed.text,
    `#EXTM3U x-tvg-url="http://guide.example/"\n${own}${provided(lab.httpUrl('rtsp://tv.example'))}`,
  );
  await writeFile(playlist, '<html>The nightly download has failed</html>');
  t.equal((await lab.httpViewer().get(url)).text, listed.text, 'the last good copy stays');

  const frames = join(lab.directory, 'frames');
  const quietly = [
    '--no-config',
    '--load-scripts=no',
    '--ytdl=no',
    '--ao=null',
    '--vo=image',
    `--vo-image-outdir=${frames}`,
  ];
  const mpv = lab.network.viewer.spawn(['mpv', ...quietly, '--frames=10', url]);
  await mpv.printed(/VO: \[image\] 320x176/);
  await t.resolves(until('mpv to show ten pictures', async () => (await readdir(frames)).length >= 10));
  await mpv.stop();
});

story('export saves a stretch of a recording and of a live window', async (t, lab) => {
  const [clip, mpeg2, wrapping] = await Promise.all([
    makeClip({ seconds: 12, videoKbps: 300 }),
    makeClip({ codec: 'mpeg2', container: 'ts', seconds: 2 }),
    makeClip({ container: 'ts', seconds: 4, clockOffsetSeconds: 2 ** 33 / 90_000 - 3.5 }),
  ]);
  const origin = await lab.gstreamer({ film: clip, camera: 'live' });
  const old = await lab.scriptedOrigin({
    film: await transportStreamProgramme(mpeg2),
    wrapping: await transportStreamProgramme(wrapping),
  });
  const config = await lab.configure({ origins: [{ url: origin.url('camera'), content: 'live' }] });
  await lab.startDaemon({ config });
  const file = (name: string) => join(lab.directory, name);
  await (await lab.viewer().open(origin.url('camera'))).play();
  const wanted = (await picturesOf(clip.file)).slice(3 * FRAMES_PER_SECOND, 9 * FRAMES_PER_SECOND);

  for (const name of ['clip.mp4', 'clip.ts']) {
    const outcome = await lab.ramreel('export', origin.url('film'), '--from', '3.5', '--to', '0:09', '-o', file(name));
    t.match(outcome, { status: 0, stdout: /saved .*clip/ });
    const pictures = await picturesOf(file(name));
    t.same(pictures.slice(0, wanted.length), wanted, `${name} starts at the key frame before --from`);
    isBetween(t, pictures.length - wanted.length, [0, FRAMES_PER_SECOND], 'and ends at --to');
    isBetween(t, ((await packetsOf(file(name), 'a')).length * 1024) / 48_000, [5.5, 7.2], 'with its sound');
  }
  t.has(await lab.ramreel('export', origin.url('camera'), '--from', '-3', '-o', file('live.mp4')), {
    status: 0,
    stderr: '',
  });
  isBetween(
    t,
    (await picturesOf(file('live.mp4'))).length / FRAMES_PER_SECOND,
    [2.5, 4.5],
    'the last seconds of a camera',
  );

  await lab.ramreel('export', old.url('wrapping'), '-o', file('wrapping.mp4'));
  t.same(await picturesOf(file('wrapping.mp4')), await picturesOf(wrapping.file), 'a wrap of the clock loses nothing');

  const refusals = [
    [[origin.url('camera'), '--from', '-1:00:00'], /the live window holds only/],
    [[origin.url('film'), '--from', '99'], /only 12 s long/],
    [[origin.url('film'), '--from', '5', '--to', '2'], /--to must be later/],
    [[origin.url('nothing')], /404/],
    [[old.url('film')], /Save it as \.ts/],
  ] as const;
  for (const [words, stderr] of refusals)
    t.match(await lab.ramreel('export', ...words, '-o', file('none.mp4')), { status: 1, stderr });
  t.same(
    (await readdir(lab.directory)).filter((name) => name.startsWith('none')),
    [],
    'a failure leaves no file',
  );
});
