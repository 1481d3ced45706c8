/** Chooses how one play is served. The default is to pass it through, and the store is used only on evidence. */
import type { Title } from '../cache/title.js';
import type { Store } from '../dataplane/store.js';
import {
  hasNearAccess,
  heldStretchAt,
  isTrickPlay,
  isWorthReading,
  type PlayRequest,
  type Reader,
  speedFromStore,
} from './coverage.js';
import { type Fill, SAME_PLACE_SECONDS } from './fill.js';
import type { Viewer } from './viewer.js';

/** A fill that has started this near a position is bringing what a viewer there needs. */
export const SAME_START_SECONDS = 0.5;
/** A live viewer is not started further behind than this. Its origin then gives it a fresher start. */
const MAX_LIVE_KEY_AGE_SECONDS = 2.5;
const MAX_LIVE_SILENCE_SECONDS = 1;
/** A stretch ends where its last frame begins, which is up to this much before the end of the range that brought it. */
const LAST_FRAME_SECONDS = 0.1;

/** What is known of one viewer and its title at one moment. */
export interface Situation {
  readonly store: Store;
  readonly title: Title;
  readonly fills: readonly Fill[];
  /** The fill that the cache runs through the viewer's own session. */
  readonly ownFill: Fill | undefined;
  readonly viewer: Viewer;
  readonly reader: Reader;
  /** There is evidence that the title's copy is what the origin would send this viewer. */
  readonly trusted: boolean;
  /** The viewer has had nothing from the store yet, so it can still be given its own stream unchanged. */
  readonly fresh: boolean;
}

function hasReached({ startSeconds, headSeconds = startSeconds }: Fill, seconds: number): boolean {
  return seconds >= startSeconds - SAME_START_SECONDS && seconds <= headSeconds + SAME_START_SECONDS;
}

/** Whether another session is recording at that position, or has passed it. */
export function isGrowingAt({ fills }: Situation, seconds: number): boolean {
  return fills.some((fill) => fill.state.kind !== 'paused' && hasReached(fill, seconds));
}

/** Whether the viewer would gain by reading the store from that position, in place of its own stream. */
export function paysToRead(situation: Situation, seconds: number): boolean {
  const { store, title, reader } = situation;
  if (title.identity.live) return situation.fills.length > 0;
  return isWorthReading(store, title, reader, seconds) || isGrowingAt(situation, seconds);
}

/** Whether the viewer's own stream can be given up. Without later requests, the rest must then all be held. */
export function canLeaveOrigin({ title, reader, viewer }: Situation, seconds: number): boolean {
  return viewer.source.durable || (!title.identity.live && heldStretchAt(title, reader, seconds)?.last === true);
}

/** A viewer on TCP must get no holes, and what a live source has lost on UDP cannot be fetched again. */
function wouldUpgradeLiveSource({ title, fills, viewer }: Situation): boolean {
  const wantsNoLoss = viewer.source.reliable && !viewer.sharesAnyLiveSource;
  return title.identity.live && wantsNoLoss && fills.some(({ source }) => !source.reliable);
}

/**
 * Decides what a viewer does once its stream has matched the public copy at that position: stay on its own stream, move
 * to the copy, or replace the copy with its own stream because that is the better one.
 */
export function choiceOnMatch(found: Situation, seconds: number, provenLive: boolean): 'stay' | 'move' | 'supersede' {
  // A viewer who is ahead of a recording's fill would have to stand still until that has caught up.
  const fills = found.fills.filter(
    ({ startSeconds, headSeconds = startSeconds }) =>
      found.viewer.identity.live || headSeconds >= seconds - SAME_PLACE_SECONDS,
  );
  const situation = { ...found, fills };
  // What made the comparison worth while may have gone since, as when the other viewer has left.
  if (!paysToRead(situation, seconds) || !canLeaveOrigin(situation, seconds)) return 'stay';
  if (!wouldUpgradeLiveSource(situation)) return 'move';
  return provenLive && fills.every(({ source }) => source.durable) ? 'supersede' : 'stay';
}

function canJoinLive(situation: Situation): boolean {
  const { store, title, reader, fills, fresh } = situation;
  const [fill] = fills;
  if (!fresh || situation.viewer.origin === 'absent') return fill !== undefined;
  if (fill?.headSeconds === undefined || fill.silentSeconds > MAX_LIVE_SILENCE_SECONDS) return false;
  const key = store.locate(title.track(reader.tracks[0] ?? 0), Infinity, { live: true, bySending: true });
  const recent = key !== undefined && fill.headSeconds - key.time <= MAX_LIVE_KEY_AGE_SECONDS;
  return recent && !wouldUpgradeLiveSource(situation);
}

/** The speed at which the store is to serve a play. Undefined if the play must go to a peer or to the origin. */
export function speedIfFromStore(situation: Situation, request: PlayRequest): number | undefined {
  const { store, title, viewer, reader, trusted, fresh, ownFill } = situation;
  const { fromSeconds, scale, speed, unplaced, endSeconds = Infinity } = request;
  if (!trusted || (fresh && !viewer.mayUseStore())) return undefined;
  if (title.identity.live) return canJoinLive(situation) ? 1 : undefined;
  const granted = speedFromStore(store, title, reader, request);
  // With no origin to compare with, or in a mode that a fill cannot serve, whatever is held is the best there is.
  if (viewer.origin === 'absent' || !viewer.asksOriginToStart || isTrickPlay(scale) || speed > 1) return granted;
  const covered = (heldStretchAt(title, reader, fromSeconds)?.to ?? -Infinity) + LAST_FRAME_SECONDS >= endSeconds;
  const fed = ownFill !== undefined && hasReached(ownFill, fromSeconds);
  if (granted === undefined || unplaced || !(covered || fed || paysToRead(situation, fromSeconds))) return undefined;
  return fromSeconds === 0 || hasNearAccess(store, title, reader, fromSeconds) ? granted : undefined;
}
