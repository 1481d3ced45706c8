import { join } from 'node:path';
import { z } from 'zod';
import type { Benchmark } from './support/figures.js';
import { inLab } from './support/labs.js';
import { nativeProgram } from './support/native.js';

/** Nanoseconds a look-up in the 2 GB title, and in the one with ten times the blocks. */
const LookUps = z.array(z.tuple([z.number(), z.number()]));
const Findings = z.object({
  indexBytes: z.number(),
  blocks: z.number(),
  tenfoldBlocks: z.number(),
  seekNanos: z.array(z.number()),
  whole: LookUps,
  holed: LookUps,
});

export const index: Benchmark = {
  name: 'index',
  about: 'size and look-up time for 2 GB of 4 Mbit/s video (Race et al.), and at ten times the blocks',
  repeats: 9,
  async run(figures, repeats) {
    const probe = await nativeProgram('index_probe');
    // The lab brings a tmpfs that is large enough, and that goes however this ends.
    const output = await inLab({}, ({ network, ramDirectory }) => {
      return network.gateway.run(probe, join(ramDirectory, 'store'), String(repeats));
    });
    const findings = Findings.parse(JSON.parse(output));

    figures.add('index of 2 GB', findings.indexBytes / 1024, 'KiB', { paper: '32 KB' });
    figures.add('blocks of 2 GB', findings.blocks, 'blocks');
    figures.add('blocks of the long title', findings.tenfoldBlocks / findings.blocks, 'times as many');
    const cases = { 'whole title': findings.whole, 'title with holes': findings.holed };
    for (const [name, lookUps] of Object.entries(cases)) {
      for (const [nanos, tenfoldNanos] of lookUps) {
        figures.add(`${name}, look-up in 2 GB`, nanos, 'ns');
        figures.add(`${name}, at ten times the blocks`, tenfoldNanos, 'ns');
        figures.add(`${name}, at ten times the blocks`, tenfoldNanos / nanos, 'times as long');
      }
    }
    for (const nanos of findings.seekNanos) figures.add('seek to a key picture in 2 GB', nanos / 1000, 'µs');
  },
};
