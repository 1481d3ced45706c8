import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import type { Packing, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Settings } from '../config/settings.js';
import type { RestoreWire, SavedWire, Wire } from '../dataplane/wire.js';
import type { Session, Sessions, SessionView } from '../playback/sessions.js';
import type { Journal } from '../telemetry/journal.js';
import type { Feed } from './feed.js';
import { type ReaderParts, type SavedReader, TitleReader } from './title-reader.js';

const PROGRESS_MS = 1000;
/** An HTTP player cannot ask after a recording's origin, so it is told of one that hangs by the end of its stream. */
const MAX_SILENCE_SECONDS = 20;

export interface StreamParts extends ReaderParts {
  readonly sessions: Pick<Sessions, 'add'>;
  readonly settings: Pick<Settings, 'idleSeconds'>;
}

export interface SavedStream {
  readonly viewer: Endpoint;
  readonly wire: SavedWire | undefined;
  readonly reader: SavedReader;
}

/** A viewer who gets one endless response. Once its head has gone, the engine has the connection. */
export class StreamSession implements Session {
  readonly scope: Scope;
  readonly reader: TitleReader;
  private wire: Wire | undefined;

  constructor(
    parent: Scope,
    private readonly parts: StreamParts,
    readonly viewer: Endpoint,
    feed: Feed | { readonly saved: SavedReader; readonly unpacking: Unpacking },
  ) {
    this.scope = parent.child();
    const onEnd = (): void => this.wire?.end();
    this.reader =
      'saved' in feed
        ? TitleReader.restore(this.scope, parts, onEnd, feed)
        : new TitleReader(this.scope, parts, feed, onEnd);
  }

  static restore(
    parent: Scope,
    parts: StreamParts,
    saved: SavedStream,
    unpacking: Unpacking,
    wireOf: RestoreWire,
  ): StreamSession {
    return unpacking.once(saved, () => {
      const session = new StreamSession(parent, parts, saved.viewer, { saved: saved.reader, unpacking });
      session.keep(wireOf(saved.wire));
      return session;
    });
  }

  /** The reader must have been cued, and the response's head written. */
  send(wire: Wire): void {
    const { cursor, terms, playback } = this.reader;
    this.keep(wire);
    // The viewer has hung up already, or has not even read an earlier answer.
    if (!wire.portable) return this.close();
    cursor.connect(wire.conduit(), terms.carriages);
    playback.play();
  }

  get journal(): Journal {
    return this.reader.journal;
  }

  view(): SessionView {
    return { viewer: formatEndpoint(this.viewer), ...this.reader.view(), transport: 'http' };
  }

  endpoints(): Endpoint[] {
    return [this.viewer];
  }

  close(): void {
    this.scope.close();
  }

  /** Undefined if it cannot be handed over. One whose last bytes have been written needs only to be closed. */
  save(packing: Packing): SavedStream | undefined {
    const { viewer, wire } = this;
    const reader = wire?.portable ? this.reader.save(packing) : undefined;
    return reader && packing.once(this, () => ({ viewer, reader, wire: wire?.save?.(packing) }));
  }

  private closeBecause(cause: string): void {
    this.journal.end(cause);
    this.close();
  }

  private checkOrigin(): void {
    if ((this.reader.view().silentSeconds ?? 0) < MAX_SILENCE_SECONDS) return;
    this.journal.noteTrouble(`The origin has sent nothing for ${MAX_SILENCE_SECONDS} s.`);
    this.closeBecause('ramreel has closed the connection.');
  }

  private keep(wire: Wire): void {
    const { scope, parts } = this;
    this.wire = wire;
    const hangUp = (): void => this.closeBecause('The connection has been closed.');
    wire.listener = { onData: () => undefined, onEnd: hangUp, onClose: hangUp };
    scope.own(() => wire.destroy());
    scope.own(parts.sessions.add(this));

    if (!this.reader.live) scope.every(100 * MAX_SILENCE_SECONDS, () => this.checkOrigin());

    // A paused player and one that has vanished look the same: neither takes another byte.
    let [sentBytes, sinceMs] = [-1, 0];
    scope.every(Math.max(PROGRESS_MS, 100 * parts.settings.idleSeconds), () => {
      const now = this.reader.playback.head.sentBytes;
      if (now !== sentBytes) [sentBytes, sinceMs] = [now, scope.nowMs()];
      if (scope.nowMs() - sinceMs >= 1000 * parts.settings.idleSeconds)
        this.closeBecause('The viewer has had nothing, or read nothing, for --idle seconds.');
    });
  }
}
