// Fast forward, rewind and slow motion come from the cache.
import { framesOf } from '../../lab/media/key-frames.js';
import { labelOf, numberedProgramme } from '../../lab/origin/numbered.js';
import type { View } from '../../lab/viewer/view.js';
import { sleep, until } from '../../lab/wait.js';
import { positionSeconds } from './support/compare.js';
import { cameFromCache, isBetween, isStretchOf } from './support/expect.js';
import { cacheBesideDirectPlay, gstreamerFilm, untilIdle, verify } from './support/stage.js';
import { story } from './support/story.js';

const setting = { clip: { seconds: 12 }, flags: { 'fast-start': 0 } };

/** Seconds of the title passed for each second of the clock. Found by content, since timestamps may be scaled. */
function speed({ video, askedAtSeconds }: View, direct: View, from: number) {
  const last = video.packets.at(-1)!;
  return (positionSeconds(last, direct.video) - from) / (last.arrivedAtSeconds - askedAtSeconds);
}

const WINDS = { 'fast forward': { from: 0, scale: 4 }, rewind: { from: 11, scale: -4 } };

for (const [name, { from, scale }] of Object.entries(WINDS)) {
  story(`${name} shows whole key frames in order`, async (t, lab) => {
    const film = await gstreamerFilm(lab, setting);
    const direct = await cacheBesideDirectPlay(lab, film);

    const wind = await lab.measure(() => lab.viewer().watch(film.url, { from, scale }));

    const view = wind.result;
    const frames = framesOf(view.video.packets, 'h264');
    const positions = frames.map(({ packets }) => positionSeconds(packets.at(-1)!, direct.video));
    t.equal(view.scale, scale, 'the scale is granted');
    isBetween(t, frames.length, [6, 12], 'most key frames are shown');
    t.ok(
      frames.every(({ key, packets }) => key && packets.at(-1)!.marker),
      'each whole, and nothing else',
    );
    t.same(
      positions,
      [...new Set(positions)].sort((a, b) => (a - b) * scale),
      'in the direction asked for',
    );
    t.equal(view.video.sequenceBreaks, 0, 'with unbroken sequence numbers');
    isBetween(t, speed(view, direct, from) / scale, [0.5, 1.3], 'at about that speed');
    cameFromCache(t, wind, direct, name);
  });
}

story('slow motion shows every frame, and normal play goes on from there', async (t, lab) => {
  const film = await gstreamerFilm(lab, setting);
  const direct = await cacheBesideDirectPlay(lab, film);
  const session = await lab.viewer().open(film.url);

  const slow = await session.play({ from: 0, scale: 0.5 });
  await sleep(4);
  await session.pause();
  const normal = await session.play({ scale: 1 });
  await session.receive(3);

  t.equal(slow.scale, 0.5, 'the scale is granted');
  const slowPayloads = slow.video.payloads;
  t.ok(
    Buffer.concat(slowPayloads).equals(Buffer.concat(direct.video.payloads.slice(0, slowPayloads.length))),
    'no picture is left out',
  );
  isBetween(t, speed(slow, direct, 0), [0.3, 0.6], 'at half speed');
  isStretchOf(t, normal, direct, 'normal play');
  const reachedSeconds = positionSeconds(slow.video.packets.at(-1)!, direct.video);
  const resumedSeconds = positionSeconds(normal.video.packets[20]!, direct.video);
  isBetween(t, resumedSeconds - reachedSeconds, [-1.2, 0.7], 'from where slow motion stopped');
});

story('slow motion goes on when the cache finds that the title has been replaced', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: numberedProgramme(1, 12, 2) });
  const [url, daemon] = [origin.url('film'), await lab.startDaemon()];
  await lab.viewer().watch(url, { seconds: 4 });
  await verify(lab, { daemon, url });
  await untilIdle(daemon);
  origin.titles.film = numberedProgramme(2, 12, 2);

  const session = await lab.viewer().open(url);
  const { video } = await session.play({ from: 0, scale: 0.5 });
  const remade = () => video.packets.filter(({ payload }) => labelOf(payload).title === 2);
  const spanOf = (times: number[]) => (times.at(-1) ?? 0) - (times[0] ?? 0);
  const shownSeconds = () => spanOf(remade().map(({ payload }) => labelOf(payload).seconds));
  await until('three seconds of the new title', () => shownSeconds() >= 3, 30);

  t.equal(labelOf(video.first.payload).title, 1, 'the play begins in the cached copy');
  const pace = shownSeconds() / spanOf(remade().map(({ arrivedAtSeconds }) => arrivedAtSeconds));
  isBetween(t, pace, [0.25, 0.75], 'and the new one comes at half speed');
});
