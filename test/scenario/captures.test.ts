// Captures that dumpcap made warm the cache, and tshark reads the ones that ramreel makes.
import { stat } from 'node:fs/promises';
import { join } from 'node:path';
import { ramreelCommand } from '../../lab/daemon.js';
import { Box } from '../../lab/dsmcc/box.js';
import { serveFiles } from '../../lab/dsmcc/server.js';
import { makeClip } from '../../lab/media/clips.js';
import { run } from '../../lab/program.js';
import { thinProgramme } from './support/dialects.js';
import { film, sameBytes, serverAt, SHORT } from './support/dsmcc.js';
import { hasPayloadsOf, isBetween } from './support/expect.js';
import { costOfWatching } from './support/storage.js';
import { story } from './support/story.js';

story(
  'import makes first viewers hits: RTSP on UDP and TCP, and DSM-CC in fragments, over IPv4 and IPv6',
  async (t, lab) => {
    const [clip, { file, bytes }] = await Promise.all([makeClip(), film('ps', SHORT)]);
    const gstreamer = await lab.gstreamer({ udp: clip, tcp: clip });
    const scripted = await lab.scriptedOrigin({ part: thinProgramme(1, 6) });
    const servers = [serverAt(4), serverAt(6)];
    await Promise.all(servers.map((server) => serveFiles(lab, server, [file])));
    const watchAll = () =>
      Promise.all([
        lab.viewer().watch(gstreamer.url('udp', 6)),
        lab.viewer(undefined, { via: 'tcp' }).watch(gstreamer.url('tcp')),
      ]);
    const playAll = () => Promise.all(servers.map(async (server) => (await Box.open(lab, server)).watch(1)));

    const capture = await lab.capture('viewer');
    const [direct] = await Promise.all([
      watchAll(),
      playAll(),
      lab.viewer().watch(scripted.url('part'), { seconds: 4 }),
      (await Box.open(lab, servers[0]!)).watch(1, { seconds: 1 }),
    ]);
    await capture.stop();
    const pcapng = join(lab.directory, 'all.pcapng');
    await run('editcap', '-F', 'pcapng', capture.file, pcapng);

    const daemon = await lab.startDaemon();
    const { status, stdout } = await lab.ramreel('import', pcapng);
    t.same([status, stdout.match(/now whole/g)?.length, stdout.match(/^imported/gm)?.length], [0, 4, 5], stdout);
    t.match(stdout, /skipped dsmcc.*start to its end/);
    t.match(
      await lab.ramreel('import', capture.file),
      { status: 1, stderr: /nothing/ },
      'the same again, as pcap, stores nothing',
    );

    const [views, plays] = await Promise.all([watchAll(), playAll()]);
    for (const [at, view] of views.entries()) hasPayloadsOf(t, view, direct[at]!, 'the first viewer');
    for (const play of plays) sameBytes(t, play, bytes, 'the first box gets the file');
    t.has(
      (await daemon.status()).counters,
      { hits: 4, fills: 10, internalErrors: 0 },
      'and no fill but the imports was needed',
    );
    isBetween(t, await costOfWatching(t, lab, scripted, 'part', 'a viewer of the part'), [0.2, 0.7], 'costs the rest');

    t.match(await lab.ramreel('import', clip.file), { status: 1, stderr: /cannot import .*unknown file format/ });
  },
  { offloads: false },
);

story(
  "import follows a proxy's rules",
  async (t, lab) => {
    const origin = await lab.scriptedOrigin({ film: thinProgramme(), secret: thinProgramme(2) });
    const capture = await lab.capture('viewer');
    const [direct] = await Promise.all(['film', 'secret'].map((name) => lab.viewer().watch(origin.url(name))));
    await capture.stop();
    const origins = [
      { path: '/', url: origin.url('') },
      { path: '/secret', url: origin.url('secret'), bypass: true },
    ];
    const proxy = await lab.startProxy({ config: await lab.configure({ origins }) });
    const { status, stdout } = await lab.ramreel('import', capture.file);
    t.same(
      [status, stdout.match(/^imported .*film/gm)?.length, stdout.match(/^skipped .*secret/gm)?.length],
      [0, 1, 1],
      stdout,
    );
    hasPayloadsOf(t, await lab.viewer().watch(lab.proxyUrl('film')), direct!, 'the first viewer');
    t.has((await proxy.status()).counters, { hits: 1 });
  },
  { offloads: false },
);

story("capture writes one viewer's session and no other, which can be imported", async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: thinProgramme(), other: thinProgramme(2, 30) });
  const daemon = await lab.startDaemon();
  const [viewer, file] = [lab.viewer(), join(lab.directory, 'one.pcap')];
  await (await viewer.open(origin.url('other'))).play({ from: 0 });
  const capture = lab.network.gateway.spawn([
    ...ramreelCommand(),
    'capture',
    viewer.address(),
    '-w',
    file,
    '--json',
    '--admin',
    daemon.adminSocket,
  ]);
  await capture.printed(/capturing/, 'stderr');
  const view = await viewer.watch(origin.url('film'));
  t.has(JSON.parse(await capture.output()), { session: 2, missedPackets: 0 });
  t.equal((await stat(file)).mode & 0o777, 0o600);

  const fields = (path: string, filter: string, field: string) =>
    run('tshark', '-n', '-o', 'ip.check_checksum:TRUE', '-r', path, '-Y', filter, '-T', 'fields', '-e', field).then(
      (text) => text.trim().split('\n'),
    );
  const sequences = await fields(file, 'rtp.p_type == 96 && sll.pkttype == 4 && ip.checksum.status == 1', 'rtp.seq');
  t.same(
    sequences.map(Number),
    view.video.packets.map(({ sequence }) => sequence),
    'tshark sees each packet that the viewer got',
  );
  t.same(new Set(await fields(file, 'rtsp.method == "DESCRIBE"', 'rtsp.url')), new Set([origin.url('film')]));

  await lab.ramreel('purge', origin.url('film'));
  t.match(await lab.ramreel('import', file), { status: 0, stdout: /now whole/ });
  await costOfWatching(t, lab, origin, 'film', 'a viewer');
  t.has((await daemon.status()).counters, { hits: 1 });

  const running = join(lab.directory, 'running.pcap');
  await (await viewer.open(origin.url('other'))).play({ from: 0 });
  t.match(await lab.ramreel('capture', '4', '-w', running, '--seconds', '1'), {
    status: 0,
    stdout: /session 4: \d{2,} packets/,
  });
  t.match(await lab.ramreel('capture', '4', '-w', running), { status: 1, stderr: /file already exists/ });
});
