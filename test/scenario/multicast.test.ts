// Multicast channels, as udpxy's users know them, and what the cache adds.
import { readFile } from 'node:fs/promises';
import type { Test } from 'tap';
import { type Lab, SERVING_HTTP } from '../../lab/lab.js';
import { FRAMES_PER_SECOND, makeClip, type Recipe } from '../../lab/media/clips.js';
import { picturesOf, playWithFfmpeg } from '../../lab/media/ffmpeg.js';
import { WAN } from '../../lab/network/addresses.js';
import { HOST_DEVICE, hostSide, routerSide, veth, WAN_DEVICE } from '../../lab/network/network.js';
import { dropAt, duplicateEvery, reorderEvery } from '../../lab/origin/faults.js';
import { joinedGroups, type Manner, MulticastSender, multicastWithFfmpeg } from '../../lab/origin/multicast.js';
import { altered } from '../../lab/origin/programme.js';
import { TS_PACKET_BYTES, transportStreamProgramme } from '../../lab/origin/transport-stream.js';
import { run } from '../../lab/program.js';
import type { Download } from '../../lab/viewer/http.js';
import { sleep, until } from '../../lab/wait.js';
import { isBetween } from './support/expect.js';
import { saved } from './support/media.js';
import { story } from './support/story.js';
import { upgradingDuring } from './support/upgrades.js';

const GROUP = '239.1.1.1:5000';
const FLAGS = { ...SERVING_HTTP, 'multicast-linger': 1 };
const TABLE_BYTES = 2 * TS_PACKET_BYTES;

async function channelOf(recipe: Partial<Recipe> = {}) {
  const clip = await makeClip({ container: 'ts', seconds: 24, videoKbps: 400, ...recipe });
  const [programme, file] = await Promise.all([transportStreamProgramme(clip), readFile(clip.file)]);
  const send = (lab: Lab, group = GROUP, manner?: Manner) =>
    MulticastSender.start(lab.network.origin, group, programme, manner);
  return { clip, programme, file, send };
}

const watch = (lab: Lab, path = `rtp://${GROUP}`) => lab.httpViewer().open(lab.httpUrl(path));
const groupsOf = (lab: Lab) => joinedGroups(lab.network.gateway, WAN_DEVICE);
const untilJoined = (lab: Lab, count = 1) => until('the join', async () => (await groupsOf(lab)).length === count);

/** Apart from the tables that may have been put in front. Returns where the stretch lies. */
function isStretchOfFile(t: Test, { body }: Pick<Download, 'body'>, file: Buffer, who: string) {
  const start = file.indexOf(body.subarray(TABLE_BYTES));
  t.ok(start >= 0 && body.length > 20_000, `${who} gets one unbroken stretch of the channel (${body.length} bytes)`);
  return { start, end: start + body.length - TABLE_BYTES };
}

story('fifty viewers cause one join, and get exactly what ffmpeg has sent', async (t, lab) => {
  const { clip } = await channelOf({ seconds: 4 });
  const daemon = await lab.startDaemon(FLAGS);
  const capture = await lab.capture('origin');
  const urls = [`rtp://${GROUP}`, 'udp://239.1.1.2:5000'];
  // Either path takes either kind.
  const paths = (url: string) => Array.from({ length: 25 }, (_, at) => url.replace(/^\w+/, at % 2 ? 'rtp' : 'udp'));
  const opening = urls.map((url) => Promise.all([...paths(url), ...paths(url)].map((path) => watch(lab, path))));
  await until('all to wait', async () => (await daemon.status()).placesTaken === 100);

  const senders = urls.map((url) => multicastWithFfmpeg(lab.network.origin, clip.file, url));
  const viewers = await Promise.all(opening);
  t.same(await groupsOf(lab), ['239.1.1.1', '239.1.1.2'], 'each group is joined by one socket');
  await Promise.all(senders.map((sender) => sender.output()));
  await sleep(0.5);
  t.match(await daemon.titles(), Array(2).fill({ channel: { lostPackets: 0, continuityErrors: 0 } }));
  await capture.stop();

  for (const [at, headerBytes] of [12, 0].entries()) {
    const rows = await capture.rows(`ip.dst == 239.1.1.${at + 1} && udp.dstport == 5000`, ['udp.payload']);
    const sent = Buffer.concat(rows.map((row) => Buffer.from(row['udp.payload'], 'hex').subarray(headerBytes)));
    await until('the viewers to have read it', () => viewers[at]!.every(({ bytes }) => bytes >= sent.length));
    const exact = viewers[at]!.filter((viewer) => viewer.close().body.equals(sent));
    t.same([exact.length, sent.length > 100_000], [50, true], `${urls[at]} reaches all byte for byte, unmixed`);
  }
  await t.resolves(untilJoined(lab, 0), 'the groups are left after their last viewers');
});

story('a viewer who joins gets the tables and the last key frame at once, and can rewind', async (t, lab) => {
  const { programme, clip } = await channelOf();
  // The tables stand only where a broadcaster's clock puts them, and not in front of each key frame.
  const pidOf = (bytes: Buffer, at = 0) => bytes.readUInt16BE(at + 1) & 0x1fff;
  const sparse = altered(programme, (packet) => {
    const payload = Buffer.from(packet.payload);
    for (let at = 0; at < payload.length; at += TS_PACKET_BYTES)
      if ([0, 0x1000].includes(pidOf(payload, at)) && Math.abs((packet.atSeconds % 1) - 0.5) > 0.2)
        payload.writeUInt16BE(0x1fff, at + 1);
    return [{ ...packet, payload }];
  });
  const channels = [{ name: 'One', source: `rtp://${GROUP}`, favourite: true }];
  const daemon = await lab.startProxy({
    ...FLAGS,
    'multicast-in': WAN_DEVICE,
    config: await lab.configure({ channels }),
  });
  t.same(await groupsOf(lab), ['239.1.1.1'], 'a favourite is joined with no viewer');
  await MulticastSender.start(lab.network.origin, GROUP, sparse);
  const pictures = await picturesOf(clip.file);
  const edge = async () => (await daemon.titles())[0]!.stretches.at(-1)?.to ?? 0;
  const now = await until('a few seconds to be held', async () => ((await edge()) > 5.4 ? edge() : undefined));

  const [zapper, rewinder] = await Promise.all([watch(lab), watch(lab, `rtp://${GROUP}?ramreel-from=-3`)]);
  const overRtsp = await lab.viewer().watch(lab.proxyUrl(`rtp/${GROUP}`), { seconds: 1.5 });
  const viewers = {
    'on HTTP': [zapper.close().body, 0],
    'who rewinds': [rewinder.close().body, 3],
    'on RTSP': [overRtsp.stream, 0],
  } as const;

  for (const [who, [body, back]] of Object.entries(viewers)) {
    t.same([pidOf(body), pidOf(body, TS_PACKET_BYTES)], [0, 0x1000], `a viewer ${who} first gets the PAT and the PMT`);
    const shown = await picturesOf(await saved(lab, body));
    const first = pictures.indexOf(shown[0]!);
    isBetween(t, first / FRAMES_PER_SECOND, [now - back - 1.1, now - back + 1.5], 'and then the last key frame');
    t.same(shown.slice(0, 15), pictures.slice(first, first + 15));
    isBetween(t, (first + shown.length) / FRAMES_PER_SECOND, [now + 0.8, Infinity], 'and has caught up');
  }
  const players = [
    playWithFfmpeg(lab.network.viewer, lab.proxyUrl(`udp/${GROUP}`), 'tcp', 30),
    playWithFfmpeg(lab.network.viewer, lab.httpUrl(`rtp://${GROUP}`, 'hls'), 'tcp', 30),
  ];
  for (const { pictures: shown } of await Promise.all(players)) {
    const first = pictures.indexOf(shown[0]!);
    t.same(shown, pictures.slice(first, first + 30), 'ffmpeg plays it over RTSP on TCP, and as HLS');
  }
  t.has(
    await (
      await lab.viewer().connect(lab.proxyUrl(''))
    ).connection.request('DESCRIBE', lab.proxyUrl('rtp/239.9.9.9:5000')),
    { status: 504 },
  );
  await lab.configure({});
  await lab.ramreel('reload');
  daemon.standingHandles--;
  await daemon.endSessions();
  await t.resolves(untilJoined(lab, 0), 'a favourite that is taken out of the configuration is left');
});

story('every way to write a group, and more groups than one socket may join', async (t, lab) => {
  const [one, two] = await Promise.all([channelOf(), channelOf({ edition: 2 })]);
  const daemon = await lab.startDaemon(FLAGS);
  await Promise.all([
    one.send(lab),
    one.send(lab, '[ff3e::1]:5000'),
    one.send(lab, '232.1.1.1:5000'),
    two.send(lab, '232.1.1.1:5000', { host: 1 }),
  ]);
  const ofOne = [
    ...['%', '~', '+', '-', '^', '%3A'].map((mark) => GROUP.replace(':', mark)),
    ...[
      `@${GROUP}`,
      `${GROUP}/`,
      '[ff3e::1]:5000',
      `[${WAN.host(0, 6)}]@%5Bff3e::1%5D:5000`,
      `${WAN.host(0, 4)}@232.1.1.1:5000`,
    ],
  ];
  const viewers = await Promise.all(
    [...ofOne, `${WAN.host(1, 4)}@232.1.1.1:5000`].map((group) => watch(lab, `udp://${group}`)),
  );
  const silent = await Promise.all(
    Array.from({ length: 30 }, async (_, at) => (await watch(lab, `rtp://239.2.0.${at}:5000`)).ended),
  );

  for (const [at, viewer] of viewers.entries())
    isStretchOfFile(t, viewer.close(), at < ofOne.length ? one.file : two.file, ofOne[at] ?? 'another source');
  t.same(new Set(silent.map(({ status }) => status)), new Set([504]), 'thirty more are joined, and found silent');
  t.match(silent[7]!.text, /group 239\.2\.0\.7:5000 has sent nothing on wan0/);
  t.match(daemon.log, /group 239\.2\.0\.\d+:5000 has sent nothing/);
});

story("RTP is put in order, and the provider's faults are counted for each channel", async (t, lab) => {
  const { file, send } = await channelOf({ seconds: 4 });
  const daemon = await lab.startDaemon({ ...FLAGS, dashboard: '127.0.0.1:8080' });
  const groups = [GROUP, '239.1.1.2:5000', '239.1.1.3:5000'];
  const opening = Promise.all(groups.map((group) => watch(lab, `rtp://${group}`)));
  await untilJoined(lab, 3);
  const manners: Manner[] = [
    { damage: (all) => duplicateEvery(7)(reorderEvery(10)(all)) },
    { damage: dropAt(2) },
    { rtp: false, damage: dropAt(2) },
  ];
  await Promise.all(manners.map(async (manner, at) => (await send(lab, groups[at], manner)).ended));
  await sleep(0.6);

  const [disordered, ...lossy] = await opening;
  t.ok(disordered!.body.equals(file), 'late and repeated packets are mended');
  t.same(
    lossy.map(({ bytes }) => file.length - bytes),
    [1316, 1316],
    'and a loss costs only what was lost',
  );
  const counts = await Promise.all(groups.map(async (group) => (await daemon.title(`rtp://${group}`))!.channel!));
  t.same(
    counts.map(({ lostPackets, continuityErrors }) => [lostPackets, continuityErrors > 0]),
    [
      [0, false],
      [1, true],
      [0, true],
    ],
  );
  t.match(
    (await lab.ramreel('titles')).stdout,
    /1 of \d+ packets lost, [1-9] continuity errors +1 +rtp:\/\/239\.1\.1\.2:5000/,
  );
  t.match(await daemon.get('/metrics'), 'ramreel_channel_lost_packets_total{group="239.1.1.2:5000"} 1');
});

story('radio, several programmes and scrambled streams pass byte for byte, and start at once', async (t, lab) => {
  const { clip, programme } = await channelOf({ seconds: 8 });
  const remade = async (name: string, ...options: string[]) => {
    const file = `${lab.directory}/${name}.ts`;
    await run('ffmpeg', '-nostdin', '-v', 'error', '-i', clip.file, '-c', 'copy', ...options, file);
    return transportStreamProgramme({ ...clip, file });
  };
  const scrambled = altered(programme, (packet) => {
    const payload = Buffer.from(packet.payload);
    for (let at = 0; at < payload.length; at += TS_PACKET_BYTES) {
      if ((payload.readUInt16BE(at + 1) & 0x1ffe) !== 0x100) continue;
      const adapted = (payload[at + 3]! & 0x20) !== 0;
      if (adapted && payload[at + 4]! > 0) payload[at + 5]! &= ~0x40;
      payload[at + 3]! |= 0x80;
      for (let byte = at + (adapted ? 5 + payload[at + 4]! : 4); byte < at + TS_PACKET_BYTES; byte++)
        payload[byte]! ^= 0x5a;
    }
    return [{ ...packet, payload }];
  });
  const twice = ['-map', '0', '-map', '0', '-program', 'st=0:st=1', '-program', 'st=2:st=3'];
  const kinds = Object.entries({
    radio: await remade('radio', '-vn'),
    multiplex: await remade('multiplex', ...twice),
    scrambled,
  });
  await lab.startDaemon(FLAGS);

  const tell = async ([kind, each]: (typeof kinds)[number], at: number) => {
    const url = `udp://239.1.1.${at + 1}:5000`;
    const opening = watch(lab, url);
    await untilJoined(lab, kinds.length);
    const sender = await MulticastSender.start(lab.network.origin, url.slice(6), each, { rtp: false });
    await sleep(3);
    const later = await watch(lab, url);
    await sender.ended;
    await sleep(0.5);
    const sent = Buffer.concat(each.from(0).packets.map(({ payload }) => payload));
    t.ok((await opening).body.equals(sent), `${kind}: the first viewer gets all`);
    t.equal(isStretchOfFile(t, later, sent, `${kind}: a later viewer`).end, sent.length);
    isBetween(t, later.arrivals[0]!.atSeconds - later.askedAtSeconds, [0, 1.5], 'and does not wait for a key frame');
  };
  await Promise.all(kinds.map(tell));
});

story('viewers carry on across upgrades, a purge, a new sender and a new interface', async (t, lab) => {
  const [one, two] = await Promise.all([channelOf(), channelOf({ edition: 2 })]);
  const daemon = await lab.startProxy({ ...FLAGS, 'multicast-in': WAN_DEVICE });
  let sender = await one.send(lab);
  const viewer = await watch(lab);
  const session = await lab.viewer().open(lab.proxyUrl(`rtp/${GROUP}`));
  const overRtsp = await session.play();
  const goesOn = async (file: Buffer, after: string) => {
    const has = (body: Buffer, since: number) => body.length > since + 30_000 && file.includes(body.subarray(-30_000));
    const before = [viewer.bytes, overRtsp.stream.length] as const;
    await t.resolves(
      until('video', () => has(viewer.body, before[0]) && has(overRtsp.stream, before[1])),
      `both go on after ${after}`,
    );
  };

  await upgradingDuring(t, daemon, sleep(3));
  await goesOn(one.file, 'upgrades');
  isStretchOfFile(t, viewer, one.file, 'the viewer on HTTP');
  isStretchOfFile(t, { body: overRtsp.stream }, one.file, 'the viewer on RTSP');
  t.has(await lab.ramreel('purge', `rtp://${GROUP}`), { status: 0 });
  await goesOn(one.file, 'a purge');

  await sleep(2.5);
  await sender.stop();
  await sleep(1.5);
  t.has((await daemon.titles()).at(-1), { channel: { receiving: false } });
  const saving = await lab.ramreel('export', `rtp://${GROUP}`, '--from', '-0.5', '-o', `${lab.directory}/last.ts`);
  t.has(saving, { status: 0, stderr: '' }, 'the last moments before an outage can be saved');
  sender = await two.send(lab, GROUP, { rtp: false, host: 1 });
  await goesOn(two.file, 'a sender that has other video, another address and no RTP');

  await sender.stop();
  await lab.network.gateway.script([
    `ip link delete ${WAN_DEVICE}`,
    'sleep 2.5',
    veth(WAN_DEVICE, HOST_DEVICE, lab.network.origin),
    ...routerSide(WAN_DEVICE, WAN, true),
  ]);
  await lab.network.origin.script(hostSide(WAN, true));
  await one.send(lab);
  await goesOn(one.file, 'the interface has been deleted and made again');
});

story('HLS works with a window that is shorter than the time between key frames', async (t, lab) => {
  const { send } = await channelOf({ keyFrameSeconds: 10 });
  await lab.startDaemon({ ...FLAGS, 'live-window': 4 });
  await send(lab);
  const viewer = lab.httpViewer();
  const { segments } = await viewer.playlist(lab.httpUrl(`rtp://${GROUP}`, 'hls'));
  t.has(await viewer.get(segments.at(-1)!), { status: 200 });
});

story('the windows shrink evenly when memory is short', async (t, lab) => {
  const { send, file } = await channelOf({ seconds: 12, videoKbps: 6000, size: '640x352', audio: 'none' });
  const daemon = await lab.startDaemon({ ...FLAGS, memory: '16M', 'live-window': 600 });
  const groups = [GROUP, '239.1.1.2:5000', '239.1.1.3:5000'];
  const opening = Promise.all(groups.map((group) => watch(lab, `rtp://${group}`)));
  await untilJoined(lab, 3);
  await Promise.all(groups.map(async (group) => (await send(lab, group)).ended));
  await sleep(0.5);

  for (const { body } of await opening) t.ok(body.equals(file), 'a viewer loses nothing');
  for (const { stretches } of await daemon.titles())
    isBetween(t, stretches.at(-1)!.to - stretches[0]!.from, [2, 8], 'each channel keeps its share');
});

story('doctor says why a group does not arrive', async (t, lab) => {
  const { gateway, origin } = lab.network;
  const { send } = await channelOf({ seconds: 90, videoKbps: 100 });
  await send(lab);
  const doctor = async (group: string, device = WAN_DEVICE) => {
    const { status, stdout } = await lab.ramreel('doctor', '--group', group, '--multicast-in', device);
    return `${status} ${stdout}`;
  };
  t.match(await doctor(GROUP), /^0 ok .* arrives on wan0/);
  const answers = await Promise.all([
    doctor(GROUP, 'lan0'),
    doctor(GROUP, 'eth9'),
    doctor('239.1.1.1:1234'),
    doctor('239.9.9.9:5000'),
  ]);
  t.match(answers, [
    /^1 .*--multicast-in wan0/s,
    /cannot be joined on eth9/,
    /but for port 5000/,
    /sent as IGMPv3.*force_igmp_version=2/s,
  ]);

  const rule = (hook: string, match: string) =>
    `nft 'add table inet own; add chain inet own ${hook} { type filter hook ${hook} priority 0; ${match} drop; }'`;
  await gateway.script([rule('input', 'udp dport 5000'), rule('output', 'ip protocol igmp')]);
  t.match(await Promise.all([doctor(GROUP), doctor('239.9.9.9:5000')]), [
    /the firewall drops it/,
    /no IGMP report left/,
  ]);
  await gateway.script([
    'nft delete table inet own',
    'echo 1 > /proc/sys/net/ipv4/conf/all/rp_filter',
    `ip route add ${WAN.host(0, 4)} dev lan0`,
  ]);
  t.match(await doctor(GROUP), /reverse-path filtering drops it/);
  origin.sockets.close();
});
