// Multicast IPTV: how soon a channel change shows a picture, and what it costs to receive a hundred channels.
import { once } from 'node:events';
import { HTTP_PORT, type Lab, SERVING_HTTP } from '../lab/lab.js';
import { makeClip } from '../lab/media/clips.js';
import { WAN } from '../lab/network/addresses.js';
import { nowSeconds, sleep } from '../lab/wait.js';
import { cpuSeconds, ownMemoryKib } from './support/cpu.js';
import { type Benchmark, type Figures, mean, percentile, sum, times } from './support/figures.js';
import { inLab } from './support/labs.js';
import { nativeProgram } from './support/native.js';
import { script, startSending } from './support/senders.js';

const [CHANGES, KEY_FRAME_SECONDS] = [50, 4];
const [CHANNELS, WINDOW_SECONDS] = [100, 10];
const RELAY_PORT = HTTP_PORT + 1;
/** The decoder is started this long before the request, as a player is running before its viewer changes channel. */
const WARM_UP_SECONDS = 0.4;
const DECODER =
  'ffmpeg -v quiet -threads 1 -flags low_delay -f mpegts -analyzeduration 1 -fpsprobesize 0 -i - -map 0:v -frames:v 1 -f framemd5 -';

function favourites(lab: Lab, count: number): Promise<string> {
  return lab.configure({
    channels: times(count, (at) => ({ name: `${at}`, source: `rtp://239.1.0.${at}:5000`, favourite: true })),
  });
}

async function firstPictureMs(lab: Lab, url: string): Promise<number> {
  const decoder = lab.network.viewer.spawn(DECODER.split(' '));
  const { stdin, stdout } = decoder.child;
  if (!stdin || !stdout) throw new Error('the decoder has no pipes');
  await sleep(WARM_UP_SECONDS);
  const download = await lab.httpViewer().open(url);
  stdin.on('error', () => undefined).write(download.body);
  download.response.pipe(stdin);
  while (!/^0,/m.test(decoder.stdout)) {
    await Promise.race([once(stdout, 'data'), decoder.output()]);
    if (!decoder.running && !/^0,/m.test(decoder.stdout)) throw new Error('the decoder has shown no picture');
  }
  const ms = 1000 * (nowSeconds() - download.askedAtSeconds);
  download.close();
  await decoder.stop('SIGKILL');
  return ms;
}

async function changes(lab: Lab, figures: Figures): Promise<void> {
  const clip = await makeClip({
    container: 'ts',
    seconds: 100,
    videoKbps: 3800,
    size: '640x352',
    keyFrameSeconds: KEY_FRAME_SECONDS,
  });
  await lab.startDaemon({ ...SERVING_HTTP, config: await favourites(lab, 1) });
  await startSending(lab.network.gateway, [
    ...script('plain-relay'),
    '239.1.0.0',
    '5000',
    WAN.gateway(4),
    `${RELAY_PORT}`,
  ]);
  lab.network.origin.spawn([await nativeProgram('channel_loop'), clip.file, `${clip.seconds}`, '1']);
  await sleep(KEY_FRAME_SECONDS);
  const url = lab.httpUrl('rtp://239.1.0.0:5000');
  const measure = (name: string, from: string, most?: number): Promise<void> =>
    Promise.all(
      times(CHANGES, (at) => sleep(0.8 * at + 0.3 * Math.random()).then(() => firstPictureMs(lab, from))),
    ).then((waits) => {
      figures.add(`${name}, mean`, mean(waits), 'ms to the first picture');
      figures.add(`${name}, 95th percentile`, percentile(waits, 95), 'ms to the first picture', { atMost: most });
    });
  await measure('ramreel', url, 100);
  await measure('a plain relay', url.replace(`${HTTP_PORT}`, `${RELAY_PORT}`));
}

async function lineUp(lab: Lab, figures: Figures): Promise<void> {
  const clip = await makeClip({ codec: 'mpeg2', container: 'ts', seconds: 30, videoKbps: 7800, size: '640x352' });
  const flags = { config: await favourites(lab, CHANNELS), memory: '2G', 'live-window': WINDOW_SECONDS };
  const daemon = await lab.launch(['taskset', '--cpu-list', '0', ...lab.gatewayCommand(flags)], flags);
  const headEnd = [
    'taskset',
    '--cpu-list',
    '1',
    await nativeProgram('channel_loop'),
    clip.file,
    `${clip.seconds}`,
    `${CHANNELS}`,
  ];
  const [cpuBefore, start] = [await cpuSeconds(daemon.program), nowSeconds()];
  const sent = CHANNELS * Number(await lab.network.origin.run(...headEnd));
  const [cpu, seconds] = [(await cpuSeconds(daemon.program)) - cpuBefore, nowSeconds() - start];
  const counts = (await sleep(0.5).then(() => daemon.titles())).flatMap(({ channel }) => channel ?? []);

  const name = `${CHANNELS} channels`;
  figures.add(name, (sent * 1316 * 8) / seconds / CHANNELS / 1e6, 'Mbit/s each', { atLeast: 8 });
  figures.add(name, sent - sum(counts.map(({ packets }) => packets)), 'packets lost', { atMost: 0 });
  figures.add(name, sum(counts.map(({ continuityErrors }) => continuityErrors)), 'continuity errors', { atMost: 0 });
  figures.add(name, (100 * cpu) / seconds, '% of one core');
  figures.add(
    name,
    (await daemon.status()).store.usedBytes / 2 ** 20,
    `MiB of store for windows of ${WINDOW_SECONDS} s`,
  );
  figures.add(name, (await ownMemoryKib(daemon.program)) / 1024, 'MiB beside the store');
}

export const channels: Benchmark = {
  name: 'channels',
  about: 'multicast: channel changes beside a relay that keeps nothing, and 100 channels on one core (about 3 minutes)',
  repeats: 1,
  async run(figures, repeats) {
    for (let repeat = 0; repeat < repeats; repeat++) {
      await inLab({}, (lab) => changes(lab, figures));
      await inLab({}, (lab) => lineUp(lab, figures));
    }
  },
};
