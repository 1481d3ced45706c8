// A seed chooses an origin's quirks and its viewers' actions. The same plot is played directly and through the gateway,
// and no viewer may be worse off for the cache. SEEDS=1-300 or SEEDS=7,12 chooses other seeds than the usual ones.
import tap from 'tap';
import type { Lab } from '../../lab/lab.js';
import { asCamera } from '../../lab/origin/programme.js';
import { ScriptedOrigin } from '../../lab/origin/scripted.js';
import { TS_PACKET_BYTES } from '../../lab/origin/transport-stream.js';
import { sleep } from '../../lab/wait.js';
import { type Content, contentOf, faultsOf } from './differential/origin.js';
import { drawPlot, type Plot, type Script } from './differential/plot.js';
import { shortfallsOf } from './differential/shortfalls.js';
import { type Received, type Visit, visit } from './differential/visit.js';
import { story } from './support/story.js';

const USUAL_SEEDS = '5-11,13-17';
const SEEDS_PER_LAB = 12;
/** If all began at once, they would wait for their sockets, and viewers would not arrive when their plots say. */
const STAGGER_SECONDS = 0.15;
/** The gateway intercepts only port 554, and routes this one. */
const DIRECT_PORT = 5540;

const commandFor = (seed: number) => `SEEDS=${seed} node --import tsx test/scenario/differential.test.ts`;

function parseSeeds(text: string) {
  if (!/^\d+(-\d+)?(,\d+(-\d+)?)*$/.test(text)) throw new Error(`SEEDS must be such as 1-300 or 7,12, not "${text}"`);
  return text.split(',').flatMap((range) => {
    const [first = 0, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, at) => first + at);
  });
}

/** Plays a plot against two origins that differ only in their port. Each viewer's two visits begin together. */
async function perform(lab: Lab, { quirks, scripts }: Plot, content: Content) {
  const film = quirks.camera ? asCamera(content.programme) : content.programme;
  const behindCache = await lab.scriptedOrigin({ film });
  const control = await ScriptedOrigin.start(lab.network.origin.sockets, behindCache.address, { film }, DIRECT_PORT);
  behindCache.faults = control.faults = faultsOf(quirks);

  const visitBoth = async (script: Script) => {
    await sleep(script.arrivesAtSeconds);
    const open = (origin: ScriptedOrigin) => lab.viewer(undefined, { via: script.via }).open(origin.url('film'));
    const sessions = await Promise.all([behindCache, control].map(open));
    const [cached, direct] = await Promise.all(sessions.map((session) => visit(session, script, content)));
    return { cached: cached!, direct: direct! };
  };
  try {
    return { visits: await Promise.all(scripts.map(visitBoth)), behindCache, control };
  } finally {
    behindCache.close();
    control.close();
  }
}

/** Each unbroken run, as positions in the title and times of arrival. */
function runsOf(units: Received[]) {
  const ends = (side: -1 | 1) =>
    units
      .filter(({ index }, at) => units[at + side]?.index !== index + side)
      .map(({ seconds, afterSeconds }) => `${seconds.toFixed(2)} at ${afterSeconds.toFixed(2)}`);
  const lasts = ends(1);
  return ends(-1).map((first, at) => `${first} to ${lasts[at]}`);
}

function outline({ passages, failure }: Visit) {
  const lines = passages.map(({ tracks }) => tracks.map((units) => `[${runsOf(units).join(', ')}]`).join(' '));
  return [...lines, ...(failure ? [failure.reason] : [])].join(' | ');
}

function requestsTo({ requests }: ScriptedOrigin) {
  const steering = requests.filter(({ method }) => method !== 'DESCRIBE');
  return steering.map(({ address, method, range = '', status }) => `${address} ${method} ${range} ${status}`);
}

void tap.test('tables that recur in a transport stream are placed by the payload that follows them', async (t) => {
  const content = await contentOf({ ...drawPlot(1).quirks, camera: true, transportStream: true });
  const stream = Buffer.concat(content.programme.from(0).packets.map(({ payload }) => payload));
  const at = (index: number, count: number) =>
    stream.subarray(index * TS_PACKET_BYTES, (index + count) * TS_PACKET_BYTES);
  // The stream opens with a service description, the PAT and the PMT.
  const tables = at(1, 2);
  const again = stream.lastIndexOf(tables) / TS_PACKET_BYTES;
  t.ok(again > 1, 'the same bytes come again');
  t.equal(content.unitsIn(0, tables, undefined, at(again + 2, 7))[0]!.index, again);
  t.equal(content.unitsIn(0, tables, undefined, at(3, 7))[0]!.index, 1);
});

const seeds = parseSeeds(process.env.SEEDS ?? USUAL_SEEDS);

for (let first = 0; first < seeds.length; first += SEEDS_PER_LAB) {
  const some = seeds.slice(first, first + SEEDS_PER_LAB);
  story(`viewers get through the gateway what they get directly: seeds ${some.join()}`, async (t, lab) => {
    const plots = some.map(drawPlot);
    const contents = await Promise.all(plots.map(({ quirks }) => contentOf(quirks)));
    await lab.startDaemon();
    const runs = await Promise.allSettled(
      plots.map((plot, at) => sleep(at * STAGGER_SECONDS).then(() => perform(lab, plot, contents[at]!))),
    );

    const sentPackets = { cached: 0, direct: 0 };
    for (const [at, run] of runs.entries()) {
      const [{ quirks, scripts }, command] = [plots[at]!, commandFor(some[at]!)];
      if (run.status === 'rejected') {
        t.fail(command, { problems: [String(run.reason)] });
        continue;
      }
      const { visits, behindCache, control } = run.value;
      sentPackets.cached += behindCache.sentPackets;
      sentPackets.direct += control.sentPackets;
      const problems = visits.flatMap(({ cached, direct }, viewer) =>
        shortfallsOf(cached, direct, quirks).map((problem) => `viewer ${viewer}, ${problem}`),
      );
      t.ok(problems.length === 0, command, {
        problems,
        quirks: JSON.stringify(quirks),
        scripts: scripts.map((script) => JSON.stringify(script)),
        cached: visits.map(({ cached }) => outline(cached)),
        direct: visits.map(({ direct }) => outline(direct)),
        requests: requestsTo(behindCache),
      });
    }

    const share = sentPackets.cached / sentPackets.direct;
    t.comment(`behind the cache, the origins sent ${share.toFixed(2)} times as many packets`);
    // Passing everything through would satisfy every comparison.
    if (!process.env.SEEDS) t.ok(share < 0.9, 'the cache was used', { share });
  });
}
