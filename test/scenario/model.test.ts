// Seeded viewers play, seek, pause and leave, in a store too small for their titles, while the origin keeps crashing.
import fc from 'fast-check';
import type { Lab } from '../../lab/lab.js';
import { GROUP_SECONDS, labelOf, numberedProgramme } from '../../lab/origin/numbered.js';
import { ticksBetween } from '../../lab/rtsp/rtp.js';
import type { Session } from '../../lab/viewer/session.js';
import type { TrackView } from '../../lab/viewer/view.js';
import { sleep, until } from '../../lab/wait.js';
import { untilIdle } from './support/stage.js';
import { story } from './support/story.js';

const SEEDS = (process.env.MODEL_SEEDS ?? '1,2').split(',').map(Number);
const TITLES = 4;
const TITLE_SECONDS = 14;
const VIEWERS = 5;
const RUN_SECONDS = 30;

const tenths = (min: number, max: number) => fc.integer({ min: min * 10, max: max * 10 }).map((count) => count / 10);
const move = fc.record({
  // Undefined goes on after a pause.
  from: fc.oneof(fc.constant(undefined), fc.constant(0), tenths(0, TITLE_SECONDS - 1), tenths(0, TITLE_SECONDS - 1)),
  watchSeconds: tenths(0.2, 5),
  pauseSeconds: fc.option(tenths(0, 1), { nil: undefined, freq: 2 }),
});
const visit = fc.record({ title: fc.nat(TITLES - 1), moves: fc.array(move, { minLength: 1, maxLength: 4 }) });
type Visit = typeof visit extends fc.Arbitrary<infer Value> ? Value : never;

/** What is wrong with one track of a session. `asked` holds each PLAY's position, in order. */
function faultsOf(
  plays: TrackView[],
  asked: (number | undefined)[],
  starts: number[],
  title: number,
  isVideo: boolean,
) {
  const packets = plays.flatMap((play) => play.packets);
  // RTP-Info says which packet each PLAY begins with, wherever the one before had got to.
  const answered = plays
    .map((play, at) => ({ ...play.rtpInfo!, from: asked[at], start: starts[at]! }))
    .filter(({ start }) => start >= 0);
  return packets.flatMap((packet, at) => {
    const label = labelOf(packet.payload);
    const previous = packets[at - 1];
    const play = answered.findLast(({ sequence }) => ((packet.sequence - sequence) & 0xffff) < 0x8000)!;
    const seek = answered.findLast(({ sequence, from }) => sequence === packet.sequence && from !== undefined);
    const seconds = play.start + ticksBetween(play.timestamp, packet.timestamp) / plays[0]!.clockRate;
    const wrong = Object.entries({
      'is of another title': label.title !== title,
      'breaks the sequence':
        previous && (packet.sequence !== ((previous.sequence + 1) & 0xffff) || packet.ssrc !== previous.ssrc),
      'does not follow the one before': !seek && previous && label.index !== labelOf(previous.payload).index + 1,
      'is no key frame': seek && isVideo && !label.startsKeyFrame,
      'is not where the seek was to':
        seek && !(label.seconds <= seek.from! + 0.001 && label.seconds > seek.from! - GROUP_SECONDS - 0.05),
      'has a false timestamp': Math.abs(seconds - label.seconds) > 0.002,
    }).filter(([, isSo]) => isSo);
    return wrong.map(
      ([what]) =>
        `packet ${label.index} (after ${previous && labelOf(previous.payload).index}) at ${label.seconds} s of title ${title}, stamped ${seconds} s in a play from ${play.start} s, ${what}`,
    );
  });
}

/**
 * An origin's own BYE can overtake its last packets, or be about the play before. Packets are counted and not timed,
 * because on a busy machine they wait in the viewer's socket while the clock runs on.
 */
async function hasStopped({ packets }: TrackView) {
  await sleep(0.5);
  const before = packets.length;
  await sleep(0.5);
  return before > 0 && packets.length === before;
}

async function follow(session: Session, { moves }: Visit, asked: (number | undefined)[], faults: string[]) {
  for (const { from, watchSeconds, pauseSeconds } of moves) {
    asked.push(asked.length === 0 ? (from ?? 0) : from);
    const view = await session.play({ from: asked.at(-1) });
    const latest = () => (view.video.packets.length > 0 ? labelOf(view.video.packets.at(-1)!.payload).seconds : -1);
    const wanted = view.range.from! + watchSeconds;
    await until(
      `${wanted} s of ${session.url}`,
      () => (latest() >= wanted && latest() < wanted + 3) || view.saidBye || session.connection.closed,
    );
    if (view.saidBye && (await hasStopped(view.video)) && latest() < TITLE_SECONDS - 0.05)
      faults.push(
        `a play ended at ${latest()} s: ${JSON.stringify([moves, asked, view.answer, view.video.packets.length, view.video.byes[0]!.arrivedAtSeconds - view.askedAtSeconds, view.video.byes[0]!.arrivedAtSeconds - view.video.packets.at(-1)!.arrivedAtSeconds, session.connection.closed])}`,
      );
    // A viewer who is passed through loses its connection when the origin crashes, as it would with no cache.
    if (session.connection.closed) throw new Error('the connection was closed');
    if (view.saidBye) return;
    if (pauseSeconds === undefined) continue;
    await session.pause();
    await sleep(pauseSeconds);
  }
}

async function runModel(lab: Lab, seed: number) {
  const names = Array.from({ length: TITLES }, (_, title) => `title${title}`);
  const origin = await lab.scriptedOrigin(
    Object.fromEntries(names.map((name, at) => [name, numberedProgramme(at, TITLE_SECONDS)])),
  );
  const daemon = await lab.startDaemon({ memory: '16M' });
  const endMs = performance.now() + RUN_SECONDS * 1000;
  const faults: string[] = [];
  let crashes = 0;

  const stateOf = async (each: Visit) => {
    const url = origin.url(names[each.title]!);
    const sessions = (await daemon.sessions()).filter((session) => session.url === url);
    const requests = origin.requests.filter((request) => request.url.startsWith(url)).slice(-12);
    const asked = requests.map(({ address, method, range, status }) => [address, method, range, status].join(' '));
    return JSON.stringify({ each, sessions, title: await daemon.title(url), asked });
  };
  const pay = async (each: Visit) => {
    const [crashesBefore, asked] = [crashes, [] as (number | undefined)[]];
    let session: Session | undefined;
    try {
      session = await lab.viewer().open(origin.url(names[each.title]!));
      await follow(session, each, asked, faults);
    } catch (error) {
      // A request may be refused when the origin has just crashed under it. Nothing may be left waiting.
      if (crashes === crashesBefore || /in vain/.test(String(error))) faults.push(String(error), await stateOf(each));
    }
    await session?.teardown().catch(() => undefined);
    const views = session?.views ?? [];
    const starts = views.map(({ range }) => range.from ?? -1);
    for (const track of views[0]?.tracks.keys() ?? []) {
      faults.push(
        ...faultsOf(
          views.map(({ tracks }) => tracks[track]!),
          asked,
          starts,
          each.title,
          track === 0,
        ).slice(0, 6),
      );
    }
  };
  const viewers = Array.from({ length: VIEWERS }, async (_, viewer) => {
    for (const each of fc.sample(visit, { seed: seed * 100 + viewer, numRuns: 100, unbiased: true })) {
      if (performance.now() < endMs) await pay(each);
    }
  });
  for (const gapSeconds of fc.sample(tenths(5, 9), { seed, numRuns: 3, unbiased: true })) {
    await sleep(gapSeconds);
    crashes++;
    origin.crash();
  }
  await Promise.all(viewers);
  return { origin, daemon, faults };
}

for (const seed of SEEDS) {
  story(`every viewer gets exactly its title, and nothing leaks: seed ${seed}`, async (t, lab) => {
    const { origin, daemon, faults } = await runModel(lab, seed);

    t.same(faults, [], 'every packet is the right one, at the right time');
    await t.resolves(untilIdle(daemon), 'no session, fill or pin is left in the daemon');
    await t.resolves(
      until("the origin's sessions to end", () => origin.sessions.size === 0),
      'nor any session at the origin',
    );
    const { store, counters } = await daemon.status();
    const titleBytes = (await daemon.titles()).reduce((sum, { bytes }) => sum + bytes, 0);
    t.ok(
      store.usedBytes - titleBytes <= 4096 + TITLES * 2048,
      'every block belongs to a title, beside the header and notes',
    );
    t.has(counters, { internalErrors: 0, mismatches: 0 }, 'the daemon saw no fault of its own');
    const exercised = ['partialHits', 'misses', 'splices', 'evictedBytes', 'failedFills'];
    t.same(
      exercised.filter((name) => !counters[name]),
      [],
      'and the run had splices, evictions and failed fills',
    );
  });
}
