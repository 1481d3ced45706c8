// DSM-CC has no sequence numbers, retries or goodbyes, and two small datagrams start a stream.
import { once } from 'node:events';
import { jump, play, select } from '../../lab/dsmcc/box.js';
import { FAITHFUL, type Meddling } from '../../lab/dsmcc/meddler.js';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { HOST_DEVICE } from '../../lab/network/network.js';
import { sleep, until } from '../../lab/wait.js';
import { MAX_SESSIONS_PER_ADDRESS } from '../../src/dsmcc/server.js';
import { film, meddledStage, sameBytes, SHORT } from './support/dsmcc.js';
import { isBetween } from './support/expect.js';
import { untilIdle } from './support/stage.js';
import { story } from './support/story.js';

/** Does something to the first message of each type, and passes all else. */
function toFirstOfEach(change: (datagram: Buffer) => Buffer[]): Meddling {
  const seen = new Set<string>();
  return ({ type }, datagram) => {
    if (type === 'foreign' || seen.has(type)) return [datagram];
    seen.add(type);
    return change(datagram);
  };
}

const UPLINK_FAULTS = {
  'loses commands': { toServer: () => toFirstOfEach(() => []) },
  'repeats commands': { toServer: () => toFirstOfEach((datagram) => [datagram, datagram]) },
  'loses acknowledgements': { toViewer: () => toFirstOfEach(() => []) },
  'repeats acknowledgements': { toViewer: () => toFirstOfEach((datagram) => [datagram, datagram]) },
};

for (const [fault, meddlings] of Object.entries(UPLINK_FAULTS)) {
  story(`a partial hit is exact over an uplink that ${fault}`, async (t, lab) => {
    const { file, bytes } = await film('ps', { seconds: 5 });
    const stage = await meddledStage(lab, [file]);
    await (await stage.box()).watch(1, { seconds: 3 });

    const box = await stage.box();
    await box.ask(select(1));
    await box.ask(jump(0));
    for (const [way, make] of Object.entries(meddlings)) stage.meddler[way as keyof typeof meddlings] = make();
    sameBytes(t, await box.playOut(), bytes, 'the viewer gets the file');
    sameBytes(t, await (await stage.box()).watch(1), bytes, 'and so does the next');
  });
}

story('a viewer repeats and reorders its commands', async (t, lab) => {
  const { file, bytes } = await film('ts', SHORT);
  const stage = await meddledStage(lab, [file]);
  const box = await stage.box();

  t.has(await box.ask(play()), { accepted: false }, 'a play that overtakes its select is refused');
  for (const command of [select(1), select(1), play(), play()]) box.send(command);
  await until('the end of the file', () => box.acks.at(-1)?.type === 'error-ack');

  sameBytes(t, box.stream, bytes, 'and retries start one stream');
});

story('a command that comes just as its flow changes hands is not lost', async (t, lab) => {
  const { file, bytes } = await film('ts', SHORT);
  const stage = await meddledStage(lab, [file]);
  const box = await stage.box();
  await box.watch(1);
  const before = box.stream.length;

  // The select ends the session whose socket the play is waiting in.
  stage.daemon.program.signal('SIGSTOP');
  for (const command of [select(1), play()]) box.send(command);
  await sleep(0.2);
  stage.daemon.program.signal('SIGCONT');
  t.has([await box.nextAck(), await box.nextAck()], [{ accepted: true }, { accepted: true }], 'both are answered');
  await box.nextAck();
  sameBytes(t, box.stream.subarray(before), bytes, 'and the title plays');

  for (let round = 0; round < 50; round++) {
    const refused = once(box.socket, 'message');
    box.send(select(99));
    await refused.then(() => box.send(select(98)));
    await box.nextAck().then(() => box.nextAck());
  }
  t.equal(box.acks.filter((ack) => 'accepted' in ack && !ack.accepted).length, 100, 'as is one right after a refusal');
});

story(
  "a select is not given the answer to the gateway's own select before it",
  async (t, lab) => {
    const stage = await meddledStage(lab, [(await film('ts', SHORT)).file]);
    const box = await stage.box();

    // The gateway rewinds the origin with a select after each sample.
    for (const id of [1, 99, 1, 99]) box.send(select(id));
    await until('four answers', () => box.acks.length >= 4);
    await sleep(0.5);

    t.same(
      box.acks.map((ack) => 'accepted' in ack && ack.accepted),
      [true, false, true, false],
    );
  },
  { wanDelayMs: 20 },
);

story(
  "the end of a timed play does not stop the fill of a later play that has not had the origin's answer",
  async (t, lab) => {
    const { file } = await film('ps', { seconds: 5 });
    const stage = await meddledStage(lab, [file]);
    const [box, direct] = await Promise.all([stage.box(), stage.directBox()]);
    await box.watch(1, { seconds: 0.5 });
    await box.ask(select(1));
    await box.playOut(play(0.2));
    await box.ask(jump(3.5));
    const before = stage.meddler.heard.length;

    // The next ack is that of the play. Without it, media comes for a while before the play counts as started.
    stage.meddler.toViewer = (message, datagram) => {
      if (message.type !== 'retrieval-ack') return [datagram];
      stage.meddler.toViewer = FAITHFUL;
      return [];
    };
    const [through, wanted] = await Promise.all([box.playOut(), direct.watch(1, { from: 3.5 })]);

    sameBytes(t, through, wanted, 'the viewer gets the rest of the title');
    const commands = stage.meddler.heard.slice(before).map(({ message }) => message.type);
    t.same(commands, ['play'], 'from one play at the origin');
  },
);

for (const ending of ['silence', 'an end code'] as const) {
  story(`with no error acknowledgement, a stream ends by ${ending}`, async (t, lab) => {
    const { file, bytes } = await film('ps', SHORT);
    const endCode = ending === 'silence' ? [] : [Buffer.from([0, 0, 1, 0xb9])];
    const stage = await meddledStage(lab, [file]);
    const box = await stage.box();
    await box.ask(select(1));
    await box.ask(jump(0));
    stage.meddler.toViewer = ({ type }, datagram) => (type === 'error-ack' ? endCode : [datagram]);

    sameBytes(t, await box.playOut(), Buffer.concat([bytes, ...endCode]), 'the viewer gets all of it');
    t.has(await stage.daemon.titles(), [{ complete: true }], 'and the title is whole');
  });
}

story('a viewer that vanishes stops its stream and its fill', async (t, lab) => {
  const { file, bytes } = await film('ts', { seconds: 20 });
  const stage = await meddledStage(lab, [file]);
  const box = await stage.box();
  await box.ask(select(1));
  await box.ask(play());
  await until('some media', () => box.datagrams.length > 20);

  box.vanish();
  await untilIdle(stage.daemon);

  const { originBytes, viewerBytes } = await lab.measure(() => sleep(1));
  isBetween(t, (originBytes + viewerBytes) / bytes.length, [0, 0.005], 'both links are quiet');
  t.has(await stage.daemon.titles(), [{ complete: false }], 'long before the end');
});

story('the gateway is no amplifier, and records no stranger', async (t, lab) => {
  const { file, bytes } = await film('ts', SHORT);
  const stage = await meddledStage(lab, [file]);

  const box = await stage.box();
  const stranger = await lab.network.origin.sockets.udp(WAN.host(5, 4), stage.server.port);
  const { address, port } = box.socket.address();
  const intruding = setInterval(() => stranger.send(Buffer.alloc(1316, 0x47), port, address), 50);
  await box.watch(1).finally(() => clearInterval(intruding));
  sameBytes(t, await (await stage.box()).watch(1), bytes, "a stranger's datagrams are not in the cached title");

  const victim = WAN.host(6, 4);
  await lab.network.viewer.run('ip', 'address', 'add', `${victim}/32`, 'dev', HOST_DEVICE);
  const [forger, before] = [await stage.box(victim), await stage.daemon.status()];
  for (const command of [select(1), play()]) forger.send(command);
  await sleep(1);
  t.equal((await stage.daemon.status()).sessions, before.sessions, 'a source from beyond the LAN gets no session');

  const crowd = [];
  for (let count = 0; count <= MAX_SESSIONS_PER_ADDRESS; count++) {
    const member = await stage.box(LAN.host(3, 4));
    const ack = await member.ask(select(1));
    crowd.push('accepted' in ack && ack.accepted);
    await member.ask(play());
    await member.ask({ type: 'pause' });
  }
  t.same(crowd, [...Array(MAX_SESSIONS_PER_ADDRESS).fill(true), false], 'one address gets only so many streams');
});
