import tap, { type Test } from 'tap';
import { Lab } from '../../../lab/lab.js';
import type { NetworkOptions } from '../../../lab/network/network.js';
import { until } from '../../../lab/wait.js';
import { awaitTurn } from './turnstile.js';

const STORY_TIMEOUT_MS = 150_000;
const FILE_TIMEOUT_MS = 1_000_000;
const RELEASE_SECONDS = 15;
const LOG_LINES_SHOWN = 60;

// Stories mostly wait for media, and share nothing but the processors.
tap.jobs = Number(process.env.STORIES_AT_ONCE ?? 3);
tap.setTimeout(FILE_TIMEOUT_MS);

/** Once the sessions have ended, no daemon may hold anything for them, or have met a fault of its own. */
async function endsCleanly(t: Test, lab: Lab) {
  lab.network.viewer.sockets.close();
  for (const daemon of lab.daemons) {
    t.notMatch(daemon.log, /internal error/, 'the daemon logged no internal error');
    if (!daemon.program.running) continue;
    // A story may have frozen it.
    daemon.program.signal('SIGCONT');
    let held = {};
    const released = async () => {
      await daemon.endSessions();
      const { placesTaken, fills, upstreams, engineHandles, store, counters } = await daemon.status();
      const handles = engineHandles - daemon.standingHandles;
      const counts = { placesTaken, fills, upstreams, handles, pins: store.pins, errors: counters.internalErrors };
      held = Object.fromEntries(Object.entries(counts).filter(([, count]) => count !== 0));
      return Object.keys(held).length === 0;
    };
    await until('everything to be released', released, RELEASE_SECONDS).catch(() => undefined);
    t.same(held, {}, 'the daemon holds nothing once its sessions have ended');
  }
}

/** A test with a lab of its own. It fails if a daemon dies, errs or leaks, and shows the daemon's log whenever it fails. */
export function story(name: string, tell: (t: Test, lab: Lab) => Promise<void>, network?: NetworkOptions) {
  void tap.test(name, { timeout: FILE_TIMEOUT_MS }, async (t) => {
    t.teardown(await awaitTurn());
    // With t.setTimeout, tap would count the wait for a turn too.
    const deadline = setTimeout(() => t.timeout(), STORY_TIMEOUT_MS).unref();
    const lab = await Lab.open(network);
    let told = false;
    try {
      await tell(t, lab);
      t.notOk(
        lab.daemons.some((daemon) => daemon.crashed),
        'the daemon did not crash',
      );
      await endsCleanly(t, lab);
      told = true;
    } finally {
      if (!told || !t.passing()) {
        const lines = lab.daemons.flatMap((daemon) => daemon.log.split('\n').slice(-LOG_LINES_SHOWN));
        console.error(`The daemon's log for "${name}":\n${lines.join('\n')}`);
      }
      await lab.close();
      clearTimeout(deadline);
    }
  });
}
