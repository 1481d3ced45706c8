import type { RelayReason } from '../../cache/reasons.js';
import type { Endpoint } from '../../dataplane/native.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import { Request, type Response } from '../../protocol/rtsp/message.js';
import type { Notice } from '../../protocol/rtsp/notice.js';
import { parseScale } from '../../protocol/rtsp/rate.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import type { Pair } from '../../protocol/rtsp/transport.js';
import { redactUrl } from '../../protocol/rtsp/url.js';
import type { Gateway, Session, SessionView } from '../gateway.js';
import type { Member } from './broadcast.js';
import type { Connection } from './connection.js';
import { Delivery, type DeliveryListener, type Verdict } from './delivery.js';
import { type Described, objectionTo } from './described.js';
import { Dialogue } from './dialogue.js';
import type { Call } from './front.js';
import { chosenTransport, type Setup } from './legs.js';
import type { PunchListener } from './nat.js';
import { KEEP_ALIVES } from './origin-link.js';
import { StandIn } from './stand-in.js';
import { type Commons, Tracks } from './tracks.js';
import { Upstream } from './upstream.js';

/** Some players refresh a session only at its deadline. */
const MAX_GRACE_SECONDS = 5;
/** How long after the first PLAY a punch may still move the viewer's ports. */
const PUNCH_MS = 3000;
/** These hold for one play. The next that names a range may be cached again. */
const PASSING_REASONS = new Set<RelayReason | undefined>(['no-room', 'pace']);

export interface SessionListener extends Pick<PunchListener, 'isNamed'> {
  /** The origin may give one session several ids. */
  onId(id: string): void;
  onClosed(upstreamKept: boolean): void;
  /** Whether a request that the origin did not answer is answered here. */
  speaksForOrigin(): boolean;
}

/** One RTSP session as its viewer sees it. The gateway answers for the media, and the origin for all else. */
export class RtspSession implements Session, DeliveryListener, Member, PunchListener {
  readonly upstream: Upstream;
  readonly tracks: Tracks;
  reason: RelayReason | undefined;

  private readonly gateway: Gateway;
  private readonly url: string;
  private own: Delivery | undefined;
  private id: string | undefined;
  private relayState: SessionView['state'] = 'ready';
  private heardMs = performance.now();
  private listenUntilMs = Infinity;
  private busy = false;
  private open = true;

  /** `call` is the first SETUP, which is still to be handled. */
  constructor(
    commons: Commons,
    private call: Call,
    private readonly described: Described | undefined,
    private readonly listener: SessionListener,
  ) {
    this.gateway = commons.gateway;
    this.url = described?.identity.url ?? redactUrl(call.request.url);
    const link = described?.remembered ? new StandIn(call.link.target) : call.link;
    this.upstream = new Upstream(this.gateway, new Dialogue(link), call.rule);
    this.upstream.cleared = this.upstream.absent = described?.remembered === true;
    this.tracks = new Tracks(commons, this.upstream, described, this);
  }

  /** As the viewer wrote it in DESCRIBE. */
  titleUrl: string | undefined;

  get connection(): Connection {
    return this.call.connection;
  }

  get delivery(): Delivery | undefined {
    return this.own ?? this.tracks.broadcast?.delivery;
  }

  view(): SessionView {
    const { playback, positionSeconds } = this.delivery ?? {};
    const [setup] = this.tracks.setups.values();
    return {
      viewer: formatEndpoint(this.connection.viewer),
      url: this.url,
      state: playback?.state === 'seeking' ? 'ready' : (playback?.state ?? this.relayState),
      delivery: this.reason ? 'relay' : playback?.delivery,
      reason: this.reason,
      positionSeconds,
      ...playback?.view(),
      transport: this.tracks.broadcast ? 'multicast' : setup?.viewer?.lower,
    };
  }

  /** Settles when the viewer has its answer, or needs none. */
  async handle(call: Call): Promise<void> {
    this.heardMs = performance.now();
    const { dialogue } = this.upstream;
    if (call.connection !== this.connection && !this.described?.remembered) dialogue.moveTo(call.link);
    this.call = call;
    const { request } = call;
    const controls = ['SETUP', 'PLAY', 'PAUSE', 'TEARDOWN'].includes(request.method);
    if (controls || KEEP_ALIVES.includes(request.method)) dialogue.remember(request);
    if (!controls) return this.forward(call, request);

    this.busy = true;
    try {
      await this.control(call);
    } finally {
      this.busy = false;
      if (this.id === undefined) this.close();
    }
  }

  tick(): void {
    this.delivery?.playback.tick();
    if (performance.now() > this.listenUntilMs) this.tracks.stopListening();
    const { open } = this.connection;
    const served = this.delivery !== undefined || this.tracks.broadcast !== undefined;
    // A relayed viewer's reports are not seen here, so only the origin can time it out.
    if (this.busy || (!served && open)) return;
    const watching = ['playing', 'paused'].includes(this.delivery?.playback.state ?? '');
    const over = !watching && (this.upstream.lost || this.upstream.dialogue.id === undefined);
    const gone = !open && (over || this.tracks.interleaved || (this.reason !== undefined && !this.tracks.apart));
    const { timeoutSeconds } = this.upstream.dialogue;
    const limitSeconds = timeoutSeconds + Math.min(MAX_GRACE_SECONDS, timeoutSeconds / 2);
    const quiet = (performance.now() - this.heardMs) / 1000 > limitSeconds;
    if (gone || (quiet && (this.own?.silentSeconds ?? Infinity) > limitSeconds)) this.close();
  }

  close(): void {
    if (this.open && !this.leave()) this.gateway.spawn(this.upstream.close());
  }

  expel(): void {
    // Only the origin can stop media that the kernel routes.
    const tearDown = this.reason ? this.upstream.dialogue.make('TEARDOWN') : undefined;
    if (tearDown) this.gateway.spawn(this.upstream.dialogue.ask(tearDown));
    this.close();
    this.connection.wire.close();
  }

  async handOff(): Promise<void> {
    const { connection, titleUrl } = this;
    const key = this.described?.identity.key;
    const Location = key && titleUrl && (await this.gateway.broker?.redirect(connection.viewer.address, key, titleUrl));
    const position = this.described?.identity.live ? undefined : this.delivery?.positionSeconds;
    const Range = position === undefined ? undefined : `npt=${position.toFixed(3)}-`;
    const url = this.upstream.dialogue.make('PLAY')?.url;
    if (Location && url)
      connection.tell(Request.build('REDIRECT', url, { CSeq: 0, Session: this.id, Location, Range }));
  }

  endpoints(): Endpoint[] {
    const ends = (address: string, ports: Pair | undefined): Endpoint[] =>
      [ports?.rtp ?? [], ports?.rtcp ?? []].flat().map((port) => ({ address, port }));
    const media = [...this.tracks.setups.values()].flatMap(({ viewer, origin }) => [
      ...(viewer?.lower === 'udp' ? ends(viewer.remote, viewer.remotePorts) : []),
      ...(origin?.lower === 'udp' ? ends(origin.local, origin.localPorts) : []),
    ]);
    return [this.connection.viewer, this.upstream.dialogue.link.local ?? [], media].flat();
  }

  openDelivery(play: Request): Delivery | undefined {
    const reading = this.described?.readFor(play, this.gateway.catalogue);
    if (!this.described || !reading) return undefined;
    this.tracks.stopRelaying();
    this.tracks.catchUp();
    this.listenUntilMs = performance.now() + PUNCH_MS;
    return new Delivery(this.gateway, reading, this.described.url, this.upstream, this.connection, this);
  }

  onBypass(): boolean {
    if (!this.own) return false;
    this.object('no-media');
    this.stopDelivering();
    this.upstream.letThrough();
    this.tracks.relay(this.call, false);
    return true;
  }

  onUnreachable(): void {
    if (!this.connection.open) this.close();
  }

  onEndNotice({ method, headers }: Notice): void {
    const url = this.upstream.dialogue.make('PLAY')?.url;
    if (url !== undefined) this.connection.tell(Request.build(method, url, { CSeq: 0, Session: this.id, ...headers }));
  }

  isNamed(port: number): boolean {
    return this.listener.isNamed(port);
  }

  onMoved(setup: Setup): void {
    this.own?.aim(setup);
  }

  private async control(call: Call): Promise<void> {
    const { request } = call;
    const { setups } = this.upstream;
    const whole =
      this.described?.isWhole(request.url) === true ||
      (setups.size === 1 && setups.has(this.described?.trackAt(request.url) ?? -1));
    if (request.method === 'TEARDOWN' && (whole || !this.own)) return this.tearDown(call, whole);
    if (!this.tracks.broadcast) this.review(call, whole);

    const verdict = this.reason || request.method === 'SETUP' ? undefined : await this.decide(request);
    if (!this.open) return call.reply(request.reply(454));
    if (verdict && 'reply' in verdict) {
      this.reply(call, verdict.reply.withHeaders({ Session: verdict.reply.ok ? this.id : undefined }));
      return verdict.after?.();
    }
    this.object(verdict?.relay);
    const handedBack = await this.handBack(request);
    return request.method === 'SETUP' ? this.setUp(call) : this.forward(call, handedBack);
  }

  private review({ request, rule }: Call, whole: boolean): void {
    if (request.method === 'SETUP' ? this.own : !whole) this.object('track-control');
    if (request.method !== 'PLAY') return;
    if (PASSING_REASONS.has(this.reason) && request.has('Range')) this.reason = undefined;
    this.object(objectionTo(request, rule));
  }

  private async setUp(call: Call): Promise<void> {
    const objection = this.reason ?? this.described?.reason ?? objectionTo(call.request, call.rule);
    const { response, reason } = await this.tracks.setUp(call, objection === undefined);
    const id = response?.ok && this.open ? parseSession(response.get('Session'))?.id : undefined;
    if (id !== undefined && !this.upstream.dialogue.lapsed) {
      if (this.id === undefined) this.gateway.add(this);
      this.listener.onId((this.id = id));
    }
    if (!response?.ok || !this.open) return this.reply(call, response);
    this.object(objection ?? reason ?? objectionTo(response, call.rule));
    // A viewer behind a NAT punches the moment that it has the answer, but frames must not overtake the answer.
    const mayPunch = chosenTransport(response)?.lower === 'udp' && !this.tracks.interleaved;
    if (!mayPunch) this.reply(call, response);
    try {
      if (this.reason || this.id === undefined) this.tracks.relay(call, true);
      else this.tracks.listen();
    } finally {
      if (mayPunch) this.reply(call, response);
    }
    this.tracks.punch();
  }

  private async decide(request: Request): Promise<Verdict | undefined> {
    const { broadcast } = this.tracks;
    if (broadcast) return broadcast.control(this, request);
    if (request.method === 'PAUSE' && this.own?.positionSeconds === undefined) return undefined;
    try {
      this.own ??= this.openDelivery(request);
      return (await this.own?.control(request)) ?? { relay: 'range' };
    } catch (error) {
      this.gateway.log.warn({ err: error, url: this.url }, 'cannot deliver from the store');
      return { relay: 'no-socket' };
    }
  }

  /** Gives the media back to the origin. Its position is not the viewer's, so a PLAY must then name one. */
  private async handBack(request: Request): Promise<Request> {
    if (!this.reason || (!this.own && this.upstream.inlets.size === 0)) return request;
    const position = this.own?.identity.live ? undefined : this.own?.titleSeconds;
    this.stopDelivering();
    await this.upstream.halt();
    this.upstream.letThrough();
    await this.upstream.revive();
    const { ranges } = this.upstream;
    const { axis } = ranges;
    const range = axis.read(request.get('Range'));
    const from = request.has('Range') ? (range?.end === undefined ? range?.start : undefined) : position;
    if (request.method !== 'PLAY' || typeof from !== 'number') return request;
    const backwards = (parseScale(request.get('Scale')) ?? 1) < 0;
    const named = backwards ? undefined : ranges.beyondEnd(from);
    return request.with('Range', named ?? request.get('Range') ?? axis.write({ start: from }));
  }

  private async tearDown(call: Call, whole: boolean): Promise<void> {
    const { request } = call;
    const delivered = this.own !== undefined || this.tracks.broadcast !== undefined;
    // Per track, only the origin knows when the session is over.
    if (!whole && !delivered && this.tracks.setups.size > 1) return this.forward(call, request);
    if (this.leave()) return call.reply(request.reply(200));
    if (!delivered) await this.forward(call, request);
    await this.upstream.close();
    if (delivered) call.reply(request.reply(200));
  }

  /** Returns true if the upstream session lives on for other viewers. */
  private leave(): boolean {
    this.gateway.remove(this);
    const kept = this.tracks.broadcast?.leave(this) ?? this.own?.close(true) ?? false;
    this.own = this.tracks.broadcast = undefined;
    this.open = false;
    this.tracks.close();
    this.listener.onClosed(kept);
    return kept;
  }

  private stopDelivering(): void {
    this.own?.close(false);
    this.own = undefined;
  }

  private forward(call: Call, request: Request): Promise<void> {
    const { dialogue } = this.upstream;
    const relayed = this.reason !== undefined && this.open && this.upstream.inlets.size === 0;
    if (relayed) this.tracks.relay(call, false);
    if (relayed && KEEP_ALIVES.includes(request.method)) this.tracks.punch();
    if (request.method === 'PLAY') this.tracks.holdRelays(true);
    // What is cached plays on while the origin is away, so its viewer's keep-alives must still be answered.
    const standIn = (): Response | undefined => this.delivery && request.reply(200, { Session: this.id });
    return new Promise((resolve) => {
      const answer = (response: Response | undefined): void => {
        if (response?.ok) this.observe(request);
        this.reply(call, !response || dialogue.id === undefined ? (standIn() ?? response) : response);
        if (request.method === 'PLAY') this.tracks.holdRelays(false);
        resolve();
      };
      if (this.delivery && dialogue.id === undefined) answer(undefined);
      else dialogue.forward(request, answer);
    });
  }

  private observe({ method }: Request): void {
    if (!['PLAY', 'RECORD', 'PAUSE'].includes(method)) return;
    this.upstream.noteRelayed(method !== 'PAUSE');
    this.relayState = method === 'PAUSE' ? 'paused' : 'playing';
  }

  /** The origin may know the session under a later id than the viewer does. */
  private reply(call: Call, response: Response | undefined): void {
    const renamed = this.upstream.dialogue.lapsed && response?.has('Session');
    if (response) call.reply(response.withHeaders({ Session: renamed ? this.id : undefined }));
    else if (this.listener.speaksForOrigin()) call.reply(call.request.reply(502));
  }

  private object(reason: RelayReason | undefined): void {
    if (!reason || (this.reason && (!PASSING_REASONS.has(this.reason) || PASSING_REASONS.has(reason)))) return;
    this.reason = reason;
    this.gateway.noteRelay(reason, this.url);
  }
}
