import type { RelayReason } from '../../cache/reasons.js';
import type { Endpoint } from '../../dataplane/native.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { formatRange, parseRange } from '../../protocol/rtsp/range.js';
import { parseScale } from '../../protocol/rtsp/rate.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import { redactUrl } from '../../protocol/rtsp/url.js';
import type { Gateway, Session, SessionView } from '../gateway.js';
import { Delivery, type DeliveryListener, type Verdict } from './delivery.js';
import { type Described, objectionTo, readSetup } from './described.js';
import { Dialogue } from './dialogue.js';
import type { OriginLink } from './origin-link.js';
import { Upstream } from './upstream.js';

/** Some players refresh a session only at its deadline. */
const MAX_GRACE_SECONDS = 5;
/** These hold for one play. The next that names a range may be cached again. */
const PASSING_REASONS = new Set<RelayReason | undefined>(['no-room', 'pace']);

/** The viewer's end of the connection that a request came on. */
export interface Caller {
  readonly viewer: Endpoint;
  readonly link: OriginLink;
  readonly open: boolean;
  write(response: Response): void;
}

/** One RTSP session as its viewer sees it. The gateway answers for the media, and the origin for all else. */
export class RtspSession implements Session, DeliveryListener {
  readonly upstream: Upstream;
  delivery: Delivery | undefined;

  private reason: RelayReason | undefined;
  private relayState: SessionView['state'] = 'ready';
  private heardMs = performance.now();
  private timeoutSeconds = Infinity;
  private busy = false;

  constructor(
    private readonly gateway: Gateway,
    readonly id: string,
    private caller: Caller,
    private readonly described: Described | undefined,
    private readonly url: string,
    private readonly onClosed: (upstreamKept: boolean) => void,
  ) {
    const addresses = { viewer: caller.viewer.address, origin: caller.link.origin.address };
    this.upstream = new Upstream(gateway, new Dialogue(caller.link), addresses);
    gateway.add(this);
    this.object(described ? described.reason : 'not-described');
  }

  view(): SessionView {
    const { playback, positionSeconds } = this.delivery ?? {};
    return {
      viewer: formatEndpoint(this.caller.viewer),
      url: this.described?.identity.url ?? redactUrl(this.url),
      state: playback?.state === 'seeking' ? 'ready' : (playback?.state ?? this.relayState),
      delivery: this.reason ? 'relay' : playback?.delivery,
      reason: this.reason,
      positionSeconds,
    };
  }

  isOn(caller: Caller): boolean {
    return this.caller === caller;
  }

  /** Takes note of a SETUP that the origin has accepted. */
  addTrack(request: Request, response: Response): void {
    this.upstream.dialogue.learn(request, response);
    this.timeoutSeconds = this.upstream.dialogue.timeoutSeconds;
    const track = this.described?.trackAt(request.url);
    const setup = track === undefined ? undefined : readSetup(track, request, response, this.upstream.addresses);
    if (setup) this.upstream.setups.set(setup.track, setup);
    if (track === undefined) this.object('not-described');
    else if (!setup) this.object('transport');
    else this.object(this.described?.objectionToTrack(track) ?? objectionTo(request) ?? objectionTo(response));
  }

  /** Settles when the viewer has its answer, or needs none. */
  async handle(request: Request, caller: Caller): Promise<void> {
    this.heardMs = performance.now();
    this.caller = caller;
    const { dialogue } = this.upstream;
    if (dialogue.link !== caller.link) dialogue.moveTo(caller.link);
    const { method } = request;
    const controls = ['PLAY', 'PAUSE', 'TEARDOWN'].includes(method);
    if (controls || method.endsWith('_PARAMETER') || method === 'OPTIONS') dialogue.remember(request);
    if (!controls && method !== 'SETUP') return this.forward(request);

    this.busy = true;
    try {
      await this.control(request);
    } finally {
      this.busy = false;
    }
  }

  tick(): void {
    this.delivery?.playback.tick();
    // A relayed viewer's reports are not seen here, so only the origin can time it out.
    if (this.busy || (!this.delivery && this.caller.open)) return;
    const over = !this.caller.open && this.upstream.lost && this.delivery?.playback.state === 'ended';
    const limitSeconds =
      this.reason || over ? 0 : this.timeoutSeconds + Math.min(MAX_GRACE_SECONDS, this.timeoutSeconds / 2);
    const quiet = (performance.now() - this.heardMs) / 1000 > limitSeconds;
    if (quiet && (this.delivery?.silentSeconds ?? Infinity) > limitSeconds) this.close();
  }

  close(): void {
    if (this.gateway.sessions.has(this) && !this.leave()) this.gateway.spawn(this.upstream.close());
  }

  onBypass(): void {
    this.object('no-media');
    this.stopDelivering();
    this.upstream.letThrough();
  }

  onUnreachable(): void {
    if (!this.caller.open) this.close();
  }

  private async control(request: Request): Promise<void> {
    const { setups } = this.upstream;
    const whole =
      this.described?.isWhole(request.url) === true ||
      (setups.size === 1 && setups.has(this.described?.trackAt(request.url) ?? -1));
    if (request.method === 'SETUP' ? this.delivery : !whole) this.object('track-control');
    if (request.method === 'PLAY' && PASSING_REASONS.has(this.reason) && request.has('Range')) this.reason = undefined;
    if (request.method === 'PLAY') this.object(objectionTo(request));
    if (request.method === 'TEARDOWN' && (whole || !this.delivery)) return this.tearDown(request, whole);

    const verdict = this.reason ? undefined : await this.decide(request);
    if (!this.gateway.sessions.has(this)) return this.reply(request.reply(454));
    if (verdict && 'reply' in verdict) {
      this.reply(verdict.reply.withHeaders({ Session: verdict.reply.ok ? this.id : undefined }));
      return verdict.after?.();
    }
    this.object(verdict?.relay);
    await this.forward(await this.handBack(request));
  }

  private async decide(request: Request): Promise<Verdict | undefined> {
    if (request.method === 'PAUSE' && this.delivery?.positionSeconds !== undefined) {
      this.delivery.playback.pause();
      return { reply: request.reply(200) };
    }
    if (request.method !== 'PLAY' || !this.described) return undefined;
    try {
      this.delivery ??= new Delivery(this.gateway, this.described, this.upstream, this);
      return await this.delivery.play(request);
    } catch (error) {
      this.gateway.log.warn({ err: error, url: this.described.identity.url }, 'cannot deliver from the store');
      return { relay: 'no-socket' };
    }
  }

  /** Gives the media back to the origin. Its position is not the viewer's, so a PLAY must then name one. */
  private async handBack(request: Request): Promise<Request> {
    if (!this.reason || this.upstream.inlets.size === 0) return request;
    const start = this.described?.identity.live ? undefined : this.delivery?.positionSeconds;
    this.stopDelivering();
    await this.upstream.halt();
    this.upstream.letThrough();
    await this.upstream.revive();
    const range = parseRange(request.get('Range'));
    const from = request.has('Range') ? (range?.end === undefined ? range?.start : undefined) : start;
    if (request.method !== 'PLAY' || typeof from !== 'number') return request;
    const backwards = (parseScale(request.get('Scale')) ?? 1) < 0;
    const named = backwards ? undefined : this.upstream.beyondEnd(from, this.described?.identity.durationSeconds);
    return request.with('Range', named ?? request.get('Range') ?? formatRange({ start: from }));
  }

  private async tearDown(request: Request, whole: boolean): Promise<void> {
    // Per track, only the origin knows when the session is over.
    if (!whole) return this.forward(request);
    const delivered = this.delivery !== undefined;
    if (this.leave()) return this.reply(request.reply(200));
    if (!delivered) await this.forward(request);
    await this.upstream.close();
    if (delivered) this.reply(request.reply(200));
  }

  /** Returns true if the upstream session lives on for other viewers. */
  private leave(): boolean {
    const kept = this.delivery?.close(true) ?? false;
    this.delivery = undefined;
    this.gateway.sessions.delete(this);
    this.onClosed(kept);
    return kept;
  }

  private stopDelivering(): void {
    this.delivery?.close(false);
    this.delivery = undefined;
  }

  private forward(request: Request): Promise<void> {
    const { dialogue } = this.upstream;
    // What is cached plays on while the origin is away, so its viewer's keep-alives must still be answered.
    const standIn = (): Response | undefined => this.delivery && request.reply(200, { Session: this.id });
    return new Promise((resolve) => {
      const answer = (response: Response | undefined): void => {
        if (response?.ok) this.observe(request, response);
        const reply = !response || dialogue.id === undefined ? (standIn() ?? response) : response;
        if (reply) this.reply(reply);
        resolve();
      };
      if (this.delivery && dialogue.id === undefined) answer(undefined);
      else dialogue.forward(request, answer);
    });
  }

  private observe(request: Request, response: Response): void {
    if (request.method === 'SETUP') this.addTrack(request, response);
    if (request.method !== 'PLAY' && request.method !== 'PAUSE') return;
    this.upstream.noteRelayed(request.method === 'PLAY');
    this.relayState = request.method === 'PLAY' ? 'playing' : 'paused';
  }

  /** The origin may know the session under a later id than the viewer does. */
  private reply(response: Response): void {
    const id = parseSession(response.get('Session'))?.id ?? this.id;
    this.caller.write(id === this.id || !this.upstream.revived ? response : response.with('Session', this.id));
  }

  private object(reason: RelayReason | undefined): void {
    if (!reason || (this.reason && (!PASSING_REASONS.has(this.reason) || PASSING_REASONS.has(reason)))) return;
    this.reason = reason;
    this.gateway.noteRelay(reason);
  }
}
