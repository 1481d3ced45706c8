// The whole daemon beside MediaMTX and nginx, each in turn on the router, with the same viewers and the same 4 Mbit/s.
import type { Lab } from '../lab/lab.js';
import type { View } from '../lab/viewer/view.js';
import { type Benchmark, type Figures, percentile } from './support/figures.js';
import { inLab } from './support/labs.js';
import {
  type Cost,
  costOf,
  counter,
  CROWD,
  CROWD_SECONDS,
  crowdOf,
  findMediamtx,
  MEASURED_SECONDS,
  mediamtx,
  nginx,
  ramreel,
  SETTLE_SECONDS,
  TITLE,
} from './support/servers.js';

const VIEWERS = [200, 1000];
/** The viewers of a recording start all over this much of it. */
const SPREAD = { spreadSeconds: 20 };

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
    ['recording, TCP', await costOf(cached, 'tcp', viewers, SPREAD)],
  ] as const) {
    add(name, cost);
    figures.add(`${name}, ${viewers} viewers`, cost.nanosPerPacket / sendfile.nanosPerPacket, "times nginx's", {
      atMost: 2,
    });
  }
  add('recording, UDP', await costOf(cached, 'udp', viewers, SPREAD));
  const ours = await costOf(live, 'udp', viewers);
  add('live, UDP', ours);
  figures.add(`set-ups, ${viewers} viewers`, ours.setUpsPerCpuSecond, 'a CPU second');

  const command = await findMediamtx();
  if (command === undefined) return;
  const theirs = await costOf((lab) => mediamtx(lab, command), 'udp', viewers);
  add('MediaMTX, live, UDP', theirs);
  add('MediaMTX, live, TCP', await costOf((lab) => mediamtx(lab, command), 'tcp', viewers));
  figures.add(
    `live, UDP, ${viewers} viewers`,
    theirs.nanosPerPacket / ours.nanosPerPacket,
    'times cheaper than MediaMTX',
    { atLeast: 8 },
  );
  // The cost of a set-up is what is left after that of streaming, which is not known of a server that falls behind.
  if (theirs.deliveredShare < 0.9) return;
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
