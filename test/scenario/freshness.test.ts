// A title that may have changed at the origin is not served stale.
import { makeClip } from '../../lab/media/clips.js';
import { sleep } from '../../lab/wait.js';
import { cameFromCache, cameFromOrigin, playsAs } from './support/expect.js';
import { directPlay, gstreamerFilm, watchUntilCached } from './support/stage.js';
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
