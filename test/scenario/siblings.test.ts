// Gateways at several sites fetch a title once between them, and none depends on another.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import {
  clusterFlags,
  ETCD_ADDRESS,
  PEER_PORT,
  type Site,
  startEtcd,
  startGateways,
  untilAllMeet,
} from '../../lab/cluster.js';
import { makeClip } from '../../lab/media/clips.js';
import { branchAddress, branchDevice } from '../../lab/network/network.js';
import { run } from '../../lab/program.js';
import type { View } from '../../lab/viewer/view.js';
import { sleep, until } from '../../lab/wait.js';
import { isWhole, streamProgramme, thinProgramme } from './support/dialects.js';
import { isBetween, isInStep, playsAs } from './support/expect.js';
import { untilIdle, watchUntilCached } from './support/stage.js';
import { costOfWatching } from './support/storage.js';
import { story } from './support/story.js';

const PUBLISHING_SECONDS = 1;
const countersOf = async ({ daemon }: Site) => (await daemon.status()).counters;
const longestGap = ({ tracks }: View) =>
  Math.max(
    ...tracks.flatMap(({ packets }) =>
      packets.slice(1).map((each, at) => each.arrivedAtSeconds - packets[at]!.arrivedAtSeconds),
    ),
  );

story('a title cached at one gateway plays alike behind another, which still checks its viewer', async (t, lab) => {
  const password = { user: 'viewer', password: 'open sesame' };
  const [gstreamer, scripted] = await Promise.all([
    lab.gstreamer({ film: await makeClip({ seconds: 9 }) }),
    lab.scriptedOrigin({ ts: await streamProgramme(4) }),
    startEtcd(lab),
  ]);
  scripted.faults.challengeAtPlay = password;
  const [near, far] = (await startGateways(lab, 2)) as [Site, Site];
  const [first, firstTs] = await Promise.all([
    watchUntilCached(near.lab, { daemon: near.daemon, url: gstreamer.url('film') }),
    near.lab.viewer(password).watch(scripted.url('ts')),
  ]);

  await t.rejects(far.lab.viewer(undefined, { via: 'tcp' }).watch(scripted.url('ts')), /401/);
  const [second, secondTs] = await Promise.all([
    far.lab.viewer().watch(gstreamer.url('film')),
    far.lab.viewer(password).watch(scripted.url('ts')),
  ]);
  const stories = await Promise.all(['1', '2', '3'].map((id) => far.lab.ramreel('explain', id)));
  t.match(stories.map(({ stdout }) => stdout).join(), 'comes from another node', 'explain says where it came from');
  playsAs(t, second, first, 'the second viewer');
  isInStep(t, second, first, 'the second viewer');
  isBetween(t, second.video.wallSeconds, [6.5, 11], 'at the pace of play');
  t.ok(secondTs.stream.equals(firstTs.stream), 'and so does a transport stream');
  isBetween(
    t,
    (await countersOf(far)).receivedBytes! / (await countersOf(near)).receivedBytes!,
    [0, 0.05],
    "the origin's share",
  );
  t.same(
    (await far.daemon.titles()).map(({ complete }) => complete),
    [true, true],
  );
  t.match((await far.lab.ramreel('nodes')).stdout, /100.64.2.2:7554 +self.*\n100.64.1.2:7554 +open .* \d+ ms/);
  await Promise.all([untilIdle(near.daemon), untilIdle(far.daemon)]);
});

story('three nodes that miss at once cost one play, and each stretch comes from whoever has it', async (t, lab) => {
  const [film, long] = [thinProgramme(1, 6), thinProgramme(2, 12)];
  const origin = await lab.scriptedOrigin({ film, long });
  await startEtcd(lab);
  const sites = await startGateways(lab, 3);
  const sessions = await Promise.all(sites.map((site) => site.lab.viewer().open(origin.url('film'))));
  const views = await Promise.all(sessions.map((session) => session.play({ from: 0 })));
  await Promise.all(sessions.map((session) => session.receive().then(() => session.teardown())));
  for (const view of views) isWhole(t, view, film, 'a viewer');
  isBetween(t, origin.sentPackets / film.from(0).packets.length, [1, 1.3], 'plays from the origin');

  await Promise.all([
    sites[0]!.lab.viewer().watch(origin.url('long'), { from: 9 }),
    sites[1]!.lab.viewer().watch(origin.url('long'), { seconds: 2 }),
    sites[2]!.lab.viewer().watch(origin.url('long'), { from: 1, seconds: 5 }),
  ]);
  isBetween(
    t,
    await costOfWatching(t, sites[0]!.lab, origin, 'long', 'a viewer of the whole'),
    [0.1, 0.5],
    'costs only what no node had',
  );
  for (const site of sites) t.has(await countersOf(site), { internalErrors: 0, mismatches: 0 });
});

const FAULTS = {
  'is killed': (_, { daemon }) => daemon.stop('SIGKILL'),
  'is cut off': (lab) => lab.network.origin.run('ip', 'link', 'set', branchDevice(1), 'down'),
  'is a little too slow': (_, { lab }) =>
    lab.network.gateway.script(['tc qdisc replace dev wan0 root tbf rate 400kbit burst 6kb latency 50ms']),
} satisfies Record<string, (lab: Site['lab'], sibling: Site) => Promise<unknown>>;

for (const [fault, strike] of Object.entries(FAULTS)) {
  story(`a sibling that ${fault} in mid-stretch costs no packet, and no pause`, async (t, lab) => {
    const film = thinProgramme(1, 14);
    const origin = await lab.scriptedOrigin({ film });
    await startEtcd(lab);
    const [lender, borrower] = (await startGateways(lab, 2, { 'fast-start': 0 })) as [Site, Site];
    await watchUntilCached(lender.lab, { daemon: lender.daemon, url: origin.url('film') });
    // Slow enough for the fault to come while the stretch is on its way, and not all in the kernel's hands.
    await lender.lab.network.gateway.script([
      'tc qdisc add dev wan0 root tbf rate 2500kbit burst 16kb latency 100ms',
      'echo 4096 16384 65536 > /proc/sys/net/ipv4/tcp_wmem',
    ]);
    const watching = borrower.lab.viewer().watch(origin.url('film'));
    await until('7 s to have come', async () => (await borrower.daemon.titles())[0]?.stretches[0]?.to > 7);
    await strike(lab, lender);

    const view = await watching;
    isWhole(t, view, film, 'the viewer');
    isBetween(t, longestGap(view), [0, 0.8], 'its longest wait');
    t.ok((await countersOf(borrower)).receivedBytes! > 50_000, 'the origin sent the rest');
    // The lender learns that the borrower has given up once it can hear from it again.
    await lab.network.origin.run('ip', 'link', 'set', branchDevice(1), 'up');
  });
}

story('without etcd each node carries on alone, and all rejoin by themselves', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: thinProgramme(1, 4), other: thinProgramme(2, 2) });
  const etcd = await startEtcd(lab);
  const [near, far] = (await startGateways(lab, 2)) as [Site, Site];
  const lending = costOfWatching(t, near.lab, origin, 'film', 'a viewer at one node');
  await sleep(PUBLISHING_SECONDS);
  await Promise.all([
    lending,
    costOfWatching(t, far.lab, origin, 'film', 'its follower at another'),
    sleep(1).then(() => etcd.stop('SIGKILL')),
  ]);
  await near.daemon.program.printed(/etcd is lost/, 'stderr');
  isBetween(t, await costOfWatching(t, near.lab, origin, 'other', 'a viewer at a lone node'), [1, 1.1], 'costs a play');

  await startEtcd(lab);
  await untilAllMeet([near.daemon, far.daemon]);
  await sleep(PUBLISHING_SECONDS);
  isBetween(
    t,
    await costOfWatching(t, far.lab, origin, 'other', 'a viewer afterwards'),
    [0, 0.2],
    'gets what was fetched meanwhile',
  );
});

story('etcd may ask for TLS and a password, and a peer with a wrong secret gets nothing', async (t, lab) => {
  const [cert, key, login] = ['cert', 'key', 'login'].map((name) => join(lab.directory, name)) as [
    string,
    string,
    string,
  ];
  await run(
    'openssl',
    ...'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=etcd -addext'.split(' '),
    `subjectAltName=IP:${ETCD_ADDRESS}`,
    '-out',
    cert,
    '-keyout',
    key,
  );
  await startEtcd(lab, 'https', '--cert-file', cert, '--key-file', key);
  const etcd = `https://${ETCD_ADDRESS}:2379`;
  await lab.network.origin.script(
    ['user add root:hunter2', 'user grant-role root root', 'auth enable'].map(
      (words) => `etcdctl --endpoints ${etcd} --cacert ${cert} ${words} || true`,
    ),
  );
  await writeFile(login, 'root:hunter2\n');
  const flags = { etcd, 'etcd-ca': cert, 'etcd-login-file': login, 'etcd-history': '1' };
  const [holder] = (await startGateways(lab, 1, flags)) as [Site];
  const site = await lab.branch(2);
  const wrong = await site.startDaemon({
    masquerade: '',
    ...(await clusterFlags(site, branchAddress(2), PEER_PORT, 'not the right secret')),
    ...flags,
  });
  await untilAllMeet([holder.daemon, wrong]);
  await t.rejects(
    lab.network.origin.run('etcdctl', '--endpoints', etcd, '--cacert', cert, 'get', 'x'),
    /user name is empty/,
  );

  const origin = await lab.scriptedOrigin({ film: thinProgramme() });
  await costOfWatching(t, holder.lab, origin, 'film', 'a viewer');
  isBetween(t, await costOfWatching(t, site, origin, 'film', "the stranger's viewer"), [1, 1.1], 'from the origin');
  const plain = await site.network.gateway.sockets.connect(branchAddress(2), branchAddress(1), PEER_PORT);
  const [answer] = await Promise.all([
    text(plain).catch(() => ''),
    plain.write('GET_PARAMETER * RTSP/1.0\r\nCSeq: 1\r\n\r\n'),
  ]);
  t.notMatch(answer, 'RTSP');
  const { toSiblingsBytes, refusedPeers } = await countersOf(holder);
  t.same([toSiblingsBytes, refusedPeers! >= 2], [0, true]);
  await t.rejects(
    lab.network.origin.run(
      'etcdctl',
      '--endpoints',
      etcd,
      '--cacert',
      cert,
      '--user=root:hunter2',
      'get',
      'x',
      '--rev=1',
    ),
    /has been compacted/,
    'the nodes have compacted etcd',
  );
  t.notMatch(holder.daemon.log, /hunter2|secret of/);
});
