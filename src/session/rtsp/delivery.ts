import { createHash, randomInt } from 'node:crypto';
import type { RelayReason } from '../../cache/reasons.js';
import type { Identity } from '../../cache/title.js';
import type { Conduit } from '../../dataplane/conduit.js';
import { Cursor } from '../../dataplane/cursor.js';
import type { Event, LaneSettings } from '../../dataplane/native.js';
import { parseCredential } from '../../protocol/rtsp/authorization.js';
import type { Axis, Span } from '../../protocol/rtsp/axis.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import type { Notice } from '../../protocol/rtsp/notice.js';
import { formatRate, parseBandwidth, parseScale, parseSpeed } from '../../protocol/rtsp/rate.js';
import { formatRtpInfo } from '../../protocol/rtsp/rtp-info.js';
import type { Gateway } from '../gateway.js';
import { Playback } from '../playback.js';
import type { Viewer, Wish } from '../viewer.js';
import type { Link } from '../rate/governor.js';
import type { Connection } from './connection.js';
import type { Reading } from './described.js';
import { type Leg, mediaLeg, nativeLeg, type Setup } from './legs.js';
import type { Upstream } from './upstream.js';
import type { Wire } from './wire.js';

const BAD_GATEWAY = 502;

/** Either the answer for the viewer, and what to do once it is sent, or why the origin must give it. */
export type Verdict = { readonly reply: Response; readonly after?: () => void } | { readonly relay: RelayReason };

export interface DeliveryListener {
  /** The origin is playing, and its media is to be let through as it is. False if it cannot be. */
  onBypass(): boolean;
  /** Nothing listens at the viewer's port. */
  onUnreachable(): void;
  onEndNotice(notice: Notice): void;
}

interface Lane {
  readonly track: number;
  readonly setup: Setup;
  readonly leg: Leg;
}

/** One viewer's playback in RTSP's terms: it reads PLAY, and writes Range and RTP-Info. */
export class Delivery implements Viewer {
  readonly identity: Identity;
  readonly tracks: readonly number[];
  readonly bySending: boolean;
  readonly playback: Playback;

  private readonly axis: Axis;
  private readonly wire: Wire;
  private readonly viewerAddress: string;
  private readonly lanes: readonly Lane[];
  private heardMs = -Infinity;
  private openCursor: Cursor | undefined;
  private request: Request | undefined;
  /** The last Range, whose unit the answers keep. */
  private unit: string | undefined;
  /** The last that the viewer named. */
  private bandwidth: number | undefined;
  private fromSeconds = 0;
  private endSeconds = Infinity;
  /** A live viewer's normal play time counts from where it joined. */
  private joinedSeconds: number | undefined;

  constructor(
    private readonly gateway: Gateway,
    reading: Reading,
    /** As this viewer asked for it, tokens and all. */
    private readonly url: string,
    readonly source: Upstream,
    connection: Connection,
    private readonly listener: DeliveryListener,
  ) {
    const { formats, live, key } = reading.identity;
    const rank = ({ track }: Lane): number => ['audio', 'unknown'].indexOf(formats[track]?.codec ?? 'unknown');
    const lanes = [...source.setups].flatMap(([track, setup]) =>
      setup.viewer ? { track, setup, leg: setup.viewer } : [],
    );
    // Video leads.
    this.lanes = lanes.toSorted((a, b) => rank(a) - rank(b) || a.track - b.track);
    this.tracks = this.lanes.map(({ track }) => track);
    // A live title has a single fill, so only viewers of the same tracks can share it.
    this.identity = live ? { ...reading.identity, key: `${key} ${this.tracks.join()}` } : reading.identity;
    for (const { setup } of lanes) this.bandwidth = parseBandwidth(setup.request.get('Bandwidth')) ?? this.bandwidth;
    this.axis = reading.axis;
    this.wire = connection.wire;
    this.viewerAddress = connection.viewer.address;
    this.bySending = formats[this.tracks[0] ?? 0]?.codec === 'system';
    source.intercept(reading);
    this.playback = new Playback(gateway, this);
  }

  get link(): Link | undefined {
    const leg = this.lanes[0]?.leg;
    if (!leg || (leg.lower === 'udp' && leg.multicast)) return undefined;
    return { address: this.viewerAddress, transport: leg.lower, bandwidth: this.bandwidth };
  }

  get fastStartSeconds(): number {
    const { fastStartSeconds, bareFastStartSeconds } = this.gateway.settings;
    return this.lanes[0]?.leg.rtp ? fastStartSeconds : bareFastStartSeconds;
  }

  /** Since the viewer last sent RTCP. */
  get silentSeconds(): number {
    return Math.min(this.openCursor?.status().silentSeconds ?? Infinity, (performance.now() - this.heardMs) / 1000);
  }

  /** Undefined until the first play. */
  get titleSeconds(): number | undefined {
    return this.openCursor && this.playback.positionSeconds() - (this.joinedSeconds ?? 0);
  }

  /** In normal play time, or else from where the last play began. */
  get positionSeconds(): number | undefined {
    const { titleSeconds } = this;
    return titleSeconds === undefined ? undefined : titleSeconds - (this.axis.zeros.npt ?? this.fromSeconds);
  }

  /** Takes PLAY and PAUSE. */
  async control(request: Request): Promise<Verdict> {
    if (request.method === 'PAUSE') {
      this.playback.pause();
      return { reply: request.reply(200) };
    }
    const span = this.axis.read(request.get('Range'));
    const [scale, speed] = [parseScale(request.get('Scale')), parseSpeed(request.get('Speed'))];
    if (request.has('Range') && !this.canServe(span, request.get('Range'))) return { relay: 'range' };
    if (scale === undefined || speed === undefined) return { relay: 'pace' };
    this.request = request;
    this.bandwidth = parseBandwidth(request.get('Bandwidth')) ?? this.bandwidth;
    this.unit = request.get('Range') ?? this.unit;
    if (
      !this.source.cleared &&
      !this.waived() &&
      !this.source.canProbe &&
      this.gateway.supplyOf(this.playback.title).fills.size > 0
    ) {
      return { relay: 'unchecked' };
    }

    const wish = this.wishOf(span, scale, speed);
    if (span) this.endSeconds = this.endOf(span, scale);
    if (wish) return this.start(request, wish);
    this.playback.pause();
    return this.accept(request, request.reply(200), false);
  }

  cursor(): Cursor {
    const lanes = this.lanes.map((lane) => this.settingsOf(lane));
    this.openCursor = new Cursor(this.gateway.dataplane, lanes, (event) => this.hear(event));
    for (const channel of this.channels()) {
      this.wire.channels.set(channel, (bytes) => {
        this.heardMs = performance.now();
        this.openCursor?.hearReport(bytes);
      });
    }
    return this.openCursor;
  }

  /** A NAT has shown that the viewer is at other ports than it named. */
  aim(moved: Setup): void {
    for (const [lane, { setup, leg }] of this.lanes.entries()) {
      const ports = setup === moved && leg.lower === 'udp' ? leg.remotePorts : undefined;
      if (ports) this.openCursor?.aim(lane, ports.rtp, ports.rtcp);
    }
  }

  /** Adds where the play stands to an answer. Each member of a group has URLs of its own for the tracks. */
  describePlay(request: Request, base: Response, setups: ReadonlyMap<number, Setup> = this.source.setups): Response {
    const { scale, speed } = this.playback;
    const { lanes = [] } = this.openCursor?.status() ?? {};
    const entries = this.tracks
      .toSorted((a, b) => a - b)
      .flatMap((track) => {
        const [setup, numbers] = [setups.get(track), lanes[this.tracks.indexOf(track)]];
        return setup?.viewer?.rtp
          ? { url: setup.request.url, seq: numbers?.sequence, rtptime: numbers?.timestamp }
          : [];
      });
    const titleEnd = scale < 0 ? this.axis.zeros.npt : this.identity.durationSeconds;
    const span = { start: this.titleSeconds, end: this.endSeconds === Infinity ? titleEnd : this.endSeconds };
    return base.without(...(entries.length === 0 ? ['RTP-Info'] : [])).withHeaders({
      Range: this.axis.write(span, request.get('Range') ?? this.unit),
      'RTP-Info': entries.length === 0 ? undefined : formatRtpInfo(entries),
      Scale: request.has('Scale') ? formatRate(scale) : undefined,
      Speed: request.has('Speed') ? formatRate(speed) : undefined,
    });
  }

  async vet(): Promise<'allowed' | 'refused' | 'failed'> {
    this.source.cleared ||= this.waived();
    const answer = this.source.cleared ? 'started' : await this.source.probe(this.fromSeconds);
    return answer === 'started' ? 'allowed' : answer;
  }

  bypass(): boolean {
    return this.listener.onBypass();
  }

  /** Returns true if the upstream session lives on for other viewers. */
  close(handOver: boolean): boolean {
    const kept = this.playback.close(handOver);
    this.openCursor?.close();
    for (const channel of this.channels()) this.wire.channels.delete(channel);
    return kept;
  }

  private channels(): number[] {
    return this.lanes.flatMap(({ leg }) =>
      leg.lower === 'tcp' ? [leg.channels.rtp, leg.channels.rtcp ?? []].flat() : [],
    );
  }

  private hear(event: Event): void {
    if (event.kind === 'refused') return this.listener.onUnreachable();
    const { state, title, scale } = this.playback;
    this.playback.onCursorEvent(event);
    const ends = state === 'playing' && scale > 0 && (event.kind === 'ended' || event.kind === 'reached');
    if (ends && title.endNotice) this.listener.onEndNotice(title.endNotice);
  }

  private canServe(span: Span | undefined, header = ''): boolean {
    if (!span || /;\s*time=/i.test(header)) return false;
    if (typeof span.start !== 'number') return true;
    // Where a live title's time counts from is the origin's secret, until this viewer has played it.
    if (this.identity.live) return this.openCursor !== undefined || span.start === 0;
    return span.start >= (this.axis.zeros.npt ?? 0);
  }

  /** Undefined to carry on from where the viewer is. */
  private wishOf(range: Span | undefined, scale: number, speed: number): Wish | undefined {
    const { playback } = this;
    const start = range?.start;
    if (this.identity.live) {
      const rewinds = typeof start === 'number' && start > 0;
      if (rewinds) return { fromSeconds: start + (this.joinedSeconds ?? 0), scale, speed: 1 };
      if (start !== undefined || !this.openCursor || playback.fellBehind())
        return { fromSeconds: Infinity, scale, speed: 1 };
    } else if (typeof start === 'number' || !this.openCursor) {
      return { fromSeconds: typeof start === 'number' ? start : (this.axis.zeros.npt ?? 0), scale, speed };
    }
    const unchanged = scale === playback.scale && (speed === playback.speed || this.identity.live);
    return unchanged ? undefined : { fromSeconds: playback.positionSeconds(), scale, speed };
  }

  private endOf({ start, end }: Span, scale: number): number {
    const { live, durationSeconds = Infinity } = this.identity;
    if (end === undefined || live) return Infinity;
    const from = typeof start === 'number' ? start : this.playback.positionSeconds();
    // An end at the title's own edge must not cut its last packets off. Headers round to the millisecond.
    const inside = scale < 0 ? end > 0 && end < from : end > from && end < durationSeconds - 0.001;
    return inside ? end : Infinity;
  }

  private async start(request: Request, wish: Wish): Promise<Verdict> {
    const wasPlaying = this.playback.state === 'playing';
    const { origins } = this.gateway;
    this.fromSeconds = wish.fromSeconds;
    this.source.playReply = undefined;
    const waived = !this.source.cleared && this.waived();
    const started = await this.playback.start(wish);
    const fromOrigin = this.originReply(request);
    if (started.result === 'no-room' || started.result === 'pace') return { relay: started.result };
    if (started.result !== 'started') {
      if (this.source.denied) origins.noteRefused(this.identity.origin);
      const reply = fromOrigin && !fromOrigin.ok ? fromOrigin : request.reply(BAD_GATEWAY);
      return { reply, after: wasPlaying ? () => this.playback.play() : undefined };
    }
    if (!waived && fromOrigin?.ok) origins.noteAllowed(this.pass());
    if (this.identity.live) this.joinedSeconds ??= started.startSeconds;
    return this.accept(request, started.own && fromOrigin ? fromOrigin : request.reply(200), true);
  }

  private originReply(request: Request): Response | undefined {
    return this.source.playReply?.withHeaders({ CSeq: request.get('CSeq') });
  }

  private accept(request: Request, base: Response, moved: boolean): Verdict {
    this.openCursor?.answer(request.cseq ?? 0, moved);
    return { reply: this.describePlay(request, base), after: () => this.playback.play(this.endSeconds) };
  }

  /**
   * The origin's own numbers are taken where it has given them. Then, should the gateway drop out, the stream that
   * the kernel routes carries on from the one that the viewer had.
   */
  private settingsOf({ track, setup, leg }: Lane): LaneSettings {
    const { seq = randomInt(2 ** 16), rtptime = randomInt(2 ** 32) } = this.source.announced(track) ?? {};
    const conduit = (): Conduit => this.wire.conduit(this.gateway.dataplane);
    const reports =
      leg.lower === 'udp' && leg.remotePorts?.rtcp === undefined ? undefined : nativeLeg(leg, 'rtcp', conduit);
    return {
      format: this.playback.title.track(track).format,
      media: mediaLeg(leg, conduit),
      reports,
      rtp: leg.rtp ? { ssrc: setup.ssrc ?? randomInt(2 ** 32), sequence: seq, timestamp: rtptime } : undefined,
    };
  }

  private waived(): boolean {
    return this.gateway.origins.allows(this.identity.origin, this.pass());
  }

  /** Stands for this viewer, with these credentials, playing this title. */
  private pass(): string {
    const authorization = this.request?.get('Authorization');
    const credential = parseCredential(authorization);
    // A Digest differs each time. Its user is proven if the origin took the same one for this session's SETUP.
    const proven = this.lanes.every(
      ({ setup }) => parseCredential(setup.request.get('Authorization'))?.identity === credential?.identity,
    );
    const digest = credential?.scheme === 'digest' && proven;
    // One user's viewers of a camera could otherwise never share it: see `canProbe`.
    const where = digest && this.identity.live ? '' : this.viewerAddress;
    const parts = [where, digest ? credential.identity : authorization, this.identity.key, this.url];
    return createHash('sha256').update(JSON.stringify(parts)).digest('base64');
  }
}
