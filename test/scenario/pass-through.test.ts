// A lone viewer's miss is that viewer's own session, and is recorded all the same.
import type { Capture } from '../../lab/network/capture.js';
import { sleep } from '../../lab/wait.js';
import { thinProgramme } from './support/dialects.js';
import { isUnbroken, joined } from './support/expect.js';
import { gstreamerFilm, untilCached } from './support/stage.js';
import { story } from './support/story.js';

/** All that one host sent: its TCP bytes as one stream, and its datagrams by the port that they went to. */
async function sentBy(capture: Capture, address: string) {
  const from = `ip.src == ${address} && !icmp`;
  const segments = await capture.rows(`${from} && tcp.len > 0`, ['tcp.seq', 'tcp.payload']);
  // A capture can hold segments twice or out of order, so each is put where its sequence number says.
  const pieces = segments.map((row) => [Number(row['tcp.seq']) - 1, Buffer.from(row['tcp.payload'], 'hex')] as const);
  const stream = Buffer.alloc(Math.max(0, ...pieces.map(([at, bytes]) => at + bytes.length)));
  for (const [at, bytes] of pieces) bytes.copy(stream, at);
  const datagrams: Record<string, string[]> = {};
  for (const row of await capture.rows(`${from} && udp`, ['udp.srcport', 'udp.dstport', 'udp.payload']))
    (datagrams[`${row['udp.srcport']} to ${row['udp.dstport']}`] ??= []).push(row['udp.payload']);
  return { stream, datagrams };
}

/** What each stream holds from the first byte at which the two differ. */
function parting(one: Buffer, other: Buffer): string[] {
  let at = 0;
  while (at < one.length && one[at] === other[at]) at++;
  return [one, other].map((stream) => stream.toString('latin1', at, at + 200));
}

for (const via of ['udp', 'tcp'] as const) {
  story(
    `over ${via}, each end of a lone miss gets just what the other sent`,
    async (t, lab) => {
      const { origin, url, daemon } = await gstreamerFilm(lab, { clip: { seconds: 3 } });
      const [lan, wan] = await Promise.all([lab.capture('viewer'), lab.capture('origin')]);
      const viewer = lab.viewer(undefined, { via });

      const session = await viewer.open(url);
      await session.play({ from: 0 });
      await session.receive(1);
      await session.keepAlive('OPTIONS');
      if (via === 'udp') await session.keepAlive('RTCP');
      await session.receive();
      await session.teardown();
      await untilCached(daemon, url);
      await Promise.all([lan.stop(), wan.stop()]);

      const methods = origin.requests.map(({ method }) => method);
      t.same(methods, ['DESCRIBE', 'SETUP', 'SETUP', 'PLAY', 'OPTIONS', 'TEARDOWN'], 'the cache adds no request');
      for (const [who, address] of Object.entries({ viewer: viewer.address(), origin: origin.address() })) {
        const [near, far] = await Promise.all([sentBy(lan, address), sentBy(wan, address)]);
        t.match(near.stream.toString('latin1'), 'RTSP/1.0');
        t.same(parting(near.stream, far.stream), ['', ''], `the ${who}'s connection is unchanged`);
        t.same(near.datagrams, far.datagrams, `and so are its RTP and RTCP packets`);
        t.equal(Object.keys(near.datagrams).length > 0, via === 'udp', 'which are datagrams only over UDP');
      }
    },
    { offloads: false },
  );
}

story(
  "after a play that was relayed, the next keeps the origin's numbering, though its start is cached",
  async (t, lab) => {
    const origin = await lab.scriptedOrigin({ film: thinProgramme(1, 30) });
    const url = origin.url('film');
    const daemon = await lab.startDaemon(await lab.declaringRecordings());
    await lab.viewer().watch(url, { seconds: 6 });
    const session = await lab.viewer().open(url);

    await session.play({ from: 20, scale: 2 });
    await session.receive(0.5);
    t.same((await daemon.status()).relays, { pace: 1 });
    await session.pause().then(() => sleep(0.2));
    for (const from of [0, 1]) {
      await session.play({ from });
      await session.receive(1);
      await session.pause().then(() => sleep(0.2));
    }
    await session.teardown();

    isUnbroken(t, joined(session.views), 'the viewer');
  },
);
