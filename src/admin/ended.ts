/** What the admin routes tell of sessions that have ended, and of any one session's course. */
import type { EndedSession, Sessions } from '../playback/sessions.js';
import { plainAddress } from '../protocol/subnet.js';
import type { Journal } from '../telemetry/journal.js';
import { HttpError } from './http.js';
import { entryOf, type SessionEntry } from './views.js';

export interface EndedEntry extends SessionEntry {
  readonly began: string;
  readonly ended: string;
  readonly outcome: EndedSession['outcome'];
  readonly explanation: string;
}

export interface Explanation extends SessionEntry {
  readonly steps: readonly { readonly time: string; readonly text: string }[];
  /** How many steps from the middle of a long session are no longer known. */
  readonly droppedSteps: number;
}

function timeOf(ms: number): string {
  return new Date(ms).toISOString();
}

/** `wanted` is an address, with or without a port. With `partly`, its beginning is enough. */
export function isFrom(viewer: string, wanted: string, partly = false): boolean {
  if (wanted === '') return true;
  const address = plainAddress(viewer.replace(/:\d+$/, '')) ?? '';
  if (partly && plainAddress(wanted) === undefined) return viewer.startsWith(wanted) || address.startsWith(wanted);
  return viewer === wanted || address === plainAddress(wanted);
}

export function endedEntryOf({ number, view, journal, endedMs, outcome, explanation }: EndedSession): EndedEntry {
  const times = { began: timeOf(journal.beganMs), ended: timeOf(endedMs) };
  return { ...entryOf(number, view), state: 'ended', silentSeconds: undefined, ...times, outcome, explanation };
}

function withSteps(entry: SessionEntry, journal: Journal | undefined): Explanation {
  const steps = (journal?.steps ?? []).map(({ timeMs, text }) => ({ time: timeOf(timeMs), text }));
  return { ...entry, steps, droppedSteps: journal?.droppedSteps ?? 0 };
}

export function explain(sessions: Pick<Sessions, 'all' | 'ended'>, id: number): Explanation {
  for (const [session, number] of sessions.all)
    if (number === id) return withSteps(entryOf(id, session.view()), session.journal);
  const ended = sessions.ended.find(({ number }) => number === id);
  if (ended) return withSteps(endedEntryOf(ended), ended.journal);
  throw new HttpError('not-found', `no session ${id} is known. Give an id from \`ramreel sessions --ended\``);
}
