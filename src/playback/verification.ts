/** Compares the first media of a play with the copy of its title that is held. Nothing is reused without this. */
import type { Title } from '../cache/title.js';
import type { Agreement, Store } from '../dataplane/store.js';
import type { Content } from './origin-history.js';

/** Parameter sets and silence recur, so a match counts only from this many packets, in more than one frame. */
const PROOF = { records: 4, bytes: 2048, smallRecords: 16, systemBytes: 5000 };
const SEARCH_SECONDS = 3;
/** Origins misreport their start by up to this much. */
const SAME_POSITION_SECONDS = 1;
/** Content that another session got this recently is of the same moment. */
const SAME_MOMENT_SECONDS = 1;
/** A session that joins another this far in cannot be a recording that both play from its start. */
const JOINED_LATE_SECONDS = 0.25;
/** Cameras start each session at their last key frame. None keeps one for longer than this. */
const MAX_KEY_AGE_SECONDS = 10;
/** With this much media and no match, the two differ. */
const ENOUGH_MEDIA_SECONDS = 1.5;

/** One of the two copies. `headSeconds` is where its source is sending now, if it still is. */
export interface Copy {
  readonly title: Title;
  readonly headSeconds: number | undefined;
}

export type Verdict =
  | { readonly kind: 'pending' }
  /** The viewer can go on in the held copy, whose times are that much later. A `lasting` verdict holds for all. */
  | { readonly kind: 'same'; readonly offsetSeconds: number; readonly lasting: boolean }
  /** The two agree in a way that only the other kind of content can. */
  | { readonly kind: 'mislabelled'; readonly content: Content }
  | { readonly kind: 'different' }
  | { readonly kind: 'inconclusive' };

export interface Comparison {
  readonly own: Copy & { readonly startSeconds: number };
  readonly held: Copy;
  /** The track that decides, which is the video if there is any. */
  readonly track: number;
  readonly heldAgeSeconds: number;
}

function isProof({ records, bytes, severalFrames }: Agreement, system: boolean): boolean {
  if (system) return bytes >= PROOF.systemBytes;
  return severalFrames && records >= (bytes >= PROOF.bytes ? PROOF.records : PROOF.smallRecords);
}

/** Whether a camera, which starts at its latest key frame, could not have sent what lies at that position again. */
export function isPast(store: Store, title: Title, track: number, seconds: number, ageSeconds: number): boolean {
  const run = title.runs(track).find(({ from, to, first }) => (first || from <= seconds) && seconds <= to + 1);
  const latestKey = run && store.locate(title.track(track), run.to, { bySending: true })?.time;
  return ageSeconds > MAX_KEY_AGE_SECONDS || run?.last === true || (latestKey ?? -Infinity) > seconds;
}

export function judge(store: Store, { own, held, track, heldAgeSeconds }: Comparison): Verdict {
  const ownHead = own.headSeconds;
  if (ownHead === undefined) return { kind: 'pending' };
  const mine = own.title.track(track);
  const search = (offsetSeconds: number): Agreement | undefined =>
    store.compare(mine, held.title.track(track).bitstream, offsetSeconds, SEARCH_SECONDS);
  const proven = (found: Agreement | undefined): Agreement | undefined =>
    found && isProof(found, mine.format.codec === 'system') ? found : undefined;
  const lagOf = ({ offset }: Agreement): number => (held.headSeconds ?? Infinity) - (ownHead + offset);
  const sameMoment = (): Agreement | undefined => {
    const found = held.headSeconds === undefined ? undefined : proven(search(held.headSeconds - ownHead));
    return found && lagOf(found) <= SAME_MOMENT_SECONDS ? found : undefined;
  };
  const enough = ownHead - own.startSeconds >= ENOUGH_MEDIA_SECONDS;

  if (own.title.identity.live) {
    const live = sameMoment();
    if (live) return { kind: 'same', offsetSeconds: live.offset, lasting: live.offset >= JOINED_LATE_SECONDS };
    if (ownHead - own.startSeconds < 2 * ENOUGH_MEDIA_SECONDS) return { kind: 'pending' };
    const replayed = proven(search(0));
    const fromStart = replayed && Math.abs(replayed.offset) < JOINED_LATE_SECONDS;
    return fromStart ? { kind: 'mislabelled', content: 'recording' } : { kind: 'inconclusive' };
  }

  const found = search(0);
  const match = proven(found);
  if (match && Math.abs(match.offset) <= SAME_POSITION_SECONDS) {
    const past = isPast(store, held.title, track, ownHead + match.offset, heldAgeSeconds);
    const atHead = Math.abs(lagOf(match)) <= SAME_MOMENT_SECONDS && match.offset >= JOINED_LATE_SECONDS;
    // A camera that states a length starts each session where the other one is, whatever position it names.
    if (atHead && !held.title.verified) return { kind: 'inconclusive' };
    return { kind: 'same', offsetSeconds: match.offset, lasting: past };
  }
  if ((sameMoment()?.offset ?? 0) > SAME_POSITION_SECONDS) return { kind: 'mislabelled', content: 'live' };
  // A sparse track agrees for seconds before it has sent enough packets for a proof.
  if (match || !enough || found?.severalFrames) return { kind: match ? 'inconclusive' : 'pending' };
  const covered = held.title.runs(track).some(({ from, to }) => from < ownHead - 1 && to > own.startSeconds + 0.5);
  return { kind: covered && !found ? 'different' : 'inconclusive' };
}
