/** The programs that race each other, as command lines. */
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Lab } from '../../lab/lab.js';
import { type Clip, makeClip } from '../../lab/media/clips.js';
import { LAN, WAN } from '../../lab/network/addresses.js';
import type { Namespace } from '../../lab/network/namespace.js';
import { LAN_DEVICE, WAN_DEVICE } from '../../lab/network/network.js';
import { type Program, typescript } from '../../lab/program.js';
import { until } from '../../lab/wait.js';
import type { Orders } from '../programs/engine.js';
import { nativeProgram } from './native.js';
import type { Audience } from './sink.js';

export const STORE_BYTES = 2 ** 30;
export const RTP_HEADER_BYTES = 12;
const START_PATIENCE_SECONDS = 120;

export type Port = 'xdp' | 'packet' | 'socket';

/** Only root may load an XDP program. */
export const PORTS: Port[] = process.geteuid?.() === 0 ? ['packet', 'socket', 'xdp'] : ['packet', 'socket'];

export function broadcastClip(): Promise<Clip> {
  return makeClip({ codec: 'mpeg2', container: 'ts', seconds: 40, videoKbps: 3800, size: '640x352' });
}

export function audienceOf(viewers: number, payloadBytes = 1316): Audience {
  return { address: LAN.host(0, 4), firstPort: 20_000, viewers, datagramBytes: RTP_HEADER_BYTES + payloadBytes };
}

export function script(name: string): string[] {
  return typescript(fileURLToPath(new URL(`../programs/${name}.ts`, import.meta.url)));
}

export function loopWords({ address, firstPort, viewers, datagramBytes }: Audience, burst = 1): string[] {
  return [address, firstPort, viewers, datagramBytes, STORE_BYTES, burst].map(String);
}

export async function bareLoop(name: string, audience: Audience, burst?: number): Promise<string[]> {
  return [await nativeProgram(`${name}_loop`), ...loopWords(audience, burst)];
}

export async function ordersOf(
  lab: Lab,
  port: Port,
  audience: Audience,
  more: Partial<Orders> = {},
  settings = {},
): Promise<string> {
  const xdp = port === 'xdp' ? { lan: LAN_DEVICE, wan: WAN_DEVICE } : undefined;
  const store = { storePath: join(lab.ramDirectory, randomUUID()), storeBytes: STORE_BYTES };
  const orders: Orders = {
    settings: { ...store, packetPort: port !== 'socket', xdp, ...settings },
    clip: await broadcastClip(),
    payloadBytes: audience.datagramBytes - RTP_HEADER_BYTES,
    origin: { address: WAN.host(0, 4), port: 6970 },
    audience,
    ...more,
  };
  return JSON.stringify(orders);
}

/** Waits for the line by which a program says that it is sending. */
export async function startSending(namespace: Namespace, command: string[]): Promise<Program> {
  const sender = namespace.spawn(command);
  await until('a sender to start', () => sender.stdout.includes('\n') || !sender.running, START_PATIENCE_SECONDS);
  if (!sender.running) throw new Error(`${command.join(' ')} ended\n${sender.stderr}`);
  return sender;
}

export async function startTcpSink(lab: Lab, { address, firstPort }: Audience): Promise<void> {
  await startSending(lab.network.viewer, [await nativeProgram('tcp_sink'), address, String(firstPort)]);
}

/** Writes a line to a program, and returns the line that it answers with. */
export async function converse(program: Program, line: string): Promise<string> {
  const before = program.stdout.length;
  program.child.stdin?.write(`${line}\n`);
  const answered = (): string | undefined => {
    if (!program.running) throw new Error(`${program.command.join(' ')} ended\n${program.stderr}`);
    return /.*\n/.exec(program.stdout.slice(before))?.[0];
  };
  return until(`an answer from ${program.command.join(' ')}`, answered, START_PATIENCE_SECONDS);
}

/** A killed engine leaves its store behind. */
export async function dismiss(lab: Lab, ...programs: Program[]): Promise<void> {
  await Promise.all(programs.map((program) => program.stop('SIGKILL')));
  await lab.network.gateway.run('find', lab.ramDirectory, '-type', 'f', '-delete');
}
