/** Taniguchi, section 4.2, five times as fast. */
import { joinAsGateway, type Site, startEtcd, startGateways, untilAllMeet } from '../../lab/cluster.js';
import type { Flags, Lab } from '../../lab/lab.js';
import { numberedProgramme } from '../../lab/origin/numbered.js';
import type { View } from '../../lab/viewer/view.js';
import { sleep } from '../../lab/wait.js';
import type { Benchmark, Figures } from '../support/figures.js';
import { inLab, sideBySide } from '../support/labs.js';
import { KBPS, watch } from '../support/trace.js';

const [BLOCKS, BLOCK_SECONDS] = [20, 2];
const BLOCK_BYTES = (BLOCK_SECONDS * KBPS * 1000) / 8;
const VIDEO_PACKETS = BLOCKS * BLOCK_SECONDS * 25 * 2;
/** The paper's 3 s, at this speed. */
const PLAY_OUT_SECONDS = 0.6;

/** His proxies order one block at a time, while the one before it plays. */
const ARMS: Record<string, Flags> = {
  'a block at a time': { borrow: BLOCK_SECONDS },
  'the defaults': {},
  'no prefetch': { prefetch: 0 },
};

/** The play-out delay that would have avoided every freeze. */
function lateness({ video }: View): number {
  const start = video.first.arrivedAtSeconds;
  return Math.max(...video.packets.map((each) => each.arrivedAtSeconds - start - video.secondsAt(each.timestamp)));
}

/** Tables 2 and 3. With no prefetch, and in this order, neither node borrows more than they give it. */
async function stock([one, two]: readonly [Site, Site], url: string): Promise<void> {
  await one.lab.viewer().watch(url, { seconds: 3 * BLOCK_SECONDS });
  await two.lab.viewer().watch(url, { seconds: 6 * BLOCK_SECONDS });
  await one.lab.viewer().watch(url, { from: 10 * BLOCK_SECONDS });
  const thin = { Bandwidth: String(0.1 * KBPS * 1000) };
  await one.lab.viewer().watch(url, { from: 3 * BLOCK_SECONDS, seconds: 3 * BLOCK_SECONDS, headers: thin });
}

async function restart({ lab, daemon }: Site, number: number, flags: Flags): Promise<Site> {
  await daemon.stop();
  return { lab, daemon: await joinAsGateway(lab, number, { 'fast-start': 0, ...flags }) };
}

async function experiment(lab: Lab, figures: Figures, arm: string, flags: Flags): Promise<void> {
  const origin = await lab.scriptedOrigin({ film: numberedProgramme(1, BLOCKS * BLOCK_SECONDS, 2) });
  const url = origin.url('film');
  await startEtcd(lab);
  const sites = (await startGateways(lab, 2, { 'fast-start': 0, prefetch: 0 })) as [Site, Site];
  await stock(sites, url);
  const [one, two] = await Promise.all([restart(sites[0], 1, flags), restart(sites[1], 2, flags)]);
  await untilAllMeet([one.daemon, two.daemon]);
  const limit = (times: number): Promise<unknown> =>
    one.lab.network.gateway.script([
      `tc qdisc replace dev wan0 root tbf rate ${times * KBPS}kbit burst 8kb latency 100ms`,
    ]);

  const play = async (
    proxy: number,
    { lab: site, daemon }: Site,
    paper: { origin: string; sibling: string; from: string },
  ): Promise<void> => {
    const name = `${arm}, proxy ${proxy}`;
    const [before, asked] = [(await daemon.status()).counters, origin.requests.length];
    const view = await watch(site, url);
    const after = (await daemon.status()).counters;
    const blocks = (counter: string): number => ((after[counter] ?? 0) - (before[counter] ?? 0)) / BLOCK_BYTES;
    // A play from the start only checks the viewer.
    const turns = origin.requests
      .slice(asked)
      .map(({ method, range }) => (method === 'PLAY' && range ? parseFloat(range.slice('npt='.length)) : 0))
      .filter((seconds) => seconds > 0);
    figures.add(`${name}, from its sibling`, blocks('fromSiblingsBytes'), 'blocks', { paper: paper.sibling });
    figures.add(`${name}, from the origin`, blocks('receivedBytes'), 'blocks', { paper: paper.origin });
    figures.add(`${name}, turns to the origin`, turns.length, 'times', { paper: '1' });
    if (turns[0] !== undefined)
      figures.add(`${name}, first at`, 1 + turns[0] / BLOCK_SECONDS, 'block', { paper: paper.from });
    figures.add(`${name}, breaks in its viewer's stream`, view.video.sequenceBreaks, 'breaks', { atMost: 0 });
    figures.add(`${name}, video received`, (100 * view.video.packets.length) / VIDEO_PACKETS, '%', { atLeast: 100 });
    figures.add(`${name}, play-out delay needed`, lateness(view), 's', { atMost: PLAY_OUT_SECONDS });
  };
  await play(1, one, { sibling: '3', origin: '4', from: '7' });
  await limit(2);
  const narrowing = sleep(6 * BLOCK_SECONDS).then(() => limit(0.7));
  await Promise.all([play(2, two, { sibling: '3', origin: '11', from: '9' }), narrowing]);
}

export const cooperation: Benchmark = {
  name: 'cooperation',
  about: "Taniguchi's two proxies: where each block comes from (about 2 minutes)",
  repeats: 1,
  async run(figures, repeats) {
    for (let round = 0; round < repeats; round++)
      await sideBySide(Object.entries(ARMS).map((arm) => inLab({}, (lab) => experiment(lab, figures, ...arm))));
  },
};
