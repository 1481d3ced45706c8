// Runs inside the guest of scripts/stock-kernel.sh: a miss, a hit and some load, on a kernel that is not this machine's.
import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { release } from 'node:os';
import { numberedProgramme } from '../lab/origin/numbered.js';
import { inLab } from './support/labs.js';
import { Load } from './support/load.js';

/** Thin, since the processor is emulated. */
const film = numberedProgramme(1, 4, 3);
const wanted = film.from(0).packets.filter(({ track }) => track === 0);

console.log(`Linux ${release()}`);
for (const io of ['auto', 'socket', 'xdp']) {
  await inLab({ offloads: false }, async (lab) => {
    const origin = await lab.scriptedOrigin({ film });
    const daemon = await lab.startDaemon({ io, memory: '16M' });
    const miss = await lab.measure(() => lab.viewer().watch(origin.url('film')));
    const hit = await lab.measure(() => lab.viewer().watch(origin.url('film')));
    for (const { result } of [miss, hit])
      deepStrictEqual(
        result.video.payloads,
        wanted.map(({ payload }) => payload),
      );
    ok(hit.originBytes < miss.originBytes / 5, `the hit cost the origin ${hit.originBytes} bytes`);
    console.log(`--io ${io}: a miss and a hit were exact.`, JSON.stringify((await daemon.status()).io));
    if (io !== 'auto') return;

    const load = await Load.open(lab);
    strictEqual(load.generator, 'pktgen');
    ok((await load.packetsPerSecond(2000)) > 0, 'none of the load was forwarded');
    console.log("pktgen's load was forwarded.");
  });
}
