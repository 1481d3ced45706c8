// A session lasts as long as its viewer shows signs of life, and no longer.
import type { Session } from '../../lab/viewer/session.js';
import { nowSeconds, sleep, until } from '../../lab/wait.js';
import { isWhole, thinProgramme } from './support/dialects.js';
import { hasPayloadsOf, hasPayloadsSent, joined } from './support/expect.js';
import { directPlay, gstreamerFilm, untilCached, untilIdle } from './support/stage.js';
import { story } from './support/story.js';

const TIMEOUT_SECONDS = 3;
const origin = { sessionTimeoutSeconds: TIMEOUT_SECONDS };

async function keepAliveWhile(session: Session, by: Parameters<Session['keepAlive']>[0], activity: Promise<void>) {
  const ended = activity.then(() => true);
  while (!(await Promise.race([ended, sleep(TIMEOUT_SECONDS / 6)]))) await session.keepAlive(by);
}

story('each kind of keep-alive carries a viewer past the timeout, on a miss and on a hit', async (t, lab) => {
  const { clip, url, daemon } = await gstreamerFilm(lab, { clip: { seconds: 12 }, origin });
  const watch = async (by: Parameters<Session['keepAlive']>[0]) => {
    const session = await lab.viewer().open(url);
    t.equal(session.timeoutSeconds, TIMEOUT_SECONDS, "the viewer is told the origin's timeout");
    const view = await session.play({ from: 0 });
    await keepAliveWhile(session, by, session.receive());
    session.close();
    hasPayloadsOf(t, view, await directPlay(clip), `a viewer that sends ${by}`);
  };

  await Promise.all([watch('RTCP'), directPlay(clip)]);
  await untilCached(daemon, url);
  await Promise.all([watch('GET_PARAMETER'), watch('OPTIONS'), watch('RTCP')]);
});

story('a pause longer than the timeout loses nothing of a title not yet cached', async (t, lab) => {
  const { clip, url, origin: server } = await gstreamerFilm(lab, { clip: { seconds: 12 }, origin });
  const capture = await lab.capture('origin');
  const session = await lab.viewer().open(url);

  await session.play({ from: 0 });
  await session.receive(1);
  await session.pause();
  await keepAliveWhile(session, 'GET_PARAMETER', sleep(2 * TIMEOUT_SECONDS));
  await session.play();
  await keepAliveWhile(session, 'GET_PARAMETER', session.receive());

  const view = joined(session.views);
  await hasPayloadsSent(t, view, capture, server.address());
  t.ok(view.video.mediaSeconds > clip.seconds - 0.5, 'which goes on to the end');
});

story('a viewer that falls silent is cut off, and all it held is released', async (t, lab) => {
  const { clip, url, daemon } = await gstreamerFilm(lab, { clip: { seconds: 24 }, origin });
  const session = await lab.viewer().open(url);

  const view = await session.play({ from: 0 });
  await until('the media to stop', () => view.payloadBytes > 0 && nowSeconds() - view.lastArrivalAtSeconds > 3, 60);

  t.ok(view.video.mediaSeconds > TIMEOUT_SECONDS - 1, 'it had its time');
  t.ok(view.video.mediaSeconds < clip.seconds - 4, 'but not the whole title');
  await t.rejects(session.pause(), 'its session is gone');
  await t.resolves(untilIdle(daemon), 'and so is all else');
});

story('once a keep-alive is given up, an answer with no CSeq is for the request behind it', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: thinProgramme() });
  origin.faults = {
    rewrite: (text, { method }) => (method === 'GET_PARAMETER' ? '' : text.replace(/CSeq: \d+\r\n/, '')),
  };
  const early = `NODE_OPTIONS=--import=${import.meta.resolve('./support/early-timers.mjs')}`;
  await lab.launch(['env', early, ...lab.gatewayCommand({})]);

  const url = origin.url('film');
  const session = await lab.viewer().open(url);
  session.connection.socket.write(`GET_PARAMETER ${url} RTSP/1.0\r\nCSeq: 0\r\nSession: ${session.id}\r\n\r\n`);
  const view = await session.play({ from: 0 });
  await session.receive();
  isWhole(t, view, origin.titles.film!, 'the viewer');
});
