import type { Lab } from '../lab/lab.js';
import type { Program } from '../lab/program.js';
import { sleep } from '../lab/wait.js';
import type { Stock } from './programs/engine.js';
import { freeze } from './support/cpu.js';
import type { Benchmark, Figures } from './support/figures.js';
import { inLab } from './support/labs.js';
import {
  audienceOf,
  bareLoop,
  dismiss,
  loopWords,
  ordersOf,
  PORTS,
  script,
  startSending,
  startTcpSink,
} from './support/senders.js';
import { type Audience, Sink } from './support/sink.js';

const VIEWERS = 1024;
const CONNECTIONS = 64;
const ROUND_SECONDS = 0.4;
/** What the engine sends to an unpaced viewer in one go. */
const BURST = 32;

interface Runner {
  name: string;
  command: string[];
}

class Race {
  private readonly runners: (Runner & { program: Program })[] = [];

  constructor(
    private readonly lab: Lab,
    private readonly sink: Sink,
    private readonly audience: Audience,
    private readonly setting: string,
    private readonly figures: Figures,
  ) {}

  async enter(runner: Runner): Promise<Program> {
    const program = await startSending(this.lab.network.gateway, runner.command);
    await freeze(program);
    const served = await this.sink.viewersServed(program, ROUND_SECONDS);
    if (served !== this.audience.viewers) throw new Error(`${runner.name} served only ${served} viewers`);
    this.runners.push({ ...runner, program });
    return program;
  }

  /** Taking turns puts each ratio's two sides under the same noise. The first runner is the baseline. */
  async run(repeats: number): Promise<Map<string, number[]>> {
    const rates = new Map(this.runners.map(({ name }): [string, number[]] => [name, []]));
    for (let repeat = 0; repeat < repeats; repeat++) {
      let baseline: number | undefined;
      for (const { name, program } of this.runners) {
        const rate = await this.sink.packetsPerCpuSecond(program, ROUND_SECONDS);
        rates.get(name)?.push(rate);
        this.figures.add(`${this.setting}, ${name}`, rate / 1e6, 'million packets/CPU s');
        if (baseline) this.figures.add(`${this.setting}, ${name}`, rate / baseline, 'times sendto');
        baseline ??= rate;
      }
    }
    await dismiss(this.lab, ...this.runners.splice(1).map(({ program }) => program));
    return rates;
  }
}

async function raceOverUdp(
  lab: Lab,
  payloadBytes: number,
  setting: string,
  figures: Figures,
  repeats: number,
): Promise<void> {
  const audience = audienceOf(VIEWERS, payloadBytes);
  const race = new Race(lab, await Sink.open(lab.network.viewer, audience), audience, setting, figures);
  const full = payloadBytes === 1316;
  // The baseline goes first, and so the viewers' address is resolved by the time the others ask for it.
  await race.enter({ name: 'sendto loop', command: await bareLoop('sendto', audience) });
  await race.enter({
    name: 'JavaScript on a raw socket',
    command: [...script('raw-replayer'), ...loopWords(audience)],
  });
  await race.enter({ name: 'segmented loop', command: await bareLoop('segmented', audience, BURST) });
  for (const port of PORTS) {
    const engine = await race.enter({
      name: `${port} port`,
      command: [...script('engine'), await ordersOf(lab, port, audience)],
    });
    const { usedBytes, payloadBytes: held } = JSON.parse(engine.stdout) as Stock;
    if (full) figures.add('store beyond its 1,316-byte payloads', (usedBytes / held - 1) * 100, '%', { atMost: 8 });
  }
  const rates = await race.run(repeats);
  if (!PORTS.includes('xdp')) return;
  // Only one socket can have a queue, and the kernel frees it a moment after its process.
  await sleep(1);
  await race.enter({ name: 'AF_XDP loop', command: await bareLoop('xdp', audience, BURST) });
  for (const [at, rate] of ((await race.run(repeats)).get('AF_XDP loop') ?? []).entries()) {
    figures.add(`${setting}, xdp port`, (100 * (rates.get('xdp port')?.[at] ?? NaN)) / rate, '% of the AF_XDP loop', {
      atLeast: 80,
    });
  }
}

async function raceOverTcp(
  lab: Lab,
  payloadBytes: number,
  setting: string,
  figures: Figures,
  repeats: number,
): Promise<void> {
  const audience = { ...audienceOf(CONNECTIONS, payloadBytes), firstPort: 9000 };
  await startTcpSink(lab, audience);
  const sink = await Sink.open(lab.network.viewer, audience, 'tcp');
  const engine = await startSending(lab.network.gateway, [
    ...script('engine'),
    await ordersOf(lab, 'socket', audience, { onePort: 'tcp' }),
  ]);
  await freeze(engine);
  for (let repeat = 0; repeat < repeats; repeat++) {
    figures.add(
      `${setting}, TCP`,
      (await sink.packetsPerCpuSecond(engine, ROUND_SECONDS)) / 1e6,
      'million packets/CPU s',
    );
  }
}

export const replay: Benchmark = {
  name: 'replay',
  about: 'unpaced, from a 1 GiB store to 1,024 viewers, beside bare loops (about 3 minutes)',
  repeats: 5,
  async run(figures, repeats) {
    for (const payloadBytes of [1316, 188]) {
      for (const offloads of [true, false]) {
        const setting = `${payloadBytes} B, offloads ${offloads ? 'on' : 'off'}`;
        await inLab({ offloads }, async (lab) => {
          await raceOverUdp(lab, payloadBytes, setting, figures, repeats);
          await raceOverTcp(lab, payloadBytes, setting, figures, repeats);
        });
      }
    }
  },
};
