// Viewers on HTTP: one Transport Stream beside nginx, and HLS beside MediaMTX.
import { type Lab, SERVING_HTTP } from '../lab/lab.js';
import { type Clip, FRAMES_PER_SECOND, makeClip } from '../lab/media/clips.js';
import { LAN } from '../lab/network/addresses.js';
import type { Benchmark, Figures } from './support/figures.js';
import {
  type Cost,
  costOf,
  findMediamtx,
  nginx,
  PEER_PORT,
  ramreel,
  runMediamtx,
  type Server,
  TITLE,
} from './support/servers.js';

const VIEWERS = 200;
/** Long enough to even out whole segments, and the bursts of readers who set their own pace. */
const MEASURE = { measuredSeconds: 12 };
const FLAGS = { ...SERVING_HTTP, http: `0.0.0.0:${PEER_PORT}` };
const BASE = `http://${LAN.gateway(4)}:${PEER_PORT}`;
const PATH = TITLE.replace('rtsp://', '/rtsp/');

function camera(): Promise<Clip> {
  return makeClip({ seconds: 60, videoKbps: 3800, size: '640x352' });
}

/** GStreamer's file stands for a camera that sends H.264 and AAC over RTP. */
async function remuxing(lab: Lab, prefix: string): Promise<Server> {
  await lab.gstreamer({ title: await camera() });
  const daemon = await lab.startDaemon({ ...FLAGS, config: await lab.configure({ origins: { content: 'live' } }) });
  return { program: daemon.program, url: BASE + prefix + PATH };
}

async function mediamtxHls(lab: Lab, command: string): Promise<Server> {
  await lab.gstreamer({ title: await camera() });
  const hls = { hls: true, hlsAddress: `:${PEER_PORT}`, hlsVariant: 'mpegts', hlsAlwaysRemux: true, rtsp: false };
  return { program: await runMediamtx(lab, command, hls), url: `${BASE}/title/index.m3u8` };
}

async function compare(figures: Figures): Promise<void> {
  const add = (name: string, cost: Cost): number => {
    figures.add(name, cost.nanosPerPacket, 'ns a packet');
    figures.add(name, 100 * cost.deliveredShare, '% of 4 Mbit/s delivered');
    return cost.nanosPerPacket;
  };
  const overHttp =
    (content: 'live' | 'recording') =>
    async (lab: Lab): Promise<Server> => ({ ...(await ramreel(lab, content, FLAGS)), url: BASE + PATH });

  const limited = add('nginx, at its own pace', await costOf(nginx, 'http', VIEWERS, MEASURE));
  const live = add('live TS', await costOf(overHttp('live'), 'http', VIEWERS, MEASURE));
  figures.add('live TS', live / limited, "times nginx's", { atMost: 2 });
  const unlimited = add(
    "nginx, at its readers' pace",
    await costOf((lab) => nginx(lab, 0), 'paced-http', VIEWERS, MEASURE),
  );
  const recorded = add('recorded TS', await costOf(overHttp('recording'), 'paced-http', VIEWERS, MEASURE));
  figures.add('recorded TS', recorded / unlimited, "times nginx's", { atMost: 2 });

  const remuxed = await costOf((lab) => remuxing(lab, ''), 'http', VIEWERS, MEASURE);
  add('live H.264 as TS', remuxed);
  figures.add('live H.264 as TS', remuxed.ratePerSecond('remuxedPictures') / FRAMES_PER_SECOND, 'remuxes a picture', {
    atMost: 1.2,
  });
  const hls = await costOf((lab) => remuxing(lab, '/hls'), 'hls', VIEWERS, MEASURE);
  add('live H.264 as HLS', hls);
  figures.add('live H.264 as HLS', hls.ratePerSecond('cutSegments'), 'cuts a segment', { atMost: 1.2 });

  const command = await findMediamtx();
  if (command === undefined) return;
  const theirs = add(
    'MediaMTX, live H.264 as HLS',
    await costOf((lab) => mediamtxHls(lab, command), 'hls', VIEWERS, MEASURE),
  );
  figures.add('live H.264 as HLS', hls.nanosPerPacket / theirs, "times MediaMTX's", { atMost: 1 });
}

export const http: Benchmark = {
  name: 'http',
  about: '200 viewers on HTTP: a Transport Stream beside nginx, and HLS beside MediaMTX (about 3 minutes)',
  repeats: 1,
  async run(figures, repeats) {
    for (let repeat = 0; repeat < repeats; repeat++) await compare(figures);
  },
};
