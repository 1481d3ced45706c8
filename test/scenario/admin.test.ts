// What the operator sees and does through the admin socket.
import { stat } from 'node:fs/promises';
import { until } from '../../lab/wait.js';
import { cameFromCache, isBetween, playsAs } from './support/expect.js';
import { directPlay, gstreamerFilm, untilCached, untilIdle } from './support/stage.js';
import { story } from './support/story.js';

story('status, titles and sessions tell what the viewers are doing', async (t, lab) => {
  const { clip, url, daemon } = await gstreamerFilm(lab);
  t.equal((await stat(daemon.adminSocket)).mode & 0o077, 0, 'other users have no access to the socket');
  t.equal((await stat(daemon.storeFile)).mode & 0o077, 0, 'nor to the store');
  t.has(await daemon.status(), { titles: 0, sessions: 0 }, 'a new daemon is empty');

  const [first, second] = [lab.viewer(), lab.viewer()];
  const watching = first.watch(url);
  const miss = await until('a session under way', async () => {
    return (await daemon.sessions()).find(({ positionSeconds }) => positionSeconds > 1);
  });
  t.match(miss, { viewer: first.address(), url: '/film', delivery: 'miss' }, 'the first viewer is a miss');
  const { payloadBytes } = await watching;
  await untilCached(daemon, url);

  const session = await second.open(url);
  await session.play({ from: 0 });
  await session.receive(2);
  await session.pause();
  t.match(await daemon.sessions(), [{ viewer: second.address(), delivery: 'hit' }], 'the second is a hit');
  const title = (await daemon.title(url))!;
  t.has(title, { complete: true, live: false, viewers: 1, stretches: { length: 1 } }, 'of a title held whole');
  isBetween(t, title.stretches[0]!.to, [clip.seconds - 0.3, clip.seconds + 0.3], 'to its end');
  isBetween(t, title.bytes / payloadBytes, [1, 1.5], 'in little more than its payload');

  for (const [command, sign] of Object.entries({ status: 'packet', titles: '/film', sessions: second.address() })) {
    t.match(await lab.ramreel(command), { status: 0, stdout: sign }, `ramreel ${command} shows it`);
  }
  t.match(JSON.parse((await lab.ramreel('titles', '--json')).stdout), [{ id: title.id }], 'also as JSON');

  await session.teardown();
  await t.resolves(untilIdle(daemon), 'TEARDOWN releases everything');
});

story('an admin command with no daemon to talk to says so', async (t, lab) => {
  const { status, stderr } = await lab.ramreel('status');

  t.ok(status, 'it fails');
  t.match(stderr, 'admin.sock', 'and names the socket');
});

story('warm makes the very first viewer a hit', async (t, lab) => {
  const { clip, url } = await gstreamerFilm(lab);

  const [warm, direct] = await Promise.all([lab.ramreel('warm', url), directPlay(clip)]);
  t.has(warm, { status: 0 }, 'warm succeeds');

  const first = await lab.measure(() => lab.viewer().watch(url));
  playsAs(t, first.result, direct, 'the first viewer');
  cameFromCache(t, first, direct, 'the first viewer');
});

story('warm --seconds fetches only a prefix, and a wrong URL is reported', async (t, lab) => {
  const { clip, origin, url, daemon } = await gstreamerFilm(lab, { clip: { seconds: 12 } });
  const direct = directPlay(clip);

  t.has(await lab.ramreel('warm', url, '--seconds', '4'), { status: 0 }, 'warm succeeds');
  const { stretches } = (await daemon.title(url))!;
  isBetween(t, stretches[0]!.to, [3.8, 8], 'the prefix is held, and not much more');
  playsAs(t, await lab.viewer().watch(url), await direct, 'the first viewer');

  const { status, stderr } = await lab.ramreel('warm', origin.url('missing'));
  t.ok(status, 'warming a title that is not there fails');
  t.match(stderr, /404/, "with the origin's answer");
});
