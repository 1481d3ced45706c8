// Any mix of cached and missing stretches plays as one stream: H.264 and AAC from GStreamer.
import { numberedProgramme } from '../../lab/origin/numbered.js';
import { isWhole } from './support/dialects.js';
import { cameFromCache, isInStep, playsAs } from './support/expect.js';
import { SHAPES, TITLE_SECONDS, watchAcrossHoles } from './support/holes.js';
import { directPlay, gstreamerFilm, untilCached, untilIdle } from './support/stage.js';
import { story } from './support/story.js';

for (const [name, shape] of Object.entries(SHAPES)) {
  story(`a title with ${name} plays as a direct play does`, async (t, lab) => {
    const film = await gstreamerFilm(lab, { clip: { seconds: TITLE_SECONDS } });

    const [view, direct] = await Promise.all([watchAcrossHoles(t, lab, film, shape), directPlay(film.clip)]);

    playsAs(t, view, direct, 'the viewer');
    isInStep(t, view, direct, 'the viewer');
    await t.resolves(untilCached(film.daemon, film.url), 'and the title is now whole');
  });
}

story('a title first watched from its middle is stored as the origin sends it from its start', async (t, lab) => {
  const { clip, url, daemon } = await gstreamerFilm(lab);
  const [direct] = await Promise.all([directPlay(clip), lab.viewer().watch(url, { from: 3 })]);

  playsAs(t, await lab.viewer().watch(url), direct, 'a viewer from the start');
  await untilCached(daemon, url);

  const hit = await lab.measure(() => lab.viewer().watch(url));
  playsAs(t, hit.result, direct, 'the next viewer');
  cameFromCache(t, hit, direct, 'the next viewer');
});

story('silence, in which all audio packets are alike, is spliced at the right one', async (t, lab) => {
  const { clip, url } = await gstreamerFilm(lab, { clip: { seconds: 12, audio: 'silence' } });
  const direct = directPlay(clip);

  await lab.viewer().watch(url, { seconds: 5 });

  playsAs(t, await lab.viewer().watch(url), await direct, 'the viewer');
});

story(
  'tracks that are held to different points do not take the one upstream session from each other',
  async (t, lab) => {
    const film = numberedProgramme(1, 6, 2);
    const origin = await lab.scriptedOrigin({ film });
    const daemon = await lab.startDaemon();
    for (const [index, seconds] of [0.5, 3.5].entries()) {
      const session = await lab.viewer().connect(origin.url('film'));
      const { url, clockRate } = (await session.describe())[index]!;
      await session.setup(url, clockRate);
      await session.play({ from: 0 });
      await session.receive(seconds);
      await session.teardown();
    }
    await untilIdle(daemon);
    const before = origin.requests.length;
    isWhole(t, await lab.viewer().watch(origin.url('film')), film, 'a viewer of both');
    t.ok(
      origin.requests.slice(before).filter(({ method }) => method === 'PLAY').length <= 3,
      'for a check and a fill or two',
    );
  },
);
