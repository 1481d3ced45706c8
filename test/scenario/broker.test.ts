// Proxies pool their RAM by sending viewers to each other.
import { ramreelCommand } from '../../lab/daemon.js';
import { startEtcd, startProxies } from '../../lab/cluster.js';
import { makeClip } from '../../lab/media/clips.js';
import { picturesOf } from '../../lab/media/ffmpeg.js';
import { sleep, until } from '../../lab/wait.js';
import { homesOf } from '../../src/cluster/node.js';
import { isWhole, thinProgramme } from './support/dialects.js';
import { isBetween } from './support/expect.js';
import { story } from './support/story.js';

story('ffmpeg is sent to one home from every node, until the title is popular', async (t, lab) => {
  const clip = await makeClip({ seconds: 3 });
  const [origin, pictures] = await Promise.all([lab.gstreamer({ film: clip }), picturesOf(clip.file), startEtcd(lab)]);
  const proxies = await startProxies(lab, 3, { origin: origin.url(''), replicate: 1 });
  const counts = () => Promise.all(proxies.map(async ({ daemon }) => (await daemon.titles()).length));
  const playAll = () =>
    Promise.all(proxies.map(async ({ url }) => t.same((await lab.ffmpeg(url('film'), 'tcp')).pictures, pictures)));
  await playAll();
  t.same((await counts()).sort(), [0, 0, 1], 'one node holds it');
  await playAll();
  t.same(await counts(), [1, 1, 1], 'and then all do');
  const counters = await Promise.all(proxies.map(async ({ daemon }) => (await daemon.status()).counters));
  t.same(counters.map(({ redirects, fromSiblingsBytes }) => [redirects, fromSiblingsBytes! > 0]).sort(), [
    [0, false],
    [1, true],
    [1, true],
  ]);

  const names = ['a', 'b', 'c', 'd'];
  const moved = Array.from({ length: 200 }, (_, at) => `${at}`).filter(
    (key) => homesOf(key, names)[0] !== homesOf(key, names.slice(1))[0],
  );
  t.ok(
    moved.length > 25 && moved.every((key) => homesOf(key, names)[0] === 'a'),
    'a node that leaves moves only its own titles',
  );
});

story('a title is warmed at its home, and a drained node hands its viewers on', async (t, lab) => {
  const film = thinProgramme(1, 8);
  const origin = await lab.scriptedOrigin({ film });
  await startEtcd(lab);
  const proxies = await startProxies(lab, 2, { origin: origin.url('') });
  const command = ({ daemon }: (typeof proxies)[0], ...words: string[]) =>
    lab.network.gateway.run(...ramreelCommand(), ...words, '--admin', daemon.adminSocket);
  const said = await Promise.all(proxies.map((proxy) => command(proxy, 'warm', '--home', origin.url('film'))));
  const [home, other] = said[0]!.startsWith('warmed at') ? [proxies[1]!, proxies[0]!] : [proxies[0]!, proxies[1]!];
  t.same([(await home.daemon.titles()).length, (await other.daemon.titles()).length], [1, 0]);

  const viewer = lab.viewer();
  await t.rejects(viewer.open(other.url('film')), /302/);
  const session = await viewer.open(home.url('film'));
  await session.play({ from: 0 });
  await session.receive(3);
  const sent = origin.sentPackets;
  t.match(await command(home, 'drain'), '1 sessions');
  const { startLine, headers } = await until('a REDIRECT', () => session.connection.notices[0]);
  t.match([startLine, headers.location], [/^REDIRECT/, other.url('film')]);
  await session.teardown();

  const from = parseFloat(headers.range!.slice(4));
  isBetween(t, from, [3, 7], 'it names the position');
  const [resumed, capped] = await Promise.all([
    viewer.watch(headers.location!, { from }),
    sleep(1).then(() => viewer.watch(headers.location!, { headers: { Bandwidth: '300000' } })),
  ]);
  isWhole(t, resumed, film, 'the viewer, at the other node,', from);
  isBetween(t, capped.video.packets.length / 400, [0.1, 0.6], 'where a weak link gets less');
  isBetween(t, origin.sentPackets / sent, [1, 1.05], "from the former node's blocks");
  await t.rejects(lab.viewer().open(home.url('film')), /302/);
});
