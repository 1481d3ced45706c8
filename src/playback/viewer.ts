import type { Identity } from '../cache/title.js';
import type { Cursor } from '../dataplane/cursor.js';
import type { Journal } from '../telemetry/journal.js';
import type { Link } from './rate/governor.js';
import type { Answer, Landing, Source } from './source.js';

export type Refusal = Exclude<Answer, 'started'>;

/** What a playback needs of the protocol that its viewer speaks. */
export interface Viewer {
  readonly identity: Identity;
  /** Undefined for a clip or another node, which are no viewers to the operator. */
  readonly address?: string | undefined;
  readonly journal?: Journal | undefined;
  /** The viewer's own session at the origin. */
  readonly source: Source;
  /** Tracks of the title, in the order of the cursor's lanes. */
  readonly tracks: readonly number[];
  readonly bySending: boolean;
  /** The origin chooses where a play starts, and may know better places than the store does. */
  readonly asksOriginToStart: boolean;
  /** `optional`: the operator allows serving without the origin. `absent`: that is being done. */
  readonly origin: 'required' | 'optional' | 'absent';
  /** It takes the media as fast as its connection does, and keeps its own time. */
  readonly unpaced?: boolean;
  /** It shares a live source that comes by UDP, and so keeps that source's window, although its own would lose nothing. */
  readonly sharesAnyLiveSource?: boolean;
  fastStartSeconds(): number;
  /** Undefined if no frames may be dropped for this viewer. */
  link(): Link | undefined;
  /** Opens the cursor, the first time. */
  cursor(): Cursor;
  /** Asks the origin whether this viewer may play, unless that is known. */
  authorize(): Promise<'allowed' | Refusal>;
  /** Whether `authorize` and the end of the viewer's own stream can be had without requests that may hurt it. */
  mayUseStore(): boolean;
  /** Sends the viewer's play request to the origin as it is. Absent if the media cannot be passed on unchanged. */
  readonly passThrough?: (() => Promise<Landing | Refusal>) | undefined;
}
