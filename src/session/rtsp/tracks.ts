import type { RelayReason } from '../../cache/reasons.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import type { Transport } from '../../protocol/rtsp/transport.js';
import type { Gateway } from '../gateway.js';
import type { Broadcast, Broadcasts, Member } from './broadcast.js';
import type { Described } from './described.js';
import type { Call } from './front.js';
import { chosenTransport, type Leg, type Setup } from './legs.js';
import { punch, PunchCatcher, type PunchListener } from './nat.js';
import * as negotiation from './negotiation.js';
import { NoPortsError, type Ports } from './ports.js';
import { Relay } from './relay.js';
import type { Upstream } from './upstream.js';

const MAX_SETUPS = 64;

/** What the sessions of one service share. */
export interface Commons {
  readonly gateway: Gateway;
  readonly ports: Ports;
  readonly broadcasts: Broadcasts;
}

export interface SetUp {
  readonly response: Response | undefined;
  readonly reason?: RelayReason | undefined;
}

/** The tracks that one viewer has set up, and the sockets that they need while no cursor is serving them. */
export class Tracks {
  broadcast: Broadcast | undefined;
  /** By URL. */
  readonly setups = new Map<string, Setup>();

  private readonly catchers = new Map<Setup, PunchCatcher>();
  private readonly relays = new Map<Setup, Relay>();
  /** The origin has accepted frames on the connection that cannot be followed. */
  private strangeFrames = false;

  constructor(
    private readonly commons: Commons,
    private readonly upstream: Upstream,
    private readonly described: Described | undefined,
    private readonly viewer: Member & PunchListener,
  ) {}

  /** Whether the media needs the gateway, cached or not. */
  get apart(): boolean {
    return [...this.setups.values()].some(({ direct }) => !direct);
  }

  get interleaved(): boolean {
    return [...this.setups.values()].some(({ viewer }) => viewer?.lower === 'tcp');
  }

  async setUp(call: Call, cacheable: boolean): Promise<SetUp> {
    const { request } = call;
    if (this.upstream.undo.length >= MAX_SETUPS) return { response: request.reply(453) };
    const track = this.described?.trackAt(request.url);
    const reason = track === undefined ? 'not-described' : this.described?.objectionToTrack(track);
    const system = this.described?.identity.formats[track ?? -1]?.codec === 'system';
    const { response, setup } = await this.negotiate(call, system, cacheable && !reason ? track : undefined).catch(
      (error: unknown): negotiation.Agreed => {
        if (!(error instanceof NoPortsError)) throw error;
        this.commons.gateway.log.warn(`${error.message}. Widen --ports.`);
        return { response: request.reply(453) };
      },
    );
    if (!response?.ok) return { response };

    const chosen = chosenTransport(response);
    this.strangeFrames ||= !setup && chosen?.lower === 'tcp';
    const records = [chosen, ...negotiation.offersOf(request)].some((each) => each?.mode === 'record');
    const framed =
      chosen?.framing !== 'unknown' && (system || [setup?.viewer, setup?.origin].every((leg) => leg?.rtp !== false));
    if (setup) this.add(setup, track);
    return { response, reason: records ? 'record' : (reason ?? (setup && framed ? undefined : 'transport')) };
  }

  /** Listens for the punches of a viewer behind a NAT. */
  listen(): void {
    for (const setup of this.setups.values()) {
      const { viewer } = setup;
      if (viewer?.lower !== 'udp' || viewer.multicast || this.catchers.has(setup)) continue;
      this.catchers.set(setup, new PunchCatcher(this.commons.gateway.dataplane, setup, viewer, this.viewer));
    }
  }

  catchUp(): void {
    for (const catcher of this.catchers.values()) catcher.catchUp();
  }

  stopListening(): void {
    for (const catcher of this.catchers.values()) catcher.close();
    this.catchers.clear();
  }

  /** Lets the origin's media through to the viewer as it is. */
  relay({ connection }: Call, forGood: boolean): void {
    this.catchUp();
    this.stopListening();
    const { link } = this.upstream.dialogue;
    for (const setup of this.setups.values()) {
      const { viewer, origin } = setup;
      if (setup.direct || !viewer || !origin || this.relays.has(setup)) continue;
      const sides = [
        { leg: viewer, wire: connection.wire },
        { leg: origin, wire: link.wire },
      ] as const;
      this.relays.set(setup, new Relay(this.commons.gateway.dataplane, ...sides));
    }
    const direct = [...this.setups.values()].some((setup) => setup.direct && setup.viewer?.lower === 'tcp');
    if (direct || this.strangeFrames) connection.trustFrames(forGood && !this.apart);
  }

  holdRelays(held: boolean): void {
    for (const [{ viewer }, relay] of this.relays) if (viewer?.lower === 'tcp') relay.hold(held);
  }

  stopRelaying(): void {
    for (const relay of this.relays.values()) relay.close();
    this.relays.clear();
  }

  /** NATs forget, and so do ZTE's servers. */
  punch(): void {
    for (const setup of this.setups.values()) this.commons.gateway.spawn(punch(setup, this.upstream.dialogue.link));
  }

  close(): void {
    this.stopListening();
    this.stopRelaying();
  }

  private add(setup: Setup, track: number | undefined): void {
    const replaced = this.setups.get(setup.request.url);
    if (replaced) this.close();
    this.setups.set(setup.request.url, setup);
    this.upstream.add(setup, track);
  }

  /** `track` is given only if it may be cached. */
  private async negotiate(call: Call, system: boolean, track: number | undefined): Promise<negotiation.Agreed> {
    const { request, connection, rule } = call;
    const { dialogue, undo } = this.upstream;
    const { link } = dialogue;
    // An origin that honoured one viewer's Bandwidth would leave a thinned copy for all.
    const plain = (sent: Request): Request => (track === undefined ? sent : sent.without('Bandwidth'));
    const send: negotiation.Upward['send'] = (sent) => new Promise((resolve) => dialogue.forward(plain(sent), resolve));
    const upward = { link, rule, ports: this.commons.ports, undo, system, send };
    const offers = negotiation.offersOf(request);
    const offer = offers.find((each) => negotiation.isServable(each) || this.joins(each, track, call));
    const toViewer = (chosen: Transport): [Leg, Transport] =>
      this.broadcast && chosen.multicast
        ? this.broadcast.offer(track ?? 0, chosen, connection.local.address)
        : negotiation.offerToViewer(chosen, connection, upward);

    if (offer && this.described?.remembered)
      return negotiation.setUpAlone(request, await send(request), toViewer(offer));
    const wanted = offer && `${offer.framing === 'bare' ? 'bare-' : ''}${offer.lower}`;
    const converts = track !== undefined && wanted !== undefined && (rule.transport ?? wanted) !== wanted;
    const transparent = link.target.from !== undefined && !this.described?.remembered;
    const ours = offer && (offer.multicast || converts || link.probes);
    if (transparent && !ours) return negotiation.setUpDirectly(request, upward);
    if (!offer) return { response: request.reply(461) };
    return negotiation.setUpApart(request, offer, upward, () => toViewer(offer));
  }

  private joins(offer: Transport, track: number | undefined, { connection }: Call): boolean {
    const fits = offer.multicast && offer.framing !== 'unknown' && !connection.local.address.includes(':');
    if (!fits || track === undefined || !this.described) return false;
    if (this.broadcast || this.setups.size > 0) return this.broadcast !== undefined;
    this.broadcast = this.commons.broadcasts.find(this.described, offer);
    this.broadcast?.join(this.viewer);
    return this.broadcast !== undefined;
  }
}
