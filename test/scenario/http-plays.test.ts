// Recordings and live titles as one Transport Stream and as HLS, judged by what ffmpeg decodes.
import { readFile } from 'node:fs/promises';
import { type Lab, SERVING_HTTP } from '../../lab/lab.js';
import { FRAMES_PER_SECOND, makeClip, type Recipe } from '../../lab/media/clips.js';
import { picturesOf } from '../../lab/media/ffmpeg.js';
import { transportStreamProgramme } from '../../lab/origin/transport-stream.js';
import { nowSeconds, sleep, until } from '../../lab/wait.js';
import { isBetween } from './support/expect.js';
import { packetsOf, saved, showsPictures } from './support/media.js';
import { untilCached, untilIdle } from './support/stage.js';
import { story } from './support/story.js';
import { upgradingDuring } from './support/upgrades.js';

const SECONDS = 10;
const FORMS = ['ts', 'hls'] as const;
const RECIPES: Record<string, Partial<Recipe>> = {
  'H.264 with B-frames': { codec: 'h264' },
  'H.265': { codec: 'h265' },
  'MPEG-2 TS': { codec: 'mpeg2', container: 'ts' },
};

/** An origin with the same clip under each name. */
async function originOf(lab: Lab, recipe: Partial<Recipe>, names: string[]) {
  const clip = await makeClip({ seconds: SECONDS, videoKbps: 400, ...recipe });
  const each = <Title>(title: Title) => Object.fromEntries(names.map((name) => [name, title]));
  const origin = await (recipe.container === 'ts'
    ? lab.scriptedOrigin(each(await transportStreamProgramme(clip)))
    : lab.gstreamer(each(clip)));
  return { clip, origin };
}

for (const [name, recipe] of Object.entries(RECIPES)) {
  story(`${name} on a miss, a partial hit and a hit`, async (t, lab) => {
    const { clip, origin } = await originOf(lab, recipe, ['ts', 'hls', 'part-ts', 'part-hls']);
    const daemon = await lab.startDaemon({ ...SERVING_HTTP, ...(await lab.declaringRecordings()) });
    const [pictures, fileBytes] = [await picturesOf(clip.file), (await readFile(clip.file)).length];
    const play = (title: string, form: 'ts' | 'hls') => lab.ffmpeg(lab.httpUrl(origin.url(title), form));

    const misses = FORMS.map(async (form) => showsPictures(t, await play(form, form), pictures, `a miss as ${form}`));
    const partialHits = FORMS.map(async (form) => {
      await lab.viewer().watch(origin.url(`part-${form}`), { seconds: 5 });
      showsPictures(t, await play(`part-${form}`, form), pictures, `a partial hit as ${form}`);
    });
    await Promise.all([...misses, ...partialHits]);
    await Promise.all(['ts', 'hls', 'part-ts'].map((title) => untilCached(daemon, origin.url(title))));

    const hits = await lab.measure(async () => {
      const overRtsp = [
        lab.viewer().watch(origin.url('ts'), { seconds: 3 }),
        lab.viewer().watch(origin.url('hls'), { seconds: 3 }),
      ];
      showsPictures(t, await play('hls', 'ts'), pictures, 'a hit as ts, of what HLS has brought,');
      showsPictures(t, await play('ts', 'hls'), pictures, 'a hit as HLS, of what ts has brought,');
      await Promise.all(overRtsp);
      return lab.httpViewer().get(lab.httpUrl(origin.url('part-ts')));
    });
    isBetween(
      t,
      hits.originBytes / fileBytes,
      [0, 0.3],
      'five hits in three protocols cost the origin little of one play',
    );
    const { body, arrivals, askedAtSeconds, headers } = hits.result;
    isBetween(
      t,
      arrivals.at(-1)!.atSeconds - askedAtSeconds,
      [0, SECONDS / 2],
      'a fast reader is not held to real time',
    );
    t.equal(headers['content-type'], 'video/mp2t');
    t.ok(
      (await daemon.status()).counters.surplusBytes! > body.length / 3,
      'and what it takes early is not held against newcomers',
    );
    if (recipe.container === 'ts') return void t.ok(body.equals(await readFile(clip.file)), 'TS is sent as it is');

    const file = await saved(lab, body);
    const [video, sound] = await Promise.all([packetsOf(file, 'v'), packetsOf(file, 'a')]);
    t.ok(
      video.some(({ pts }, at) => pts < (video[at - 1]?.pts ?? 0)),
      'it has B-frames',
    );
    const wrong = video.filter(({ pts, dts }, at) => dts > pts || dts <= (video[at - 1]?.dts ?? -Infinity));
    t.same(wrong, [], 'decode times rise, and none is after its picture is shown');
    const [ownVideo, ownSound] = await Promise.all([packetsOf(clip.file, 'v'), packetsOf(clip.file, 'a')]);
    const lag = sound.at(-1)!.pts - video.at(-1)!.pts - (ownSound.at(-1)!.pts - ownVideo.at(-1)!.pts);
    isBetween(t, lag, [-0.1, 0.1], 'sound and picture end in step, as in the file');
  });
}

story('a recording is sought into what is not cached, and the query goes to the origin', async (t, lab) => {
  const { clip, origin } = await originOf(lab, { container: 'ts', seconds: 24 }, ['film']);
  await lab.startDaemon(SERVING_HTTP);
  const pictures = await picturesOf(clip.file);
  const viewer = lab.httpViewer();

  const { text, segments } = await viewer.playlist(lab.httpUrl(origin.url('film'), 'hls'));
  t.match(text, /PLAYLIST-TYPE:VOD.*#EXT-X-ENDLIST\n$/s);
  const [segment, stream] = await Promise.all([
    viewer.get(segments[3]!),
    viewer.get(lab.httpUrl(origin.url('film?playseek=1-2&ramreel-from=-3.5&a=b'))),
  ]);

  t.has(segment.headers, { 'content-type': 'video/mp2t', 'content-length': String(segment.bytes) });
  const shown = await picturesOf(await saved(lab, segment.body));
  const first = pictures.indexOf(shown[0]!);
  isBetween(t, first / FRAMES_PER_SECOND, [11, 12], 'the fourth segment starts at the key frame before its time');
  t.same(shown, pictures.slice(first, first + 4 * FRAMES_PER_SECOND), 'and decodes by itself');
  t.same(
    await picturesOf(await saved(lab, stream.body)),
    pictures.slice(20 * FRAMES_PER_SECOND),
    'a start counts from the end',
  );
  t.ok(
    origin.requests.some(({ url }) => url.endsWith('film?playseek=1-2&a=b')),
    'the origin gets its own query alone',
  );
  t.has(await viewer.get(lab.httpUrl(origin.url('film?ramreel-from=99'))), { status: 416 });
});

story('live viewers share one pull and one remux, and can start in the past', async (t, lab) => {
  const origin = await lab.gstreamer({ camera: 'live' });
  const config = await lab.configure({ origins: { content: 'live' } });
  const daemon = await lab.startDaemon({ ...SERVING_HTTP, config, 'live-window': 6 });
  const url = origin.url('camera');
  const first = await lab.httpViewer().open(lab.httpUrl(url));
  const hls = lab.httpViewer();
  await hls.playlist(lab.httpUrl(url, 'hls'));
  const others = await Promise.all([1, 2, 3].map(() => lab.httpViewer().open(lab.httpUrl(url))));

  await sleep(2);
  const before = (await daemon.status()).counters;
  const { originBytes, viewerBytes } = await lab.measure(() => sleep(5));
  const remuxed = (await daemon.status()).counters.remuxedPictures! - before.remuxedPictures!;
  isBetween(t, originBytes / viewerBytes, [0.15, 0.3], 'four viewers cost one pull');
  isBetween(t, remuxed / FRAMES_PER_SECOND, [3, 8], 'and each picture is remuxed once');

  const { text, segments } = await hls.playlist(lab.httpUrl(url, 'hls'));
  isBetween(t, segments.length, [4, 7], 'the playlist is as long as the window');
  t.match(text, /MEDIA-SEQUENCE:[1-9]/, 'and slides');
  const past = await lab.httpViewer().open(`${lab.httpUrl(url)}?ramreel-from=-4`);
  const segment = await hls.get(segments.at(-2)!);
  await sleep(1);
  const transports = (await daemon.sessions()).map(({ transport }) => transport);
  t.same(transports.sort(), ['hls', ...Array(5).fill('http')], 'all are listed as sessions');

  const later = [segment, past, others[0]!].map((each) => each.close());
  // Each viewer gets bursts of its own, 0.3 s apart. So the first must watch on, to have all that the others have had.
  const closedAtSeconds = nowSeconds();
  await until('the first viewer to get further', () => first.arrivals.at(-1)!.atSeconds > closedAtSeconds + 1);
  const bodies = [first.close(), ...later].map(({ body }) => body);
  const [all, ...parts] = await Promise.all(bodies.map(async (body) => picturesOf(await saved(lab, body))));
  for (const part of parts) {
    // The close may have cut the last picture short.
    const [start, whole] = [all!.indexOf(part[0]!), part.slice(0, -1)];
    t.ok(whole.length >= 20, 'a later viewer gets a stretch');
    t.same(whole, all!.slice(start, start + whole.length), 'of the same pictures');
  }
  isBetween(t, parts[1]!.length / FRAMES_PER_SECOND, [4.5, 8], 'the one who started 4 s back has caught up');
});

story('viewers on HTTP get every picture across upgrades', async (t, lab) => {
  const { clip, origin } = await originOf(lab, {}, ['ts', 'hls', 'clip']);
  const daemon = await lab.startDaemon(SERVING_HTTP);
  const plays = Promise.all(FORMS.map((form) => lab.ffmpeg(lab.httpUrl(origin.url(form), form))));
  await until(
    'both to play',
    async () => (await daemon.sessions()).filter(({ state }) => state === 'playing').length === 2,
  );

  const saving = lab.ramreel('export', origin.url('clip'), '-o', `${lab.directory}/clip.ts`);
  await until('the export to fetch', async () => (await daemon.status()).fills === 3);

  const screenings = await upgradingDuring(t, daemon, plays);

  t.match(await saving, { status: 1, stderr: /upgraded/ }, 'an export ends, and leaves no session at the origin');
  for (const [at, form] of FORMS.entries()) showsPictures(t, screenings[at]!, await picturesOf(clip.file), form);
  await daemon.endSessions();
  await untilIdle(daemon);
});
