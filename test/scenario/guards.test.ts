// What one host on the lab's LAN can and cannot do to the others.
import { once } from 'node:events';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { ScriptedOrigin } from '../../lab/origin/scripted.js';
import { formatRtp } from '../../lab/rtsp/rtp.js';
import { formatMessage, parameter } from '../../lab/rtsp/message.js';
import { nowSeconds, until } from '../../lab/wait.js';
import { MAX_SESSIONS_PER_ADDRESS } from '../../src/rtsp/server/session-table.js';
import { isWhole, thinProgramme } from './support/dialects.js';
import { isBetween } from './support/expect.js';
import { costOfWatching } from './support/storage.js';
import { story } from './support/story.js';

const film = thinProgramme(1, 4);
const OPTIONS = 'OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n\r\n';

story(
  'too many requests, unfinished ones and idle connections are turned away, while a viewer plays on',
  async (t, lab) => {
    const long = thinProgramme(1, 10);
    const origin = await lab.scriptedOrigin({ film: long });
    const daemon = await lab.startProxy({ origin: origin.url(''), 'max-requests': 10, idle: 6 });
    const url = lab.proxyUrl('film');
    const watching = lab.viewer(undefined, { via: 'tcp' }).watch(url);
    const [idle, hasty] = [await lab.viewer().connect(url), await lab.viewer().connect(url)];
    const idleFor = once(idle.connection.socket, 'close').then(
      (
        (start) => () =>
          nowSeconds() - start
      )(nowSeconds()),
    );

    hasty.connection.socket.write(OPTIONS.repeat(1000));
    await until('the hasty one to be closed', () => hasty.connection.closed);
    t.has((await daemon.status()).counters, { refusedRequests: 1 });

    const unfinished = `ANNOUNCE * RTSP/1.0\r\nCSeq: 1\r\nContent-Length: 131072\r\n\r\n${'x'.repeat(131_000)}`;
    const hoarder = lab.viewer();
    // Each writes as soon as it is connected, since on a busy machine the first would otherwise be closed as idle.
    const hoard = async () => (await hoarder.connect(url)).connection.socket.write(unfinished);
    await Promise.all(Array.from({ length: 600 }, hoard));
    await until('refusals', async () => (await daemon.status()).counters.refusedViewers! >= 85);
    isBetween(
      t,
      (await daemon.status()).counters.refusedViewers!,
      [85, 100],
      'past 64 MiB in all, the rest are refused',
    );
    t.has(
      await (await lab.viewer().connect(url)).connection.send(OPTIONS),
      { status: 200 },
      'but not an ordinary request',
    );

    isBetween(t, await idleFor, [5, 12], 'a connection with no session is closed');
    isWhole(t, await watching, long, 'the viewer, who was as silent,');
  },
);

for (const mode of ['gateway', 'proxy']) {
  story(`${mode}: media goes only to who set it up, and comes only from its origin`, async (t, lab) => {
    const origin = await lab.scriptedOrigin({ film });
    const daemon = await (mode === 'proxy' ? lab.startProxy({ origin: origin.url('') }) : lab.startDaemon());
    const url = mode === 'proxy' ? lab.proxyUrl('film') : origin.url('film');
    const { viewer: lan, origin: wan } = lab.network;
    const victim = LAN.host(9, 4);
    let misdirected = 0;
    for (const port of [20_000, 20_002]) (await lan.sockets.udp(victim, port)).on('message', () => misdirected++);

    const session = await lab.viewer(undefined, { offer: (usual) => `${usual};destination=${victim}` }).open(url);
    const thief = await lab.viewer().connect(url);
    t.has(
      await thief.connection.request('TEARDOWN', url, { Session: session.id! }),
      { status: 454 },
      'its id is no use elsewhere',
    );

    const stranger = await wan.sockets.udp(WAN.host(7, 4));
    const setup = origin.requests.find(({ method }) => method === 'SETUP')!;
    const port = parseInt(parameter(setup.headers.transport, 'client_port')!);
    const view = await session.play({ from: 0 });
    const forged = (sequence: number) =>
      formatRtp({ ...view.video.packets.at(-1)!, sequence, payload: Buffer.alloc(1000, 0x65) });
    await session.receive(0.5);
    for (let ahead = 1; ahead < 100; ahead++)
      stranger.send(forged(view.video.packets.at(-1)!.sequence + ahead), port, setup.address);
    await session.receive();
    await session.teardown();

    t.equal(misdirected, 0, 'destination= aims nothing');
    isWhole(t, await lab.viewer().watch(url), film, 'the next viewer');
    t.has((await daemon.status()).counters, { hits: 1 });
  });
}

story("a host that poses as an origin cannot write that origin's titles", async (t, lab) => {
  const [genuine, poser] = [
    await lab.scriptedOrigin({ film }),
    await lab.scriptedOrigin({ film: thinProgramme(2, 4) }),
  ];
  const inside = await ScriptedOrigin.start(lab.network.viewer.sockets, LAN.host(9, 4), poser.titles);
  t.teardown(() => inside.close());
  const daemon = await lab.startDaemon();
  for (const { address } of [poser, inside]) {
    const session = await lab.viewer().connect(`rtsp://${address}/`);
    Object.assign(session, { url: genuine.url('film') });
    for (const track of await session.describe()) await session.setup(track.url, track.clockRate);
    await session.play({ from: 0 });
    await session.receive(1);
    await session.teardown();
  }
  t.equal((await daemon.titles()).length, 1, "the poser's video is kept, under the URL that it claimed");
  isBetween(t, await costOfWatching(t, lab, genuine, 'film', "the origin's viewer"), [1, 1.1], 'and is not given that');
});

story('one address gets only so many sessions, even on a single connection', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film });
  await lab.startDaemon();
  let sessions = 0;
  origin.faults.answer = ({ method, headers }) =>
    method === 'SETUP'
      ? { status: 200, headers: { Session: `${++sessions}`, Transport: headers.transport } }
      : undefined;
  const setUp = async (count: number) => {
    const { connection } = await lab.viewer().connect(origin.url('film'));
    const Transport = 'RTP/AVP/TCP;unicast;interleaved=0-1';
    const firstLine = `SETUP ${origin.url('film')} RTSP/1.0`;
    for (let cseq = 1; cseq <= count; cseq++)
      connection.socket.write(formatMessage(firstLine, { CSeq: String(cseq), Transport }));
    const answers = [];
    while (answers.length < count) answers.push(await connection.send(''));
    return answers.map(({ status }) => status);
  };

  const statuses = await setUp(MAX_SESSIONS_PER_ADDRESS + 1);

  t.same([statuses.indexOf(453), new Set(statuses)], [MAX_SESSIONS_PER_ADDRESS, new Set([200, 453])]);
  t.same(await setUp(1), [200], 'and another address is still served');
});
