// Bommaiah, Guo, Hofmann and Paul: Design and Implementation of a Caching System for Streaming Media over the Internet.
import { startUpLatency } from './bommaiah/start-up.js';
import { trafficReduction } from './bommaiah/traffic.js';
import type { Benchmark } from './support/figures.js';

export const bommaiah: Benchmark = {
  name: 'bommaiah',
  about: 'origin traffic saved by prefixes and by shared windows, and start-up with a fast start (about 5 minutes)',
  repeats: 5,
  async run(figures, repeats) {
    await trafficReduction(figures, repeats);
    await startUpLatency(figures, repeats);
  },
};
