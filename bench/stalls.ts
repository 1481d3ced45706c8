// How long one request or timer keeps all others waiting, with as many titles as are allowed and one full of holes.
import { join } from 'node:path';
import type { Daemon } from '../lab/daemon.js';
import type { Lab } from '../lab/lab.js';
import { makeClip } from '../lab/media/clips.js';
import { rtspUrl, WAN } from '../lab/network/addresses.js';
import { sleep } from '../lab/wait.js';
import { MAX_TITLES } from '../src/cache/catalogue.js';
import type { Benchmark, Figures } from './support/figures.js';
import { inLab } from './support/labs.js';
import { script, startSending, STORE_BYTES } from './support/senders.js';

const HOLES = 10_000;
const PROBE_SECONDS = 0.005;
/** Longer than the period of any timer that looks at every title. */
const TIMER_SECONDS = 11;
const TITLE = rtspUrl(WAN.host(0, 4), 'title');

/** The longest that a trivial request took while `action` ran. */
async function longestWaitMs(daemon: Daemon, action: () => Promise<unknown>): Promise<number> {
  const acting = { done: false };
  const done = action().finally(() => (acting.done = true));
  let longestMs = 0;
  while (!acting.done) {
    const startMs = performance.now();
    await daemon.get('/v1/nodes');
    longestMs = Math.max(longestMs, performance.now() - startMs);
    await sleep(PROBE_SECONDS);
  }
  await done;
  return longestMs;
}

async function measure(lab: Lab, figures: Figures, repeats: number): Promise<void> {
  const clip = await makeClip({ codec: 'mpeg2', container: 'ts', seconds: 60, videoKbps: 3800, size: '640x352' });
  await startSending(lab.network.origin, [...script('origin'), WAN.host(0, 4), clip.file, String(clip.seconds)]);
  const flags = { memory: STORE_BYTES, config: await lab.configure({}) };
  const first = await lab.startDaemon(flags);
  await lab.ramreel('warm', TITLE);
  await first.stop();
  const words = [join(lab.ramDirectory, 'store'), STORE_BYTES, clip.file, MAX_TITLES, HOLES].map(String);
  figures.add('in one title', Number(await lab.network.gateway.run(...script('hoard'), ...words)), 'holes');
  const daemon = await lab.startDaemon(flags);
  figures.add('in the catalogue', (await daemon.status()).titles, 'titles');

  const command = async (...given: string[]): Promise<void> => {
    const { status, stderr } = await lab.ramreel(...given);
    if (status !== 0) throw new Error(`ramreel ${given.join(' ')} failed\n${stderr}`);
  };
  const play = async (from: number): Promise<void> => {
    const session = await lab.viewer().open(`${TITLE}-holes`);
    await session.play({ from });
    await sleep(2).then(() => session.teardown());
  };
  const actions: Record<string, (repeat: number) => Promise<unknown>> = {
    timers: () => sleep(TIMER_SECONDS),
    'a play up to the holes': () => play(7),
    'a play among the holes': () => play(30),
    'status and metrics': () => daemon.get('/metrics'),
    "the dashboard's overview": () => daemon.get('/v1/overview'),
    titles: () => command('titles', '--json'),
    'pin and unpin': () => command('pin', TITLE).then(() => command('unpin', TITLE)),
    purge: (repeat) => command('purge', `${TITLE}-${repeat + 3}`),
    reload: () => command('reload'),
    'a reload that changes the policy': (repeat) =>
      lab.configure({ policy: repeat % 2 === 0 ? 'lru' : 'next-use' }).then(() => command('reload')),
  };
  for (let repeat = 0; repeat < repeats; repeat++) {
    for (const [name, action] of Object.entries(actions))
      figures.add(name, await longestWaitMs(daemon, () => action(repeat)), 'ms', { atMost: 50 });
  }
}

export const stalls: Benchmark = {
  name: 'stalls',
  about: 'the longest stall of the control plane, with 100,000 titles and 10,000 holes in one (about 2 minutes)',
  repeats: 3,
  run: (figures, repeats) => inLab({}, (lab) => measure(lab, figures, repeats)),
};
