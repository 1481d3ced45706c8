import type { Lab } from '../lab/lab.js';
import { sleep } from '../lab/wait.js';
import { freeze } from './support/cpu.js';
import type { Benchmark, Figures } from './support/figures.js';
import { inLab } from './support/labs.js';
import { nativeProgram } from './support/native.js';
import { audienceOf, bareLoop, dismiss, ordersOf, script, startSending } from './support/senders.js';
import { Sink } from './support/sink.js';

const VIEWERS = 2000;
/** These few have real sockets, which note when each packet comes. */
const PROBED = 16;
const PACKETS_PER_SECOND = 4e6 / 8 / 1316;
/** 20 ms at that rate. */
const BURST = 8;
const MEASURED_SECONDS = 3;

async function measure(lab: Lab, setting: string, figures: Figures, repeats: number): Promise<void> {
  const { gateway, viewer } = lab.network;
  const audience = audienceOf(VIEWERS);
  const dropped = { ...audience, viewers: VIEWERS - PROBED };
  const sink = await Sink.open(viewer, dropped);
  const loops = [];
  for (const command of [await bareLoop('sendto', dropped), await bareLoop('segmented', dropped, BURST)]) {
    loops.push(await startSending(gateway, command).then((loop) => freeze(loop).then(() => loop)));
  }
  const probeWords = [audience.address, audience.firstPort + dropped.viewers, PROBED].map(String);
  const targeted = setting === 'offloads on';

  for (let repeat = 0; repeat < repeats; repeat++) {
    const probe = await startSending(viewer, [await nativeProgram('timing_probe'), ...probeWords]);
    const engine = await startSending(gateway, [
      ...script('engine'),
      await ordersOf(lab, 'packet', audience, { pace: 1 }),
    ]);
    await sleep(0.5);
    const rate = ((await sink.watch(engine, MEASURED_SECONDS)).packetsPerCpuSecond * VIEWERS) / dropped.viewers;
    probe.child.stdin?.end();
    const { p99Ms, lost } = JSON.parse((await probe.output()).replace('listening', '')) as Record<
      'p99Ms' | 'lost',
      number
    >;
    await dismiss(lab, engine);
    const rates: number[] = [];
    for (const loop of loops) rates.push(await sink.packetsPerCpuSecond(loop, 1));
    const [sendto = NaN, segmented = NaN] = rates;

    figures.add(setting, rate / 1e6, 'million packets/CPU s');
    figures.add(setting, rate / PACKETS_PER_SECOND, 'viewers a core');
    figures.add(setting, rate / sendto, 'times sendto');
    figures.add(setting, (100 * rate) / segmented, '% of the segmented loop', targeted ? { atLeast: 80 } : {});
    figures.add(setting, p99Ms, 'ms from its time, 99th percentile', { atMost: 25 });
    figures.add(setting, lost, 'packets lost', { atMost: 0 });
  }
}

/** Without sessions, a viewer takes one descriptor, so this runs under any usual limit. */
async function growth(lab: Lab, figures: Figures, repeats: number): Promise<void> {
  const sink = await Sink.open(lab.network.viewer, audienceOf(5000));
  const nanosAt = async (viewers: number): Promise<number> => {
    const orders = await ordersOf(lab, 'packet', audienceOf(viewers), { pace: 1 });
    const engine = await startSending(lab.network.gateway, [...script('engine'), orders]);
    const nanos = 1e9 / (await sleep(0.5).then(() => sink.watch(engine, MEASURED_SECONDS))).packetsPerCpuSecond;
    await dismiss(lab, engine);
    figures.add(`${viewers} viewers`, nanos, 'ns a packet');
    return nanos;
  };
  for (let repeat = 0; repeat < repeats; repeat++) {
    const few = await nanosAt(500);
    figures.add('5000 viewers', 100 * ((await nanosAt(5000)) / few - 1), '% more a packet', { atMost: 20 });
  }
}

export const paced: Benchmark = {
  name: 'paced',
  about: '2,000 viewers at 4 Mbit/s, each at its own place, on the packet port (about 2 minutes)',
  repeats: 5,
  async run(figures, repeats) {
    await inLab({}, (lab) => measure(lab, 'offloads on', figures, repeats));
    await inLab({ offloads: false }, (lab) => measure(lab, 'offloads off', figures, Math.ceil(repeats / 2)));
    await inLab({}, (lab) => growth(lab, figures, Math.ceil(repeats / 2)));
  },
};
