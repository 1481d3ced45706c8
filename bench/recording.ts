import type { Lab } from '../lab/lab.js';
import { WAN } from '../lab/network/addresses.js';
import { numberedProgramme } from '../lab/origin/numbered.js';
import { sleep } from '../lab/wait.js';
import { cpuSeconds } from './support/cpu.js';
import { type Benchmark, type Figures, percentile } from './support/figures.js';
import { inLab } from './support/labs.js';
import { audienceOf, bareLoop, converse, dismiss, ordersOf, PORTS, script, startSending } from './support/senders.js';

const FLOWS = { ...audienceOf(256), address: WAN.gateway(4) };
const MEASURED_SECONDS = 1;
const SENDER_STORE_BYTES = 128 << 20;

/** The origin is our own engine, which sends in bursts of 20 ms. The baseline gets all flows on one socket. */
async function ratesOf(lab: Lab, command: string[], onePort: 'udp' | undefined, repeats: number): Promise<number[]> {
  const receiver = lab.network.gateway.spawn(command);
  await converse(receiver, '');
  const store = { storePath: `${lab.directory}/origin.store`, storeBytes: SENDER_STORE_BYTES };
  const sender = await startSending(lab.network.origin, [
    ...script('engine'),
    await ordersOf(lab, 'socket', FLOWS, { pace: 1, onePort }, store),
  ]);
  const rates: number[] = [];
  const read = async (): Promise<[number, number]> => [
    Number(await converse(receiver, '')),
    await cpuSeconds(receiver),
  ];
  for (let before = await sleep(0.5).then(read); rates.length < repeats;) {
    const after = await sleep(MEASURED_SECONDS).then(read);
    rates.push((after[0] - before[0]) / (after[1] - before[1]));
    before = after;
  }
  await dismiss(lab, sender, receiver);
  return rates;
}

async function race(lab: Lab, setting: string, figures: Figures, repeats: number): Promise<void> {
  const baselines = await ratesOf(lab, await bareLoop('gro', FLOWS), 'udp', repeats);
  for (const rate of baselines) figures.add(`${setting}, GRO loop`, rate / 1e6, 'million packets/CPU s');
  for (const port of PORTS.filter((each) => each !== 'packet')) {
    for (const [at, rate] of (
      await ratesOf(lab, [...script('recorder'), await ordersOf(lab, port, FLOWS)], undefined, repeats)
    ).entries()) {
      const name = `${setting}, ${port === 'xdp' ? 'xdp port' : 'sockets'}`;
      figures.add(name, rate / 1e6, 'million packets/CPU s');
      figures.add(name, (100 * rate) / (baselines[at] ?? NaN), '% of the GRO loop', { atLeast: 50 });
    }
  }
}

/** From leaving the origin to reaching the viewer, by the kernel's clock. */
async function transitMs(lab: Lab, url: string): Promise<number> {
  const captures = [await lab.capture('origin'), await lab.capture('viewer')];
  await lab.viewer().watch(url);
  const [left = [], arrived = []] = await Promise.all(
    captures.map(async (capture) => {
      await capture.stop();
      const rows = await capture.rows('udp.length > 1000', ['frame.time_epoch']);
      return rows.map((row) => Number(row['frame.time_epoch']) * 1000);
    }),
  );
  if (left.length !== arrived.length) throw new Error(`${left.length} packets left, and ${arrived.length} arrived`);
  return percentile(
    arrived.map((ms, at) => ms - (left[at] ?? NaN)),
    99,
  );
}

async function missDelay(lab: Lab, figures: Figures, repeats: number): Promise<void> {
  const origin = await lab.scriptedOrigin({ film: numberedProgramme(1, 4) });
  const routedMs = await transitMs(lab, origin.url('film'));
  await lab.startDaemon();
  for (let repeat = 0; repeat < repeats; repeat++) {
    const ms = await transitMs(lab, origin.url(`film?${repeat}`));
    figures.add('a miss adds', ms - routedMs, 'ms, 99th percentile', { atMost: 2 });
  }
}

export const recording: Benchmark = {
  name: 'recording',
  about:
    '256 fills at 4 Mbit/s beside a bare loop that receives, sums and copies, and the delay that a miss adds (about a minute)',
  repeats: 3,
  async run(figures, repeats) {
    for (const offloads of [true, false]) {
      await inLab({ offloads }, (lab) => race(lab, `offloads ${offloads ? 'on' : 'off'}`, figures, repeats));
    }
    await inLab({ offloads: false }, (lab) => missDelay(lab, figures, repeats));
  },
};
