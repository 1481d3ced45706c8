import type { Cancel } from '../../base/clock.js';
import { type Endpoint, formatEndpoint } from '../../base/endpoint.js';
import { messageOf } from '../../base/error.js';
import type { Fields, Packing, Unpacking } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import type { Catalogue } from '../../cache/catalogue.js';
import type { Session, Sessions, SessionView } from '../../playback/sessions.js';
import { Request, type Response } from '../../protocol/rtsp/message.js';
import { parseScale } from '../../protocol/rtsp/rate.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import { Journal } from '../../telemetry/journal.js';
import { RELAY_REASONS, type RelayReason } from '../../telemetry/reasons.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import { type ClientConnection, KEEP_ALIVES } from '../client/connection.js';
import type { ClientSessionParts, SavedClientSession } from '../client/session.js';
import { OriginSource } from '../client/source.js';
import { type Described, objectionTo, restoreReading } from '../description.js';
import type { Call } from '../routing/router.js';
import { chosenTransport } from '../transport/legs.js';
import type { ServerConnection } from './connection.js';
import { type Description, type Redirector, type SavedDescription, saveDescription } from './describer.js';
import {
  type ControlEvent,
  type InheritedControl,
  type Outcome,
  PlayControl,
  type PlayControlParts,
  type SavedControl,
} from './play-control.js';
import { type SavedTracks, Tracks, type TracksParts } from './tracks.js';

/** Some players refresh a session only at its deadline. */
const MAX_GRACE_SECONDS = 5;
/** How long after the first PLAY a punch may still move the viewer's ports. */
const PUNCH_MS = 3000;
/** A stream that is silent for this long after its origin has hung up is over. */
const HUNG_UP_SILENCE_SECONDS = 1;
const CONTROLS = ['SETUP', 'PLAY', 'PAUSE', 'TEARDOWN'];
/** These hold for one play. The next that names a range may be cached again. */
const SINGLE_PLAY_REASONS = new Set<RelayReason>(['no-room', 'pace']);
const [SESSION_NOT_FOUND, BAD_GATEWAY] = [454, 502];

export type ServerSessionState =
  /** The first SETUP is with the origin. */
  | { readonly kind: 'opening' }
  /** It has tracks that can be cached, and has not played yet. */
  | { readonly kind: 'ready'; readonly id: string }
  /** Its media comes through a playback: passed through and recorded, or from the store. */
  | { readonly kind: 'served'; readonly id: string }
  /** Its media goes from the origin to the viewer, and nothing is kept. */
  | { readonly kind: 'relayed'; readonly id: string; readonly reason: RelayReason }
  | { readonly kind: 'closed' };

export interface SessionParts extends ClientSessionParts, TracksParts, PlayControlParts {
  readonly engine: ClientSessionParts['engine'];
  readonly network: ClientSessionParts['network'];
  readonly history: ClientSessionParts['history'] & PlayControlParts['history'];
  readonly telemetry: Pick<Telemetry, 'log' | 'countRelay'>;
  readonly sessions: Pick<Sessions, 'add'>;
  readonly catalogue: Pick<Catalogue, 'find'>;
  readonly redirect: Redirector;
}

export interface SessionListener {
  /** The origin may give one session several ids. */
  onId(id: string): void;
  /** Whether any session from the viewer's address has named this port. */
  isNamed(port: number): boolean;
  /** Whether a request that the origin did not answer is answered here. */
  speaksForOrigin(): boolean;
}

/** What a session begins with. */
export interface Opening extends Pick<Call, 'connection' | 'rule'> {
  readonly origin: ClientConnection;
  readonly description: Description | undefined;
  /** As it may be shown. */
  readonly url: string;
}

export interface SavedServerSession {
  readonly url: string;
  readonly description: SavedDescription | undefined;
  readonly upstream: SavedClientSession;
  readonly heldPorts: readonly string[];
  readonly tracks: SavedTracks;
  readonly control: SavedControl | undefined;
  readonly fields: Fields;
}

/** One RTSP session as its viewer sees it. PLAY and PAUSE go to its playback, and all else to the origin. */
export class ServerSession implements Session {
  state: ServerSessionState = { kind: 'opening' };
  /** The viewer's session at the origin. */
  readonly upstream: OriginSource;
  readonly tracks: Tracks;
  readonly journal: Journal;

  private readonly scope: Scope;
  private readonly described: Described | undefined;
  private readonly url: string;
  private readonly description: Description | undefined;
  /** Of the latest request. */
  private call: Pick<Call, 'connection' | 'rule'>;
  /** Undefined for a member of a multicast group, which has one for all. */
  private ownControl: PlayControl | undefined;
  private wasRelayed = false;
  private unlist: Cancel | undefined;
  private heardMs: number;
  private requestsOpen = 0;

  constructor(
    parent: Scope,
    private readonly parts: SessionParts,
    { connection, rule, origin, description, url }: Opening,
    private readonly listener: SessionListener,
  ) {
    this.scope = parent.child();
    this.heardMs = parent.nowMs();
    // A connection may carry several sessions at once. The origin's answers then go to the latest one's journal.
    this.journal = connection.journal = connection.journal.claimed ? new Journal() : connection.journal;
    this.described = description?.described;
    [this.url, this.description, this.call] = [url, description, { connection, rule }];
    this.upstream = new OriginSource(parent, parts, origin, rule);
    this.upstream.authorized = this.described?.remembered === true;
    this.tracks = new Tracks(this.scope, parts, this.upstream, this.described, {
      isNamed: (port) => listener.isNamed(port),
      onMoved: (setup) => this.ownControl?.aim(setup),
      openControl: (scope, play) => this.openControl(scope, play),
      expel: () => this.expel(),
    });
    this.scope.onTick(() => this.tick());
  }

  get open(): boolean {
    return this.state.kind !== 'closed';
  }

  get connection(): ServerConnection {
    return this.call.connection;
  }

  private get id(): string | undefined {
    return 'id' in this.state ? this.state.id : undefined;
  }

  private get reason(): RelayReason | undefined {
    return this.state.kind === 'relayed' ? this.state.reason : undefined;
  }

  private get control(): PlayControl | undefined {
    return this.ownControl ?? this.tracks.group?.control;
  }

  /** The viewer's media comes from the store, so the viewer does not depend on its session at the origin. */
  private get readsStore(): boolean {
    return this.control?.passing === false;
  }

  /** No request of the viewer's or of the cache's is under way. */
  get resting(): boolean {
    const { ownControl, upstream, tracks } = this;
    const steady = this.requestsOpen === 0 && this.state.kind !== 'opening' && upstream.resting;
    return steady && ownControl?.playback.resting !== false && tracks.group?.resting !== false;
  }

  save(packing: Packing): SavedServerSession {
    const { url, upstream, state, heardMs } = this;
    return packing.once(this, () => ({
      ...{ url, description: saveDescription(this.description), upstream: upstream.save(packing) },
      ...{ heldPorts: this.parts.ports.heldBy(upstream.scope), tracks: this.tracks.save(packing) },
      control: this.ownControl?.save(packing),
      fields: { state, heardMs },
    }));
  }

  restore(saved: SavedServerSession, unpacking: Unpacking): void {
    Object.assign(
      unpacking.once(saved, () => this),
      saved.fields,
    );
    this.upstream.restore(saved.upstream, unpacking);
    this.parts.ports.claim(saved.heldPorts, this.upstream.scope);
    this.tracks.restore(saved.tracks, unpacking);
    this.ownControl = saved.control && this.openControl(this.scope, { saved: saved.control, unpacking });
    if (this.open) this.unlist = this.parts.sessions.add(this);
    else this.scope.close();
  }

  isAbout(url: string): boolean {
    return this.described?.isWhole(url) === true || this.described?.trackAt(url) !== undefined;
  }

  view(): SessionView {
    const { control, reason } = this;
    const origin = this.upstream.state;
    const [setup] = this.tracks.setups.values();
    return {
      viewer: formatEndpoint(this.connection.viewer),
      url: this.url,
      state: origin.kind === 'streaming' ? 'playing' : origin.kind === 'ready' && origin.played ? 'paused' : 'ready',
      delivery: reason ? 'relay' : control?.playback.delivery,
      reason,
      positionSeconds: control?.positionSeconds,
      ...control?.playback.view(),
      transport: this.tracks.group ? 'multicast' : setup?.viewer?.lower,
    };
  }

  endpoints(): Endpoint[] {
    return [this.connection.viewer, this.upstream.connection.local ?? [], this.tracks.endpoints()].flat();
  }

  /** Settles when the viewer has its answer, or needs none. */
  async handle(call: Call): Promise<void> {
    const { request } = call;
    this.heardMs = this.scope.nowMs();
    if (call.connection !== this.connection && !this.described?.remembered) this.upstream.moveTo(call.origin);
    this.call = call;
    call.connection.journal = this.journal;
    const controls = CONTROLS.includes(request.method);
    if (controls || KEEP_ALIVES.includes(request.method)) this.upstream.models.remember(request);
    if (!controls) return this.forward(call, request);

    this.requestsOpen++;
    try {
      await this.steer(call);
    } finally {
      this.requestsOpen--;
      if (this.state.kind === 'opening') this.close();
    }
  }

  /** The origin sees a viewer's hang-up as it would with no cache, unless others depend on the stream. */
  onConnectionClosed(): void {
    this.ownControl?.playback.takeOverIfShared();
    const { connection } = this.upstream;
    if (this.state.kind === 'opening' || this.readsStore || this.requestsOpen > 0 || this.tracks.apart) return;
    if (connection.sessionCount === 1) connection.disconnect();
  }

  /** What becomes of the session now that the origin has closed the connection. */
  onOriginClosed(): 'survives' | 'ends' | 'indifferent' {
    if (this.ownControl?.identity.live) this.ownControl.playback.takeOverIfShared();
    if (this.readsStore) return 'survives';
    const depends = this.state.kind === 'relayed' || this.state.kind === 'served';
    if (!depends || !(this.upstream.lost || this.upstream.reliable)) return 'indifferent';
    if (this.view().state === 'playing') this.journal.noteTrouble('The origin has closed the connection in mid-play.');
    return 'ends';
  }

  close(): void {
    if (this.open && !this.leave()) this.scope.spawn(this.upstream.close());
  }

  expel(): void {
    // Only the origin can stop media that the kernel routes.
    const tearDown = this.reason ? this.upstream.make('TEARDOWN') : undefined;
    if (tearDown) this.scope.spawn(this.upstream.ask(tearDown));
    this.close();
    this.connection.wire.close();
  }

  async handOff(): Promise<void> {
    const { connection, description } = this;
    if (!description) return;
    const { key, live } = description.described.identity;
    const Location = await this.parts.redirect(connection.viewer.address, key, description.viewerUrl);
    const position = live ? undefined : this.control?.positionSeconds;
    const Range = position === undefined ? undefined : `npt=${position.toFixed(3)}-`;
    if (Location) this.tell('REDIRECT', { Location, Range });
  }

  private async steer(call: Call): Promise<void> {
    const { request } = call;
    const { setups } = this.upstream;
    const whole =
      this.described?.isWhole(request.url) === true ||
      (setups.size === 1 && setups.has(this.described?.trackAt(request.url) ?? -1));
    if (request.method === 'TEARDOWN' && (whole || !this.ownControl)) return this.tearDown(call, whole);
    if (!this.tracks.group) this.review(call, whole);

    const outcome = this.reason || request.method === 'SETUP' ? undefined : await this.serve(call);
    if (!this.open) return call.reply(request.reply(SESSION_NOT_FOUND));
    if (outcome && 'reply' in outcome) {
      const { reply, verbatim, after } = outcome;
      this.reply(call, reply?.ok && !verbatim ? reply.withHeaders({ Session: this.id }) : reply);
      return after?.();
    }
    if (outcome) this.relay(outcome.relay);
    const handedBack = await this.handBack(request);
    return request.method === 'SETUP' ? this.setUp(call) : this.forward(call, handedBack);
  }

  /** Decides from a request's URL and headers whether the session can still be cached, or can be again. */
  private review({ request, rule }: Call, whole: boolean): void {
    const { state } = this;
    if (request.method === 'SETUP' ? this.ownControl : !whole) return this.relay('track-control');
    if (request.method !== 'PLAY') return;
    if (state.kind === 'relayed' && SINGLE_PLAY_REASONS.has(state.reason) && request.has('Range'))
      this.state = { kind: 'ready', id: state.id };
    this.relay(objectionTo(request, rule));
  }

  /** Undefined if the request is simply the origin's to answer. */
  private async serve({ request, connection }: Call): Promise<Outcome | undefined> {
    const { state, tracks } = this;
    if (tracks.group) return tracks.group.steer(tracks.member, request, connection.scope);
    if (request.method === 'PAUSE' && !this.ownControl?.started) return undefined;
    try {
      this.ownControl ??= this.openControl(this.scope, request);
      if (!this.ownControl) return { relay: 'range' };
      this.ownControl.openSockets();
    } catch (error) {
      const facts = { viewer: formatEndpoint(connection.viewer), url: this.url, cause: messageOf(error) };
      this.parts.telemetry.log.warn(facts, 'cannot open the sockets for a cached play');
      return { relay: 'no-socket' };
    }
    if (state.kind === 'ready') this.state = { kind: 'served', id: state.id };
    return this.ownControl.steer(request, connection.scope);
  }

  private openControl(scope: Scope, play: Request | InheritedControl): PlayControl | undefined {
    const { described, call, upstream } = this;
    const inherited = play instanceof Request ? undefined : play;
    const reading =
      play instanceof Request ? described?.readFor(play, this.parts.catalogue) : restoreReading(play.saved.reading);
    if (!described || !reading) return undefined;
    this.tracks.stopRelaying();
    if (!inherited) this.tracks.catchUp();
    this.scope.after(PUNCH_MS, () => this.tracks.stopListening());
    const origin = described.remembered ? 'absent' : call.rule.check === 'always' ? 'required' : 'optional';
    const { wire, viewer } = call.connection;
    const who = {
      url: described.url,
      address: viewer.address,
      wire,
      origin,
      wasRelayed: this.wasRelayed,
      journal: this.journal,
    } as const;
    return new PlayControl(scope, this.parts, reading, upstream, who, (event) => this.onControlEvent(event), inherited);
  }

  private onControlEvent(event: ControlEvent): void {
    if (event.kind === 'unreachable') return this.connection.open ? undefined : this.expire();
    if (!this.open) return;
    if (event.kind === 'cut-off') this.connection.end('close');
    else this.tell(event.notice.method, event.notice.headers);
  }

  private async setUp(call: Call): Promise<void> {
    const objection = this.reason ?? this.described?.reason ?? objectionTo(call.request, call.rule);
    const { response, reason } = await this.tracks.setUp(call, objection === undefined);
    const id = response?.ok && this.open ? parseSession(response.get('Session'))?.id : undefined;
    if (id !== undefined && this.upstream.lapses === 0) {
      this.state = 'id' in this.state ? { ...this.state, id } : { kind: 'ready', id };
      this.unlist ??= this.parts.sessions.add(this);
      this.listener.onId(id);
    }
    if (!response?.ok || !this.open) return this.reply(call, response);
    this.relay(objection ?? reason ?? objectionTo(response, call.rule, this.scope.unixMs()));
    // A viewer behind a NAT punches the moment that it has the answer, but frames must not overtake the answer.
    const mayPunch = chosenTransport(response)?.lower === 'udp' && !this.tracks.interleaved;
    if (!mayPunch) this.reply(call, response);
    try {
      if (this.state.kind === 'opening') call.connection.passUnclaimedFrames();
      else if (this.reason) this.tracks.relay(call.connection);
      else this.tracks.listen();
    } finally {
      if (mayPunch) this.reply(call, response);
    }
    this.tracks.punch();
  }

  /** Gives the media back to the origin. Its position may not be the viewer's, so a PLAY must then name one. */
  private async handBack(request: Request): Promise<Request> {
    const { upstream, ownControl, readsStore } = this;
    if (!this.reason || (!ownControl && upstream.inlets.size === 0)) return request;
    const position = readsStore && !ownControl?.identity.live ? ownControl?.titleSeconds : undefined;
    ownControl?.close(false);
    this.ownControl = undefined;
    if (readsStore) await upstream.halt();
    upstream.letThrough();
    if (!readsStore) return request;
    await upstream.revive();
    const { ranges } = upstream;
    const range = ranges.axis.read(request.get('Range'));
    const from = request.has('Range') ? (range?.end === undefined ? range?.start : undefined) : position;
    if (request.method !== 'PLAY' || typeof from !== 'number') return request;
    const backwards = (parseScale(request.get('Scale')) ?? 1) < 0;
    const named = backwards ? undefined : ranges.beyondEnd(from);
    return request.with('Range', named ?? request.get('Range') ?? ranges.axis.write({ start: from }));
  }

  private async tearDown(call: Call, whole: boolean): Promise<void> {
    const { request } = call;
    const readsStore = this.readsStore || this.tracks.group !== undefined;
    // When tracks are torn down one by one, only the origin knows when the session is over.
    if (!whole && !readsStore && this.tracks.setups.size > 1) return this.forward(call, request);
    this.journal.end('The viewer has ended the session.');
    if (this.leave()) return call.reply(request.reply(200));
    if (readsStore) {
      await this.upstream.close();
      return call.reply(request.reply(200));
    }
    this.upstream.letThrough();
    await this.forward(call, request);
    this.upstream.scope.close();
  }

  /** Returns true if the session at the origin lives on for other viewers. */
  private leave(): boolean {
    this.unlist?.();
    const kept = this.tracks.leaveGroup() ?? this.ownControl?.close(true) ?? false;
    this.ownControl = undefined;
    this.state = { kind: 'closed' };
    this.scope.close();
    return kept;
  }

  /** Ends the session of a viewer who has gone. If it had its own stream, the origin finds that out for itself. */
  private expire(): void {
    this.journal.end(
      this.connection.open
        ? 'The viewer has fallen silent, so its session has timed out.'
        : 'The connection has closed, with no TEARDOWN from the viewer.',
    );
    if (this.readsStore || this.tracks.apart || this.tracks.group) return this.close();
    if (this.open && !this.leave()) this.upstream.scope.close();
  }

  private async forward(call: Call, request: Request): Promise<void> {
    const { upstream, tracks } = this;
    const keepsAlive = KEEP_ALIVES.includes(request.method) && request.body.length === 0;
    if (this.reason && upstream.inlets.size === 0) tracks.relay(call.connection);
    if (this.reason && keepsAlive) tracks.punch();
    // A question or a command needs a session at the origin, which the cache may have ended to stop its stream.
    if (this.readsStore && !keepsAlive && upstream.id === undefined) await upstream.reviveInTurn();
    if (request.method === 'PLAY') tracks.holdRelays(true);
    await new Promise<void>((resolve) => {
      const answer = (response: Response | undefined): void => {
        resolve();
        // What is cached plays on while the origin is away, so its viewer's keep-alives must still be answered.
        const standsIn = this.readsStore && (!response || upstream.id === undefined);
        const own = request.reply(keepsAlive ? 200 : BAD_GATEWAY, { Session: this.id });
        this.reply(call, standsIn ? own : response && (this.control?.amend(request, response) ?? response));
        if (request.method === 'PLAY' && this.open) tracks.holdRelays(false);
      };
      if (this.readsStore && upstream.id === undefined) answer(undefined);
      else upstream.forward(request, call.connection.scope, answer);
    });
  }

  /** The origin may know the session under a later id than the viewer does. */
  private reply(call: Call, response: Response | undefined): void {
    const renamed = this.upstream.lapses > 0 && response?.has('Session');
    if (response) call.reply(renamed ? response.withHeaders({ Session: this.id }) : response);
    else if (this.listener.speaksForOrigin()) call.reply(call.request.reply(BAD_GATEWAY));
  }

  /** Sends the viewer a request in the origin's place. */
  private tell(method: string, headers: Readonly<Record<string, string | undefined>>): void {
    const url = this.upstream.make('PLAY')?.url;
    if (url !== undefined) this.connection.tell(Request.build(method, url, { CSeq: 0, Session: this.id, ...headers }));
  }

  /** A reason that holds for the whole session replaces one that holds for a single play, and nothing else does. */
  private relay(reason: RelayReason | undefined): void {
    const { id, reason: present } = this;
    if (
      !reason ||
      id === undefined ||
      (present && (!SINGLE_PLAY_REASONS.has(present) || SINGLE_PLAY_REASONS.has(reason)))
    )
      return;
    this.state = { kind: 'relayed', id, reason };
    this.wasRelayed = true;
    this.journal.notePlaying(`The session is relayed, and nothing of it is cached. ${RELAY_REASONS[reason]}.`);
    this.parts.telemetry.countRelay(reason, this.url);
  }

  private tick(): void {
    const { upstream, tracks, control } = this;
    const { open } = this.connection;
    // A relayed viewer's reports are not seen here, so only the origin can time it out.
    if (this.requestsOpen > 0 || (open && !control && !tracks.group)) return;
    const silentSeconds = (): number => control?.playback.silentSeconds() ?? Infinity;
    if (!open) {
      const watching = this.readsStore ? control?.watching : silentSeconds() < HUNG_UP_SILENCE_SECONDS;
      const over = !watching && (upstream.lost || upstream.id === undefined);
      if (over || tracks.interleaved || (this.reason && !tracks.apart)) return this.expire();
    }
    const limitSeconds = upstream.timeoutSeconds + Math.min(MAX_GRACE_SECONDS, upstream.timeoutSeconds / 2);
    if ((this.scope.nowMs() - this.heardMs) / 1000 <= limitSeconds) return;
    // An origin that goes on sending to a quiet viewer has not timed it out, so the cache does not either.
    const quiet = (this.ownControl?.viewerSilentSeconds ?? Infinity) > limitSeconds;
    if (quiet && (!open || silentSeconds() > limitSeconds)) this.expire();
  }
}
