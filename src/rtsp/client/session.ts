import type { Cancel } from '../../base/clock.js';
import { formatEndpoint } from '../../base/endpoint.js';
import type { Fields, Packing, Unpacking } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import { Serial } from '../../base/serial.js';
import type { Title } from '../../cache/title.js';
import type { Rule } from '../../config/rules.js';
import type { Engine } from '../../dataplane/dataplane.js';
import type { Network } from '../../dataplane/network.js';
import type { OriginHistory } from '../../playback/origin-history.js';
import { type Answer, type Landing, Source } from '../../playback/source.js';
import type { Refusal } from '../../playback/viewer.js';
import { messageIn } from '../../protocol/rtsp/framer.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { endNoticeOf } from '../../protocol/rtsp/notice.js';
import { findRtpInfo, parseRtpInfo, type RtpInfo } from '../../protocol/rtsp/rtp-info.js';
import { DEFAULT_TIMEOUT_SECONDS, parseSession } from '../../protocol/rtsp/session.js';
import type { OriginLesson } from '../../telemetry/reasons.js';
import { objectionTo, type Reading, restoreReading, type SavedReading, saveReading } from '../description.js';
import { originLegOf, restoreSetup, type SavedSetup, saveSetup, type Setup } from '../transport/legs.js';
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
const REPORT_INTERVAL_MS = 2500;
/** An origin that resumes further than this from where it paused has run on meanwhile. */
const SAME_PLACE_SECONDS = 1;
const DENIALS = new Set([401, 402, 403, 407]);
const [UNAUTHORIZED, SESSION_NOT_FOUND, METHOD_NOT_VALID, UNAVAILABLE] = [401, 454, 455, 503];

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

/** One viewer's RTSP session at the origin. It carries the viewer's own requests, and is a source of fills. */
export class ClientSession extends Source {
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

  private readonly exchanges = new Serial();
  private readonly receivers: Receivers;
  /** Tracks that the title does not describe are among these too. */
  private readonly allSetups = new Set<Setup>();
  private owner: SessionOwner | undefined;
  private detach: Cancel;
  private stopTicking: Cancel | undefined;
  /** The last answer to PLAY gave the numbers by which its packets can be told from those of the play before. */
  private marksPlays = false;
  private lastRequestMs: number;
  private lastReportMs: number;

  constructor(
    parent: Scope,
    private readonly parts: ClientSessionParts,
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

  override get canPause(): boolean {
    return this.pauseRequest() !== undefined;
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
  private get tidyDeadlineMs(): number {
    return Math.min(TIDY_DEADLINE_MS + this.connection.slowestAnswerMs, START_DEADLINE_MS);
  }

  private get canSign(): boolean {
    return this.connection.account !== undefined;
  }

  /** No exchange with the origin is under way. */
  get resting(): boolean {
    return this.exchanges.idle && this.connection.resting && this.receivers.resting;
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

  request(_title: Title, fromSeconds: number, arm: (landing: Landing) => void): Promise<Answer> {
    const asker = this.onEvent;
    return this.exchanges.run(async () => {
      // The fill may have ended while it waited for its turn.
      if (this.onEvent !== asker) return 'failed';
      // A live source that has hung up has most likely restarted, and some hang up again on an id that they do not know.
      if (this.lost && this.ranges.live) this.lapse();
      // A PLAY during play may be queued behind the running one (RFC 2326, section 10.5).
      if (this.state.kind === 'streaming') await this.tryPause();
      // With no PAUSE and no RTP-Info, only a new session keeps the old play's packets apart from the new one's.
      if (this.state.kind === 'streaming' && !this.marksPlays && this.mayRepeatRequests) await this.tearDown();
      this.holdAfresh();
      const played = this.state.kind === 'streaming' || (this.state.kind === 'ready' && this.state.played);
      for (const range of this.ranges.toTry(fromSeconds, played)) {
        const before = await this.play(range);
        if (typeof before !== 'string' && this.playReply) arm(this.landingOf(this.playReply, range, before));
        if (typeof before !== 'string') return 'started';
        // Another range may be at another place, so it is tried only if the range can be what was refused.
        if (before === 'failed' || this.denied || this.id === undefined || this.playReply?.status === UNAVAILABLE)
          break;
      }
      for (const inlet of this.inlets.values()) inlet.stop();
      return this.playReply ? 'refused' : 'failed';
    });
  }

  /** Puts the viewer's PLAY to the origin, only to hear whether it is allowed. */
  async probe(fromSeconds: number): Promise<Answer> {
    const answer = await this.exchanges.run(() => this.tryProbe(fromSeconds));
    // The PAUSE behind the PLAY may have made the origin hang up before it answered. That has now been learnt.
    return answer === 'failed' && this.knows('pause-closes')
      ? this.exchanges.run(() => this.tryProbe(fromSeconds))
      : answer;
  }

  pause(): Promise<boolean> {
    return this.exchanges.run(() => this.tryPause());
  }

  resume(positionSeconds: number): Promise<boolean> {
    return this.exchanges.run(async () => {
      if (this.id === undefined) return false;
      for (const inlet of this.inlets.values()) inlet.hold();
      const started = typeof (await this.play(undefined)) !== 'string';
      const told = this.ranges.axis.read(this.playReply?.get('Range'))?.start;
      if (!started || (typeof told === 'number' && Math.abs(told - positionSeconds) > SAME_PLACE_SECONDS)) return false;
      for (const inlet of this.inlets.values()) inlet.resume();
      return true;
    });
  }

  /** Tries each way that there is to make the origin stop, the gentlest first. */
  halt(): Promise<void> {
    return this.exchanges.run(async () => {
      if (this.state.kind !== 'streaming' || this.busy || this.inlets.size === 0 || (await this.tryPause())) return;
      if ((await this.tearDown()) || (await this.playBriefly())) return;
      if (this.connection.sessionCount === 1) this.connection.disconnect();
    });
  }

  override flushEnd(): void {
    this.receivers.flushEnd();
  }

  async isAlive(): Promise<boolean> {
    const request = this.mayRepeatRequests ? this.models.keepAlive(this.canSign) : undefined;
    if (request && this.id !== undefined) await this.ask(request);
    return !this.lost && this.id !== undefined;
  }

  close(): Promise<void> {
    // Media that the kernel routes is the viewer's own affair, but only a TEARDOWN from here can stop any other.
    const ours = this.inlets.size > 0 || this.reliable || [...this.allSetups].some(({ direct }) => !direct);
    const farewell = async (): Promise<void> => {
      if (ours && !(await this.tearDown()) && this.state.kind === 'streaming') await this.playBriefly();
    };
    this.owner = undefined;
    // Nobody needs an answer that is still awaited, so the end does not wait for it either.
    return this.scope
      .within(
        this.tidyDeadlineMs,
        this.exchanges.run(() => Promise.resolve()),
      )
      .then(farewell)
      .finally(() => this.scope.close());
  }

  reviveInTurn(): Promise<unknown> {
    return this.exchanges.run(() => this.revive());
  }

  /** Sets the tracks up again if the origin no longer has the session. Returns its refusal, if there is one. */
  async revive(): Promise<Response | undefined> {
    for (const [track, setup] of this.state.kind === 'lapsed' ? this.setups : []) {
      const response = await this.ask(setup.request.without('Bandwidth'));
      const ends = response?.ok ? await this.connection.ends() : undefined;
      const origin = response && ends && originLegOf(setup.request, response, ends, this.rule.mediaHosts);
      if (!origin || origin.rtp !== setup.origin?.rtp || origin.lower !== setup.origin.lower || this.scope.closed) {
        // A session with only some of its tracks would play without the others.
        await this.tearDown();
        this.lapse();
        return response?.ok ? undefined : response;
      }
      setup.origin = origin;
      if (this.inlets.has(track) && this.connection.wire) this.receivers.open(track, origin, this.connection.wire);
      await punch(this.parts.network, setup, this.connection);
    }
    return undefined;
  }

  /** Returns the session's state before the PLAY if the origin accepts it, and otherwise a string that says why not. */
  private async play(range: string | undefined, onSent?: () => void): Promise<ClientSessionState | Refusal> {
    const plain = this.make('PLAY')?.without('Scale', 'Speed', 'Bandwidth');
    this.playReply = undefined;
    if (!plain) return 'failed';
    const request = range === undefined ? plain.without('Range') : plain.with('Range', range);
    // An origin may have lost the session unnoticed. Only a PLAY that names its place can then be made again.
    for (let tries = this.id === undefined || range === undefined ? 1 : 2; tries > 0 && !this.scope.closed; tries--) {
      const lapsed = this.state.kind === 'lapsed';
      this.playReply = await this.revive();
      if (lapsed && this.busy) this.holdAfresh();
      const before = this.state;
      if (this.id === undefined) break;
      this.receivers.expectPlay();
      const reply = this.ask(request);
      onSent?.();
      this.playReply = await reply;
      if (this.playReply?.ok) this.noteStarted(before);
      if (this.playReply?.ok) return before;
      if (this.state.kind !== 'lapsed') break;
    }
    return this.playReply ? 'refused' : 'failed';
  }

  /** Whatever the inlets still hold is of an earlier play, and must not be filed under the next. */
  private holdAfresh(): void {
    for (const inlet of this.inlets.values()) inlet.stop();
    for (const inlet of this.inlets.values()) inlet.hold();
  }

  private async tryProbe(fromSeconds: number): Promise<Answer> {
    // Sent in the same segment, a PAUSE is usually there before the first key picture has left.
    let paused: Promise<boolean> | undefined;
    const pauseAtOnce = (): void => void (paused = this.tryPause());
    // A Range makes some origins seek a live stream that others share.
    const brief = this.ranges.live ? undefined : this.ranges.brief(fromSeconds);
    const own = this.ranges.toTry(fromSeconds, this.state.kind === 'ready' && this.state.played).at(-1);
    let before = await this.play(brief ?? own, pauseAtOnce);
    if (typeof before !== 'string' && brief !== undefined) this.noteBrief();
    if (before === 'refused' && !this.denied && brief !== undefined) before = await this.play(own, pauseAtOnce);
    if (before === 'failed') await paused;
    // The viewer need not wait for the answer to PAUSE, but the next exchange must.
    else this.scope.spawn(this.exchanges.run(async () => paused));
    return typeof before === 'string' ? before : 'started';
  }

  /** A camera may have one pipeline for all its sessions, and a hang-up would cost other sessions their connection. */
  private pauseRequest(): Request | undefined {
    const risky = this.ranges.live || this.connection.sessionCount > 1;
    if (risky || this.id === undefined || this.knows('pause-closes') || this.knows('pause-fails')) return undefined;
    return this.make('PAUSE')?.without('Range');
  }

  private async tryPause(): Promise<boolean> {
    const request = this.pauseRequest();
    if (!request) return false;
    const { connection } = this;
    const wasLost = this.lost;
    const response = await this.ask(request);
    if (this.scope.closed || wasLost) return response?.ok === true;
    if (!response) this.learnLesson(connection.lost ? 'pause-closes' : 'pause-fails');
    else if (!response.ok && ![SESSION_NOT_FOUND, METHOD_NOT_VALID, ...DENIALS].includes(response.status))
      this.learnLesson('pause-fails');
    return response?.ok === true;
  }

  private async tearDown(): Promise<boolean> {
    const request = this.id === undefined ? undefined : this.make('TEARDOWN');
    if (request) await this.ask(request);
    return this.id === undefined;
  }

  /** Under Digest, PLAY may be the only request that the cache can send. A brief one ends the long one. */
  private async playBriefly(): Promise<boolean> {
    const able = !this.ranges.live && !this.lost && this.inlets.size > 0 && this.mayRepeatRequests;
    if (!able || typeof (await this.play(this.ranges.brief())) === 'string') return false;
    this.noteBrief();
    // Its packets are still on their way. With no RTP-Info, they would pass for the start of the next play.
    if (this.marksPlays) this.noteStopped();
    return true;
  }

  private keepAlive(): void {
    if (this.id === undefined) return;
    const passing = this.owner?.isPassing() === true;
    const nowMs = this.scope.nowMs();
    const halfTimeoutMs = this.timeoutSeconds * 500;
    if (nowMs - this.lastReportMs >= Math.min(REPORT_INTERVAL_MS, halfTimeoutMs)) {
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

  private landingOf(reply: Response, askedRange: string | undefined, before: ClientSessionState): Landing {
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

  private noteStarted(before: ClientSessionState): void {
    this.authorized = true;
    // A goodbye that came before this answer was about the play before.
    if (before.kind === 'streaming') this.receivers.expectPlay();
    this.marksPlays = [...this.inlets.keys()].every((track) => this.announced(track)?.seq !== undefined);
    if (before.kind === 'ready' && !before.played)
      this.receivers.noteFirstSequences((track) => this.announced(track)?.seq);
  }

  private noteStopped(): void {
    if (this.state.kind === 'streaming') this.state = { kind: 'ready', id: this.state.id, played: true };
  }

  private noteBrief(): void {
    this.ranges.bounded = true;
    this.receivers.noteBriefPlay();
    // With no way to stop it, the origin is trusted to keep to the end of the range.
    if (!this.make('TEARDOWN')) this.noteStopped();
  }

  private lapse(): void {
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

  private knows(lesson: OriginLesson): boolean {
    return this.parts.history.knows(formatEndpoint(this.connection.origin), lesson);
  }

  private learnLesson(lesson: OriginLesson): void {
    this.parts.history.learn(formatEndpoint(this.connection.origin), lesson);
  }
}
