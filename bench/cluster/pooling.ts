import { startEtcd, startProxies } from '../../lab/cluster.js';
import type { Lab } from '../../lab/lab.js';
import { Refusal } from '../../lab/viewer/connection.js';
import type { Benchmark } from '../support/figures.js';
import { inLab, sideBySide } from '../support/labs.js';
import { playAll, shortTrace, watch } from '../support/trace.js';

const ARMS = {
  'three lone nodes of 16 MiB': { count: 3, memory: '16M', alone: true, broker: 'off' },
  'three siblings': { count: 3, memory: '16M', alone: false, broker: 'off' },
  'three siblings, each a broker': { count: 3, memory: '16M', alone: false, broker: 'on' },
  'one node of 48 MiB': { count: 1, memory: '48M', alone: true, broker: 'off' },
};

/** Viewers come to the nodes in turn. */
async function byteHitsOf(
  lab: Lab,
  { count, alone, ...flags }: (typeof ARMS)[keyof typeof ARMS],
  seed: number,
): Promise<number> {
  const { programmes, plays } = shortTrace(48, seed);
  const origin = await lab.scriptedOrigin(programmes);
  if (!alone) await startEtcd(lab);
  const proxies = await startProxies(lab, count, { ...flags, origin: origin.url(''), 'fast-start': 0 }, alone);
  const delivered = await playAll(plays, (title, seconds, index) =>
    watch(lab, proxies[index % count]?.url(title) ?? '', seconds).catch((error: unknown) => {
      const elsewhere = error instanceof Refusal ? error.response.headers.location : undefined;
      if (elsewhere === undefined) throw error;
      return watch(lab, elsewhere, seconds);
    }),
  );
  return 100 * (1 - origin.sentPackets / delivered);
}

export const pooling: Benchmark = {
  name: 'pooling',
  about: 'one trace through proxies that cooperate and that do not, counted at the origin (about 6 minutes)',
  repeats: 1,
  async run(figures, repeats) {
    for (let seed = 1; seed <= repeats; seed++) {
      const ratios = await sideBySide(Object.values(ARMS).map((arm) => inLab({}, (lab) => byteHitsOf(lab, arm, seed))));
      for (const [at, name] of Object.keys(ARMS).entries()) figures.add(name, ratios[at] ?? NaN, '% byte hits');
    }
  },
};
