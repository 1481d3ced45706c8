import { createHash, randomInt } from 'node:crypto';
import type { RelayReason } from '../../cache/reasons.js';
import type { Identity } from '../../cache/title.js';
import { Cursor } from '../../dataplane/cursor.js';
import type { LaneSettings } from '../../dataplane/native.js';
import { parseCredential } from '../../protocol/rtsp/authorization.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { formatRange, type NptRange, parseRange } from '../../protocol/rtsp/range.js';
import { formatRate, parseScale, parseSpeed } from '../../protocol/rtsp/rate.js';
import { formatRtpInfo } from '../../protocol/rtsp/rtp-info.js';
import type { Gateway } from '../gateway.js';
import { Playback, type Viewer, type Wish } from '../playback.js';
import type { Described, Setup } from './described.js';
import type { Upstream } from './upstream.js';

const BAD_GATEWAY = 502;

/** Either the answer for the viewer, and what to do once it is sent, or why the origin must give it. */
export type Verdict = { readonly reply: Response; readonly after?: () => void } | { readonly relay: RelayReason };

export interface DeliveryListener {
  /** The origin is playing, and its media is to be let through as it is. */
  onBypass(): void;
  /** Nothing listens at the viewer's port. */
  onUnreachable(): void;
}

/** One viewer's playback in RTSP's terms: it reads PLAY, and writes Range and RTP-Info. */
export class Delivery implements Viewer {
  readonly identity: Identity;
  readonly tracks: readonly number[];
  readonly bySending: boolean;
  readonly playback: Playback;

  /** As the viewer was told them, whatever becomes of the upstream session. */
  private readonly setups: readonly Setup[];
  private openCursor: Cursor | undefined;
  private request: Request | undefined;
  private fromSeconds = 0;
  private endSeconds = Infinity;
  /** A live viewer's normal play time counts from where it joined. */
  private joinedSeconds: number | undefined;

  constructor(
    private readonly gateway: Gateway,
    described: Described,
    readonly source: Upstream,
    private readonly listener: DeliveryListener,
  ) {
    const { formats, live, key } = described.identity;
    const rank = ({ track }: Setup): number => ['audio', 'unknown'].indexOf(formats[track]?.codec ?? 'unknown');
    // Video leads.
    this.setups = [...source.setups.values()].toSorted((a, b) => rank(a) - rank(b) || a.track - b.track);
    this.tracks = this.setups.map(({ track }) => track);
    // A live title has a single fill, so only viewers of the same tracks can share it.
    this.identity = live ? { ...described.identity, key: `${key} ${this.tracks.join()}` } : described.identity;
    this.bySending = formats[this.tracks[0] ?? 0]?.codec === 'system';
    source.intercept(live);
    this.playback = new Playback(gateway, this);
  }

  get fastStartSeconds(): number {
    const capped = [this.request, ...this.setups.map(({ request }) => request)].some((each) => each?.has('Bandwidth'));
    return capped ? 0 : this.gateway.settings.fastStartSeconds;
  }

  /** Since the viewer last sent RTCP. */
  get silentSeconds(): number {
    return this.openCursor?.status().silentSeconds ?? Infinity;
  }

  /** In normal play time. Undefined until the first play. */
  get positionSeconds(): number | undefined {
    return this.openCursor && this.playback.positionSeconds() - (this.joinedSeconds ?? 0);
  }

  async play(request: Request): Promise<Verdict> {
    const range = parseRange(request.get('Range'));
    const [scale, speed] = [parseScale(request.get('Scale')), parseSpeed(request.get('Speed'))];
    if (request.has('Range') && (range?.unit !== 'npt' || /;\s*time=/i.test(request.get('Range') ?? '')))
      return { relay: 'range' };
    if (scale === undefined || speed === undefined) return { relay: 'pace' };
    const npt = range?.unit === 'npt' ? range : undefined;
    if (this.identity.live && !this.openCursor && typeof npt?.start === 'number' && npt.start > 0)
      return { relay: 'range' };
    this.request = request;
    if (
      !this.source.cleared &&
      !this.waived() &&
      !this.source.canProbe &&
      this.gateway.supplyOf(this.playback.title).fills.size > 0
    ) {
      return { relay: 'unchecked' };
    }

    const wish = this.wishOf(npt, scale, speed);
    if (npt) this.endSeconds = this.endOf(npt, scale);
    if (wish) return this.start(request, wish);
    this.playback.pause();
    return this.accept(request, request.reply(200));
  }

  cursor(): Cursor {
    const lanes = this.setups.map((setup) => this.laneOf(setup));
    return (this.openCursor = new Cursor(this.gateway.dataplane, lanes, (event) => {
      if (event.kind === 'refused') this.listener.onUnreachable();
      else this.playback.onCursorEvent(event);
    }));
  }

  async vet(): Promise<'allowed' | 'refused' | 'failed'> {
    this.source.cleared ||= this.waived();
    const answer = this.source.cleared ? 'started' : await this.source.probe(this.fromSeconds);
    return answer === 'started' ? 'allowed' : answer;
  }

  bypass(): boolean {
    this.listener.onBypass();
    return true;
  }

  /** Returns true if the upstream session lives on for other viewers. */
  close(handOver: boolean): boolean {
    const kept = this.playback.close(handOver);
    this.openCursor?.close();
    return kept;
  }

  /** Undefined to carry on from where the viewer is. */
  private wishOf(range: NptRange | undefined, scale: number, speed: number): Wish | undefined {
    const { playback } = this;
    const start = range?.start;
    if (this.identity.live) {
      const rewinds = typeof start === 'number' && start > 0;
      if (rewinds) return { fromSeconds: start + (this.joinedSeconds ?? 0), scale, speed: 1 };
      if (start !== undefined || !this.openCursor || playback.fellBehind())
        return { fromSeconds: Infinity, scale, speed: 1 };
    } else if (typeof start === 'number' || !this.openCursor) {
      return { fromSeconds: typeof start === 'number' ? start : 0, scale, speed };
    }
    const unchanged = scale === playback.scale && (speed === playback.speed || this.identity.live);
    return unchanged ? undefined : { fromSeconds: playback.positionSeconds(), scale, speed };
  }

  private endOf({ start, end }: NptRange, scale: number): number {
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
    return this.accept(request, started.own && fromOrigin ? fromOrigin : request.reply(200));
  }

  private originReply(request: Request): Response | undefined {
    return this.source.playReply?.withHeaders({ CSeq: request.get('CSeq') });
  }

  private accept(request: Request, base: Response): Verdict {
    const { scale, speed } = this.playback;
    const { lanes = [] } = this.openCursor?.status() ?? {};
    const entries = this.setups
      .map(({ track, request: { url } }, lane) => ({
        track,
        url,
        seq: lanes[lane]?.sequence,
        rtptime: lanes[lane]?.timestamp,
      }))
      .toSorted((a, b) => a.track - b.track);
    const titleEnd = scale < 0 ? 0 : this.identity.durationSeconds;
    const reply = base.withHeaders({
      Range: formatRange({
        start: this.positionSeconds,
        end: this.endSeconds === Infinity ? titleEnd : this.endSeconds,
      }),
      'RTP-Info': formatRtpInfo(entries),
      Scale: request.has('Scale') ? formatRate(scale) : undefined,
      Speed: request.has('Speed') ? formatRate(speed) : undefined,
    });
    return { reply, after: () => this.playback.play(this.endSeconds) };
  }

  /**
   * The origin's own numbers are taken where it has given them. Then, should the gateway drop out, the stream that
   * the kernel routes carries on from the one that the viewer had.
   */
  private laneOf({ track, viewerPort, viewerReportPort, originPort, originReportPort, ssrc }: Setup): LaneSettings {
    const { seq = randomInt(2 ** 16), rtptime = randomInt(2 ** 32) } = this.source.announced(track) ?? {};
    return {
      format: this.playback.title.track(track).format,
      origin: { address: this.source.addresses.origin, port: originPort },
      viewer: { address: this.source.addresses.viewer, port: viewerPort },
      rtp: { ssrc: ssrc ?? randomInt(2 ** 32), sequence: seq, timestamp: rtptime, originReportPort, viewerReportPort },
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
    const proven = this.setups.every(
      ({ request }) => parseCredential(request.get('Authorization'))?.identity === credential?.identity,
    );
    const digest = credential?.scheme === 'digest' && proven;
    // One user's viewers of a camera could otherwise never share it: see `canProbe`.
    const where = digest && this.identity.live ? '' : this.source.addresses.viewer;
    const parts = [where, digest ? credential.identity : authorization, this.identity.key];
    return createHash('sha256').update(JSON.stringify(parts)).digest('base64');
  }
}
