// The whole daemon beside MediaMTX and nginx, each in turn on the router, with the same viewers and the same 4 Mbit/s.
import { chmod, copyFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Lab } from '../lab/lab.js';
import { type Clip, makeClip } from '../lab/media/clips.js';
import { LAN, rtspUrl, WAN } from '../lab/network/addresses.js';
import { type Program, run } from '../lab/program.js';
import type { View } from '../lab/viewer/view.js';
import { sleep, until } from '../lab/wait.js';
import type { Arrivals } from './programs/crowd.js';
import { cpuSeconds } from './support/cpu.js';
import { type Benchmark, type Figures, percentile } from './support/figures.js';
import { inLab } from './support/labs.js';
import { Meter } from './support/meter.js';
import { audienceOf, converse, script, startSending } from './support/senders.js';
import { Sink } from './support/sink.js';

const VIEWERS = [200, 1000];
const [CROWD, CROWD_SECONDS] = [2000, 2];
const AUDIENCE = { ...audienceOf(2 * (CROWD + 200)), address: '192.0.2.0/24', firstPort: 10_000 };
const [SETTLE_SECONDS, MEASURED_SECONDS] = [3, 3];
const [PEER_PORT, PACKET_BYTES, IP_TCP_BYTES] = [8554, 1328, 52];
const BYTES_PER_SECOND = 500_000;
const TITLE = rtspUrl(WAN.host(0, 4), 'title');

type Via = 'udp' | 'tcp' | 'http';

interface Server {
  readonly program: Program;
  readonly url: string;
}

interface Cost {
  readonly nanosPerPacket: number;
  /** How much of the 4 Mbit/s the viewers got. A server that cannot keep up is cheaper per packet than it would be. */
  readonly deliveredShare: number;
  readonly setUpsPerCpuSecond: number;
}

function film(): Promise<Clip> {
  return makeClip({ codec: 'mpeg2', container: 'ts', seconds: 60, videoKbps: 3800, size: '640x352' });
}

async function findMediamtx(): Promise<string | undefined> {
  return process.env.MEDIAMTX ?? (await run('sh', '-c', 'command -v mediamtx').catch(() => undefined))?.trim();
}

async function startOrigin(lab: Lab, kind: 'origin' | 'live-origin'): Promise<void> {
  const { file, seconds } = await film();
  await startSending(lab.network.origin, [...script(kind), WAN.host(0, 4), file, String(seconds)]);
}

async function ramreel(lab: Lab, content: 'live' | 'recording'): Promise<Server> {
  await startOrigin(lab, content === 'live' ? 'live-origin' : 'origin');
  const config = await lab.configure({ origins: { content, transport: content === 'live' ? 'udp' : undefined } });
  const daemon = await lab.startDaemon({ config, 'fast-start': 0 });
  if (content === 'recording') await lab.ramreel('warm', TITLE);
  return { program: daemon.program, url: TITLE };
}

async function mediamtx(lab: Lab, command: string): Promise<Server> {
  await startOrigin(lab, 'live-origin');
  const others = Object.fromEntries(['rtmp', 'hls', 'webrtc', 'srt'].map((name) => [name, false]));
  const paths = { title: { source: TITLE, rtspTransport: 'udp' } };
  const config = await lab.configure({
    ...others,
    rtspTransports: ['udp', 'tcp'],
    rtspAddress: `:${PEER_PORT}`,
    paths,
  });
  const program = lab.network.gateway.spawn([command, config]);
  await program.printed(/\[path title\].*(ready|available)/);
  return { program, url: rtspUrl(LAN.gateway(4), 'title', PEER_PORT) };
}

async function nginx(lab: Lab): Promise<Server> {
  const [root, config] = [lab.directory, join(lab.directory, 'nginx.conf')];
  await copyFile((await film()).file, join(root, 'title'));
  await chmod(root, 0o755);
  const folders = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${root};`);
  const server = `server { listen ${PEER_PORT} backlog=4096; root ${root}; sendfile on; limit_rate ${BYTES_PER_SECOND}; }`;
  const http = `http { access_log off; ${folders.join(' ')} ${server} }`;
  const main = `daemon off; master_process off; pid ${root}/pid; events { worker_connections 8192; }`;
  await writeFile(config, `${main} ${http}`);
  const program = lab.network.gateway.spawn(['nginx', '-e', 'stderr', '-c', config]);
  await until('nginx to listen', async () => (await lab.network.gateway.run('ss', '-ltn')).includes(`:${PEER_PORT}`));
  return { program, url: `http://${LAN.gateway(4)}:${PEER_PORT}/title` };
}

/** Returns a function that counts the packets that have reached viewers. Over TCP it counts bytes, in packets' worth. */
async function counter(lab: Lab, via: Via): Promise<() => Promise<number>> {
  const { viewer } = lab.network;
  if (via === 'udp') return Sink.open(viewer, AUDIENCE).then((sink) => () => sink.datagrams());
  const meter = await Meter.start(viewer, 'prerouting', `tcp sport { 554, ${PEER_PORT} }`);
  return () => meter.read().then(({ bytes, packets }) => (bytes - packets * IP_TCP_BYTES) / PACKET_BYTES);
}

function crowdOf(lab: Lab, { url }: Server, via: Via, spreadSeconds: number): (line: string) => Promise<Arrivals> {
  const crowd = lab.network.viewer.spawn([...script('crowd'), url, `${AUDIENCE.firstPort}`, `${spreadSeconds}`, via]);
  return async (line) => JSON.parse(await converse(crowd, line)) as Arrivals;
}

async function costOf(start: (lab: Lab) => Promise<Server>, via: Via, viewers: number, spread = 0): Promise<Cost> {
  return inLab({}, async (lab) => {
    const server = await start(lab);
    const [count, arrive] = [await counter(lab, via), crowdOf(lab, server, via, spread)];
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
    const after = await sleep(MEASURED_SECONDS).then(read);
    if (refused > 0) throw new Error(`${server.program.command.join(' ')} refused ${refused} of ${viewers} viewers`);

    const packets = after.packets - before.packets;
    const secondsPerPacket = (after.cpu - before.cpu) / packets;
    // The media that was sent while the viewers came is not the cost of setting them up.
    const setUpSeconds = full.cpu - empty.cpu - secondsPerPacket * (full.packets - empty.packets);
    return {
      nanosPerPacket: 1e9 * secondsPerPacket,
      deliveredShare: (packets * PACKET_BYTES) / (viewers * BYTES_PER_SECOND * ((after.ms - before.ms) / 1000)),
      setUpsPerCpuSecond: (viewers - 1) / setUpSeconds,
    };
  });
}

async function compareAt(viewers: number, figures: Figures): Promise<void> {
  const add = (name: string, { nanosPerPacket, deliveredShare }: Cost): void => {
    figures.add(`${name}, ${viewers} viewers`, nanosPerPacket, 'ns a packet');
    figures.add(`${name}, ${viewers} viewers`, 100 * deliveredShare, '% of 4 Mbit/s delivered');
  };
  const [live, cached] = [(lab: Lab) => ramreel(lab, 'live'), (lab: Lab) => ramreel(lab, 'recording')];
  const sendfile = await costOf(nginx, 'http', viewers);
  add('nginx', sendfile);
  for (const [name, cost] of [
    ['live, TCP', await costOf(live, 'tcp', viewers)],
    ['recording, TCP', await costOf(cached, 'tcp', viewers, 20)],
  ] as const) {
    add(name, cost);
    figures.add(`${name}, ${viewers} viewers`, cost.nanosPerPacket / sendfile.nanosPerPacket, "times nginx's", {
      atMost: 2,
    });
  }
  add('recording, UDP', await costOf(cached, 'udp', viewers, 20));
  const ours = await costOf(live, 'udp', viewers);
  add('live, UDP', ours);
  figures.add(`set-ups, ${viewers} viewers`, ours.setUpsPerCpuSecond, 'a CPU second');

  const command = await findMediamtx();
  if (command === undefined)
    return console.log('MediaMTX is left out: put `mediamtx` on PATH, or name it in MEDIAMTX.');
  const theirs = await costOf((lab) => mediamtx(lab, command), 'udp', viewers);
  add('MediaMTX, live, UDP', theirs);
  add('MediaMTX, live, TCP', await costOf((lab) => mediamtx(lab, command), 'tcp', viewers));
  figures.add(
    `live, UDP, ${viewers} viewers`,
    theirs.nanosPerPacket / ours.nanosPerPacket,
    'times cheaper than MediaMTX',
    { atLeast: 8 },
  );
  figures.add(`MediaMTX's set-ups, ${viewers} viewers`, theirs.setUpsPerCpuSecond, 'a CPU second');
  figures.add(`set-ups, ${viewers} viewers`, ours.setUpsPerCpuSecond / theirs.setUpsPerCpuSecond, "times MediaMTX's", {
    atLeast: 1,
  });
}

/** How much later than the quickest of these packets the others came. */
function latenessMs(packets: View['video']['packets'], { video }: View): number {
  const delays = packets.map(
    ({ arrivedAtSeconds, timestamp }) => 1000 * (arrivedAtSeconds - video.secondsAt(timestamp)),
  );
  return percentile(delays, 99) - Math.min(...delays);
}

/** The delay of a viewer in a crowd. The source sends its packets evenly. */
async function gathering(lab: Lab, figures: Figures): Promise<void> {
  const server = await ramreel(lab, 'live');
  await counter(lab, 'udp');
  await crowdOf(lab, server, 'udp', 0)('200');
  const view = await lab.viewer().watch(TITLE, { seconds: SETTLE_SECONDS + MEASURED_SECONDS });
  const settled = view.video.packets.filter(({ timestamp }) => view.video.secondsAt(timestamp) > SETTLE_SECONDS);
  figures.add('gathering, 99th percentile', latenessMs(settled, view), 'ms of delay', {
    atMost: 40,
  });
}

async function rush(lab: Lab, figures: Figures): Promise<void> {
  const server = await ramreel(lab, 'recording');
  await counter(lab, 'udp');
  const arrive = crowdOf(lab, server, 'udp', 20);
  await arrive('200');
  const present = await lab.viewer().open(TITLE);
  const view = await present.play({ from: 0 });
  await present.receive(1);
  const { refused, timedOut, longestWaitSeconds } = await arrive(`${CROWD} ${CROWD_SECONDS}`);
  await present.receive(view.video.mediaSeconds + 1);
  const name = `${CROWD} viewers in ${CROWD_SECONDS} s`;
  figures.add(name, refused, 'refused');
  figures.add(name, timedOut, 'waited over 5 s', { atMost: 0 });
  figures.add(name, longestWaitSeconds, 's at the longest');
  figures.add(`${name}, one who was playing`, latenessMs(view.video.packets, view), 'ms late, 99th percentile', {
    atMost: 100,
  });
  figures.add(`${name}, one who was playing`, view.video.sequenceBreaks, 'gaps', { atMost: 0 });
}

export const peers: Benchmark = {
  name: 'peers',
  about: 'live and cached video over UDP and TCP, and set-ups, beside MediaMTX and nginx (about 4 minutes)',
  repeats: 1,
  async run(figures, repeats) {
    for (let repeat = 0; repeat < repeats; repeat++) {
      for (const viewers of VIEWERS) await compareAt(viewers, figures);
      await inLab({}, (lab) => gathering(lab, figures));
      await inLab({}, (lab) => rush(lab, figures));
    }
  },
};
