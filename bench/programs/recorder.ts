// Records a flow on each of some ports, as live titles. It prints how many packets it has taken for each line it reads.
import { createInterface } from 'node:readline';
import { Dataplane } from '../../src/dataplane/dataplane.js';
import { Inlet } from '../../src/dataplane/inlet.js';
import { times } from '../support/figures.js';
import type { Orders } from './engine.js';
import { FORMAT } from './stock.js';

const WINDOW_SECONDS = 4;
const EVICTION_MS = 200;

const { settings, audience, origin } = JSON.parse(process.argv[2] ?? '') as Orders;
const dataplane = new Dataplane(settings, (error) => {
  throw error;
});
const fills = times(audience.viewers, (index) => {
  const leg = { local: { address: audience.address, port: audience.firstPort + index }, remote: origin };
  const [inlet, track] = [
    new Inlet(dataplane, { leg, rtp: true }, () => undefined),
    { bitstream: index + 1, format: FORMAT },
  ];
  inlet.record({ fill: index + 1, track, start: 0, first: false, live: true });
  return { inlet, track };
});
setInterval(() => {
  for (const { inlet, track } of fills) {
    dataplane.store.evict([track], { from: -Infinity, to: (inlet.status().position ?? 0) - WINDOW_SECONDS });
  }
}, EVICTION_MS);
createInterface({ input: process.stdin }).on('line', () => console.log(dataplane.traffic().receivedPackets));
