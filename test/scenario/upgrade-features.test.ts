// Each further thing that a daemon may be doing when it is upgraded.
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ETCD_ADDRESS, type Site, startEtcd, startGateways } from '../../lab/cluster.js';
import { type Daemon, ramreelCommand } from '../../lab/daemon.js';
import { Box, select } from '../../lab/dsmcc/box.js';
import { serveFiles } from '../../lab/dsmcc/server.js';
import { makeClip } from '../../lab/media/clips.js';
import { picturesOf } from '../../lab/media/ffmpeg.js';
import { LAN } from '../../lab/network/addresses.js';
import { sleep, until } from '../../lab/wait.js';
import { answerChallenges, parseChallenges } from '../../src/protocol/rtsp/authorization.js';
import { makeCertificate } from './support/certificates.js';
import { isWhole, thinProgramme } from './support/dialects.js';
import { film, sameBytes, serverAt } from './support/dsmcc.js';
import { hasPayloadsOf, isBetween } from './support/expect.js';
import { transportStreamFilm, untilCached, watchUntilCached } from './support/stage.js';
import { story } from './support/story.js';
import { upgradingDuring } from './support/upgrades.js';

const untilPlaying = (daemon: Daemon, count: number) =>
  until(
    `${count} to play`,
    async () => (await daemon.sessions()).filter(({ state }) => state === 'playing').length >= count,
  );

story('DSM-CC: a miss, a hit and a viewer who has only selected', async (t, lab) => {
  const { file, bytes } = await film('ps', { seconds: 5 });
  const [daemon] = await Promise.all([lab.startDaemon(), serveFiles(lab, serverAt(), [file, file])]);
  const box = () => Box.open(lab, serverAt());
  await (await box()).watch(1);
  const waiting = await box();
  await waiting.ask(select(1));

  const plays = Promise.all([1, 2].map(async (id) => (await box()).watch(id)));
  await untilPlaying(daemon, 2);
  for (const stream of await upgradingDuring(t, daemon, plays)) sameBytes(t, stream, bytes, 'a box gets the file');

  const later = await lab.measure(async () => Promise.all([waiting.playOut(), (await box()).watch(2)]));
  for (const stream of later.result) sameBytes(t, stream, bytes, 'and so does one that plays later');
  isBetween(t, later.originBytes / bytes.length, [0, 0.1], 'from the cache');
});

story('a multicast group, an HTTP tunnel and a viewer who signs with Digest', async (t, lab) => {
  const clip = await makeClip({ seconds: 6 });
  const auth = { scheme: 'Digest', user: 'ann', password: 'secret' } as const;
  const origin = await lab.gstreamer({ group: clip, tunnel: clip, signed: clip }, { auth });
  const daemon = await lab.startDaemon({ multicast: '239.255.42.0/24', batch: 3 });
  const url = (name: string) => origin.url(name).replace('//', '//ann:secret@');

  const plays = Promise.all([
    lab.ffmpeg(url('group'), 'udp_multicast'),
    lab.ffmpeg(url('group'), 'udp_multicast'),
    lab.ffmpeg(url('tunnel'), 'http'),
    lab.ffmpeg(url('signed'), 'tcp'),
  ]);
  await until('the group to play', async () =>
    (await daemon.sessions()).some((each) => each.url.includes('group') && each.state === 'playing'),
  );
  const screenings = await upgradingDuring(t, daemon, plays);

  for (const { pictures } of screenings) t.same(pictures, await picturesOf(clip.file));
});

story('fast forward and a thinned play send what they would have sent', async (t, lab) => {
  const stage = await transportStreamFilm(lab, { clip: { seconds: 8 } });
  await watchUntilCached(lab, stage);
  const plays = () =>
    Promise.all([
      lab.viewer().watch(stage.url, { scale: 2 }),
      lab.viewer().watch(stage.url, { headers: { Bandwidth: '400000' } }),
    ]);
  const undisturbed = await plays();
  isBetween(t, undisturbed[1].payloadBytes / stage.file.length, [0.1, 0.9], 'frames are dropped');

  const playing = plays();
  await untilPlaying(stage.daemon, 2);
  const views = await upgradingDuring(t, stage.daemon, playing);

  for (const [at, view] of views.entries())
    hasPayloadsOf(t, view, undisturbed[at]!, ['fast forward', 'the thinned play'][at]!);
});

story(
  'a proxy takes new listeners, keeps its disk tier and pins, and closes and counts a viewer on TLS',
  async (t, lab) => {
    const [long, short] = [thinProgramme(1, 60), thinProgramme(2, 3)];
    const origin = await lab.scriptedOrigin({ long, short });
    const { cert, key } = await makeCertificate(lab, 'proxy', LAN.gateway(4));
    const settings = {
      origins: { url: origin.url(''), content: 'recording' },
      'tls-cert': cert,
      'tls-key': key,
      disk: join(lab.directory, 'disk'),
    };
    const daemon = await lab.startProxy({ config: await lab.configure({ ...settings, 'tls-listen': '0.0.0.0:8322' }) });
    await lab.viewer().watch(lab.proxyUrl('short'));
    await untilCached(daemon, origin.url('short'));
    await lab.ramreel('pin', lab.proxyUrl('short'));
    const secure = lab.network.viewer.spawn([
      'ffmpeg',
      '-v',
      'quiet',
      '-rtsp_transport',
      'tcp',
      '-i',
      `rtsps://${LAN.gateway(4)}:8322/long`,
      '-c',
      'copy',
      '-f',
      'null',
      '-',
    ]);
    const plain = await lab.viewer().open(lab.proxyUrl('long'));
    const view = await plain.play({ from: 0 });
    await untilPlaying(daemon, 2);

    await lab.configure({ ...settings, 'tls-listen': '0.0.0.0:8323', workers: 2 });
    const { status, stdout } = await lab.ramreel('upgrade');
    daemon.program.passTo((await daemon.status()).pid);

    t.match({ status, stdout }, { status: 0, stdout: /Sessions kept: 1\. Sessions closed: 1\./ });
    await secure.ended;
    await plain.receive(view.video.mediaSeconds + 8);
    t.equal(
      view.video.sequenceBreaks,
      0,
      'the other viewer plays on, though it may have shared the stream of the first',
    );
    isBetween(t, view.video.mediaSeconds, [8, Infinity], 'for seconds');
    await plain.teardown();
    await until('the old port to close', async () => !(await lab.network.gateway.run('ss', '-ltn')).includes(':8322'));
    t.match(await lab.network.gateway.run('ss', '-ltn'), ':8323');
    t.has(await daemon.status(), { io: { workers: 2 }, disk: {} });
    t.has(await daemon.title(origin.url('short')), { pinned: true, complete: true });
    t.match(
      await lab.network.gateway.spawn([
        ...lab.gatewayCommand({
          store: join(lab.ramDirectory, 'other'),
          admin: join(lab.directory, 'other.sock'),
          disk: settings.disk,
        }),
      ]).ended,
      { status: 1, stderr: /another ramreel is using it/ },
      'the disk is still locked',
    );
  },
);

story('a node stays in its cluster, and still serves its siblings', async (t, lab) => {
  const title = thinProgramme(1, 4);
  const origin = await lab.scriptedOrigin({ film: title });
  await startEtcd(lab);
  const url = origin.url('film');
  const [near, far] = (await startGateways(lab, 2)) as [Site, Site];
  await watchUntilCached(near.lab, { daemon: near.daemon, url });
  const ask = `fetch('http://${ETCD_ADDRESS}:2379/v3/lease/leases', { method: 'POST' }).then(async (it) => console.log(await it.text()))`;
  const leases = async () => (await lab.network.origin.run(process.execPath, '-e', ask)).match(/"ID":"\d+"/g)!.sort();
  const before = await leases();

  await near.daemon.upgrade();
  // Longer than a lease lasts if nobody renews it.
  await sleep(7);

  t.same(await leases(), before, 'under the same lease');
  const sent = origin.sentPackets;
  const view = await far.lab.viewer().watch(url);
  isWhole(t, view, title, 'a viewer at the other site');
  isBetween(t, (origin.sentPackets - sent) / sent, [0, 0.4], 'the share that the origin sent again');
});

for (const upgraded of ['lends', 'borrows'] as const) {
  story(`a viewer gets every packet while the node that ${upgraded} its title is upgraded`, async (t, lab) => {
    const title = thinProgramme(1, 8);
    const origin = await lab.scriptedOrigin({ film: title });
    await startEtcd(lab);
    const url = origin.url('film');
    const [near, far] = (await startGateways(lab, 2, { prefetch: 1 })) as [Site, Site];
    await watchUntilCached(near.lab, { daemon: near.daemon, url });

    const session = await far.lab.viewer().open(url);
    const view = await session.play({ from: 0 });
    await until('a sibling to send', async () => (await far.daemon.status()).counters.fromSiblingsBytes! > 0);
    for (let count = 0; count < 3; count++) await (upgraded === 'lends' ? near : far).daemon.upgrade();
    await session.receive();

    isWhole(t, view, title, 'that viewer');
    await session.teardown();
  });
}

story(
  'systemd is told of the new main process, which feeds the watchdog and takes the rules away as it stops',
  async (t, lab) => {
    const listen =
      "import socket, struct\ns = socket.socket(1, 2)\ns.bind('\\0systemd')\ns.setsockopt(1, socket.SO_PASSCRED, 1)\nprint('up')\nwhile True:\n  text, [(_, _, who)], _, _ = s.recvmsg(99, 99)\n  print(struct.unpack('3i', who)[0], text.decode())";
    const systemd = lab.network.gateway.spawn(['/usr/bin/python3', '-uc', listen]);
    await systemd.printed(/up/);
    const daemon = await lab.launch(['env', 'NOTIFY_SOCKET=@systemd', 'WATCHDOG_USEC=400000', ...lab.gatewayCommand()]);
    const old = daemon.program.pid;
    const exited = once(daemon.program.child, 'exit');

    const { pid } = await daemon.upgrade();

    t.same(await exited, [0, null], 'the old process exits');
    await systemd.printed(new RegExp(`^${old} MAINPID=${pid}$[^]*^${pid} WATCHDOG=1$`, 'm'));
    t.notMatch(systemd.stdout, 'STOPPING');
    t.match(await lab.network.gateway.run('nft', 'list', 'tables'), 'ramreel');
    await daemon.stop();
    t.equal(await lab.network.gateway.run('nft', 'list', 'tables'), '');
  },
);

story('the command starts what is installed now, and says how many sessions it has kept', async (t, lab) => {
  const [node, main] = ramreelCommand() as [string, string];
  const installed = join(lab.directory, 'ramreel.mjs');
  await writeFile(installed, `await import('${main}');`);
  const daemon = await lab.launch([node, installed, ...lab.gatewayCommand().slice(ramreelCommand().length)]);
  await writeFile(installed, `console.log('the next version'); await import('${main}');`);

  const said = await lab.ramreel('upgrade');
  const { pid } = await daemon.status();
  daemon.program.passTo(pid);

  t.match(said, { status: 0, stdout: `is serving as process ${pid}. Sessions kept: 0. Sessions closed: 0.` });
  t.match(daemon.program.stdout, /ready[^]*the next version[^]*ready/);
});

story("a proxy's challenge and its description still hold on a viewer's next connection", async (t, lab) => {
  const member = { user: 'ann', password: 'secret' };
  const origin = await lab.scriptedOrigin({ film: thinProgramme(1, 4) });
  const origins = { url: origin.url(''), viewers: { ann: member.password }, 'viewer-auth': 'md5' };
  const daemon = await lab.startProxy({ config: await lab.configure({ origins }) });
  const url = lab.proxyUrl('film');
  const headers: Record<string, string> = {};
  const viewer = lab.viewer(undefined, { headers });
  const first = await viewer.connect(url);
  const challenges = parseChallenges([(await first.connection.request('DESCRIBE', url)).headers['www-authenticate']!]);
  const sign = (method: string) =>
    (headers.Authorization = answerChallenges(challenges, { ...member, method, url, cnonce: 'c' })!);
  sign('DESCRIBE');
  const [track] = await first.describe();

  await daemon.upgrade();

  sign('SETUP');
  await t.resolves((await viewer.connect(url)).setup(track!.url), 'the nonce is taken');
  t.same((await daemon.status()).relays, {}, 'and the session can be cached');
});
