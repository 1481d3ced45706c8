import type { Cancel } from '../../base/clock.js';
import { formatEndpoint } from '../../base/endpoint.js';
import type { Fields, Packing, Unpacking } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import type { Rule } from '../../config/rules.js';
import type { Engine } from '../../dataplane/dataplane.js';
import type { Network } from '../../dataplane/network.js';
import type { OriginHistory } from '../../playback/origin-history.js';
import { type Landing, Source } from '../../playback/source.js';
import type { Refusal } from '../../playback/viewer.js';
import { messageIn } from '../../protocol/rtsp/framer.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { endNoticeOf } from '../../protocol/rtsp/notice.js';
import { findRtpInfo, parseRtpInfo, type RtpInfo } from '../../protocol/rtsp/rtp-info.js';
import { DEFAULT_TIMEOUT_SECONDS, parseSession } from '../../protocol/rtsp/session.js';
import type { OriginLesson } from '../../telemetry/reasons.js';
import { objectionTo, type Reading, restoreReading, type SavedReading, saveReading } from '../description.js';
import { restoreSetup, type SavedSetup, saveSetup, type Setup } from '../transport/legs.js';
import { punch } from '../transport/nat.js';
import {
  type ClientConnection,
  KEEP_ALIVES,
  type OnReply,
  type SavedClientConnection,
  type Unprompted,
} from './connection.js';
import { Ranges } from './ranges.js';
import { type ReceiverEvent, Receivers, type RtcpPacket, type SavedReceiver } from './receivers.js';
import { RequestModels, type SavedModels } from './requests.js';

/** The deadlines of the cache's own requests: those that bring media, and those that only tidy up or keep alive. */
const [START_DEADLINE_MS, TIDY_DEADLINE_MS] = [10_000, 2000];
const STARTS = ['DESCRIBE', 'SETUP', 'PLAY'];
/** While the origin sends nothing, as behind every hit, reports and punches only keep the session and NATs open. */
const [REPORT_INTERVAL_MS, IDLE_REPORT_INTERVAL_MS] = [2500, 10_000];
export const DENIALS = new Set([401, 402, 403, 407]);
const UNAUTHORIZED = 401;
export const SESSION_NOT_FOUND = 454;

/** The session as the origin has it. */
export type ClientSessionState =
  /** No SETUP has succeeded yet. */
  | { readonly kind: 'new' }
  /** Nothing is being sent. If it has `played`, a PLAY with no Range goes on from where that stopped. */
  | { readonly kind: 'ready'; readonly id: string; readonly played: boolean }
  | { readonly kind: 'streaming'; readonly id: string }
  /** The origin has lost it, or was asked to end it. Its tracks are set up again when it is next needed. */
  | { readonly kind: 'lapsed' }
  | { readonly kind: 'closed' };

export interface ClientSessionParts {
  readonly engine: Engine;
  readonly network: Pick<Network, 'sendAs'>;
  readonly history: Pick<OriginHistory, 'learn' | 'knows'>;
  /** Holds each session for as long as its media comes to the cache. */
  readonly upstreams: Set<Source>;
}

/** The viewer whose session it is, once the session's media comes to the cache. */
export interface SessionOwner {
  /** The viewer's own requests are driving the origin, so the cache must add none. */
  isPassing(): boolean;
  onRtcp(packet: RtcpPacket): void;
}

export interface SavedClientSession {
  readonly connection: SavedClientConnection;
  readonly rule: Rule;
  readonly setups: readonly (readonly [SavedSetup, number | undefined])[];
  readonly models: SavedModels;
  readonly playReply: Buffer | undefined;
  readonly bounded: boolean;
  /** There is none unless its media comes to the cache. */
  readonly reading: SavedReading | undefined;
  readonly receivers: readonly SavedReceiver[];
  readonly fields: Fields;
}

/**
 * One viewer's RTSP session at the origin. It carries requests there, keeps the session alive, and follows its state from
 * the replies. `OriginSource` adds the exchanges by which the cache fetches through it.
 */
export abstract class ClientSession extends Source {
  state: ClientSessionState = { kind: 'new' };
  authorized = false;
  /** Owns the session's ports, and may outlive its viewer. */
  readonly scope: Scope;
  /** By track of the title. */
  readonly setups = new Map<number, Setup>();
  readonly models = new RequestModels();
  ranges = new Ranges(undefined, () => undefined);
  /** The answer to the last PLAY. */
  playReply: Response | undefined;
  timeoutSeconds = DEFAULT_TIMEOUT_SECONDS;
  /** How often the origin has lost the session. After the first time, the viewer's id for it is out of date. */
  lapses = 0;
  /** The origin has had a request in this session that the viewer did not make. */
  askedByCache = false;

  protected readonly receivers: Receivers;
  /** Tracks that the title does not describe are among these too. */
  protected readonly allSetups = new Set<Setup>();
  protected owner: SessionOwner | undefined;
  private detach: Cancel;
  private stopTicking: Cancel | undefined;
  /** The last answer to PLAY gave the numbers by which its packets can be told from those of the play before. */
  protected marksPlays = false;
  private lastRequestMs: number;
  private lastReportMs: number;

  constructor(
    parent: Scope,
    protected readonly parts: ClientSessionParts,
    public connection: ClientConnection,
    readonly rule: Rule,
  ) {
    super();
    this.scope = parent.child();
    this.lastRequestMs = this.lastReportMs = parent.nowMs();
    this.receivers = new Receivers(this.scope, parts.engine, this.inlets, (event) => this.hear(event));
    this.detach = this.attachTo(connection);
    this.scope.own(() => {
      this.state = { kind: 'closed' };
      this.letThrough();
      this.detach();
    });
  }

  /** The origin's id for the session, while it has one. */
  get id(): string | undefined {
    return 'id' in this.state ? this.state.id : undefined;
  }

  get lost(): boolean {
    return this.connection.lost;
  }

  override get connected(): boolean {
    return this.connection.wire !== undefined;
  }

  override get durable(): boolean {
    return !this.models.usesDigest || this.canSign;
  }

  /** Its media is on its connection, so it ends with that. */
  override get reliable(): boolean {
    return [...this.allSetups].some(({ origin }) => origin?.lower === 'tcp');
  }

  /** Whether the origin is likely to take one of the viewer's requests a second time. */
  get mayRepeatRequests(): boolean {
    return this.durable || !(this.models.countsNonces || this.knows('digest-expires'));
  }

  /** The last PLAY was refused for who asked, not for what was asked. */
  get denied(): boolean {
    return DENIALS.has(this.playReply?.status ?? 0);
  }

  /** An origin that is slow to answer anything is not taken to have ignored a request. */
  protected get tidyDeadlineMs(): number {
    return Math.min(TIDY_DEADLINE_MS + this.connection.slowestAnswerMs, START_DEADLINE_MS);
  }

  protected get canSign(): boolean {
    return this.connection.account !== undefined;
  }

  save(packing: Packing): SavedClientSession {
    const {
      rule,
      ranges,
      state,
      authorized,
      timeoutSeconds,
      lapses,
      askedByCache,
      marksPlays,
      lastRequestMs,
      lastReportMs,
    } = this;
    const trackOf = (setup: Setup): number | undefined => [...this.setups].find(([, each]) => each === setup)?.[0];
    return packing.once(this, () => ({
      ...{
        rule,
        connection: this.connection.save(packing),
        models: this.models.save(),
        receivers: this.receivers.save(),
      },
      setups: [...this.allSetups].map((setup) => [saveSetup(setup, packing), trackOf(setup)] as const),
      playReply: this.playReply?.toBuffer(),
      bounded: ranges.bounded,
      reading: this.stopTicking && ranges.reading && saveReading(ranges.reading),
      fields: { state, authorized, timeoutSeconds, lapses, askedByCache, marksPlays, lastRequestMs, lastReportMs },
    }));
  }

  restore(saved: SavedClientSession, unpacking: Unpacking): void {
    Object.assign(
      unpacking.once(saved, () => this),
      saved.fields,
    );
    for (const [setup, track] of saved.setups) this.add(restoreSetup(setup, unpacking), track);
    this.models.restore(saved.models);
    this.playReply = saved.playReply && messageIn(saved.playReply, 'response');
    this.ranges.bounded = saved.bounded;
    for (const receiver of saved.receivers) {
      const { origin } = this.setups.get(receiver.track) ?? {};
      if (origin) this.receivers.open(receiver.track, origin, this.connection.wire, receiver);
    }
    if (saved.reading) this.intercept(restoreReading(saved.reading));
  }

  add(setup: Setup, track: number | undefined): void {
    if (track !== undefined) this.setups.set(track, setup);
    this.allSetups.add(setup);
  }

  /** A session over UDP outlives its connection, and the viewer may carry it on over another. */
  moveTo(connection: ClientConnection): void {
    if (this.reliable || connection === this.connection || this.scope.closed) return;
    const { detach } = this;
    this.detach = this.attachTo((this.connection = connection));
    detach();
  }

  /** From here on the origin's media comes to the cache, and no longer straight to the viewer. */
  intercept(reading: Reading, owner?: SessionOwner): void {
    this.owner = owner;
    this.ranges = new Ranges(reading, () => this.make('PLAY')?.get('Range'), this.ranges.bounded);
    this.parts.upstreams.add(this);
    this.stopTicking ??= this.scope.onTick(() => this.keepAlive());
    for (const [track, { origin }] of this.setups) {
      if (origin && !this.inlets.has(track)) this.receivers.open(track, origin, this.connection.wire);
    }
  }

  /** Lets the kernel route the origin's media to the viewer again. */
  letThrough(): void {
    this.parts.upstreams.delete(this);
    this.stopTicking?.();
    this.owner = this.stopTicking = undefined;
    this.receivers.close();
  }

  make(method: string): Request | undefined {
    return this.models.make(method, this.canSign);
  }

  announced(track: number): RtpInfo | undefined {
    const entries = parseRtpInfo(this.playReply?.get('RTP-Info'));
    return findRtpInfo(entries, this.setups.get(track)?.request.url ?? '', this.setups.size);
  }

  // The viewer's own requests.

  /** The reply is waited for until `waiter` closes. */
  forward(request: Request, waiter: Scope, onReply: OnReply): void {
    this.connection.forward(this.inSession(request), waiter, (response) => onReply(this.learn(request, response)));
  }

  /** Sends the viewer's PLAY as it is, and says where the media belongs. The reply is left in `playReply`. */
  async passPlay(request: Request, waiter: Scope): Promise<Landing | Refusal> {
    const before = this.state;
    this.receivers.expectPlay();
    this.playReply = await new Promise((resolve) => this.forward(request, waiter, resolve));
    if (!this.playReply?.ok) return this.playReply ? 'refused' : 'failed';
    this.noteStarted(before);
    return this.landingOf(this.playReply, request.get('Range'), before);
  }

  /** Once a viewer reads the store, its reports are about the cache's stream, and go no further. */
  passRtcp(track: number, bytes: Buffer): void {
    if (this.owner?.isPassing()) this.receivers.passRtcp(track, bytes);
  }

  /** Keeps the session alive with another viewer's keep-alive, once its own viewer's Digest has grown too old. */
  keepAliveLike(request: Request): void {
    if (this.mayRepeatRequests || !this.models.isSameUserAs(request) || this.owner?.isPassing()) return;
    if (this.id !== undefined) this.scope.spawn(this.ask(request.without('Session')));
  }

  // The cache's own requests.

  async ask(request: Request): Promise<Response | undefined> {
    this.askedByCache = true;
    const starts = STARTS.includes(request.method);
    // A gateway's password must let no viewer in, but it may carry on for one whom the origin has let in.
    const signs =
      !starts || this.connection.account?.forViewers === true || (this.authorized && this.models.usesDigest);
    const response = await this.connection.ask(
      this.inSession(request),
      signs,
      starts ? START_DEADLINE_MS : this.tidyDeadlineMs,
    );
    if (response?.status === UNAUTHORIZED && !this.durable && this.authorized) this.learnLesson('digest-expires');
    return this.learn(request, response);
  }

  override flushEnd(): void {
    this.receivers.flushEnd();
  }

  private keepAlive(): void {
    if (this.id === undefined) return;
    const passing = this.owner?.isPassing() === true;
    const nowMs = this.scope.nowMs();
    const halfTimeoutMs = this.timeoutSeconds * 500;
    const intervalMs = this.state.kind === 'streaming' ? REPORT_INTERVAL_MS : IDLE_REPORT_INTERVAL_MS;
    if (nowMs - this.lastReportMs >= Math.min(intervalMs, halfTimeoutMs)) {
      this.lastReportMs = nowMs;
      if (!passing) this.receivers.sendReports();
      for (const setup of this.setups.values()) this.scope.spawn(punch(this.parts.network, setup, this.connection));
    }
    const due = !passing && nowMs - this.lastRequestMs >= halfTimeoutMs && this.mayRepeatRequests;
    const request = due ? this.models.keepAlive(this.canSign) : undefined;
    if (request) this.scope.spawn(this.ask(request));
  }

  // What the origin says.

  private attachTo(connection: ClientConnection): Cancel {
    return connection.attach({
      role: 'session',
      onUnprompted: (item) => this.takeEndNotice(item),
      onClosed: (how) => {
        if (how === 'hung-up') this.onEvent?.({ kind: how });
        if (how === 'expected' && this.reliable) this.onEvent?.({ kind: 'broke', outcome: 'stopped' });
        if (this.reliable) this.lapse();
      },
    });
  }

  private hear(event: ReceiverEvent): void {
    if (event.kind === 'rtcp') return this.owner?.isPassing() ? this.owner.onRtcp(event) : undefined;
    if (event.kind === 'ended') this.noteStopped();
    this.onEvent?.(event);
  }

  /** The end of a fill is not the end for viewers who read it from the store. They are told when they get there. */
  private takeEndNotice(item: Unprompted): boolean {
    if (Buffer.isBuffer(item) || item.kind !== 'request' || this.inlets.size === 0) return false;
    const id = parseSession(item.get('Session'))?.id;
    const notice = (id === undefined ? this.connection.sessionCount === 1 : id === this.id) && endNoticeOf(item);
    if (!notice) return false;
    this.receivers.noteEndNotice(notice);
    if (this.owner?.isPassing()) return false;
    this.connection.wire?.write(item.reply(200, { Session: item.get('Session') }).toBuffer());
    return true;
  }

  private learn({ method }: Request, response: Response | undefined): Response | undefined {
    if (!response || this.state.kind === 'closed') return response;
    const session = response.ok && method === 'SETUP' ? parseSession(response.get('Session')) : undefined;
    const id = session?.id ?? this.id;
    this.timeoutSeconds = session?.timeoutSeconds ?? this.timeoutSeconds;
    if (response.status === SESSION_NOT_FOUND || (method === 'TEARDOWN' && response.ok)) this.lapse();
    else if (!response.ok) {
      if (KEEP_ALIVES.includes(method) && response.status !== UNAUTHORIZED) this.models.noteRefusedKeepAlive(method);
    } else if (id === undefined) return response;
    else if (method === 'PLAY' || method === 'RECORD') this.state = { kind: 'streaming', id };
    else if (method === 'PAUSE') this.noteStopped();
    else if (session) this.state = 'id' in this.state ? { ...this.state, id } : { kind: 'ready', id, played: false };
    return response;
  }

  protected landingOf(reply: Response, askedRange: string | undefined, before: ClientSessionState): Landing {
    const followsPlay = before.kind === 'streaming' || (before.kind === 'ready' && before.played);
    const place = this.ranges.landing(askedRange, reply.get('Range'), followsPlay);
    return {
      ...place,
      certainty: before.kind === 'streaming' && !this.marksPlays && !this.ranges.live ? 'unknown' : place.certainty,
      forbidden: objectionTo(reply, this.rule, this.scope.unixMs()) !== undefined,
      anchorOf: (track) => {
        const { seq, rtptime } = this.announced(track) ?? {};
        return { start: place.startSeconds, first: place.first, sequence: seq, rtpTime: rtptime, followsPlay };
      },
    };
  }

  protected noteStarted(before: ClientSessionState): void {
    this.authorized = true;
    // A goodbye that came before this answer was about the play before.
    if (before.kind === 'streaming') this.receivers.expectPlay();
    // GStreamer's server keeps the goodbye of a range that was paused at its end, and sends it when it next plays.
    if (this.ranges.bounded) this.receivers.doubtByes();
    this.marksPlays = [...this.inlets.keys()].every((track) => this.announced(track)?.seq !== undefined);
    if (before.kind === 'ready' && !before.played)
      this.receivers.noteFirstSequences((track) => this.announced(track)?.seq);
  }

  protected noteStopped(): void {
    if (this.state.kind === 'streaming') this.state = { kind: 'ready', id: this.state.id, played: true };
  }

  protected lapse(): void {
    if (this.id === undefined) return;
    this.lapses++;
    this.state = { kind: 'lapsed' };
  }

  /** Origins give ids before SETUP, or change them between two. The viewer's choice stands while it can. */
  private inSession(request: Request): Request {
    this.lastRequestMs = this.scope.nowMs();
    if (this.lapses === 0 && request.has('Session')) return request;
    return this.id === undefined ? request.without('Session') : request.with('Session', this.id);
  }

  protected knows(lesson: OriginLesson): boolean {
    return this.parts.history.knows(formatEndpoint(this.connection.origin), lesson);
  }

  protected learnLesson(lesson: OriginLesson): void {
    this.parts.history.learn(formatEndpoint(this.connection.origin), lesson);
  }
}
