/** Fetches a title with no viewer, because the operator has asked for it. */
import { OperatorError } from '../base/error.js';
import type { Scope } from '../base/scope.js';
import type { Cache } from '../cache/cache.js';
import type { Title } from '../cache/title.js';
import { type Demand, type DemandEvent, idleDemand, type Need } from '../playback/demand.js';
import type { FillSchedulers } from '../playback/fill-schedulers.js';
import { loginOf } from '../protocol/rtsp/url.js';
import type { OriginSource } from './client/source.js';
import type { Reading } from './description.js';
import { type TitleOpener, uncacheable } from './opener.js';

const PROGRESS_MS = 250;
/** If not one packet has come by then, none can. */
const NO_MEDIA_MS = 5000;

export interface Progress {
  readonly heldSeconds: number;
  readonly wantedSeconds: number;
  readonly done: boolean;
}

export interface WarmerParts {
  readonly opener: TitleOpener;
  readonly cache: Pick<Cache, 'catalogue' | 'accounting'>;
  readonly schedulers: FillSchedulers;
}

/** Whatever follows the title's cached prefix is needed at once. */
function needsOf(title: Title, tracks: readonly number[], wantedSeconds: number): Need[] {
  return tracks.flatMap((track) => {
    const prefix = title.runs(track).find(({ first }) => first);
    const deadEnd = prefix?.to ?? 0;
    const met = title.silent.has(track) || prefix?.last === true || deadEnd >= wantedSeconds;
    return met ? [] : [{ track, position: deadEnd, deadEnd, writer: prefix?.writer ?? 0 }];
  });
}

function failureFor(event: DemandEvent, { playReply }: OriginSource): string | undefined {
  if (event === 'recover') return 'the origin now sends other content than was cached. Warm it again to start afresh';
  const refusal = playReply?.ok === false ? `: ${playReply.statusText}` : '';
  return event === 'give-up' ? `the origin stopped sending, or the store is too small to hold it${refusal}` : undefined;
}

export class Warmer {
  constructor(
    private readonly scope: Scope,
    private readonly parts: WarmerParts,
  ) {}

  /** Fetches a title, or its first `seconds`, under the daemon's own address. Ending the iteration stops it. */
  async *warm(url: string, seconds: number): AsyncGenerator<Progress> {
    const { opener } = this.parts;
    const place = await opener.locate(url);
    const [session, described] = await opener.describe(place, loginOf(url) ?? place.rule.login);
    const reading = await opener.setUp(session, described, () => {
      if (described.reason) throw uncacheable(described.reason);
      if (described.identity.live) throw new OperatorError('it is live, so there is nothing to fetch ahead');
    });
    yield* this.fill(session, reading, seconds);
  }

  private async *fill(session: OriginSource, { identity }: Reading, seconds: number): AsyncGenerator<Progress> {
    const { cache, schedulers } = this.parts;
    const title = cache.catalogue.open(identity);
    const scheduler = schedulers.of(title);
    const tracks = [...session.setups.keys()];
    session.warming = true;
    let failure: string | undefined;
    const demand: Demand = {
      ...idleDemand(() => 0, session),
      tracks,
      needs: () => needsOf(title, tracks, seconds),
      onEvent: (event) => (failure ??= failureFor(event, session)),
    };
    const wantedSeconds = Math.min(seconds, identity.durationSeconds ?? seconds);
    const noMediaMs = this.scope.nowMs() + NO_MEDIA_MS;
    // What has been fetched must not be evicted to make room for the rest.
    const release = cache.accounting.hold(title);
    scheduler.join(demand);
    scheduler.requestReview();
    try {
      for (let needs = demand.needs(), most = 0; needs.length > 0; needs = demand.needs()) {
        const heldSeconds = Math.min(wantedSeconds, ...needs.map(({ deadEnd }) => deadEnd));
        if (heldSeconds < most - 1) failure ??= 'the store is too small to hold it. Raise --memory, or give --seconds';
        if (this.scope.nowMs() > noMediaMs && session.state.kind === 'streaming' && title.bytes() === 0)
          failure ??= 'no media arrived. Check that the firewall lets UDP from the origin in';
        if (this.scope.closed) failure ??= 'the daemon is stopping';
        if (failure !== undefined) throw new OperatorError(failure);
        if (title.retired) throw uncacheable('no-cache');
        most = Math.max(most, heldSeconds);
        yield { heldSeconds, wantedSeconds, done: false };
        await this.scope.sleep(PROGRESS_MS);
      }
      if (title.retired) throw failure === undefined ? uncacheable('no-cache') : new OperatorError(failure);
      // The operator's asking for it says that it is a recording.
      title.verified = true;
      cache.accounting.save(title);
    } finally {
      release();
      if (!scheduler.leave(demand, true)) await session.close();
    }
    yield { heldSeconds: wantedSeconds, wantedSeconds, done: true };
  }
}
