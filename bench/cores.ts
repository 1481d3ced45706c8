// How many viewers one worker and two can carry. The viewers take all that they are sent, so every worker is kept busy.
import type { Lab } from '../lab/lab.js';
import type { Program } from '../lab/program.js';
import { freeze } from './support/cpu.js';
import type { Benchmark, Figures } from './support/figures.js';
import { inLab } from './support/labs.js';
import { audienceOf, ordersOf, script, startSending, startTcpSink } from './support/senders.js';
import { Sink } from './support/sink.js';

const PACKETS_PER_VIEWER_SECOND = 4e6 / 8 / 1316;
const ROUND_SECONDS = 1.5;

async function measure(lab: Lab, via: 'udp' | 'tcp', figures: Figures, repeats: number): Promise<void> {
  const audience = audienceOf(via === 'udp' ? 1024 : 256);
  const sink = await Sink.open(lab.network.viewer, audience, via);
  if (via === 'tcp') await startTcpSink(lab, audience);
  const start = async (workers: number): Promise<Program> => {
    const orders = await ordersOf(lab, 'packet', audience, via === 'tcp' ? { onePort: via } : {}, { workers });
    const engine = await startSending(lab.network.gateway, [...script('engine'), orders]);
    return freeze(engine).then(() => engine);
  };
  const viewersOf = async (engine: Program): Promise<number> =>
    (await sink.packetsPerSecond(engine, ROUND_SECONDS)) / PACKETS_PER_VIEWER_SECOND;

  const [one, two, name] = [await start(1), await start(2), via.toUpperCase()];
  for (let repeat = 0; repeat < repeats; repeat++) {
    const [alone, together] = [await viewersOf(one), await viewersOf(two)];
    figures.add(`${name}, 1 worker`, alone, "viewers' worth of 4 Mbit/s");
    figures.add(`${name}, 2 workers`, together, "viewers' worth of 4 Mbit/s");
    figures.add(`${name}, 2 workers`, together / alone, 'times one worker', { atLeast: 1.6 });
  }
}

export const cores: Benchmark = {
  name: 'cores',
  about: 'what two workers carry beside one, over UDP and TCP, by the clock on the wall (about a minute)',
  repeats: 5,
  async run(figures, repeats) {
    for (const via of ['udp', 'tcp'] as const) await inLab({}, (lab) => measure(lab, via, figures, repeats));
  },
};
