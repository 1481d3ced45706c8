// What the operator can say about what stays.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ramreelCommand } from '../../lab/daemon.js';
import { numberedProgramme } from '../../lab/origin/numbered.js';
import { isBetween } from './support/expect.js';
import { untilIdle } from './support/stage.js';
import { costOfWatching } from './support/storage.js';
import { story } from './support/story.js';

// Two fit, and three do not.
const titles = Object.fromEntries([...'abcd'].map((name, at) => [name, numberedProgramme(at, 3, 64)]));
const HIT: [number, number] = [0, 0.1];
const EVICTED: [number, number] = [0.2, 1.3];

story('a pin holds, also across a restart, until it is taken off', async (t, lab) => {
  const origin = await lab.scriptedOrigin(titles);
  const flags = { memory: '16M', policy: 'lru' };
  const cost = (name: string) => costOfWatching(t, lab, origin, name, `a viewer of ${name}`);
  const first = await lab.startDaemon(flags);
  t.match(await lab.ramreel('pin', origin.url('a')), { status: 0, stdout: /nothing of it is cached yet/ });
  t.match(await lab.ramreel('pin', '77'), { status: 1, stderr: /no title is known as 77/ });
  await cost('a');
  await first.stop('SIGKILL');
  await lab.startDaemon(flags);
  for (const name of 'bcd') await cost(name);
  t.match((await lab.ramreel('titles')).stdout, /all, pinned/);
  isBetween(t, await cost('a'), HIT, 'the pinned title stayed');

  t.match(await lab.ramreel('unpin', origin.url('a')), { status: 0, stdout: /unpinned title 1/ });
  for (const name of 'bc') await cost(name);
  isBetween(t, await cost('a'), EVICTED, 'and then it went');
});

story('a reload changes the policy, and keeps what is held and known', async (t, lab) => {
  const origin = await lab.scriptedOrigin(titles);
  const cost = (name: string) => costOfWatching(t, lab, origin, name, `a viewer of ${name}`);
  await lab.startDaemon({ memory: '16M', config: await lab.configure({ policy: 'lru' }) });
  for (const name of 'aab') await cost(name);
  await lab.configure({ policy: 'lfu' });
  t.has(await lab.ramreel('reload'), { status: 0 });
  await cost('c');
  isBetween(t, await cost('a'), HIT, 'the older but more popular title stayed');
  isBetween(t, await cost('b'), EVICTED, 'and the other went');
});

story('a guaranteed prefix outlasts later titles', async (t, lab) => {
  const long = (title: number) => numberedProgramme(title, 12, 24);
  const origin = await lab.scriptedOrigin({ a: long(1), b: long(2), c: long(3) });
  const daemon = await lab.startDaemon({ memory: '16M', policy: 'lru', prefix: 4 });
  await costOfWatching(t, lab, origin, 'a', 'the first viewer');
  await Promise.all(['b', 'c'].map((name) => costOfWatching(t, lab, origin, name, 'another')));
  const [stretch] = (await daemon.title(origin.url('a')))!.stretches;
  isBetween(t, stretch!.to - stretch!.from, [3.9, 6], 'seconds of the oldest title are left');
});

story('simulate reads the access log, and finds what the origin was spared', async (t, lab) => {
  const origin = await lab.scriptedOrigin(titles);
  const log = join(lab.directory, 'access.log');
  const daemon = await lab.startDaemon({ 'access-log': log });
  const costs = [];
  for (const name of ['a?token=SECRET1', 'b', 'a?token=SECRET1'])
    costs.push(await costOfWatching(t, lab, origin, name, 'a viewer'));
  await untilIdle(daemon);
  await daemon.stop();
  t.notMatch(await readFile(log, 'utf8'), 'SECRET1');

  const { stdout } = await lab.network.gateway.spawn([
    ...ramreelCommand(),
    'simulate',
    log,
    '--memory',
    '64M',
    '--json',
  ]).ended;
  const { plays, titles: count, results } = JSON.parse(stdout);
  t.same({ plays, count }, { plays: 3, count: 2 });
  isBetween(
    t,
    results[0].byteHitRatio - (1 - costs.reduce((sum, cost) => sum + cost) / 3),
    [-0.03, 0.03],
    'it agrees with the wire',
  );
});
