import type { Cancel } from '../base/clock.js';
import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import type { Arrival, Fields, Packing } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import { Serial } from '../base/serial.js';
import type { Title } from '../cache/title.js';
import type { Settings } from '../config/settings.js';
import type { Session, Sessions, SessionView } from '../playback/sessions.js';
import type { Journal } from '../telemetry/journal.js';
import type { Feed } from './feed.js';
import {
  formatPlaylist,
  type LiveEdges,
  MAX_CUT_MS,
  parseSegmentName,
  recordingEdges,
  SEGMENT_MS,
  updateLiveEdges,
} from './hls-playlist.js';
import { Refusal } from './refusal.js';
import type { SegmentCache } from './segment-cache.js';
import { type ReaderParts, type SavedReader, TitleReader } from './title-reader.js';

/** HLS has no goodbye, so a viewer who has asked for nothing for this long, or for three segments' time, has gone. */
const IDLE_MS = 30_000;
/** The first playlist of a live title waits this long for a second segment, so that its player does not run dry at once. */
const SECOND_SEGMENT_MS = 2000;
const FIRST_SEGMENT_MS = 45_000;
const LEAST_WINDOW_SECONDS = 4;
const POLL_MS = 100;

export interface HlsParts extends ReaderParts {
  readonly sessions: Pick<Sessions, 'add'>;
  readonly settings: Pick<Settings, 'liveWindowSeconds'>;
  readonly segments: SegmentCache;
  readonly liveEdges: WeakMap<Title, LiveEdges>;
}

/** Which segments a live viewer is being shown. Its numbers run on when its title is replaced, as after an outage. */
interface Numbering {
  readonly list: LiveEdges;
  /** Added to the list's own numbers. */
  readonly offset: number;
  readonly discontinuities: number;
}

export interface SavedHls {
  readonly viewer: Endpoint;
  readonly reader: SavedReader;
  readonly fields: Fields;
}

/** A viewer who asks for playlists and segments. */
export class HlsSession implements Session {
  readonly scope: Scope;
  readonly reader: TitleReader;
  /** The operator has ended it, so it must not be opened again. */
  expelled = false;
  private readonly requests = new Serial();
  private numbering: Numbering | undefined;
  private listed = false;
  private targetSeconds = 1;
  /** The end of the furthest segment that has been asked for. */
  private furthestMs = 0;
  private stopWaiting: Cancel | undefined;

  constructor(
    parent: Scope,
    private readonly parts: HlsParts,
    readonly viewer: Endpoint,
    feed: Feed | Arrival<SavedHls>,
  ) {
    const scope = (this.scope = parent.child());
    const onEnd = (): void => undefined;
    if ('saved' in feed) {
      const { saved, unpacking } = feed;
      this.reader = TitleReader.restore(scope, parts, onEnd, { saved: saved.reader, unpacking });
      Object.assign(
        unpacking.once(saved, () => this),
        saved.fields,
      );
      if (this.numbering?.list.title === this.reader.title.id)
        parts.liveEdges.set(this.reader.title, this.numbering.list);
    } else {
      this.reader = new TitleReader(scope, parts, feed, onEnd);
    }
    scope.own(parts.sessions.add(this));
    this.awaitRequest();
  }

  /** Whether a further request for the playlist is this player's. A whole recording is listed only before it plays. */
  get reloads(): boolean {
    const { reader } = this;
    return reader.live
      ? reader.playback.state.kind !== 'ended'
      : !reader.started || reader.terms.identity.durationSeconds === undefined;
  }

  async playlist(prefix: string, fromSeconds: number | undefined, waiter: Scope): Promise<string> {
    const text = await this.inTurn(() =>
      this.reader.live ? this.livePlaylist(prefix, fromSeconds, waiter) : this.recordingPlaylist(prefix, fromSeconds),
    );
    this.listed = true;
    return text;
  }

  /** The bytes count against the limit on segments until `waiter` closes, and past that limit `cutOff` is called. */
  segment(name: string, waiter: Scope, cutOff: () => void): Promise<Buffer> {
    const { reader } = this;
    const { title, from, to } = parseSegmentName(name);
    return this.inTurn(async () => {
      if (reader.live ? title !== reader.title.id || to.seconds > (reader.window?.to ?? 0) : title !== 0)
        throw new Refusal(404, 'that segment is not in the live window');
      if (
        Math.min(to.seconds, reader.lengthSeconds ?? Infinity) - Math.max(from.seconds, reader.terms.startSeconds) >
        MAX_CUT_MS / 1000
      )
        throw new Refusal(404, 'there is no such segment');
      this.furthestMs = Math.max(this.furthestMs, 1000 * Math.min(to.seconds, from.seconds + SEGMENT_MS / 1000));
      const packets = await reader.fetch(from, to, waiter, (cut) => this.parts.segments.get(cut, waiter, cutOff));
      if (!this.scope.closed) reader.cursor.countSent(packets.length);
      return packets;
    });
  }

  get journal(): Journal {
    return this.reader.journal;
  }

  view(): SessionView {
    const view = this.reader.view();
    // The cursor stops after each segment, while the player plays on from its buffer.
    const state = view.state === 'paused' ? 'playing' : view.state;
    return { viewer: formatEndpoint(this.viewer), ...view, state, transport: 'hls' };
  }

  endpoints(): Endpoint[] {
    return [this.viewer];
  }

  close(): void {
    this.scope.close();
  }

  /** A viewer whose first playlist has failed knows no URL by which it could come back. */
  closeIfUnlisted(): void {
    if (!this.listed && this.requests.idle) this.close();
  }

  expel(): void {
    this.expelled = true;
    this.close();
  }

  /** Undefined if it cannot be handed over. */
  save(packing: Packing): SavedHls | undefined {
    const { viewer, listed, numbering, targetSeconds, furthestMs } = this;
    const reader = this.reader.save(packing);
    return (
      reader && packing.once(this, () => ({ viewer, reader, fields: { listed, numbering, targetSeconds, furthestMs } }))
    );
  }

  private async inTurn<Result>(answer: () => Promise<Result>): Promise<Result> {
    this.stopWaiting?.();
    const unlessEnded = (): Promise<Result> =>
      this.scope.closed ? Promise.reject(new Refusal(404, 'the session has ended')) : answer();
    const noteFailure = (error: unknown): never => {
      if (error instanceof Refusal && error.status >= 500) this.journal.noteTrouble(error.sentence);
      throw error;
    };
    return this.requests
      .run(unlessEnded)
      .catch(noteFailure)
      .finally(() => this.awaitRequest());
  }

  private awaitRequest(): void {
    this.stopWaiting?.();
    this.stopWaiting = this.scope.after(Math.max(IDLE_MS, 3000 * this.targetSeconds), () => {
      if (!this.requests.idle) return this.awaitRequest();
      this.journal.end('The viewer has stopped asking for segments.');
      this.close();
    });
  }

  /** With no stated length, it lists a few segments more than have been asked for, until the end has been seen. */
  private async recordingPlaylist(prefix: string, fromSeconds: number | undefined): Promise<string> {
    const { reader } = this;
    const { lengthSeconds, terms } = reader;
    const startMs = 1000 * terms.startSeconds;
    const stated = terms.identity.durationSeconds !== undefined;
    const endMs = lengthSeconds === undefined ? undefined : 1000 * lengthSeconds;
    const listedMs = endMs ?? Math.max(startMs, this.furthestMs) + 3.5 * SEGMENT_MS;
    const offset = fromSeconds ? reader.positionOf(fromSeconds) - terms.startSeconds : 0;
    const edges = [0, ...(await recordingEdges(this.scope, reader, listedMs, stated))];
    const tags = [`#EXT-X-PLAYLIST-TYPE:${stated ? 'VOD' : 'EVENT'}`, `#EXT-X-START:TIME-OFFSET=${offset.toFixed(3)}`];
    const leastTargetSeconds = SEGMENT_MS / 1000;
    return formatPlaylist({
      prefix,
      title: 0,
      edges,
      startMs,
      endMs,
      leastTargetSeconds,
      tags,
      ended: endMs !== undefined,
    }).text;
  }

  private async livePlaylist(prefix: string, fromSeconds: number | undefined, waiter: Scope): Promise<string> {
    const { reader } = this;
    const { list, offset, discontinuities } = this.numbering
      ? await this.renumber(this.numbering)
      : await this.join(waiter);
    const tags = [
      `#EXT-X-MEDIA-SEQUENCE:${offset + list.dropped}`,
      discontinuities > 0 && `#EXT-X-DISCONTINUITY-SEQUENCE:${discontinuities - (list.dropped === 0 ? 1 : 0)}`,
      !!fromSeconds && `#EXT-X-START:TIME-OFFSET=${(-Math.abs(fromSeconds)).toFixed(3)}`,
      discontinuities > 0 && list.dropped === 0 && '#EXT-X-DISCONTINUITY',
    ];
    const ended = reader.playback.state.kind === 'ended';
    const { text, targetSeconds } = formatPlaylist({
      ...list,
      prefix,
      leastTargetSeconds: this.targetSeconds,
      tags,
      ended,
    });
    this.targetSeconds = targetSeconds;
    return text;
  }

  private async join(waiter: Scope): Promise<Numbering> {
    const { reader } = this;
    if (this.parts.settings.liveWindowSeconds < LEAST_WINDOW_SECONDS)
      throw new Refusal(422, `a live title as HLS needs a --live-window of at least ${LEAST_WINDOW_SECONDS} s`);
    const endMs = waiter.nowMs() + FIRST_SEGMENT_MS;
    if (!reader.started) await reader.cue(undefined, waiter);
    await reader.settle(waiter);
    for (let firstAtMs = Infinity; ;) {
      const list = await this.currentList();
      const [segments, nowMs] = [list.edges.length - 2, waiter.nowMs()];
      if (segments >= 1) firstAtMs = Math.min(firstAtMs, nowMs);
      if (segments >= 2 || nowMs >= firstAtMs + SECOND_SEGMENT_MS)
        return (this.numbering = { list, offset: 0, discontinuities: 0 });
      if (nowMs > endMs) throw new Refusal(504, `no whole segment has come in ${FIRST_SEGMENT_MS / 1000} s`);
      const { to = 0 } = reader.window ?? {};
      await reader.until(waiter, () => (reader.window?.to ?? 0) >= to + POLL_MS / 1000);
    }
  }

  /** The old segments stay listed until the title that has replaced theirs has one of its own. */
  private async renumber(numbering: Numbering): Promise<Numbering> {
    const { list: old, offset, discontinuities } = numbering;
    const list = await this.currentList();
    if (list === old || list.edges.length < 3) return numbering;
    const next = offset + old.dropped + old.edges.length - 2;
    return (this.numbering = { list, offset: next - list.dropped, discontinuities: discontinuities + 1 });
  }

  private async currentList(): Promise<LiveEdges> {
    const { reader, parts } = this;
    const { title } = reader;
    const list = parts.liveEdges.get(title) ?? { title: title.id, edges: [], dropped: 0, scannedMs: 0 };
    parts.liveEdges.set(title, list);
    await updateLiveEdges(this.scope, reader, list, parts.settings.liveWindowSeconds);
    return list;
  }
}
