import { join } from 'node:path';
import type { Lab } from '../lab/lab.js';
import { WAN } from '../lab/network/addresses.js';
import { nowSeconds } from '../lab/wait.js';
import { type Account, Ledger } from '../src/cache/ledger.js';
import { POLICY_NAMES, type PolicyName } from '../src/config/policy-choice.js';
import { type Benchmark, type Figures, times } from './support/figures.js';
import { inLab } from './support/labs.js';
import { broadcastClip, script, startSending } from './support/senders.js';
import { fillStore } from './support/store.js';

const LARGE_BYTES = 4 * 2 ** 30;
const TITLE_SEGMENTS = 100;
const EVICTIONS = 10_000;

type Timing = Record<'adoptedBlocks' | 'adoptionMicros' | 'evictionMicros', number>;

async function restart(lab: Lab, bytes: number, figures: Figures, repeats: number): Promise<Timing> {
  const clip = await broadcastClip();
  await startSending(lab.network.origin, [...script('origin'), WAN.host(0, 4), clip.file, String(clip.seconds)]);
  const flags = { memory: bytes, policy: 'lru' };
  let daemon = await lab.startDaemon(flags);
  const url = await fillStore(daemon);

  for (let repeat = 0; repeat < repeats && bytes === LARGE_BYTES; repeat++) {
    await daemon.stop('SIGKILL');
    const start = nowSeconds();
    daemon = await lab.startDaemon(flags);
    // This origin sends no viewer anything.
    const { video } = await lab.viewer().watch(url, { seconds: 0.01 });
    figures.add('4 GiB, from the start to a hit', video.first.arrivedAtSeconds - start, 's', { atMost: 2 });
  }
  await daemon.stop();
  return JSON.parse(
    await lab.network.gateway.run(...script('evictor'), join(lab.ramDirectory, 'store'), String(bytes)),
  ) as Timing;
}

/** One viewer plays new titles into a full ledger, so each segment costs one eviction. */
function choiceMicros(policy: PolicyName, segments: number): number {
  const exponents = { frequency: 2, size: -1.5, recency: 0 };
  const ledger = new Ledger(segments, { policy, exponents, admission: 'all', threshold: 1, prefixSeconds: 0 });
  const viewer = {};
  let start = 0;
  for (let now = 0; now < segments + 2 * EVICTIONS; now++) {
    if (now === segments + EVICTIONS) start = nowSeconds();
    const title = ledger.account(String(Math.floor(now / TITLE_SEGMENTS)), 4 * TITLE_SEGMENTS);
    ledger.seat(viewer, title, now % TITLE_SEGMENTS, now);
    ledger.resize(title, now % TITLE_SEGMENTS, 1, now);
    const victim = ledger.bytes > segments ? ledger.victim(now) : undefined;
    if (victim) ledger.resize(victim.title as Account, victim.index, 0, now);
  }
  return (1e6 * (nowSeconds() - start)) / EVICTIONS;
}

export const storage: Benchmark = {
  name: 'storage',
  about: 'restart and eviction in a full 4 GiB store and in a tenth of it, and each policy alone (about 2 minutes)',
  repeats: 5,
  async run(figures, repeats) {
    const small = await inLab({}, (lab) => restart(lab, 410 * 2 ** 20, figures, repeats));
    const large = await inLab({}, (lab) => restart(lab, LARGE_BYTES, figures, repeats));
    for (const { adoptedBlocks, adoptionMicros, evictionMicros } of [small, large]) {
      figures.add(`adoption among ${adoptedBlocks} blocks`, adoptionMicros, 'µs a block');
      figures.add(`eviction among ${adoptedBlocks} blocks`, evictionMicros, 'µs a block');
    }
    for (const policy of times(repeats, () => POLICY_NAMES).flat()) {
      const micros = choiceMicros(policy, 20_000);
      figures.add(`${policy}, 20,000 segments`, micros, 'µs a victim');
      figures.add(`${policy}, ten times as many`, choiceMicros(policy, 200_000) / micros, 'times as long');
    }
  },
};
