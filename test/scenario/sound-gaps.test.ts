// Sound that starts late, stops early or has a gap keeps its place, and never holds up the picture.
import { labelOf, numberedProgramme } from '../../lab/origin/numbered.js';
import { altered } from '../../lab/origin/programme.js';
import type { Lab } from '../../lab/lab.js';
import { sleep } from '../../lab/wait.js';
import { longestStallSeconds } from './support/compare.js';
import { isWhole } from './support/dialects.js';
import { cameFromCache, isBetween, joined } from './support/expect.js';
import { untilCached, untilIdle, verify } from './support/stage.js';
import { story } from './support/story.js';

async function filmWithSound(lab: Lab, durationSeconds: number, isHeard: (seconds: number) => boolean) {
  const programme = altered(numberedProgramme(1, durationSeconds, 1), (packet) =>
    packet.track === 1 && !isHeard(packet.atSeconds) ? [] : [packet],
  );
  const origin = await lab.scriptedOrigin({ film: programme });
  return { programme, url: origin.url('film'), daemon: await lab.startDaemon({ 'fast-start': 0 }) };
}

const SILENCES = {
  'a gap in the sound': (at: number) => at < 4 || at > 12,
  'sound that has stopped': (at: number) => at < 4,
};

for (const [name, isHeard] of Object.entries(SILENCES)) {
  story(`the picture goes on when the cached part of a title ends in ${name}`, async (t, lab) => {
    const film = await filmWithSound(lab, 13, isHeard);
    await lab.viewer().watch(film.url, { seconds: 7 });
    await verify(lab, film);
    await untilIdle(film.daemon);

    const view = await lab.viewer().watch(film.url);

    isBetween(t, longestStallSeconds(view.video), [0, 3], 'the viewer does not wait for the sound');
    isWhole(t, view, film.programme, 'the viewer');
  });
}

story('the picture goes on after a pause in a gap in the sound, while the rest is being fetched', async (t, lab) => {
  const film = await filmWithSound(lab, 14, (seconds) => seconds < 4);
  await lab.viewer().watch(film.url, { seconds: 5 });
  await verify(lab, film);
  await untilIdle(film.daemon);
  const session = await lab.viewer().open(film.url);
  const before = await session.play({ from: 0 });
  await session.receive(6);

  await session.pause();
  await sleep(1);
  const after = await session.play();
  await session.receive();

  isWhole(t, joined([before, after]), film.programme, 'the viewer');
});

story('sound that first comes long after the start of a title is stored at its own time', async (t, lab) => {
  const film = await filmWithSound(lab, 13, (seconds) => seconds > 11);
  const miss = await lab.viewer().watch(film.url);
  await untilCached(film.daemon, film.url);
  await verify(lab, film);

  const hit = await lab.measure(() => lab.viewer().watch(film.url, { from: 11.6 }));

  const [picture, sound] = hit.result.tracks.map(({ packets }) => packets[0] && labelOf(packets[0].payload).seconds);
  t.same([picture, sound], [11.52, 11.52], 'after a seek the sound begins with the picture');
  cameFromCache(t, hit, miss, 'the viewer');
});
