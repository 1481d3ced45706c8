// Viewers who overlap share one fill, which belongs to none of them.
import type { Session } from '../../lab/viewer/session.js';
import { sleep, until } from '../../lab/wait.js';
import { wireBytes } from './support/compare.js';
import { isBetween, playsAs } from './support/expect.js';
import { directPlay, gstreamerFilm, transportStreamFilm, untilIdle } from './support/stage.js';
import { story } from './support/story.js';

const FOLLOWERS = 4;
const APART_SECONDS = 0.4;

const DEPARTURES: Record<string, (first: Session) => Promise<unknown> | void> = {
  leaves: (first) => first.teardown(),
  vanishes: (first) => first.close(),
  pauses: (first) => first.pause(),
  'seeks back': (first) => first.pause().then(() => first.play({ from: 0 })),
};

for (const [departs, depart] of Object.entries(DEPARTURES)) {
  story(`five viewers 0.4 s apart cost one play, although the first ${departs}`, async (t, lab) => {
    const { clip, url } = await gstreamerFilm(lab);
    const direct = directPlay(clip);

    const { result: views, originBytes } = await lab.measure(async () => {
      const first = await lab.viewer().open(url);
      await first.play({ from: 0 });
      const followers = Array.from({ length: FOLLOWERS }, async (_, index) => {
        await sleep((index + 1) * APART_SECONDS);
        return lab.viewer().watch(url);
      });
      const [views] = await Promise.all([Promise.all(followers), first.receive(2.5).then(() => depart(first))]);
      return views;
    });

    for (const [index, view] of views.entries()) playsAs(t, view, await direct, `follower ${index + 1}`);
    isBetween(t, originBytes / wireBytes(await direct), [0.95, 1.3], 'plays sent by the origin');
  });
}

story('a fill stops when its last viewer leaves', async (t, lab) => {
  const { file, origin, url, daemon } = await transportStreamFilm(lab, { clip: { seconds: 24 } });

  const { originBytes } = await lab.measure(async () => {
    await Promise.all([lab.viewer().watch(url, { seconds: 2 }), lab.viewer().watch(url, { seconds: 3 })]);
    await until("the origin's sessions to be torn down", () => origin.sessions.size === 0);
  });

  isBetween(t, originBytes / file.length, [0.1, 0.4], 'the origin sent little more than was watched');
  await t.resolves(untilIdle(daemon), 'and the daemon holds on to nothing');
});
