// What an upgrade costs a crowd. Some of its viewers note when each packet comes.
import type { Lab } from '../lab/lab.js';
import { makeClip } from '../lab/media/clips.js';
import { WAN } from '../lab/network/addresses.js';
import type { TrackView } from '../lab/viewer/view.js';
import { nowSeconds, sleep } from '../lab/wait.js';
import { type Benchmark, type Figures, sum, times } from './support/figures.js';
import { inLab } from './support/labs.js';
import { audienceOf, converse, script, startSending } from './support/senders.js';
import { Sink } from './support/sink.js';
import { fillStore } from './support/store.js';

const [VIEWERS, WATCHED] = [1000, 8];
const STORE_BYTES = 4 * 2 ** 30;
const AUDIENCE = { ...audienceOf(2 * VIEWERS), address: '192.0.2.0/24', firstPort: 10_000 };
const QUIET_SECONDS = 1.5;

function longestGapMs(tracks: TrackView[], fromSeconds: number, toSeconds: number): number {
  const gaps = tracks.flatMap(({ packets }) =>
    packets.flatMap(({ arrivedAtSeconds: at }, index) =>
      at > fromSeconds && at <= toSeconds ? at - (packets[index - 1]?.arrivedAtSeconds ?? at) : [],
    ),
  );
  return 1000 * gaps.reduce((a, b) => Math.max(a, b));
}

async function measure(lab: Lab, figures: Figures, repeats: number): Promise<void> {
  const clip = await makeClip({ codec: 'mpeg2', container: 'ts', seconds: 60, videoKbps: 3800, size: '640x352' });
  await startSending(lab.network.origin, [...script('origin'), WAN.host(0, 4), clip.file, String(clip.seconds)]);
  const daemon = await lab.startDaemon({ memory: STORE_BYTES, 'fast-start': 0, policy: 'lru' });
  const url = await fillStore(daemon);
  await Sink.open(lab.network.viewer, AUDIENCE);
  const crowd = lab.network.viewer.spawn([...script('crowd'), url, String(AUDIENCE.firstPort), '10', 'udp']);
  await converse(crowd, String(VIEWERS - WATCHED));
  const tracks = await Promise.all(
    times(WATCHED, async (at) => (await (await lab.viewer().open(url)).play({ from: at })).video),
  );

  for (let repeat = 0; repeat < repeats; repeat++) {
    const quietFrom = await sleep(QUIET_SECONDS).then(nowSeconds);
    const start = await sleep(QUIET_SECONDS).then(nowSeconds);
    const { keptSessions } = await daemon.upgrade();
    figures.add('the command takes', nowSeconds() - start, 's');
    const end = await sleep(0.5).then(nowSeconds);
    const usualMs = longestGapMs(tracks, quietFrom, start);
    figures.add('sessions kept', keptSessions, `of ${VIEWERS}`, { atLeast: VIEWERS });
    figures.add('the longest gap, with no upgrade', usualMs, 'ms');
    figures.add('the longest gap, with one', longestGapMs(tracks, start, end) - usualMs, 'ms more', { atMost: 100 });
  }
  figures.add('lost or repeated', sum(tracks.map(({ sequenceBreaks }) => sequenceBreaks)), 'packets', { atMost: 0 });
}

export const upgrade: Benchmark = {
  name: 'upgrade',
  about: 'the gap that an upgrade leaves in the streams of 1,000 viewers, with a full 4 GiB store (about a minute)',
  repeats: 5,
  run: (figures, repeats) => inLab({}, (lab) => measure(lab, figures, Math.min(repeats, 5))),
};
