// The gateway finds a link's rate by itself, and gives full quality back when the link returns.
import { makeClip } from '../../lab/media/clips.js';
import { picturesOf } from '../../lab/media/ffmpeg.js';
import { narrowLan, widenLan } from '../../lab/network/bottleneck.js';
import { labelOf, numberedProgramme } from '../../lab/origin/numbered.js';
import { until } from '../../lab/wait.js';
import { isBetween, isUnbroken } from './support/expect.js';
import { story } from './support/story.js';

story('a viewer on TCP behind a narrow link is thinned, and later is not', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: numberedProgramme(1, 90, 6) });
  const daemon = await lab.startDaemon();
  const shown = async () => (await daemon.sessions())[0]!;
  await narrowLan(lab.network, 1e6);
  const session = await lab.viewer(undefined, { via: 'tcp' }).open(origin.url('film'));
  const view = await session.play({ from: 0 });

  await until('frames to be dropped', async () => (await shown()).droppedShare! > 0.2);
  isBetween(t, (await shown()).targetBitsPerSecond!, [0.5e6, 1.3e6], 'the target is near the link');
  await widenLan(lab.network);
  await until('the target to be lifted', async () => (await shown()).targetBitsPerSecond === undefined, 45);
  await session.teardown();

  isUnbroken(t, view, 'the viewer');
  const [video = [], audio = []] = view.tracks.map(({ payloads }) => payloads.map(labelOf));
  const jumps = video.filter(({ index }, at) => at > 0 && index !== video[at - 1]!.index + 1);
  t.ok(jumps.length > 0 && jumps.every(({ startsKeyFrame }) => startsKeyFrame), 'after each drop comes a key frame');
  t.ok(jumps.at(-1)!.seconds < video.at(-1)!.seconds - 2, 'the end has every frame');
  t.equal(audio.at(-1)!.index, audio.length - 1, 'and no sound is missing');
});

story("TFRC follows ffmpeg's reports down, and up again", async (t, lab) => {
  const clip = await makeClip({ seconds: 30, videoKbps: 1500, codec: 'mpeg4', audio: 'none' });
  const origin = await lab.gstreamer({ film: clip });
  const daemon = await lab.startDaemon({ tfrc: '' });
  const shown = async () => (await daemon.sessions())[0];
  await narrowLan(lab.network, 1e6);
  const playing = lab.ffmpeg(origin.url('film'));

  const thinned = await until('frames to be dropped', () => shown().then((each) => each?.droppedShare && each));
  isBetween(t, thinned.targetBitsPerSecond!, [1, 1.5e6], 'the target is below the title');
  isBetween(t, thinned.roundTripSeconds!, [0, 1], 'a round trip is shown');
  isBetween(t, thinned.lostShare!, [0, 0.9], 'and the loss');
  await widenLan(lab.network);
  const [{ pictures }, originals] = [await playing, await picturesOf(clip.file)];
  t.ok(pictures.join().includes(originals.slice(-25, -5).join()), 'the last second is whole');
});
