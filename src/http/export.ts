/** Cuts a clip out of a title, because the operator has asked for it. */
import { OperatorError } from '../base/error.js';
import { formatTime } from '../base/format.js';
import type { Scope } from '../base/scope.js';
import type { Edge } from '../dataplane/store.js';
import type { Channels } from '../multicast/channels.js';
import { parseGroupUrl } from '../protocol/group.js';
import { isLineSafe } from '../protocol/rtsp/message.js';
import { loginOf, parseUrl } from '../protocol/rtsp/url.js';
import type { TitleOpener } from '../rtsp/opener.js';
import type { AllowList } from './allow-list.js';
import { channelFeed, type Feed } from './feed.js';
import type { RtspFeeds } from './rtsp-feeds.js';
import { type ReaderParts, TitleReader } from './title-reader.js';

const STEP_SECONDS = 2;
/** A clip begins at the key frame before its start, if there is one within this time. */
const MAX_REWIND_SECONDS = 20;

export interface ExporterParts extends ReaderParts {
  readonly opener: Pick<TitleOpener, 'locate'>;
  readonly allowList: Pick<AllowList, 'proxy' | 'locate'>;
  readonly rtspFeeds: RtspFeeds;
  readonly channels: Pick<Channels, 'tune'>;
}

/** Times are positions in a recording, where a negative one counts from its end. In a live title they count from now. */
export interface Clip {
  readonly url: string;
  readonly fromSeconds?: number | undefined;
  readonly toSeconds?: number | undefined;
}

/** The next stretch of the clip's one Transport Stream. */
export interface ClipPart {
  readonly packets: Buffer;
  readonly heldSeconds: number;
  readonly wantedSeconds: number;
  readonly done: boolean;
  readonly leftOut: readonly string[];
}

async function liveStretch(
  reader: TitleReader,
  { fromSeconds, toSeconds = 0 }: Clip,
  scope: Scope,
): Promise<[number, number]> {
  await reader.cue(undefined, scope);
  await reader.settle(scope);
  const { from: oldest = 0, to: now = 0 } = reader.window ?? {};
  const wanted = fromSeconds === undefined ? oldest : now + fromSeconds;
  const held = `the live window holds only the last ${formatTime(now - oldest)}`;
  const start = wanted > now ? wanted : reader.keyFrameWithin(wanted);
  if (wanted < oldest - STEP_SECONDS || (start === Infinity && toSeconds <= 0))
    throw new OperatorError(`${held}. It is kept only while someone watches, and for no longer than --live-window`);
  return [start === Infinity ? now : start, now + toSeconds];
}

function recordedStretch(reader: TitleReader, { fromSeconds, toSeconds = Infinity }: Clip): [number, number] {
  const { lengthSeconds = Infinity, terms } = reader;
  const to = toSeconds < 0 ? lengthSeconds + toSeconds : terms.startSeconds + toSeconds;
  if (Math.min(to, lengthSeconds) === Infinity)
    throw new OperatorError('the origin does not say how long it is. Give --to');
  return [reader.positionOf(fromSeconds), to >= lengthSeconds ? Infinity : to];
}

export class Exporter {
  constructor(
    private readonly scope: Scope,
    private readonly parts: ExporterParts,
  ) {}

  /** Fetches what is missing as it goes. `signal` stops it. */
  async *export(clip: Clip, signal: AbortSignal): AsyncGenerator<ClipPart> {
    const feed = await this.open(clip.url);
    const scope = this.scope.child();
    signal.addEventListener('abort', () => scope.close());
    try {
      const reader = new TitleReader(scope, this.parts, feed, () => undefined);
      if (signal.aborted) return;
      const [start, end] = reader.live ? await liveStretch(reader, clip, scope) : recordedStretch(reader, clip);
      if (end <= start) throw new OperatorError('--to must be later than --from');
      const { title } = reader;
      // A copy that replaces a live title has times of its own.
      let interrupted = false;
      const waiter = scope.child();
      scope.onTick(() => (interrupted = reader.live && reader.title !== title) && waiter.close());
      const explain = (error: unknown): never => {
        throw interrupted
          ? new OperatorError('the live source has been interrupted, so the clip would have a gap')
          : error;
      };
      const last = Math.min(end, reader.live ? Infinity : (reader.lengthSeconds ?? Infinity));
      let from: Edge = { seconds: start && start + 0.001, reachSeconds: MAX_REWIND_SECONDS };
      for (let state: Buffer | undefined, done = false; !done;) {
        const next = Math.max(from.seconds, reader.terms.startSeconds) + STEP_SECONDS;
        done = next + STEP_SECONDS / 2 >= last;
        const to = { seconds: done ? end : next, reachSeconds: 0 };
        const cutting = await reader
          .fetch(from, to, waiter, (cut) => this.parts.engine.native.cut({ ...cut, state }))
          .catch(explain);
        [from, state] = [to, cutting.state];
        const [heldSeconds, wantedSeconds] = [Math.min(to.seconds, last) - start, last - start];
        yield { packets: cutting.packets, heldSeconds, wantedSeconds, done, leftOut: reader.terms.leftOut };
      }
    } finally {
      scope.close();
    }
  }

  private async open(url: string): Promise<Feed> {
    const group = parseGroupUrl(url);
    if (group) return channelFeed(this.parts.channels, group, this.scope, true);
    const { allowList, opener } = this.parts;
    const parsed = isLineSafe(url) ? parseUrl(url) : undefined;
    // A proxy's router takes any host that it does not know for the proxy itself, and would save another title.
    const place = await (allowList.proxy && parsed ? allowList.locate(parsed, [parsed.host]) : opener.locate(url));
    return this.parts.rtspFeeds.open({ place, login: loginOf(url) ?? place.rule.login, realm: undefined, address: '' });
  }
}
