// A title that may have changed at the origin is not served stale.
import { makeClip } from '../../lab/media/clips.js';
import { labelOf, numberedProgramme } from '../../lab/origin/numbered.js';
import { sleep, until } from '../../lab/wait.js';
import { cameFromCache, cameFromOrigin, playsAs } from './support/expect.js';
import { directPlay, gstreamerFilm, untilIdle, verify, watchUntilCached } from './support/stage.js';
import { story } from './support/story.js';

const BRIEF = { seconds: 3 };
const MAX_AGE_SECONDS = 12;

story('a title whose description changed is fetched anew, and then cached anew', async (t, lab) => {
  const film = await gstreamerFilm(lab, { clip: BRIEF });
  const remake = await makeClip({ seconds: 4, edition: 2 });
  const [direct] = await Promise.all([directPlay(remake), watchUntilCached(lab, film)]);

  await film.origin.replace('film', remake);

  playsAs(t, await watchUntilCached(lab, film), direct, 'the next viewer');
  const hit = await lab.measure(() => lab.viewer().watch(film.url));
  playsAs(t, hit.result, direct, 'the one after');
  cameFromCache(t, hit, direct, 'the one after');
});

story('a seek is not undone by the move to a title that has been replaced in mid-play', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: numberedProgramme(1, 12, 2) });
  const [url, daemon] = [origin.url('film'), await lab.startDaemon()];
  await lab.viewer().watch(url, { seconds: 4 });
  await verify(lab, { daemon, url });
  await untilIdle(daemon);
  origin.titles.film = numberedProgramme(2, 12, 2);
  origin.faults.playAnswerDelaySeconds = 1;
  const plays = () => origin.requests.filter(({ method }) => method === 'PLAY').length;
  const before = plays();

  const session = await lab.viewer().open(url);
  await session.play({ from: 0 });
  // The first PLAY checks that the viewer may play, the second shows that the copy is stale, and the third is the move.
  await until('the move to begin', () => plays() === before + 3);
  const { video } = await session.play({ from: 9.6 });
  await session.receive();

  const [first, count] = [480, 120]; // There are 50 packets a second.
  t.same(
    video.packets.map(({ payload }) => labelOf(payload)).map(({ title, index }) => [title, index]),
    Array.from({ length: count }, (_, at) => [2, first + at]),
    'the viewer gets the new title from where it asked, to the end, and nothing else',
  );
});

const NEVER_FRESH: Record<string, string>[] = [
  { 'Cache-Control': 'no-cache' },
  { Expires: 'Thu, 01 Jan 2015 00:00:00 GMT' },
];

for (const headers of NEVER_FRESH) {
  story(
    `a title sent with ${Object.entries(headers).flat().join(': ')} always comes from the origin`,
    async (t, lab) => {
      const { url } = await gstreamerFilm(lab, { clip: BRIEF, origin: { headers } });
      const first = await lab.viewer().watch(url);

      const second = await lab.measure(() => lab.viewer().watch(url));

      playsAs(t, second.result, first, 'the second viewer');
      cameFromOrigin(t, second, 'the second viewer');
    },
  );
}

const AGE_LIMITS = {
  "the origin's max-age": { origin: { headers: { 'Cache-Control': `max-age=${MAX_AGE_SECONDS}` } } },
  '--max-age': { flags: { 'max-age': MAX_AGE_SECONDS } },
};

for (const [limit, setting] of Object.entries(AGE_LIMITS)) {
  story(`a title is a hit within ${limit}, and fetched anew after it`, async (t, lab) => {
    const film = await gstreamerFilm(lab, { clip: BRIEF, ...setting });
    const first = await watchUntilCached(lab, film);
    const expiry = sleep(MAX_AGE_SECONDS + 1);

    cameFromCache(t, await lab.measure(() => lab.viewer().watch(film.url)), first, 'a prompt viewer');
    await expiry;
    const late = await lab.measure(() => lab.viewer().watch(film.url));

    playsAs(t, late.result, first, 'a late viewer');
    cameFromOrigin(t, late, 'a late viewer');
  });
}
