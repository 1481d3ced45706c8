import type { Benchmark } from './support/figures.js';
import { inLab } from './support/labs.js';
import { Load } from './support/load.js';

const PACKETS = 1_000_000;

export const forwarding: Benchmark = {
  name: 'forwarding',
  about: 'unrelated 64-byte UDP through the router, with an idle gateway and with none',
  repeats: 7,
  run: (figures, repeats) =>
    inLab({}, async (lab) => {
      const load = await Load.open(lab);
      await load.packetsPerSecond(PACKETS / 100);
      for (let repeat = 0; repeat < repeats; repeat++) {
        const plain = await load.packetsPerSecond(PACKETS);
        const daemon = await lab.startDaemon();
        const rate = await load.packetsPerSecond(PACKETS);
        await daemon.stop();
        figures.add(`plain routing, from ${load.generator}`, plain / 1e6, 'million packets/s');
        figures.add('with the gateway', rate / 1e6, 'million packets/s');
        figures.add('with the gateway', (100 * rate) / plain, '% of plain routing', { atLeast: 90 });
      }
    }),
};
