// Rounds of kill -9, while viewers play and seek in titles that the store is too small for.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import type { Flags, Lab } from '../../lab/lab.js';
import { labelOf, numberedProgramme } from '../../lab/origin/numbered.js';
import { sleep } from '../../lab/wait.js';
import { costOfWatching, sealedBlocks } from './support/storage.js';
import { story } from './support/story.js';

// For each of two seeds.
const ROUNDS = Number(process.env.KILL_ROUNDS ?? 12);
const TITLES = 4;
const SECONDS = 4;
const titles = Object.fromEntries(Array.from({ length: TITLES }, (_, at) => [at, numberedProgramme(at, SECONDS, 56)]));
const truth = Object.values(titles).map((title) =>
  [0, 1].map((track) => title.from(0).packets.filter((each) => each.track === track)),
);
const play = fc.record({ title: fc.nat(TITLES - 1), from: fc.nat(10 * (SECONDS - 1)).map((tenths) => tenths / 10) });
const round = fc.record({ plays: fc.tuple(play, play), killMs: fc.integer({ min: 100, max: 900 }) });

/** No block of sound is sealed in so short a life, so a viewer of the pictures alone gets the most hits. */
async function open(lab: Lab, url: string, tracks: number) {
  const session = await lab.viewer(undefined, { via: 'tcp' }).connect(url);
  for (const track of (await session.describe()).slice(0, tracks)) await session.setup(track.url, track.clockRate);
  return session;
}

for (const seed of [1, 2]) {
  story(`no wrong byte is served and no sealed block is lost: seed ${seed}`, async (t, lab) => {
    const origin = await lab.scriptedOrigin(titles);
    const flags: Flags = { memory: '16M', ...(seed % 2 === 0 && { disk: join(lab.directory, 'disk') }) };
    const faults: string[] = [];
    const totals = { packets: 0, hits: 0, evictedBytes: 0, tornBlocks: 0, adoptedBlocks: 0 };
    let daemon = await lab.startDaemon(flags);

    const rounds = fc.sample(round, { seed, numRuns: ROUNDS, unbiased: true });
    for (const [number, { plays: fresh, killMs }] of rounds.entries()) {
      // The third viewer asks for what the last kill interrupted.
      const plays = [...fresh, rounds.at(number - 1)!.plays[0]];
      const sessions = await Promise.all(
        plays.map(({ title }, at) => open(lab, origin.url(String(title)), 1 + (at % 2))),
      );
      const views = await Promise.all(sessions.map((session, at) => session.play({ from: plays[at]!.from })));
      await sleep(killMs / 1000);
      const { evictedBytes, hits, partialHits } = (await daemon.status()).counters;
      totals.evictedBytes += evictedBytes!;
      totals.hits += hits! + partialHits!;
      await daemon.stop('SIGKILL');
      for (const session of sessions) session.close();
      origin.crash();

      for (const [at, view] of views.entries()) {
        for (const [track, { payloads }] of view.tracks.entries()) {
          const wanted = truth[plays[at]!.title]![track]!.slice(payloads[0] && labelOf(payloads[0]).index);
          if (!payloads.every((payload, index) => wanted[index]?.payload.equals(payload)))
            faults.push(`round ${number}: a wrong packet`);
          totals.packets += payloads.length;
        }
      }
      const sealed = sealedBlocks(await readFile(daemon.storeFile)).length;
      daemon = await lab.startDaemon(flags);
      const { adoptedBlocks, corruptBlocks, tornBlocks, diskCorruptBlocks } = (await daemon.status()).counters;
      if (adoptedBlocks !== sealed || corruptBlocks || diskCorruptBlocks)
        faults.push(`round ${number}: ${adoptedBlocks} of ${sealed} adopted, ${corruptBlocks} corrupt`);
      totals.tornBlocks += tornBlocks!;
      totals.adoptedBlocks += adoptedBlocks!;
    }

    t.same(faults, []);
    t.ok(
      Object.values(totals).every((count) => count > 0),
      `the kills came during fills and evictions: ${JSON.stringify(totals)}`,
    );
    await costOfWatching(t, lab, origin, '0', 'a last viewer');
  });
}
