// Plays one viewer's script, and notes what it got.
import type { Session } from '../../../lab/viewer/session.js';
import type { ReceivedPacket, View } from '../../../lab/viewer/view.js';
import { nowSeconds, sleep } from '../../../lab/wait.js';
import type { Content, Unit } from './origin.js';
import type { Script } from './plot.js';
import { runningSeconds } from './stalls.js';

/** After a seek with no pause, what was on its way from the old place may arrive for this long. */
const STRAGGLER_SECONDS = 0.25;

export interface Received extends Unit {
  packet: ReceivedPacket;
  /** When it arrived, by the time that the viewer has spent watching this passage. */
  afterSeconds: number;
  /** It may belong to the passage before. */
  doubtful: boolean;
}

/** What came from one start or seek until the next, pauses and all. */
export interface Passage {
  tracks: Received[][];
  /** Of its first PLAY. */
  view: View;
  plays: number;
  watchedSeconds: number;
  byeAfterSeconds?: number;
}

export interface Visit {
  passages: Passage[];
  /** Which step could not be taken or finished, and why. The viewer then left. */
  failure?: { step: number; reason: string };
}

interface Play {
  view: View;
  seeks: boolean;
  doubtfulUntilSeconds: number;
  endedAtSeconds: number;
}

function passagesOf(plays: Play[], content: Content): Passage[] {
  const passages: Passage[] = [];
  for (const { view, seeks, doubtfulUntilSeconds, endedAtSeconds } of plays) {
    if (seeks) passages.push({ tracks: view.tracks.map(() => []), view, plays: 0, watchedSeconds: 0 });
    const passage = passages.at(-1)!;
    const since = (seconds: number) =>
      passage.watchedSeconds + runningSeconds(view.askedAtSeconds, Math.min(seconds, endedAtSeconds));
    for (const [track, received] of passage.tracks.entries()) {
      const { packets } = view.tracks[track]!;
      for (const [at, packet] of packets.entries()) {
        const when = {
          afterSeconds: since(packet.arrivedAtSeconds),
          doubtful: packet.arrivedAtSeconds < doubtfulUntilSeconds,
        };
        for (const unit of content.unitsIn(track, packet.payload, received.at(-1), packets[at + 1]?.payload))
          received.push({ ...unit, ...when, packet });
      }
    }
    const bye = view.video.byes.find(({ arrivedAtSeconds }) => arrivedAtSeconds >= doubtfulUntilSeconds);
    if (bye) passage.byeAfterSeconds ??= since(bye.arrivedAtSeconds);
    passage.watchedSeconds = since(endedAtSeconds);
    passage.plays++;
  }
  return passages;
}

export async function visit(session: Session, script: Script, content: Content): Promise<Visit> {
  const plays: Play[] = [];
  try {
    for (const { pauseSeconds, from, watchSeconds } of script.steps) {
      if (pauseSeconds) await session.pause().then(() => sleep(pauseSeconds));
      const view = await session.play({ from });
      const interrupts = plays.length > 0 && !pauseSeconds;
      const doubtfulUntilSeconds = interrupts ? nowSeconds() + STRAGGLER_SECONDS : 0;
      await sleep(watchSeconds);
      if (session.connection.closed) throw new Error('the connection was closed');
      const seeks = plays.length === 0 || from !== undefined;
      plays.push({ view, seeks, doubtfulUntilSeconds, endedAtSeconds: nowSeconds() });
    }
    // What arrives once the viewer has said that it is leaving is of no use to it.
    const passages = passagesOf(plays, content);
    if (script.leavesBy === 'teardown') await session.teardown();
    return { passages };
  } catch (error) {
    return { passages: passagesOf(plays, content), failure: { step: plays.length, reason: String(error) } };
  } finally {
    session.close();
  }
}
