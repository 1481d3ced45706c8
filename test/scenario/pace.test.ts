// Replay keeps the media's own time, but for a fast start. A busy machine only makes packets late, so upper bounds are wide.
import type { View } from '../../lab/viewer/view.js';
import { isBetween } from './support/expect.js';
import { gstreamerFilm, watchUntilCached } from './support/stage.js';
import { story } from './support/story.js';

/** How long after PLAY the viewer had this much video. */
function secondsToReach({ video, askedAtSeconds }: View, mediaSeconds: number) {
  const packet = video.packets.find(({ timestamp }) => video.secondsAt(timestamp) >= mediaSeconds);
  return (packet?.arrivedAtSeconds ?? NaN) - askedAtSeconds;
}

story('with fast start off, a hit plays in real time', async (t, lab) => {
  const film = await gstreamerFilm(lab, { flags: { 'fast-start': 0 } });
  await watchUntilCached(lab, film);

  const hit = await lab.viewer().watch(film.url);

  for (const seconds of [1, 3, 5]) {
    isBetween(t, secondsToReach(hit, seconds), [seconds - 0.3, seconds + 1.5], `second ${seconds} comes on time`);
  }
});

story('by default the first two seconds of a hit come early, and the rest in real time', async (t, lab) => {
  const film = await gstreamerFilm(lab);
  await watchUntilCached(lab, film);

  const hit = await lab.viewer().watch(film.url);

  isBetween(t, secondsToReach(hit, 2), [0.35, 1.6], 'two seconds at four times');
  isBetween(t, secondsToReach(hit, 5), [3.2, 4.7], 'three more at their own pace');
});

story('the length and factor of a fast start are settings, and it follows a seek too', async (t, lab) => {
  const film = await gstreamerFilm(lab, { flags: { 'fast-start': 4, 'fast-start-factor': 8 } });
  await watchUntilCached(lab, film);

  isBetween(t, secondsToReach(await lab.viewer().watch(film.url), 4), [0.35, 2], 'four seconds at eight times');
  isBetween(t, secondsToReach(await lab.viewer().watch(film.url, { from: 1 }), 4), [0.35, 2], 'and again from 1 s');
});
