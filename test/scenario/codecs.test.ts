// Each codec is cached exactly, and a seek in it starts where a decoder can.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Codec, makeClip } from '../../lab/media/clips.js';
import { transportStreamProgramme } from '../../lab/origin/transport-stream.js';
import { run } from '../../lab/program.js';
import { cameFromCache, carriesFile, isBetween, isStretchOf, playsAs, startsAtKeyFrame } from './support/expect.js';
import { directPlay, gstreamerFilm, watchUntilCached } from './support/stage.js';
import { story } from './support/story.js';

const from = 3.5;

for (const codec of ['h265', 'mpeg4', 'mpeg2', 'mjpeg'] as const) {
  story(`${codec} in RTP`, async (t, lab) => {
    const film = await gstreamerFilm(lab, { clip: { codec } });
    const [direct] = await Promise.all([directPlay(film.clip), watchUntilCached(lab, film)]);

    const hits = await lab.measure(() => {
      return Promise.all([lab.viewer().watch(film.url), lab.viewer().watch(film.url, { from })]);
    });

    const [whole, sought] = hits.result;
    playsAs(t, whole, direct, 'a second viewer');
    startsAtKeyFrame(t, sought, direct, { from, codec });
    isStretchOf(t, sought, direct, 'a viewer who seeks');
    cameFromCache(t, hits, [direct, direct], 'serving both');
  });
}

/** The first video frame in a transport stream, according to ffprobe. */
async function firstFrame(file: string) {
  const options = '-v error -select_streams v -show_entries packet=pts_time,flags -of json'.split(' ');
  const [{ pts_time, flags }] = JSON.parse(await run('ffprobe', ...options, file)).packets;
  return { seconds: Number(pts_time), key: flags.startsWith('K') };
}

story('H.264, H.265, MPEG-4 Visual and MPEG-2 in transport streams', async (t, lab) => {
  const origin = await lab.scriptedOrigin({});
  const daemon = await lab.startDaemon();
  const codecs: Codec[] = ['h264', 'h265', 'mpeg4', 'mpeg2'];
  const clips = await Promise.all(codecs.map((codec) => makeClip({ codec, container: 'ts' })));
  for (const clip of clips) origin.titles[clip.codec] = await transportStreamProgramme(clip);

  const misses = await Promise.all(codecs.map((codec) => watchUntilCached(lab, { daemon, url: origin.url(codec) })));
  const seeks = await lab.measure(() => {
    return Promise.all(codecs.map((codec) => lab.viewer().watch(origin.url(codec), { from })));
  });

  cameFromCache(t, seeks, misses, 'seeking');
  for (const [index, { codec, file }] of clips.entries()) {
    carriesFile(t, misses[index]!, await readFile(file), `${codec}: the first viewer`);
    const received = join(lab.directory, `${codec}.ts`);
    await writeFile(received, seeks.result[index]!.stream);
    const [opening, landing] = await Promise.all([firstFrame(file), firstFrame(received)]);
    t.ok(landing.key, `${codec}: a seek starts with a key frame`);
    isBetween(t, landing.seconds - opening.seconds, [from - 1, from], `${codec}: the last one before ${from} s`);
  }
});
