import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ramreelCommand } from '../lab/daemon.js';
import type { Lab } from '../lab/lab.js';
import { numberedProgramme } from '../lab/origin/numbered.js';
import { run } from '../lab/program.js';
import type { View } from '../lab/viewer/view.js';
import { sleep } from '../lab/wait.js';
import { synthesise } from '../src/cache/simulator/workloads.js';
import type { Report } from '../src/cli/simulate/report.js';
import { type Benchmark, type Figures, sum } from './support/figures.js';
import { inLab, sideBySide } from './support/labs.js';

/** Titles of 5 to 40 minutes become this many times shorter, and requests come every 3 s. */
const [SHORTENING, HASTE] = [25, 20 / 3];
const SLICES = 2;
const KBPS = ((SLICES * 1380 + 320) * 25 * 8) / 1000;
const MEMORY = '16M';
const KEEP_ALIVE_MS = 10_000;

/** Some plays outlast a session's timeout. */
async function watch(lab: Lab, url: string, seconds: number): Promise<View> {
  const session = await lab.viewer().open(url);
  const view = await session.play({ from: 0 });
  const timer = setInterval(() => void session.keepAlive('RTCP'), KEEP_ALIVE_MS);
  await session.receive(seconds).finally(() => clearInterval(timer));
  await session.teardown();
  return view;
}

async function play(lab: Lab, policy: string, seed: number, figures: Figures): Promise<void> {
  const trace = synthesise('steady', { titles: 16, requests: 80, seed });
  const lengthOf = (title: string): number => Math.round((trace.titles.get(title)?.seconds ?? 0) / SHORTENING);
  const names = [...trace.titles.keys()];
  const origin = await lab.scriptedOrigin(
    Object.fromEntries(names.map((name, at) => [at, numberedProgramme(at, lengthOf(name), SLICES)])),
  );
  await lab.startDaemon({ memory: MEMORY, policy, 'fast-start': 0 });

  const plays = trace.plays.map(({ atSeconds, title, seconds }) => ({
    at: atSeconds / HASTE,
    title: names.indexOf(title),
    seconds: Math.min(lengthOf(title), Math.ceil(seconds / SHORTENING)),
    length: lengthOf(title),
  }));
  const views = await sideBySide(
    plays.map(async ({ at, title, seconds, length }) => {
      await sleep(at);
      const view = await watch(lab, origin.url(String(title)), seconds < length ? seconds : Infinity);
      return sum(view.tracks.map(({ packets }) => packets.length));
    }),
  );
  const real = 100 * (1 - origin.sentPackets / sum(views));

  const file = join(lab.directory, 'trace.csv');
  await writeFile(
    file,
    ['time,title,seconds,length,kbps', ...plays.map((each) => [...Object.values(each), KBPS].join())].join('\n'),
  );
  const report = JSON.parse(
    await run(...ramreelCommand(), 'simulate', file, '--memory', MEMORY, '--policy', policy, '--json'),
  ) as Report;
  const simulated = 100 * (report.results[0]?.byteHitRatio ?? NaN);
  figures.add(`${policy}, the daemon`, real, '% byte hits');
  figures.add(`${policy}, the simulator`, simulated, '% byte hits');
  figures.add(`${policy}, the difference`, Math.abs(simulated - real), 'points', { atMost: 3 });
}

export const agreement: Benchmark = {
  name: 'agreement',
  about: 'one trace through the daemon, counted at the origin, and through the simulator (about 6 minutes)',
  repeats: 1,
  async run(figures, repeats) {
    for (let seed = 1; seed <= repeats; seed++) {
      await sideBySide(['next-use', 'lru'].map((policy) => inLab({}, (lab) => play(lab, policy, seed, figures))));
    }
  },
};
