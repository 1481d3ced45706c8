import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Lab } from '../lab/lab.js';
import { type Clip, makeClip } from '../lab/media/clips.js';
import { LAN, WAN } from '../lab/network/addresses.js';
import { type Program, typescript } from '../lab/program.js';
import { until } from '../lab/wait.js';
import type { Orders, Stock } from './senders/engine.js';
import { freeze } from './support/cpu.js';
import type { Benchmark, Figures } from './support/figures.js';
import { inLab } from './support/labs.js';
import { nativeProgram } from './support/native.js';
import { type Audience, Sink } from './support/sink.js';

const ENGINE = fileURLToPath(new URL('senders/engine.ts', import.meta.url));
const STORE_BYTES = 2 ** 30;
const PAYLOAD_BYTES = 1316;
const RTP_HEADER_BYTES = 12;
const AUDIENCE: Audience = {
  address: LAN.host(0, 4),
  firstPort: 20_000,
  viewers: 1024,
  datagramBytes: RTP_HEADER_BYTES + PAYLOAD_BYTES,
};
const ROUND_SECONDS = 1;
const START_PATIENCE_SECONDS = 300;

/** Starts a program on the gateway, and freezes it once it has printed a line to say that it is sending. */
async function startSender(lab: Lab, sink: Sink, command: string[]): Promise<Program> {
  const sender = lab.network.gateway.spawn(command);
  await until('a sender to start', () => sender.stdout.includes('\n') || !sender.running, START_PATIENCE_SECONDS);
  await freeze(sender);
  const served = await sink.viewersServed(sender, ROUND_SECONDS);
  if (served !== AUDIENCE.viewers) throw new Error(`${command.join(' ')} served only ${served} viewers`);
  return sender;
}

async function sendtoCommand(): Promise<string[]> {
  const { address, firstPort, viewers, datagramBytes } = AUDIENCE;
  return [await nativeProgram('sendto_loop'), address, ...[firstPort, viewers, datagramBytes, STORE_BYTES].map(String)];
}

function engineCommand(lab: Lab, clip: Clip, port: string): string[] {
  const orders: Orders = {
    storePath: join(lab.ramDirectory, port),
    storeBytes: STORE_BYTES,
    packetPort: port === 'packet',
    clip,
    payloadBytes: PAYLOAD_BYTES,
    origin: { address: WAN.host(0, 4), port: 6970 },
    audience: AUDIENCE,
  };
  return [...typescript(ENGINE), JSON.stringify(orders)];
}

async function race(lab: Lab, clip: Clip, setting: string, figures: Figures, repeats: number): Promise<Stock[]> {
  const sink = await Sink.open(lab.network.viewer, AUDIENCE);
  // The baseline goes first, and so the viewers' address is resolved by the time the packet port asks for it.
  const baseline = await startSender(lab, sink, await sendtoCommand());
  const engines = new Map<string, Program>();
  for (const port of ['packet', 'socket']) {
    engines.set(port, await startSender(lab, sink, engineCommand(lab, clip, port)));
  }

  const round = async (name: string, sender: Program): Promise<number> => {
    const rate = await sink.packetsPerCpuSecond(sender, ROUND_SECONDS);
    figures.add(`${setting}, ${name}`, rate / 1e6, 'million packets/CPU s');
    return rate;
  };
  // Taking turns puts each ratio's two sides under the same noise.
  for (let repeat = 0; repeat < repeats; repeat++) {
    const baselineRate = await round('sendto loop', baseline);
    for (const [port, engine] of engines) {
      const ratio = (await round(`${port} port`, engine)) / baselineRate;
      figures.add(`${setting}, ${port} port`, ratio, 'times sendto', port === 'packet' ? { atLeast: 5 } : {});
    }
  }
  return Array.from(engines.values(), ({ stdout }) => JSON.parse(stdout) as Stock);
}

export const replay: Benchmark = {
  name: 'replay',
  about: 'unpaced, from a 1 GiB store to 1,024 viewers, against one sendto for each packet',
  repeats: 7,
  async run(figures, repeats) {
    const clip = await makeClip({ codec: 'mpeg2', container: 'ts', seconds: 40, videoKbps: 3800, size: '640x352' });
    const stocks: Stock[] = [];
    for (const offloads of [true, false]) {
      const setting = `offloads ${offloads ? 'on' : 'off'}`;
      stocks.push(...(await inLab({ offloads }, (lab) => race(lab, clip, setting, figures, repeats))));
    }
    for (const { usedBytes, payloadBytes } of stocks) {
      figures.add('store beyond its 1,316-byte payloads', (usedBytes / payloadBytes - 1) * 100, '%', { atMost: 8 });
    }
  },
};
