import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Box } from '../../lab/dsmcc/box.js';
import { serveFiles } from '../../lab/dsmcc/server.js';
import { Program } from '../../lab/program.js';
import { film, sameBytes, serverAt } from './support/dsmcc.js';
import { isBetween } from './support/expect.js';
import { story } from './support/story.js';

const SECONDS = 7;
/** The stream's clock passes 2^33 about three seconds in. */
const BEFORE_WRAP = 2 ** 33 / 90_000 - 4;

const SETTINGS = [
  { family: 4, offloads: false, ps: 2048, ts: 1316, about: 'packs as IP fragments' },
  { family: 6, offloads: false, ps: 2048, ts: 1316, about: 'packs as IP fragments' },
  { family: 4, offloads: true, ps: 1400, ts: 1000, clockOffsetSeconds: BEFORE_WRAP, about: 'odd cuts, a clock wrap' },
] as const;

for (const setting of SETTINGS) {
  const { family, offloads, about } = setting;
  story(
    `a miss, partial hits and a hit all give the file: IPv${family}, ${about}`,
    async (t, lab) => {
      const clockOffsetSeconds = 'clockOffsetSeconds' in setting ? setting.clockOffsetSeconds : undefined;
      const [daemon, ...stages] = await Promise.all([
        lab.startDaemon(),
        ...(['ps', 'ts'] as const).map(async (container, host) => {
          const { file, bytes } = await film(container, { seconds: SECONDS, clockOffsetSeconds });
          const server = serverAt(family, host);
          await serveFiles(lab, server, [file, file, file], setting[container]);
          const watch = async (id: number, part = {}) => (await Box.open(lab, server)).watch(id, part);
          return { container, bytes, server, watch };
        }),
      ]);
      const totalBytes = stages.reduce((sum, { bytes }) => sum + bytes.length, 0);
      const [WHOLE, PREFIX, HOLED] = [1, 2, 3];

      await Promise.all(
        stages.flatMap(({ container, bytes, watch }) => [
          watch(WHOLE).then((stream) => sameBytes(t, stream, bytes, `${container}: a miss`)),
          watch(PREFIX, { seconds: 5 }),
          watch(HOLED, { seconds: 2.5 }).then(() => watch(HOLED, { from: 5 })),
        ]),
      );
      const shapes = (await daemon.titles()).map(({ url, stretches, complete }) => [
        url.at(-1),
        stretches.length,
        complete,
      ]);
      const wanted = [
        ['1', 1, true],
        ['2', 1, false],
        ['3', 2, false],
      ].flatMap((shape) => [shape, shape]);
      t.same(shapes.sort(), wanted, 'each title is held as it was watched');

      const partial = await lab.measure(() =>
        Promise.all(
          stages.flatMap(({ container, bytes, watch }) => [
            watch(PREFIX).then((stream) => sameBytes(t, stream, bytes, `${container}: a cached prefix`)),
            watch(HOLED).then((stream) => sameBytes(t, stream, bytes, `${container}: a hole in the middle`)),
          ]),
        ),
      );
      isBetween(t, partial.originBytes / (2 * totalBytes), [0.25, 0.75], 'the origin sends the gaps and overlaps');

      const capture = await lab.capture('viewer');
      const boxes = await Promise.all(stages.map(({ server }) => Box.open(lab, server)));
      const hit = await lab.measure(() => Promise.all(boxes.map((box) => box.watch(HOLED))));
      await capture.stop();
      isBetween(t, hit.originBytes / totalBytes, [0, 0.01], 'a hit costs the origin under 1%');

      for (const [at, { container, bytes, server }] of stages.entries()) {
        sameBytes(t, hit.result[at]!, bytes, `${container}: a hit`);
        t.same([...boxes[at]!.senders], [`${server.address} ${server.port}`], `${container}: all from the origin`);
        const replayed = join(lab.directory, `replayed.${container}`);
        await writeFile(replayed, hit.result[at]!);
        const ffmpeg = await new Program(['ffmpeg', '-nostdin', '-v', 'error', '-i', replayed, '-f', 'null', '-'])
          .ended;
        t.same([ffmpeg.status, ffmpeg.stderr], [0, ''], `${container}: ffmpeg decodes it with no error`);
      }
      if (offloads) return;
      const rows = await capture.rows('udp.srcport == 13819', [
        'udp.length',
        'udp.checksum.status',
        'ip.fragment.count',
        'ipv6.fragment.count',
      ]);
      const packs = rows.filter((row) => row['udp.length'] === '2056');
      t.ok(packs.length > 0.9 * (stages[0]!.bytes.length / 2048), 'packs leave whole');
      t.ok(
        packs.every((row) => row['ip.fragment.count'] + row['ipv6.fragment.count'] === '2'),
        'in two fragments each',
      );
      t.same([...new Set(rows.map((row) => row['udp.checksum.status']))], ['1'], 'every UDP checksum is right');
    },
    { offloads },
  );
}
