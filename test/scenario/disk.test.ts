// What RAM cannot hold goes to the disk, and comes back in time.
import { mkdir, readFile, rename, rm, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Test } from 'tap';
import type { Flags, Lab } from '../../lab/lab.js';
import { OVERSIZE } from '../../lab/media/clips.js';
import { numberedProgramme } from '../../lab/origin/numbered.js';
import { until } from '../../lab/wait.js';
import { cameFromCache, isBetween, playsAs } from './support/expect.js';
import { gstreamerFilm, untilIdle } from './support/stage.js';
import { costOfWatching, filesUnder, flipBit } from './support/storage.js';
import { story } from './support/story.js';

// Each is 11 MB, so the second pushes most of the first out of RAM, and a third the rest.
const titles = { a: numberedProgramme(1, 4, 80), b: numberedProgramme(2, 4, 80), c: numberedProgramme(3, 4, 80) };
const flagsOf = (lab: Lab): Flags => ({ memory: '16M', disk: join(lab.directory, 'disk'), policy: 'lru' });
const blockFiles = async (lab: Lab) =>
  (await filesUnder(join(lab.directory, 'disk'))).filter((path) => /\d_\d+$/.test(path));

async function pushedOut(t: Test, lab: Lab, flags: Flags = {}) {
  const origin = await lab.scriptedOrigin(titles);
  const daemon = await lab.startDaemon({ ...flagsOf(lab), ...flags });
  for (const name of ['a?token=SECRET1', 'b', 'c']) await costOfWatching(t, lab, origin, name, 'a first viewer');
  await untilIdle(daemon);
  return {
    origin,
    daemon,
    cost: (who: string, from = 0) => costOfWatching(t, lab, origin, 'a?token=SECRET1', who, from),
  };
}

story("GStreamer's title, larger than RAM, crosses the link once", async (t, lab) => {
  const { url } = await gstreamerFilm(lab, {
    clip: OVERSIZE,
    flags: { ...flagsOf(lab), policy: 'next-use', 'fast-start': 0 },
  });
  const watch = () => lab.viewer(undefined, { via: 'tcp' }).watch(url);
  const first = await watch();
  const second = await lab.measure(watch);
  playsAs(t, second.result, first, 'the second viewer');
  cameFromCache(t, second, first, 'that viewer');
  isBetween(t, second.result.video.wallSeconds / first.video.wallSeconds, [0.9, 1.15], 'who never waits');
});

story('it survives a power cut, holds no token, and is private', async (t, lab) => {
  const { daemon, cost } = await pushedOut(t, lab);
  t.match(await daemon.titles().then((all) => all.at(-1)), { bytes: 0, url: /\/a\?/ }, 'the first title has left RAM');
  await until(
    'the queue to be written',
    async () => (await blockFiles(lab)).length === (await daemon.status()).disk?.blocks,
  );
  await daemon.stop('SIGKILL');
  await rm(daemon.storeFile);
  for (const path of await filesUnder(join(lab.directory, 'disk'))) {
    if ((await stat(path)).mode & 0o077 || (await readFile(path)).includes('SECRET1'))
      t.fail(`${path} gives something away`);
  }

  await lab.startDaemon(flagsOf(lab));
  isBetween(t, await cost('a viewer who seeks', 2), [0, 0.1], 'a seek finds its key frame on disk');
  isBetween(t, await cost('a viewer of all of it'), [0, 0.06], 'and the title is whole');
  t.has(await lab.ramreel('purge', '1'), { status: 0 });
  t.has(await lab.ramreel('purge', '2'), { status: 0 });
  isBetween(t, await cost('a viewer after a purge'), [0.99, 1.1], 'a purge reaches the disk');
});

story('flipped, truncated and missing files are caught, and fetched again', async (t, lab) => {
  const { daemon, cost } = await pushedOut(t, lab);
  await daemon.stop();
  const files = await blockFiles(lab);
  for (const path of files.filter((_, at) => at % 30 === 0)) await flipBit(path, 200);
  for (const path of files.filter((_, at) => at % 30 === 10)) await truncate(path, 100);
  const second = await lab.startDaemon(flagsOf(lab));
  for (const path of files.filter((_, at) => at % 30 === 20)) await rm(path);
  await cost('the next viewer');
  const { counters } = await second.status();
  t.ok(counters.diskCorruptBlocks! >= 2 && counters.diskErrors! >= 1, 'each is counted');
  t.has(counters, { internalErrors: 0, mismatches: 0 });
});

story('it keeps to its own limit', async (t, lab) => {
  const { daemon, cost } = await pushedOut(t, lab, { 'disk-size': '16M' });
  await cost('a later viewer');
  await daemon.stop();
  const sizes = await Promise.all(
    (await filesUnder(join(lab.directory, 'disk'))).map(async (path) => (await stat(path)).size),
  );
  isBetween(t, sizes.reduce((sum, size) => sum + size) / 2 ** 20, [12, 16], 'MiB are on disk');
});

story('a full disk leaves RAM only, and says so', async (t, lab) => {
  await mkdir(join(lab.directory, 'disk'));
  await lab.network.gateway.run('mount', '-t', 'tmpfs', '-o', 'size=2m', 'tmpfs', join(lab.directory, 'disk'));
  const { daemon, cost } = await pushedOut(t, lab);
  await cost('a later viewer');
  t.match((await lab.ramreel('status')).stdout, /disk .*no space left/);
  t.equal(daemon.log.match(/disk tier .* is failing/g)?.length, 1);
});

story('a disk that cannot be used is left out, and one that is not ours stops the start', async (t, lab) => {
  const daemon = await lab.startProxy({ ...flagsOf(lab), origin: 'rtsp://192.0.2.1/' });
  const elsewhere = { store: join(lab.ramDirectory, 'other'), admin: join(lab.directory, 'other') };
  const attempt = () => lab.network.gateway.spawn(lab.gatewayCommand({ ...flagsOf(lab), ...elsewhere })).ended;
  t.match(await attempt(), { status: 1, stderr: /another ramreel is using it/ });
  await daemon.stop();
  const format = join(lab.directory, 'disk', 'ramreel', 'format');
  await writeFile(format, 'ramreel disk tier 2\n');
  t.match(await attempt(), { status: 1, stderr: /format version/ });
  t.equal(await readFile(format, 'utf8'), 'ramreel disk tier 2\n');
  t.match((await lab.startDaemon({ disk: format })).log, /there is only RAM/);
});

story('an upgrade that fails removes nothing, and one that finds the disk back adopts its titles', async (t, lab) => {
  const config = await lab.configure({});
  const { daemon, cost } = await pushedOut(t, lab, { config });
  const isWritten = async () => (await blockFiles(lab)).length === (await daemon.status()).disk?.blocks;
  await until('the queue to be written', isWritten);
  // The dashboard is opened after the disk, and its address is not this machine's.
  await writeFile(join(lab.directory, 'token'), 'a-token-that-is-long-enough');
  await lab.configure({ 'disk-size': '16M', dashboard: '192.0.2.222:8080', 'dashboard-token-file': 'token' });
  await t.rejects(daemon.upgrade(), /192.0.2.222.*carries on/);
  t.ok(await isWritten(), 'every file is still there');

  await daemon.stop();
  const [disk, away] = [join(lab.directory, 'disk'), join(lab.directory, 'away')];
  await Promise.all([rm(daemon.storeFile), rename(disk, away).then(() => writeFile(disk, ''))]);
  const withoutDisk = await lab.startDaemon(flagsOf(lab));
  t.same(await withoutDisk.titles(), []);
  await rm(disk).then(() => rename(away, disk));
  await withoutDisk.upgrade();
  isBetween(t, await cost('a viewer of what is on disk'), [0, 0.06], 'it is a hit');
});
