import type { Identity } from '../cache/title.js';
import type { Cursor } from '../dataplane/cursor.js';
import type { Link } from './rate/governor.js';
import type { Source } from './source.js';

export interface Wish {
  /** Infinity is the live edge. */
  readonly fromSeconds: number;
  readonly scale: number;
  readonly speed: number;
}

export type Started =
  | { readonly result: 'started'; readonly startSeconds: number; readonly speed: number; readonly own: boolean }
  | { readonly result: 'refused' | 'failed' | 'no-room' | 'pace' };

/** The protocol's side of a playback. */
export interface Viewer {
  readonly identity: Identity;
  readonly source: Source;
  /** Tracks of the title, in the order of the cursor's lanes. */
  readonly tracks: readonly number[];
  readonly bySending: boolean;
  readonly fastStartSeconds: number;
  readonly link: Link | undefined;
  /** Opens the cursor, the first time. */
  cursor(): Cursor;
  /** Asks the origin whether this viewer may play, unless that is known. */
  vet(): Promise<'allowed' | 'refused' | 'failed'>;
  bypass(): boolean;
}
