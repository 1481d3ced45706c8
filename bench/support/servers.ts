/** The servers that are compared, each in turn on the router, and what a crowd of viewers at 4 Mbit/s costs them. */
import { chmod, copyFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Flags, Lab } from '../../lab/lab.js';
import { type Clip, makeClip } from '../../lab/media/clips.js';
import { LAN, rtspUrl, WAN } from '../../lab/network/addresses.js';
import { type Program, run } from '../../lab/program.js';
import { sleep, until } from '../../lab/wait.js';
import type { Arrivals } from '../programs/crowd.js';
import { cpuSeconds } from './cpu.js';
import { inLab } from './labs.js';
import { Meter } from './meter.js';
import { audienceOf, converse, script, startSending } from './senders.js';
import { Sink } from './sink.js';

export const [CROWD, CROWD_SECONDS] = [2000, 2];
const AUDIENCE = { ...audienceOf(2 * (CROWD + 200)), address: '192.0.2.0/24', firstPort: 10_000 };
export const [SETTLE_SECONDS, MEASURED_SECONDS] = [3, 3];
export const PEER_PORT = 8554;
const [PACKET_BYTES, IP_TCP_BYTES] = [1328, 52];
const BYTES_PER_SECOND = 500_000;
export const TITLE = rtspUrl(WAN.host(0, 4), 'title');

/** With `paced-http`, the viewers read at 4 Mbit/s. With `http`, they read as fast as they are sent. */
type Via = 'udp' | 'tcp' | 'http' | 'paced-http' | 'hls';

export interface Server {
  readonly program: Program;
  readonly url: string;
}

export interface Cost {
  readonly nanosPerPacket: number;
  /** How much of the 4 Mbit/s the viewers got. A server that cannot keep up is cheaper per packet than it would be. */
  readonly deliveredShare: number;
  readonly setUpsPerCpuSecond: number;
  /** How fast one of ramreel's counters rose. */
  ratePerSecond(counter: string): number;
}

function film(): Promise<Clip> {
  return makeClip({ codec: 'mpeg2', container: 'ts', seconds: 60, videoKbps: 3800, size: '640x352' });
}

export async function findMediamtx(): Promise<string | undefined> {
  const command = process.env.MEDIAMTX ?? (await run('sh', '-c', 'command -v mediamtx').catch(() => undefined))?.trim();
  if (command === undefined) console.log('MediaMTX is left out: put `mediamtx` on PATH, or name it in MEDIAMTX.');
  return command;
}

async function startOrigin(lab: Lab, kind: 'origin' | 'live-origin'): Promise<void> {
  const { file, seconds } = await film();
  await startSending(lab.network.origin, [...script(kind), WAN.host(0, 4), file, String(seconds)]);
}

export async function ramreel(lab: Lab, content: 'live' | 'recording', flags: Flags = {}): Promise<Server> {
  await startOrigin(lab, content === 'live' ? 'live-origin' : 'origin');
  const config = await lab.configure({ origins: { content, transport: content === 'live' ? 'udp' : undefined } });
  const daemon = await lab.startDaemon({ config, 'fast-start': 0, ...flags });
  if (content === 'recording') await lab.ramreel('warm', TITLE);
  return { program: daemon.program, url: TITLE };
}

/** It pulls the origin's title, and serves only the protocols that `settings` turn on. */
export async function runMediamtx(lab: Lab, command: string, settings: object): Promise<Program> {
  const others = Object.fromEntries(['rtmp', 'hls', 'webrtc', 'srt'].map((name) => [name, false]));
  const paths = { title: { source: TITLE, rtspTransport: 'udp' } };
  const program = lab.network.gateway.spawn([command, await lab.configure({ ...others, paths, ...settings })]);
  await program.printed(/\[path title\].*(ready|available)/);
  return program;
}

export async function mediamtx(lab: Lab, command: string): Promise<Server> {
  await startOrigin(lab, 'live-origin');
  const program = await runMediamtx(lab, command, { rtspTransports: ['udp', 'tcp'], rtspAddress: `:${PEER_PORT}` });
  return { program, url: rtspUrl(LAN.gateway(4), 'title', PEER_PORT) };
}

/** A rate of zero is no limit. */
export async function nginx(lab: Lab, bytesPerSecond = BYTES_PER_SECOND): Promise<Server> {
  const [root, config] = [lab.directory, join(lab.directory, 'nginx.conf')];
  await copyFile((await film()).file, join(root, 'title'));
  await chmod(root, 0o755);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${root};`);
  const server = `server { listen ${PEER_PORT} backlog=4096; root ${root}; sendfile on; limit_rate ${bytesPerSecond}; }`;
  const http = `http { access_log off; ${folders.join(' ')} ${server} }`;
  const main = `daemon off; master_process off; pid ${root}/pid; events { worker_connections 8192; }`;
  await writeFile(config, `${main} ${http}`);
  const program = lab.network.gateway.spawn(['nginx', '-e', 'stderr', '-c', config]);
  await until('nginx to listen', async () => (await lab.network.gateway.run('ss', '-ltn')).includes(`:${PEER_PORT}`));
  return { program, url: `http://${LAN.gateway(4)}:${PEER_PORT}/title` };
}

/** Returns a function that counts the packets that have reached viewers. Over TCP it counts bytes, in packets' worth. */
export async function counter(lab: Lab, via: Via): Promise<() => Promise<number>> {
  const { viewer } = lab.network;
  if (via === 'udp') return Sink.open(viewer, AUDIENCE).then((sink) => () => sink.datagrams());
  const meter = await Meter.start(viewer, 'prerouting', `tcp sport { 554, ${PEER_PORT} }`);
  return () => meter.read().then(({ bytes, packets }) => (bytes - packets * IP_TCP_BYTES) / PACKET_BYTES);
}

export function crowdOf(
  lab: Lab,
  { url }: Server,
  via: Via,
  spreadSeconds: number,
): (line: string) => Promise<Arrivals> {
  const crowd = lab.network.viewer.spawn([
    ...script(via === 'hls' ? 'hls-crowd' : 'crowd'),
    url,
    `${AUDIENCE.firstPort}`,
    `${spreadSeconds}`,
    via,
  ]);
  return async (line) => JSON.parse(await converse(crowd, line)) as Arrivals;
}

export async function costOf(
  start: (lab: Lab) => Promise<Server>,
  via: Via,
  viewers: number,
  { spreadSeconds = 0, measuredSeconds = MEASURED_SECONDS } = {},
): Promise<Cost> {
  return inLab({}, async (lab) => {
    const server = await start(lab);
    const [count, arrive] = [await counter(lab, via), crowdOf(lab, server, via, spreadSeconds)];
    const read = async (): Promise<Record<'packets' | 'cpu' | 'ms', number>> => ({
      packets: await count(),
      cpu: await cpuSeconds(server.program),
      ms: performance.now(),
    });
    await arrive('1').then(() => sleep(1));
    const empty = await read();
    const { refused } = await arrive(String(viewers - 1));
    const full = await read();
    const before = await sleep(SETTLE_SECONDS).then(read);
    const countsBefore = (await lab.daemons[0]?.status())?.counters;
    const after = await sleep(measuredSeconds).then(read);
    const counts = (await lab.daemons[0]?.status())?.counters;
    if (refused > 0) throw new Error(`${server.program.command.join(' ')} refused ${refused} of ${viewers} viewers`);

    const packets = after.packets - before.packets;
    const secondsPerPacket = (after.cpu - before.cpu) / packets;
    // The media that was sent while the viewers came is not the cost of setting them up.
    const setUpSeconds = full.cpu - empty.cpu - secondsPerPacket * (full.packets - empty.packets);
    return {
      nanosPerPacket: 1e9 * secondsPerPacket,
      deliveredShare: (packets * PACKET_BYTES) / (viewers * BYTES_PER_SECOND * ((after.ms - before.ms) / 1000)),
      setUpsPerCpuSecond: (viewers - 1) / setUpSeconds,
      ratePerSecond: (name) => ((counts?.[name] ?? NaN) - (countsBefore?.[name] ?? NaN)) / measuredSeconds,
    };
  });
}
