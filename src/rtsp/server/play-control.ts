import { createHash } from 'node:crypto';
import type { Arrival, Fields, Packing } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import type { Identity } from '../../cache/title.js';
import type { Settings } from '../../config/settings.js';
import type { Event } from '../../dataplane/native.js';
import type { Wire } from '../../dataplane/wire.js';
import type { PlayRequest } from '../../playback/coverage.js';
import type { OriginHistory } from '../../playback/origin-history.js';
import type { OpenPlayback, Playback, SavedPlayback } from '../../playback/playback.js';
import type { Started } from '../../playback/starter.js';
import type { Refusal, Viewer } from '../../playback/viewer.js';
import { parseCredential } from '../../protocol/rtsp/authorization.js';
import type { Axis, Span } from '../../protocol/rtsp/axis.js';
import { messageIn } from '../../protocol/rtsp/framer.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import type { Notice } from '../../protocol/rtsp/notice.js';
import { formatRate, parseBandwidth, parseScale, parseSpeed } from '../../protocol/rtsp/rate.js';
import { formatRtpInfo } from '../../protocol/rtsp/rtp-info.js';
import type { RelayReason } from '../../telemetry/reasons.js';
import { KEEP_ALIVES } from '../client/connection.js';
import { OriginSource } from '../client/source.js';
import { identityFor, type Reading, type SavedReading, saveReading } from '../description.js';
import type { Setup } from '../transport/legs.js';
import { Outlets, type OutletsParts } from './outlets.js';

const [INVALID_RANGE, BAD_GATEWAY] = [457, 502];
/** Headers round their times to this. */
const MILLISECOND = 0.001;

/** Either the answer for the viewer, and what to do once it is sent, or why the session must be relayed. */
export type Outcome =
  /** A `verbatim` reply is the origin's own to this very request. With none, the origin did not answer. */
  | { readonly reply: Response | undefined; readonly verbatim?: boolean; readonly after?: () => void }
  | { readonly relay: RelayReason };

export type ControlEvent =
  /** Nothing listens at the viewer's port. */
  | { readonly kind: 'unreachable' }
  /** The play has ended because its source is gone, and only a closed connection will make the player try again. */
  | { readonly kind: 'cut-off' }
  | { readonly kind: 'end-notice'; readonly notice: Notice };

export interface PlayControlParts extends OutletsParts {
  readonly openPlayback: OpenPlayback;
  readonly history: Pick<OriginHistory, 'allows' | 'noteAllowed' | 'noteRefused'>;
  readonly settings: Pick<Settings, 'fastStartSeconds' | 'bareFastStartSeconds'>;
}

export interface Who extends Pick<Viewer, 'origin' | 'journal'> {
  /** The title's URL as this viewer asked for it, tokens and all. */
  readonly url: string;
  readonly address: string;
  readonly wire: Wire;
  /** An earlier play of this session may have had media that the engine did not see. */
  readonly wasRelayed: boolean;
}

export interface SavedControl {
  readonly reading: SavedReading;
  readonly cursor: number | undefined;
  readonly playback: SavedPlayback;
  readonly current: { readonly request: Buffer; readonly fromSeconds: number } | undefined;
  readonly fields: Fields;
}

export type InheritedControl = Arrival<SavedControl>;

/** One viewer's playback in RTSP's terms: it reads PLAY and PAUSE, and writes Range and RTP-Info. */
export class PlayControl {
  readonly identity: Identity;
  readonly playback: Playback;

  private readonly scope: Scope;
  private readonly axis: Axis;
  private readonly outlets: Outlets;
  /** The PLAY that is being served, and what owns the wait for the origin's answer to it. */
  private current: { readonly request: Request; readonly waiter: Scope; readonly fromSeconds: number } | undefined;
  /** The last Range that the viewer sent, whose unit the answers keep. */
  private unit: string | undefined;
  /** The last Bandwidth that the viewer named. */
  private bandwidth: number | undefined;
  private endSeconds = Infinity;

  constructor(
    parent: Scope,
    private readonly parts: PlayControlParts,
    private readonly reading: Reading,
    private readonly upstream: OriginSource,
    private readonly who: Who,
    private readonly emit: (event: ControlEvent) => void,
    inherited?: InheritedControl,
  ) {
    const { formats } = reading.identity;
    const setups = [...upstream.setups.values()];
    this.scope = parent.child();
    this.axis = reading.axis;
    this.outlets = new Outlets(this.scope, parts, upstream, reading, who.wire, (event) => this.hear(event));
    const { tracks, lead } = this.outlets;
    this.identity = identityFor(reading, tracks, setups);
    for (const { request } of setups) this.bandwidth = parseBandwidth(request.get('Bandwidth')) ?? this.bandwidth;
    const thinnable =
      !reading.noTransform && !setups.some(({ terms }) => terms?.noTransform) && !this.outlets.multicast;

    this.playback = parts.openPlayback(
      this.scope,
      {
        identity: this.identity,
        address: who.address,
        journal: who.journal,
        source: upstream,
        tracks,
        bySending: formats[tracks[0] ?? 0]?.codec === 'system',
        asksOriginToStart: true,
        origin: who.origin,
        fastStartSeconds: () => (lead?.rtp ? parts.settings.fastStartSeconds : parts.settings.bareFastStartSeconds),
        link: () =>
          thinnable && lead ? { address: who.address, transport: lead.lower, bandwidth: this.bandwidth } : undefined,
        cursor: () => this.outlets.cursor(),
        authorize: () => this.authorize(),
        mayUseStore: () => this.mayUseStore(),
        passThrough: this.outlets.transparent
          ? async () => (this.current ? upstream.passPlay(this.current.request, this.current.waiter) : 'failed')
          : undefined,
      },
      inherited && { ...inherited, saved: inherited.saved.playback },
    );
    if (inherited) this.restore(inherited.saved);
  }

  /** The viewer has had an answer to a PLAY. */
  get started(): boolean {
    return this.playback.state.kind !== 'idle';
  }

  /** The cache has made no request of its own, so the viewer depends on the origin as it would with no cache. */
  get passing(): boolean {
    const { kind } = this.playback.state;
    return kind === 'passing' || (kind === 'idle' && !this.upstream.askedByCache);
  }

  get watching(): boolean {
    return ['playing', 'paused', 'waiting'].includes(this.playback.state.kind);
  }

  /** Since the viewer last sent RTCP. */
  get viewerSilentSeconds(): number {
    return this.outlets.viewerSilentSeconds;
  }

  /** Undefined until the first play. A live viewer's time counts from where it joined. */
  get titleSeconds(): number | undefined {
    return this.started ? this.playback.positionSeconds() - (this.playback.head.joinedSeconds ?? 0) : undefined;
  }

  /** In normal play time, or else from where the last play began. */
  get positionSeconds(): number | undefined {
    const { titleSeconds } = this;
    return titleSeconds === undefined
      ? undefined
      : titleSeconds - (this.axis.zeros.npt ?? this.current?.fromSeconds ?? 0);
  }

  /** Makes the origin's media come to the cache. Throws if the sockets cannot be opened. */
  openSockets(): void {
    if (this.started) return;
    this.intercept();
    if (this.outlets.transparent) this.outlets.cursor();
  }

  /** Takes PLAY and PAUSE. `waiter` owns the wait for an answer from the origin. */
  async steer(request: Request, waiter: Scope): Promise<Outcome> {
    await this.playback.leaveSharedStream();
    if (this.scope.closed) return { reply: undefined };
    return request.method === 'PAUSE' ? this.pause(request, waiter) : this.play(request, waiter);
  }

  /** A NAT has shown that the viewer is at other ports than it named. */
  aim(moved: Setup): void {
    this.outlets.aim(moved);
  }

  /** Adds where the play stands to an answer. Each member of a group has URLs of its own for the tracks. */
  describePlay(request: Request, base: Response, setups: ReadonlyMap<number, Setup> = this.upstream.setups): Response {
    const { scale, speed } = this.playback.head;
    const entries = this.outlets.rtpInfo(setups);
    return base.without(...(entries.length === 0 ? ['RTP-Info'] : [])).withHeaders({
      Range: this.rangeText(request.get('Range')),
      'RTP-Info': entries.length === 0 ? undefined : formatRtpInfo(entries),
      Scale: request.has('Scale') ? formatRate(scale) : undefined,
      Speed: request.has('Speed') ? formatRate(speed) : undefined,
    });
  }

  /** The origin's session is not where a viewer who reads the store is, so a position in its answer is put right. */
  amend(request: Request, response: Response): Response {
    if (this.passing || !this.started || !response.ok || !KEEP_ALIVES.includes(request.method)) return response;
    const feeder = this.playback.liveSource;
    if (feeder instanceof OriginSource && feeder !== this.upstream && request.body.length === 0)
      feeder.keepAliveLike(request);
    if (this.identity.live) return response;
    const position = (this.positionSeconds ?? 0).toFixed(2);
    const text = response.body.toString('latin1');
    const body = text.replace(/^([ \t]*position[ \t]*[:=][ \t]*)[\d.]+/im, `$1${position}`);
    const amended = body === text ? response : response.withBody(Buffer.from(body, 'latin1'));
    return amended.withHeaders({ Range: response.has('Range') ? this.rangeText(response.get('Range')) : undefined });
  }

  /** Returns true if the session at the origin lives on for other viewers. */
  close(mayKeepSource: boolean): boolean {
    const kept = this.playback.close(mayKeepSource);
    this.scope.close();
    return kept;
  }

  save(packing: Packing): SavedControl {
    const { current, unit, bandwidth, endSeconds } = this;
    return {
      reading: saveReading(this.reading),
      cursor: this.outlets.cursorHandle,
      playback: this.playback.save(packing),
      current: current && { request: current.request.toBuffer(), fromSeconds: current.fromSeconds },
      fields: { unit, bandwidth, endSeconds },
    };
  }

  private restore({ cursor, current, fields }: SavedControl): void {
    Object.assign(this, fields);
    this.current = current && { ...current, request: messageIn(current.request, 'request'), waiter: this.scope };
    if (this.upstream.ranges.reading) this.intercept();
    if (cursor !== undefined) this.outlets.cursor(cursor);
  }

  private intercept(): void {
    this.upstream.intercept(this.reading, {
      isPassing: () => this.passing,
      onRtcp: ({ track, bytes, trafficClass }) => this.outlets.sendReport(track, bytes, trafficClass),
    });
  }

  private async play(request: Request, waiter: Scope): Promise<Outcome> {
    const { playback } = this;
    const span = this.axis.read(request.get('Range'));
    const [scale, speed] = [parseScale(request.get('Scale')), parseSpeed(request.get('Speed'))];
    if (request.has('Range') && !this.canServe(span, request.get('Range'))) return { relay: 'range' };
    if (scale === undefined || speed === undefined) return { relay: 'pace' };
    this.bandwidth = parseBandwidth(request.get('Bandwidth')) ?? this.bandwidth;
    this.unit = request.get('Range') ?? this.unit;

    const wanted = this.playRequestOf(span, scale, speed);
    const endSeconds = span ? this.endOf(span, scale) : this.endSeconds;
    this.current = { request, waiter, fromSeconds: wanted?.fromSeconds ?? this.current?.fromSeconds ?? 0 };
    if (!wanted && playback.state.kind !== 'passing') {
      playback.pause();
      return this.accept(request, request.reply(200), endSeconds, false);
    }
    this.upstream.playReply = undefined;
    const waived = !this.upstream.authorized && this.waived();
    const started = await (wanted ? playback.start({ ...wanted, endSeconds }) : playback.resumePassing());
    return this.answer(request, started, endSeconds, waived);
  }

  private answer(request: Request, started: Started, endSeconds: number, waived: boolean): Outcome {
    const { history } = this.parts;
    const fromOrigin = this.upstream.playReply?.withHeaders({ CSeq: request.get('CSeq') });
    if (started.result === 'no-room' || started.result === 'pace') return { relay: started.result };
    if (this.upstream.denied) history.noteRefused(this.identity.origin);
    if (this.scope.closed) return { reply: undefined };
    if (started.result !== 'cued' && started.result !== 'passed') {
      if (this.passing) return { reply: fromOrigin, verbatim: true };
      return { reply: fromOrigin && !fromOrigin.ok ? fromOrigin : request.reply(BAD_GATEWAY) };
    }
    if (!waived && fromOrigin?.ok) history.noteAllowed(this.permit());
    if (started.result === 'cued')
      return this.accept(request, started.own && fromOrigin ? fromOrigin : request.reply(200), endSeconds, true);
    this.outlets.cursor().answer(request.cseq ?? 0, false);
    this.playback.play((this.endSeconds = endSeconds));
    return { reply: fromOrigin, verbatim: true };
  }

  private accept(request: Request, base: Response, endSeconds: number, moved: boolean): Outcome {
    this.endSeconds = endSeconds;
    this.outlets.cursor().answer(request.cseq ?? 0, moved);
    return { reply: this.describePlay(request, base), after: () => this.playback.play(endSeconds) };
  }

  private async pause(request: Request, waiter: Scope): Promise<Outcome> {
    const { playback } = this;
    if (playback.state.kind === 'passing') {
      const reply = await playback.passPause(
        request.has('Range'),
        () => new Promise<Response | undefined>((resolve) => this.upstream.forward(request, waiter, resolve)),
      );
      return { reply, verbatim: true };
    }
    // With a Range, the stream runs on to that point first (RFC 2326, section 10.6).
    const point = this.identity.live ? undefined : this.axis.read(request.get('Range'))?.start;
    const ahead = typeof point === 'number' && playback.state.kind === 'playing' && playback.head.scale > 0;
    if (ahead && point > Math.min(this.endSeconds, this.identity.durationSeconds ?? Infinity))
      return { reply: request.reply(INVALID_RANGE) };
    if (ahead && point > playback.positionSeconds()) playback.play(this.endSeconds, point);
    else playback.pause();
    return { reply: request.reply(200) };
  }

  private async authorize(): Promise<'allowed' | Refusal> {
    this.upstream.authorized ||= this.waived();
    const answer = this.upstream.authorized ? 'started' : await this.upstream.probe(this.current?.fromSeconds ?? 0);
    return answer === 'started' ? 'allowed' : answer;
  }

  private mayUseStore(): boolean {
    const { upstream } = this;
    // Only the origin can answer a request for a lost packet or a new key frame.
    if (this.outlets.takesFeedback) return false;
    // The cursor can carry on the origin's numbering only once it has passed some of its packets on.
    if (this.who.wasRelayed && !this.started && this.outlets.transparent) return false;
    // Under Digest, the cache can neither stop a live stream that it has started nor be sure of starting one later.
    return (
      !this.identity.live || upstream.durable || (upstream.mayRepeatRequests && (upstream.authorized || this.waived()))
    );
  }

  private hear(event: Event): void {
    if (event.kind === 'refused') return this.emit({ kind: 'unreachable' });
    const { playback } = this;
    const wasPlaying = playback.state.kind === 'playing';
    playback.onCursorEvent(event);
    if (!wasPlaying || playback.state.kind !== 'ended' || playback.head.scale < 0) return;
    const { endNotice: notice } = playback.title;
    if (playback.cutOff && (this.upstream.lost || !this.outlets.lead?.rtp)) this.emit({ kind: 'cut-off' });
    else if (notice) this.emit({ kind: 'end-notice', notice });
  }

  private rangeText(like: string | undefined): string {
    const titleEnd = this.playback.head.scale < 0 ? this.axis.zeros.npt : this.identity.durationSeconds;
    const span = { start: this.titleSeconds, end: this.endSeconds === Infinity ? titleEnd : this.endSeconds };
    return this.axis.write(span, like ?? this.unit);
  }

  private canServe(span: Span | undefined, header = ''): boolean {
    if (!span || /;\s*time=/i.test(header)) return false;
    if (typeof span.start !== 'number') return true;
    // Where a live title's time counts from is known only to the origin, unless the cache has told this viewer.
    if (this.identity.live) return this.started && !this.passing ? this.playback.evidence.provesLive : span.start === 0;
    return span.start >= (this.axis.zeros.npt ?? 0);
  }

  /** Undefined to carry on from where the viewer is. */
  private playRequestOf(range: Span | undefined, scale: number, speed: number): PlayRequest | undefined {
    const { playback, started } = this;
    const start = range?.start;
    if (this.identity.live) {
      const rewinds = typeof start === 'number' && start > 0;
      if (rewinds) return { fromSeconds: start + (playback.head.joinedSeconds ?? 0), scale, speed: 1 };
      if (start !== undefined || !started || (!this.passing && playback.fellBehind()))
        return { fromSeconds: Infinity, scale, speed: 1 };
    } else if (typeof start === 'number') {
      return { fromSeconds: start, scale, speed };
    } else if (!started) {
      return { fromSeconds: this.axis.zeros.npt ?? 0, scale, speed, unplaced: true };
    }
    const unchanged = scale === playback.head.scale && (speed === playback.head.speed || this.identity.live);
    return unchanged ? undefined : { fromSeconds: playback.positionSeconds(), scale, speed };
  }

  private endOf({ start, end }: Span, scale: number): number {
    const { live, durationSeconds = Infinity } = this.identity;
    if (end === undefined || live) return Infinity;
    const from = typeof start === 'number' ? start : this.playback.positionSeconds();
    // An end at the title's own edge must not cut its last packets off.
    const inside = scale < 0 ? end > 0 && end < from : end > from && end < durationSeconds - MILLISECOND;
    return inside ? end : Infinity;
  }

  /** Whether the origin's last answer to this very viewer stands for its next. */
  private waived(): boolean {
    return this.parts.history.allows(this.identity.origin, this.permit());
  }

  /** Stands for this viewer, with these credentials, playing this title. */
  private permit(): string {
    const authorization = this.current?.request.get('Authorization');
    const credential = parseCredential(authorization);
    // A Digest differs each time. Its user is proven if the origin took the same one for this session's SETUP.
    const proven = [...this.upstream.setups.values()].every(
      ({ request }) => parseCredential(request.get('Authorization'))?.identity === credential?.identity,
    );
    const digest = credential?.scheme === 'digest' && proven;
    // One user's viewers of a camera could otherwise never share it, since asking would start a stream for each.
    const where = digest && this.identity.live ? '' : this.who.address;
    const parts = [where, digest ? credential.identity : authorization, this.identity.key, this.who.url];
    return createHash('sha256').update(JSON.stringify(parts)).digest('base64');
  }
}
