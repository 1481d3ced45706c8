// --memory is a hard bound, and running into it never costs a viewer a packet.
import { stat } from 'node:fs/promises';
import type { Test } from 'tap';
import type { Daemon } from '../../lab/daemon.js';
import { makeClip, OVERSIZE } from '../../lab/media/clips.js';
import { wireBytes } from './support/compare.js';
import { cameFromCache, isBetween, playsAs } from './support/expect.js';
import { directPlay, gstreamerFilm, untilIdle, watchUntilCached } from './support/stage.js';
import { story } from './support/story.js';

const STORE_BYTES = 16 << 20;
// At these bit rates a fast start would test the viewer's socket buffer.
const flags = { memory: '16M', 'fast-start': 0 };

async function staysWithinBound(t: Test, daemon: Daemon) {
  const { usedBytes, capacityBytes } = (await daemon.status()).store;
  isBetween(t, usedBytes, [0, capacityBytes], 'the store holds no more than it can');
  isBetween(t, (await stat(daemon.storeFile)).size, [capacityBytes, STORE_BYTES], 'and its file is within --memory');
}

story('a full store gives up the title least recently watched', async (t, lab) => {
  // Two of these fit, and three do not.
  const clip = await makeClip({ ...OVERSIZE, seconds: 4, videoKbps: 12_000 });
  const origin = await lab.gstreamer({ favourite: clip, forgotten: clip, newcomer: clip });
  const daemon = await lab.startDaemon({ ...flags, policy: 'lru' });
  const watch = (name: string) => lab.measure(() => lab.viewer().watch(origin.url(name)));

  const whole = await watchUntilCached(lab, { daemon, url: origin.url('favourite') });
  await watchUntilCached(lab, { daemon, url: origin.url('forgotten') });
  await watch('favourite');
  await watchUntilCached(lab, { daemon, url: origin.url('newcomer') });

  await staysWithinBound(t, daemon);
  cameFromCache(t, await watch('favourite'), whole, 'the favourite');
  const forgotten = await watch('forgotten');
  isBetween(t, forgotten.originBytes / wireBytes(whole), [0.15, Infinity], 'the forgotten title is fetched again');
  playsAs(t, forgotten.result, whole, 'its viewer');
});

story('a title larger than the store is still served whole, every time', async (t, lab) => {
  const { clip, url, daemon } = await gstreamerFilm(lab, { clip: OVERSIZE, flags });

  const [first, direct] = await Promise.all([lab.viewer().watch(url), directPlay(clip)]);
  const second = await lab.viewer().watch(url);

  t.ok(direct.payloadBytes > STORE_BYTES, 'the title does not fit');
  playsAs(t, first, direct, 'the first viewer');
  playsAs(t, second, direct, 'the second viewer');
  await staysWithinBound(t, daemon);
  await t.resolves(untilIdle(daemon), 'no block stays pinned');
});
