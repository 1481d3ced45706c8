// The xdp port, workers, and the refusal of viewers for whom there is no room.
import { readdir, readFile } from 'node:fs/promises';
import tap from 'tap';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { WAN_DEVICE } from '../../lab/network/network.js';
import { numberedProgramme } from '../../lab/origin/numbered.js';
import { sleep, until } from '../../lab/wait.js';
import { isWhole, thinProgramme } from './support/dialects.js';
import { isBetween, isStretchOf } from './support/expect.js';
import { untilIdle, verify, watchUntilCached } from './support/stage.js';
import { story } from './support/story.js';

const film = numberedProgramme(1, 2);
const PACKETS = film.from(0).packets.length;
const SETTINGS = [
  { family: 4, offloads: false, workers: 1 },
  { family: 6, offloads: false, workers: 3 },
  { family: 4, offloads: true, workers: 2 },
] as const;

// No user namespace may load an XDP program.
const isRoot = process.geteuid?.() === 0;
if (!isRoot) tap.comment('The xdp port is tested only as root.');

for (const { family, offloads, workers } of isRoot ? SETTINGS : []) {
  story(
    `the xdp port records and replays: IPv${family}, offloads ${offloads ? 'on' : 'off'}, ${workers} workers`,
    async (t, lab) => {
      const origin = await lab.scriptedOrigin({ film }, family);
      const daemon = await lab.startDaemon({ io: 'xdp', workers, ...(await lab.declaringRecordings()) });
      const capture = offloads ? undefined : await lab.capture('viewer');

      isWhole(t, await lab.viewer().watch(origin.url('film')), film, 'the first viewer');
      const hits = await Promise.all([1, 2, 3].map(() => lab.viewer().watch(origin.url('film'))));
      for (const view of hits) isWhole(t, view, film, 'a later viewer');

      const { io, counters } = await daemon.status();
      t.has(io, { port: 'xdp', why: 'as asked, in copy mode', workers });
      isBetween(t, counters.receivedByXdpPackets! / PACKETS, [0.8, 1], "the fill's packets skipped the kernel's stack");
      t.ok(origin.sentPackets < 1.1 * PACKETS, 'and came once');
      await capture?.stop();
      if (capture)
        t.equal(
          await capture.count('udp && !icmp && !icmpv6 && (ip.checksum.status != 1 || udp.checksum.status != 1)'),
          0,
          'tshark finds no bad checksum',
        );

      const [near, far] = [
        await lab.network.viewer.sockets.udp(LAN.host(0, family)),
        await lab.network.origin.sockets.udp(WAN.host(0, family)),
      ];
      let arrived = false;
      near.on('message', () => (arrived = true));
      far.send('other traffic', near.address().port, near.address().address);
      await t.resolves(until('other UDP to be routed', () => arrived));

      const attached = async () => (await lab.network.gateway.run('ip', 'link', 'show', WAN_DEVICE)).includes('xdp');
      t.ok(await attached());
      await daemon.stop('SIGKILL');
      await t.resolves(until('the program to go with the process', async () => !(await attached())));
    },
    { offloads },
  );
}

story('auto never takes the xdp port, and says why', async (t, lab) => {
  await lab.startDaemon();
  t.match((await lab.ramreel('status')).stdout, /port +packet \(.*xdp must be asked for\)/);
  t.notMatch(await lab.network.gateway.run('ip', 'link'), 'xdp');
});

story('pinned workers serve exact streams while blocks are reused under them, and then sleep', async (t, lab) => {
  const titles = Object.fromEntries([1, 2, 3, 4].map((title) => [title, numberedProgramme(title, 12)]));
  const origin = await lab.scriptedOrigin(titles);
  const daemon = await lab.startDaemon({ workers: 2, cpus: '0', memory: '16M', keep: 0, 'share-window': 0 });

  const views = await Promise.all(Object.keys(titles).map((name) => lab.viewer().watch(origin.url(name))));
  for (const [at, view] of views.entries()) isWhole(t, view, titles[at + 1]!, 'a viewer');
  await untilIdle(daemon);

  const tasks = `/proc/${daemon.program.pid}/task`;
  const ours = async () => {
    const all = await Promise.all((await readdir(tasks)).map((id) => readFile(`${tasks}/${id}/status`, 'utf8')));
    return all
      .filter((text) => /^Name:\tramreel-/.test(text))
      .map((text) => text.match(/Cpus_allowed_list.*|^voluntary.*/gm)!);
  };
  const before = await ours();
  await sleep(1);
  t.same(
    before.map(([cpus]) => cpus),
    Array(2).fill('Cpus_allowed_list:\t0'),
    'both workers are pinned',
  );
  t.same(await ours(), before, 'and none wakes while idle');
});

story('three workers share the viewers of a camera and of a recording, over UDP and TCP', async (t, lab) => {
  const recording = thinProgramme(1, 4);
  const origin = await lab.scriptedOrigin({ film: recording });
  const camera = (await lab.gstreamer({ camera: 'live' })).url('camera');
  const daemon = await lab.startDaemon({ workers: 3 });
  await watchUntilCached(lab, { daemon, url: origin.url('film') });
  const witness = await lab.viewer().open(camera);
  const whole = await witness.play();
  await witness.receive(1);
  await verify(lab, { daemon, url: camera });

  const crowd = (url: string, count: number, seconds?: number) =>
    Promise.all(
      Array.from({ length: count }, (_, at) =>
        lab.viewer(undefined, { via: at % 2 ? 'tcp' : 'udp' }).watch(url, { seconds }),
      ),
    );
  const [live, hits] = await Promise.all([crowd(camera, 15, 3), crowd(origin.url('film'), 6)]);
  await witness.receive(whole.video.mediaSeconds + 1);

  for (const view of live) isStretchOf(t, view, whole, 'a live viewer');
  for (const view of hits) isWhole(t, view, recording, 'a viewer of the recording');
});

story(
  'a queue of connections that cannot be served in time is refused at once, and a short one is served',
  async (t, lab) => {
    const origin = await lab.scriptedOrigin({ film });
    const daemon = await lab.startProxy({ origin: origin.url('') });
    const url = lab.proxyUrl('film');
    const answersAfterStall = async (count: number) => {
      daemon.program.child.kill('SIGSTOP');
      const viewer = lab.viewer();
      const sessions = await Promise.all(Array.from({ length: count }, () => viewer.connect(url)));
      const answers = sessions.map(({ connection }) => connection.send(`DESCRIBE ${url} RTSP/1.0\r\nCSeq: 7\r\n\r\n`));
      await sleep(1.2);
      daemon.program.child.kill('SIGCONT');
      return Promise.all(answers);
    };

    t.same(new Set((await answersAfterStall(20)).map(({ status }) => status)), new Set([200]));
    const answers = await answersAfterStall(200);
    const refusals = answers.filter(({ status }) => status !== 200);
    t.equal(answers.length - refusals.length, 64, 'the last of a long queue are served');
    t.ok(
      refusals.every(({ status, headers }) => status === 503 && headers.cseq === '7' && headers['retry-after'] === '5'),
      'and the others are told when to come back',
    );
  },
);

for (const flags of [{ 'max-viewers': 2 }, { 'max-rate': '1.7M' }] as Record<string, string | number>[]) {
  story(`past ${Object.keys(flags)}, new viewers get 453 and the others play on`, async (t, lab) => {
    const thin = thinProgramme(1, 7);
    const origin = await lab.scriptedOrigin({ film: thin });
    const daemon = await lab.startDaemon({ ...flags, 'fast-start': 0 });

    const watching = Promise.all([1, 2].map(() => lab.viewer().watch(origin.url('film'))));
    await until(
      'both to be under way',
      async () => (await daemon.sessions()).filter((each) => each.positionSeconds > 2.5).length === 2,
    );
    await t.rejects(lab.viewer().watch(origin.url('film')), /453/);

    for (const view of await watching) isWhole(t, view, thin, 'a present viewer');
    await sleep(2.5);
    await t.resolves(
      lab.viewer().watch(origin.url('film'), { seconds: 0.2 }),
      'when they have gone there is room again',
    );
  });
}
