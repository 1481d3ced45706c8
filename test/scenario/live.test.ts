// One pull from a camera serves all its viewers, and a window behind it serves pause and rewind.
import type { Flags, Lab } from '../../lab/lab.js';
import { framesOf } from '../../lab/media/key-frames.js';
import { GROUP_SECONDS, labelOf, numberedProgramme } from '../../lab/origin/numbered.js';
import { altered, asCamera } from '../../lab/origin/programme.js';
import { sleep } from '../../lab/wait.js';
import { faultsOf } from './differential/origin.js';
import { startSeconds, wireBytes } from './support/compare.js';
import { cameFromOrigin, isBetween, isStretchOf, joined } from './support/expect.js';
import { untilIdle, verify } from './support/stage.js';
import { story } from './support/story.js';

async function camera(lab: Lab, flags?: Flags) {
  const url = (await lab.gstreamer({ camera: 'live' })).url('camera');
  return { url, daemon: await lab.startDaemon(flags) };
}

/** A viewer who watches throughout. A camera has no direct play to compare others with, so this one stands in. */
async function witness(lab: Lab, url: string) {
  const session = await lab.viewer().open(url);
  const view = await session.play();
  await session.receive(1);
  const catchUp = () => session.receive(view.video.mediaSeconds + 1);
  return { session, view, catchUp };
}

story('three live viewers cost one pull, and each starts at a recent key frame', async (t, lab) => {
  const { url, daemon } = await camera(lab);

  const { result, originBytes } = await lab.measure(async () => {
    const first = await witness(lab, url);
    await verify(lab, { daemon, url });
    const join = async (atSeconds: number) => {
      await first.session.receive(atSeconds);
      const session = await lab.viewer().open(url);
      const liveSeconds = first.view.video.mediaSeconds;
      const view = await session.play({ from: 0 });
      await session.receive(4);
      await session.teardown();
      return { view, liveSeconds };
    };
    const others = await Promise.all([join(2.4), join(3.6)]);
    t.has(await daemon.title(url), { live: true, complete: false }, 'the title is known to be live');
    await first.catchUp();
    return { whole: first.view, others };
  });

  isBetween(t, originBytes / wireBytes(result.whole), [0.95, 1.3], 'pulls sent by the origin');
  for (const { view, liveSeconds } of result.others) {
    t.ok(framesOf(view.video.packets, 'h264')[0]?.key, 'a late viewer starts with a key frame');
    isBetween(t, liveSeconds - startSeconds(view.video, result.whole.video), [-1, 1.2], 'the latest one');
    isStretchOf(t, view, result.whole, 'a late viewer');
  }
});

story('old video is never shown as current', async (t, lab) => {
  const { url, daemon } = await camera(lab, { 'live-window': 30 });
  await lab.viewer().watch(url, { seconds: 4 });
  await untilIdle(daemon);
  await sleep(2);

  const later = await lab.measure(() => lab.viewer().watch(url, { seconds: 3 }));

  cameFromOrigin(t, later, 'a later viewer');
});

story('a live viewer pauses, goes on with nothing lost, and rewinds', async (t, lab) => {
  const { url } = await camera(lab, { 'live-window': 30 });
  const other = await witness(lab, url);
  const session = await lab.viewer().open(url);

  const before = await session.play();
  await session.receive(3);
  await session.pause();
  await sleep(3);
  const after = await session.play();
  await session.receive(2);
  await session.pause();
  const again = await session.play({ from: (before.range.from ?? 0) + 1.5 });
  await session.receive(2);
  await session.pause();
  await other.catchUp();

  isStretchOf(t, joined([before, after]), other.view, 'across the pause, the viewer');
  isStretchOf(t, again, other.view, 'after the rewind, the viewer');
  const sinceJoining = startSeconds(again.video, other.view.video) - startSeconds(before.video, other.view.video);
  isBetween(t, sinceJoining, [0, 2.5], 'which goes back to what it saw before');
  t.equal(other.view.video.sequenceBreaks, 0, 'the other viewer notices nothing');
});

story('a viewer who pauses for longer than the window skips ahead to a key frame', async (t, lab) => {
  const windowSeconds = 2;
  const { url } = await camera(lab, { 'live-window': windowSeconds });
  const other = await witness(lab, url);
  const session = await lab.viewer().open(url);
  await session.play();
  await session.receive(1);
  await session.pause();

  await sleep(5 * windowSeconds);
  const liveSeconds = other.view.video.mediaSeconds;
  const after = await session.play();
  await session.receive(2);
  await session.pause();
  await other.catchUp();

  t.ok(framesOf(after.video.packets, 'h264')[0]?.key, 'play goes on with a key frame');
  const behindSeconds = liveSeconds - startSeconds(after.video, other.view.video);
  isBetween(t, behindSeconds, [-1.5, windowSeconds + 3], 'from about the window');
  t.equal(other.view.video.sequenceBreaks, 0, 'the other viewer notices nothing');
});

story('a viewer who joins a camera gets none of the sound that it sent before falling silent', async (t, lab) => {
  const film = altered(numberedProgramme(1, 30, 2), (packet) =>
    packet.track === 1 && packet.atSeconds > 3 ? [] : [packet],
  );
  const daemon = await lab.startDaemon();
  const origin = await lab.scriptedOrigin({ camera: asCamera(film) });
  origin.faults = faultsOf({ camera: true });
  const url = origin.url('camera');
  const first = await witness(lab, url);
  await verify(lab, { daemon, url });
  await first.session.receive(5);

  const joiner = await lab.viewer().watch(url, { seconds: 1 });

  t.ok(first.view.tracks[1]!.packets.length > 0, 'the first viewer has had sound');
  t.equal(joiner.tracks[1]!.packets.length, 0, 'and the later one none');
});

story(
  'a camera that states a length is not shared as a recording with a viewer who came just after',
  async (t, lab) => {
    await lab.startDaemon();
    const film = numberedProgramme(1, 30, 2);
    let latestKeySeconds = 0;
    const origin = await lab.scriptedOrigin({ camera: { ...film, from: () => film.from(latestKeySeconds) } });
    origin.faults = faultsOf({ camera: true, mislabelled: true });
    const [first, second] = await Promise.all(
      [lab.viewer(), lab.viewer()].map((each) => each.open(origin.url('camera'))),
    );

    await first!.play({ from: 0 });
    await first!.receive(GROUP_SECONDS);
    latestKeySeconds = GROUP_SECONDS;
    const view = await second!.play({ from: 0 });
    await second!.receive(3);

    const steering = origin.requests.map(({ method }) => method).filter((method) => !/DESCRIBE|SETUP/.test(method));
    t.same(steering, ['PLAY', 'PLAY'], 'each keeps its own stream');
    t.equal(labelOf(view.video.first.payload).seconds, GROUP_SECONDS, 'and the second began a key frame later');
  },
);
