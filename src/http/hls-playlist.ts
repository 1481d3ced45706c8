/** Divides a title into segments, and writes the playlist that lists them (RFC 8216). Times are whole milliseconds. */
import type { Scope } from '../base/scope.js';
import type { Edge } from '../dataplane/store.js';
import { Refusal } from './refusal.js';
import type { TitleReader } from './title-reader.js';

/** A recording's segments are about this long. */
export const SEGMENT_MS = 4000;
const LEAST_SEGMENT_MS = 900;
/** A longer wait for a key frame is cut in mid-group. */
const MAX_SEGMENT_MS = 20_000;
/** No listed segment is longer than this. Cutting a longer stretch would hold the other viewers up. */
export const MAX_CUT_MS = 2 * MAX_SEGMENT_MS + LEAST_SEGMENT_MS;
const MAX_RECORDING_MS = 48 * 3_600_000;
/** A long window gets longer segments, so that its playlist stays small enough to be read every few seconds. */
const MAX_LIVE_SEGMENTS = 1800;
const LIVE_STEP_MS = 250;
/** A live segment is listed only when its sound has come too. */
const SOUND_LAG_MS = 300;
const LOOK_UPS_PER_TURN = 200;

const SEGMENT_NAME = /^(\d{1,10})-(\d{1,5})-(\d{1,13})-(\d{1,13}|end)\.ts$/;

/** A segment's name says all that is needed to cut it. `title` is the id of a live title's copy, or zero. */
export function parseSegmentName(name: string): { title: number; from: Edge; to: Edge } {
  const [title = 0, reachMs = NaN, fromMs = NaN, toMs = NaN] = (SEGMENT_NAME.exec(name) ?? [])
    .slice(1)
    .map((field) => (field === 'end' ? Infinity : Number(field)));
  if (!(toMs > fromMs && (toMs === Infinity || toMs - fromMs <= MAX_CUT_MS)))
    throw new Refusal(404, 'there is no such segment');
  return {
    title,
    from: { seconds: fromMs / 1000, reachSeconds: reachMs / 1000 },
    to: { seconds: toMs / 1000, reachSeconds: toMs === Infinity ? 0 : (toMs - fromMs) / 1000 },
  };
}

/** Just after the key frame, so that rounding cannot make it the one before. */
function keyFrameMs(reader: TitleReader, ms: number): number | undefined {
  const seconds = reader.keyFrameAt(ms / 1000);
  return seconds === undefined ? undefined : Math.max(0, Math.floor(1000 * seconds)) + 1;
}

async function giveWay(scope: Scope, lookUps: number): Promise<void> {
  if (lookUps % LOOK_UPS_PER_TURN === LOOK_UPS_PER_TURN - 1) await scope.sleep(0);
}

/**
 * Where a recording's segments begin. Where it is held, those are its key frames. Elsewhere they are even times, each of
 * which is moved back to a key frame when its segment is cut.
 */
export async function recordingEdges(
  scope: Scope,
  reader: TitleReader,
  lengthMs: number,
  exact: boolean,
): Promise<number[]> {
  const startMs = Math.round(1000 * reader.terms.startSeconds);
  if (lengthMs - startMs > MAX_RECORDING_MS)
    throw new Refusal(422, 'a recording of over 48 hours is not served as HLS');
  const edges = [0];
  for (let ms = startMs + SEGMENT_MS, last = startMs; ms < lengthMs - LEAST_SEGMENT_MS; ms += SEGMENT_MS) {
    const key = exact ? keyFrameMs(reader, ms + 1) : undefined;
    if (key !== undefined && key >= last + LEAST_SEGMENT_MS) edges.push((last = key));
    else if (key === undefined || ms - last >= MAX_SEGMENT_MS) edges.push((last = ms + 1));
    await giveWay(scope, (ms - startMs) / SEGMENT_MS);
  }
  return edges;
}

/** Where the segments of one copy of a live title begin. All its viewers share them, and so share the segments. */
export interface LiveEdges {
  readonly title: number;
  /** The last starts the segment that is still growing. The first is as in `Playlist`. */
  readonly edges: number[];
  /** How many have been dropped from the front. */
  dropped: number;
  scannedMs: number;
}

export async function updateLiveEdges(
  scope: Scope,
  reader: TitleReader,
  list: LiveEdges,
  windowSeconds: number,
): Promise<void> {
  const { window } = reader;
  if (!window) return;
  const { edges } = list;
  const oldestMs = 1000 * Math.max(window.from, window.to - windowSeconds);
  const leastMs = Math.min(MAX_SEGMENT_MS, Math.max(LEAST_SEGMENT_MS, (1000 * windowSeconds) / MAX_LIVE_SEGMENTS));
  // A segment that is as long as the window would have lost its start by the time that it is whole.
  const longestMs = Math.min(MAX_SEGMENT_MS, 500 * windowSeconds);
  list.scannedMs = Math.max(list.scannedMs, Math.floor(oldestMs));
  for (
    let lookUps = 0;
    list.scannedMs + LIVE_STEP_MS <= 1000 * window.to - SOUND_LAG_MS;
    await giveWay(scope, lookUps++)
  ) {
    if (scope.closed || reader.title.id !== list.title) return;
    const ms = (list.scannedMs += LIVE_STEP_MS);
    const [key, last = -Infinity] = [keyFrameMs(reader, ms), edges.at(-1)];
    // A scrambled stream shows no key frames at all, and neither does one in a codec that is not known.
    const keyless = key === undefined && (reader.title.scrambled || edges.length > 0);
    const overdue = ms - (edges.at(-1) ?? oldestMs) >= Math.min(longestMs, keyless ? SEGMENT_MS : Infinity);
    const edge =
      key !== undefined && key >= Math.max(last + leastMs, oldestMs - longestMs) ? key : overdue ? ms : undefined;
    if (edge === undefined) continue;
    if (edges.length === 0) edges.push(edge - 2);
    edges.push(edge);
    list.scannedMs = Math.max(ms, edge + leastMs - LIVE_STEP_MS);
  }
  // A player needs three segments to choose from, however short the window is.
  const isGone = (ms = Infinity): boolean => ms < 1000 * window.from || (ms < oldestMs && edges.length > 5);
  for (; edges.length > 2 && isGone(edges[1]); list.dropped++) edges.shift();
}

export interface Playlist {
  /** What comes before each segment's name. */
  readonly prefix: string;
  readonly title: number;
  /** The first starts no listed segment. It only limits how far before the second a key frame is looked for. */
  readonly edges: readonly number[];
  /** For a recording: where its first segment really starts, and where its last, which runs to its end, is said to end. */
  readonly startMs?: number;
  readonly endMs?: number | undefined;
  readonly leastTargetSeconds: number;
  readonly tags: readonly (string | false)[];
  readonly ended: boolean;
}

export function formatPlaylist(playlist: Playlist): { readonly text: string; readonly targetSeconds: number } {
  const { prefix, title, edges, startMs = 0, endMs, tags, ended } = playlist;
  let targetSeconds = playlist.leastTargetSeconds;
  const lines = edges.slice(1, endMs === undefined ? -1 : undefined).map((fromMs, at) => {
    const [beforeMs = 0, toMs] = [edges[at], edges[at + 2]];
    const seconds = ((toMs ?? endMs ?? 0) - Math.max(startMs, fromMs)) / 1000;
    targetSeconds = Math.max(targetSeconds, Math.round(seconds));
    const reachMs = Math.min(fromMs - beforeMs, MAX_CUT_MS);
    return `#EXTINF:${seconds.toFixed(3)},\n${prefix}${title}-${reachMs}-${fromMs}-${toMs ?? 'end'}.ts`;
  });
  const head = ['#EXTM3U', '#EXT-X-VERSION:3', `#EXT-X-TARGETDURATION:${targetSeconds}`, ...tags];
  return { text: `${[...head, ...lines, ended && '#EXT-X-ENDLIST'].filter(Boolean).join('\n')}\n`, targetSeconds };
}
