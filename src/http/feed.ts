import type { Scope } from '../base/scope.js';
import type { Identity } from '../cache/title.js';
import { ChannelError, type Channels } from '../multicast/channels.js';
import { PassiveSource, type Source } from '../playback/source.js';
import type { Group } from '../protocol/group.js';
import type { Journal } from '../telemetry/journal.js';
import type { Carriages } from './carriage.js';
import { busy, Refusal } from './refusal.js';

/** A title as one viewer on HTTP has been given it. */
export interface FeedTerms extends Carriages {
  readonly identity: Identity;
  /** Tracks of the title, in the order of the carriages. */
  readonly tracks: readonly number[];
  /** Where a recording starts. */
  readonly startSeconds: number;
  /** Stands for this viewer, with these credentials, playing this title. */
  readonly permit: string;
  /** The realm in which the viewer is asked for a password. Undefined if the origin gets the operator's. */
  readonly realm: string | undefined;
  /** The group was joined for this viewer, so it starts at the first packet and not at the last key frame. */
  readonly justBegun?: boolean;
}

export interface Feed {
  readonly terms: FeedTerms;
  /** The viewer's own session at the origin. It is passive where there is no origin to ask. */
  readonly source: Source;
  /** There is none for a clip. */
  readonly viewer?: { readonly address: string; readonly journal: Journal };
}

export async function channelFeed(
  channels: Pick<Channels, 'tune'>,
  group: Group,
  waiter: Scope,
  rewinds = false,
): Promise<Feed> {
  const tuned = await channels.tune(group, waiter, rewinds).catch((error: unknown) => {
    if (!(error instanceof ChannelError)) throw error;
    throw error.status === 503 ? busy(error.message) : new Refusal(error.status, error.message);
  });
  const asItIs = { tracks: [0], carriages: [{ kind: 'system' } as const], leftOut: [] };
  return { source: new PassiveSource(), terms: { ...tuned, ...asItIs, startSeconds: 0, permit: '', realm: undefined } };
}
