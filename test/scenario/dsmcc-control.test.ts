// A viewer cannot tell the gateway's answers from the origin's.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Box, jump, play, select } from '../../lab/dsmcc/box.js';
import { serveFiles } from '../../lab/dsmcc/server.js';
import { picturesOf } from '../../lab/media/ffmpeg.js';
import { sleep, until } from '../../lab/wait.js';
import { decode, encode } from '../../src/protocol/dsmcc/codec.js';
import { film, meddledStage, sameBytes, serverAt, SHORT } from './support/dsmcc.js';
import { isBetween } from './support/expect.js';
import { story } from './support/story.js';

const LABELLED_BOX = fileURLToPath(new URL('../../lab/dsmcc/labelled_box.py', import.meta.url));

/** Every command, in and out of turn. No answer depends on how quickly it was asked for. */
async function tour(box: Box) {
  await box.ask(play());
  await box.ask(select(99));
  await box.ask(select(1));
  await box.ask({ type: 'pause' });
  await box.ask({ type: 'resume' });
  await box.playOut(play(1.5));
  await box.ask(jump(2.5));
  await box.ask(jump(-1));
  await box.ask({ type: 'stop' });
  await box.playOut();
  await box.ask(jump(-100));
  await box.ask(jump(100));
  return { acks: box.acks, stream: box.stream };
}

for (const container of ['ps', 'ts'] as const) {
  story(`${container}: a miss and a hit bring the origin's own acknowledgements and positions`, async (t, lab) => {
    const { file, bytes } = await film(container, { seconds: 5 });
    const stage = await meddledStage(lab, [file]);

    const [direct, miss] = await Promise.all([stage.directBox().then(tour), stage.box().then(tour)]);
    await (await stage.box()).watch(1);
    const hit = await lab.measure(() => stage.box().then(tour));

    for (const [name, { acks, stream }] of Object.entries({ miss, hit: hit.result })) {
      t.same(acks, direct.acks, `the acknowledgements of the ${name}`);
      sameBytes(t, stream, direct.stream, `and its bytes`);
    }
    isBetween(t, hit.originBytes / bytes.length, [0, 0.02], 'the hit came from the cache');
  });

  story(`${container}: fast and reverse play come from the cache, as key pictures`, async (t, lab) => {
    const { file, bytes } = await film(container, { seconds: 5 });
    const stage = await meddledStage(lab, [file]);
    const keyPictures = (await picturesOf(file)).filter((_, at) => at % 25 === 0);
    await (await stage.box()).watch(1);

    const { result, originBytes } = await lab.measure(async () => {
      const box = await stage.box();
      await box.ask(select(1));
      const forward = await box.playOut(play(Infinity, { speed: 'fast' }));
      return { forward, backward: await box.playOut(play(Infinity, { speed: 'fast', direction: 'backward' })) };
    });

    for (const [direction, stream] of Object.entries(result)) {
      const played = join(lab.directory, `${direction}.${container}`);
      await writeFile(played, stream);
      const wanted = direction === 'forward' ? keyPictures : keyPictures.toReversed();
      t.same(await picturesOf(played), wanted, `ffmpeg shows every key picture, ${direction}`);
    }
    isBetween(t, originBytes / bytes.length, [0, 0.02], 'the origin sent none of them');
  });
}

story('pause and resume lose and repeat nothing, on a miss and on a hit', async (t, lab) => {
  const { file, bytes } = await film('ps', SHORT);
  const stage = await meddledStage(lab, [file]);
  for (const name of ['miss', 'hit']) {
    const box = await stage.box();
    await box.ask(select(1));
    await box.ask(play());
    await until('a third of the title', () => box.stream.length > bytes.length / 3);
    t.has(await box.ask(jump(1)), { accepted: false }, `${name}: no jump during play`);
    await box.ask({ type: 'pause' });
    await sleep(0.3);
    const held = box.stream.length;
    await sleep(1);
    t.equal(box.stream.length, held, `${name}: nothing comes during the pause`);
    await box.ask({ type: 'resume' });
    t.same(await box.nextAck(), { type: 'error-ack' }, `${name}: the end of file is announced`);
    sameBytes(t, box.stream, bytes, `${name}: the viewer has the file`);
  }
});

story('one bitstream id on two servers is two titles, and a replaced file is a third', async (t, lab) => {
  const [one, other] = await Promise.all([film('ts', SHORT), film('ts', { ...SHORT, edition: 2 })]);
  const [first] = await Promise.all([
    serveFiles(lab, serverAt(4, 0), [one.file]),
    serveFiles(lab, serverAt(4, 1), [other.file]),
    lab.startDaemon(),
  ]);
  const watch = async (host: number) => (await Box.open(lab, serverAt(4, host))).watch(1);

  sameBytes(t, await watch(0), one.bytes, 'the first server');
  sameBytes(t, await watch(1), other.bytes, 'the second server');
  await first.stop();
  await serveFiles(lab, serverAt(4, 0), [other.file]);
  sameBytes(t, await watch(0), other.bytes, 'the first, with another file under that id');
});

story('storage commands, unknown commands and other protocols pass unchanged', async (t, lab) => {
  const stage = await meddledStage(lab, [(await film('ts', SHORT)).file]);
  const strange = [
    '000001f2000801800100010001 03', // Select for storage.
    '000001f200040120 01fd', // Stop storing.
    '000001f20003 7f0000', // A reserved command.
    '1102001000000001ff000000', // ISO/IEC 13818-6.
  ].map((hex) => Buffer.from(hex.replaceAll(' ', ''), 'hex'));
  stage.meddler.toServer = (message, datagram, reply) => {
    if (!strange.some((each) => each.equals(datagram))) return [datagram];
    reply(datagram);
    return [];
  };

  for (const selected of [false, true]) {
    const box = await stage.box();
    if (selected) await box.ask(select(1));
    const sent = selected ? strange.toReversed() : strange;
    for (const [count, datagram] of sent.entries()) {
      box.send(datagram);
      await until('an echo', () => box.datagrams.length > count);
    }
    t.same(box.datagrams, sent, `there and back, ${selected ? 'after' : 'before'} a select`);
    t.equal(stage.meddler.heard.at(-1)?.from.port, box.socket.address().port, "from the viewer's own port");
  }
});

story('an IPv6 flow label identifies the flow, whatever port a command comes from', async (t, lab) => {
  const { file, bytes } = await film('ts', SHORT);
  const server = serverAt(6);
  await Promise.all([serveFiles(lab, server, [file]), lab.startDaemon()]);
  const label = 0xbeef;

  for (const name of ['miss', 'hit']) {
    const words = [server.address, server.port, label, ...[select(1), play()].map((c) => encode(c).toString('hex'))];
    const output = await lab.network.viewer.run('python3', LABELLED_BOX, ...words.map(String));
    const arrivals = output
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line) as { label: number; hex: string });
    const media = arrivals.map(({ hex }) => Buffer.from(hex, 'hex')).filter((each) => decode(each).type === 'foreign');
    sameBytes(t, Buffer.concat(media), bytes, `${name}: the file reaches the port that selected it`);
    t.same([...new Set(arrivals.map((each) => each.label))], [label], `${name}: under the viewer's label`);
  }
});
