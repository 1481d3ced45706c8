// When the origin lets a fill down, the viewer gets the best that is honest, and nothing wrong is stored.
import { readFile } from 'node:fs/promises';
import type { Test } from 'tap';
import { script, startSending } from '../../bench/support/senders.js';
import type { Lab } from '../../lab/lab.js';
import { makeClip, OVERSIZE } from '../../lab/media/clips.js';
import { rtspUrl, WAN } from '../../lab/network/addresses.js';
import { numberedProgramme } from '../../lab/origin/numbered.js';
import { TS_PACKET_BYTES, transportStreamProgramme } from '../../lab/origin/transport-stream.js';
import { formatBye } from '../../lab/rtsp/rtp.js';
import { until } from '../../lab/wait.js';
import { longestStallSeconds } from './support/compare.js';
import { isWhole } from './support/dialects.js';
import { carriesFile, isBetween, isUnbroken } from './support/expect.js';
import { transportStreamFilm, untilIdle, verify } from './support/stage.js';
import { story } from './support/story.js';

type Film = Awaited<ReturnType<typeof transportStreamFilm>>;

const clip = { seconds: 8 };

async function cachePrefix(lab: Lab, { origin, url }: Film, seconds = 3) {
  await lab.viewer().watch(url, { seconds });
  await until("the first viewer's session at the origin to end", () => origin.sessions.size === 0);
}

/** Waits through any stall for the file's last bytes, a BYE or a hang-up. Being left to wait for ever fails. */
async function watchToAnEnd(lab: Lab, url: string, file: Buffer) {
  const session = await lab.viewer().open(url);
  const view = await session.play({ from: 0 });
  const ending = file.subarray(-20 * TS_PACKET_BYTES);
  const reachedEnd = () => Buffer.concat(view.video.packets.slice(-20).map(({ payload }) => payload)).includes(ending);
  await until(
    'the play to end, one way or another',
    () => view.saidBye || session.connection.closed || reachedEnd(),
    45,
  );
  session.close();
  return view;
}

async function getsWholeOrCleanEnd(t: Test, lab: Lab, { url, file }: Film) {
  const view = await watchToAnEnd(lab, url, file);
  isBetween(t, view.stream.length / file.length, [0.2, 1], 'the viewer gets at least what there was');
  carriesFile(t, view, file.subarray(0, view.stream.length), 'as far as it goes, the viewer');
}

const SEEK_FAULTS = {
  refuse: 'refuses a seek',
  ignore: 'ignores a seek',
  'ignore-and-claim': 'ignores a seek, but claims to have made it',
} as const;

for (const [seek, misdeed] of Object.entries(SEEK_FAULTS)) {
  story(`an origin that ${misdeed}`, async (t, lab) => {
    const film = await transportStreamFilm(lab, { clip });
    await cachePrefix(lab, film);

    film.origin.faults.seek = seek as keyof typeof SEEK_FAULTS;
    await getsWholeOrCleanEnd(t, lab, film);

    film.origin.faults = {};
    carriesFile(t, await lab.viewer().watch(film.url), film.file, 'a later viewer');
  });
}

story('an origin that restarts in mid-fill', async (t, lab) => {
  const film = await transportStreamFilm(lab, { clip });

  film.origin.faults.crashAtSeconds = 3;
  await getsWholeOrCleanEnd(t, lab, film);

  carriesFile(t, await lab.viewer().watch(film.url), film.file, 'a later viewer');
});

story('an origin that dies in mid-fill, and stays dead', async (t, lab) => {
  const film = await transportStreamFilm(lab, { clip });

  film.origin.faults = { crashAtSeconds: 3, stayDown: true };
  await getsWholeOrCleanEnd(t, lab, film);

  t.notOk((await film.daemon.title(film.url))?.complete, 'the part that came does not pass for the whole');
  await t.rejects(lab.viewer().watch(film.url), 'nobody is let in whom the origin cannot vouch for');
  await t.resolves(untilIdle(film.daemon), 'and the daemon holds on to nothing');
});

story('an origin that has replaced the content under the same description', async (t, lab) => {
  const film = await transportStreamFilm(lab, { clip });
  const remake = await makeClip({ ...clip, container: 'ts', edition: 2 });
  const newFile = await readFile(remake.file);
  await cachePrefix(lab, film);

  film.origin.titles.film = await transportStreamProgramme(remake);
  const view = await watchToAnEnd(lab, film.url, newFile);

  // A cut may come with tables and a discontinuity flag of the gateway's making.
  const { stream } = view;
  const cutAt = stream.findIndex((byte, at) => byte !== film.file[at]);
  const afterCut = cutAt < 0 ? Buffer.alloc(0) : stream.subarray(cutAt + 14 * TS_PACKET_BYTES);
  t.ok(stream.length > 0 && newFile.includes(afterCut), 'the viewer who finds out sees one cut at most');
  isUnbroken(t, view, 'that viewer');
  carriesFile(t, await lab.viewer().watch(film.url), newFile, 'a later viewer');
});

story("a recorder that allows one session fills a hole through the viewer's own", async (t, lab) => {
  const film = await transportStreamFilm(lab, { clip });
  film.origin.faults.maxSessions = 1;
  await cachePrefix(lab, film, 5);

  const { result, originBytes } = await lab.measure(() => lab.viewer().watch(film.url));

  carriesFile(t, result, film.file, 'the viewer');
  isBetween(t, originBytes / film.file.length, [0.1, 0.8], 'the prefix is not fetched again');
  t.notOk(
    film.origin.requests.some(({ status }) => status === 453),
    'no second session was asked for',
  );
});

story('an origin that is slow to answer is asked early enough', async (t, lab) => {
  const film = await transportStreamFilm(lab, { clip: { seconds: 12 }, flags: { 'fast-start': 0 } });
  film.origin.faults.answerDelaySeconds = 2;
  await cachePrefix(lab, film, 6);

  const { result, originBytes } = await lab.measure(() => lab.viewer().watch(film.url));

  carriesFile(t, result, film.file, 'the viewer');
  isBetween(t, longestStallSeconds(result.video), [0, 1.5], 'the viewer never waits for an answer');
  isBetween(t, originBytes / film.file.length, [0.1, 0.95], 'and still gets the prefix from the cache');
});

story('an origin that sends a whole title on TCP straight after its answer loses nothing', async (t, lab) => {
  const clip = await makeClip({ ...OVERSIZE, codec: 'mpeg2', container: 'ts', seconds: 6 });
  await startSending(lab.network.origin, [...script('origin'), WAN.host(0, 4), clip.file, String(clip.seconds)]);
  const daemon = await lab.startDaemon({ memory: '96M' });
  const outcomes = await Promise.all([...'abcdef'].map((name) => lab.ramreel('warm', rtspUrl(WAN.host(0, 4), name))));
  t.same(
    outcomes.map(({ stderr }) => stderr),
    Array(6).fill(''),
  );
  t.has((await daemon.status()).counters, { lostPackets: 0, fills: 6 });
});

story("an origin that keeps the goodbye of a viewer's check until the next play", async (t, lab) => {
  const programme = numberedProgramme(1, 13, 1);
  const origin = await lab.scriptedOrigin({ film: programme });
  const film = { url: origin.url('film'), daemon: await lab.startDaemon({ 'fast-start': 0 }) };
  await lab.viewer().watch(film.url, { seconds: 8.5 });
  await verify(lab, film);
  await untilIdle(film.daemon);
  let [goodbyesOwed, goodbyes] = [0, 0];
  origin.faults.answer = ({ method, headers }) => {
    if (method === 'PLAY' && /npt=[1-9]/.test(headers.range ?? '')) goodbyesOwed = programme.tracks.length;
    return undefined;
  };
  origin.faults.rewriteReport = (report) => {
    if (goodbyes >= goodbyesOwed) return report;
    goodbyes++;
    return Buffer.concat([report, formatBye(report.readUInt32BE(4))]);
  };

  const view = await lab.viewer().watch(film.url);

  t.equal(goodbyes, 2, 'both tracks say goodbye as the rest is fetched');
  isWhole(t, view, programme, 'the viewer');
});

story('an origin whose media ends before its stated length ends a later viewer too', async (t, lab) => {
  const programme = numberedProgramme(1, 8, 1, 4);
  const origin = await lab.scriptedOrigin({ film: { ...programme, durationSeconds: 12 } });
  const film = { url: origin.url('film'), daemon: await lab.startDaemon({ 'fast-start': 0 }) };
  await lab.viewer().watch(film.url);
  await verify(lab, film);
  await untilIdle(film.daemon);

  // The fetch for what seems to be missing is so brief that its true goodbye comes when a stale one could.
  const session = await lab.viewer().open(film.url);
  const view = await session.play({ from: 0 });

  await t.resolves(
    until('BYE', () => view.saidBye, 25),
    'the viewer is not left waiting',
  );
  isWhole(t, view, programme, 'the viewer');
});
