import type { Identity } from '../cache/title.js';
import type { Source } from '../playback/source.js';
import type { Carriages } from './carriage.js';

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
  /** The start has only just come, so the viewer gets it from its first packet. */
  readonly justBegun?: boolean;
}

export interface Feed {
  readonly terms: FeedTerms;
  /** The viewer's own session at the origin. It is passive where there is no origin to ask. */
  readonly source: Source;
}
