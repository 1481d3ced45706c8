// The lab's own promises, on which the other stories lean. No daemon runs here.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { makeClip } from '../../lab/media/clips.js';
import { recordedProgramme } from '../../lab/origin/programme.js';
import { transportStreamProgramme } from '../../lab/origin/transport-stream.js';
import { Program, typescript } from '../../lab/program.js';
import { until } from '../../lab/wait.js';
import { isStretchOf, playsAs, startsAtKeyFrame } from './support/expect.js';
import { directPlay } from './support/stage.js';
import { story } from './support/story.js';

story('the scripted origin replays what GStreamer sent, and seeks in it', async (t, lab) => {
  const direct = await directPlay(await makeClip({ seconds: 3 }));
  const url = (await lab.scriptedOrigin({ film: recordedProgramme(direct) })).url('film');

  const [whole, sought] = await Promise.all([lab.viewer().watch(url), lab.viewer().watch(url, { from: 1.5 })]);

  playsAs(t, whole, direct, 'a viewer');
  startsAtKeyFrame(t, sought, direct, { from: 1.5, codec: 'h264' });
  isStretchOf(t, sought, direct, 'a viewer who seeks');
});

story('after a seek, the same transport stream comes in other datagrams', async (t) => {
  const programme = await transportStreamProgramme(await makeClip({ container: 'ts' }));
  const payloadsFrom = (seconds: number) => programme.from(seconds).packets.map(({ payload }) => payload);
  const whole = payloadsFrom(0);
  const seeks = [1, 2, 3, 4].map(payloadsFrom);

  t.ok(seeks.every((payloads) => Buffer.concat(whole).includes(Buffer.concat(payloads))));
  t.ok(seeks.some(([first]) => !whole.some((payload) => payload.equals(first!))));
});

story("tshark does see a wrong checksum: with offloads on, veth leaves UDP's unfinished", async (t, lab) => {
  const origin = await lab.gstreamer({ film: await makeClip({ seconds: 3 }) });
  const capture = await lab.capture('viewer');
  await lab.viewer().watch(origin.url('film'), { seconds: 1 });
  await capture.stop();

  t.ok((await capture.count('rtp && udp.checksum.status != 1')) > 0);
});

story('a lab whose owner is killed leaves no process and no file', async (t) => {
  const owner = new Program(typescript(fileURLToPath(new URL('support/idle-lab.ts', import.meta.url))));
  await owner.printed(/\n/);
  const { directory, pids } = JSON.parse(owner.stdout) as { directory: string; pids: number[] };
  // In a container with no init, an orphan stays a zombie, which holds no namespace.
  const alive = (pid: number) => existsSync(`/proc/${pid}/ns/net`);
  t.ok(existsSync(directory) && pids.every(alive), 'they are there while it lives');

  await owner.stop('SIGKILL');

  await t.resolves(until('all to go', () => !existsSync(directory) && !pids.some(alive)));
});
