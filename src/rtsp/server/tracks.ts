import { type Endpoint, formatEndpoint } from '../../base/endpoint.js';
import type { Packing, Unpacking } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import type { Engine } from '../../dataplane/dataplane.js';
import type { Network } from '../../dataplane/network.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import type { Pair, Transport } from '../../protocol/rtsp/transport.js';
import { redactUrl } from '../../protocol/rtsp/url.js';
import type { RelayReason } from '../../telemetry/reasons.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import type { OriginSource } from '../client/source.js';
import { type Described, termsOf } from '../description.js';
import type { Call } from '../routing/router.js';
import { chosenTransport, type Leg, restoreSetup, type SavedSetup, saveSetup, type Setup } from '../transport/legs.js';
import { punch, PunchCatcher, type PunchListener, type SavedCatcher } from '../transport/nat.js';
import * as negotiation from '../transport/negotiation.js';
import { NoPortsError, type Ports } from '../transport/ports.js';
import { Relay } from '../transport/relay.js';
import type { ServerConnection } from './connection.js';
import type { Member, MulticastGroup, MulticastGroups } from './multicast-group.js';

const MAX_SETUPS = 64;
const [NOT_ENOUGH_BANDWIDTH, UNSUPPORTED_TRANSPORT] = [453, 461];

export interface TracksParts {
  readonly engine: Engine;
  readonly network: Pick<Network, 'sendAs'>;
  readonly ports: Ports;
  readonly groups: MulticastGroups;
  readonly telemetry: Pick<Telemetry, 'log'>;
}

export interface SetUp {
  readonly response: Response | undefined;
  readonly reason?: RelayReason | undefined;
}

export interface SavedTracks {
  readonly setups: readonly {
    readonly key: string;
    readonly setup: SavedSetup;
    readonly catcher: SavedCatcher | undefined;
    readonly relay: readonly number[] | undefined;
  }[];
  readonly setupCount: number;
}

/** The tracks that one viewer has set up, and the sockets that they need while no playback is serving them. */
export class Tracks {
  group: MulticastGroup | undefined;
  readonly member: Member;
  /** By URL. */
  readonly setups = new Map<string, Setup>();

  private readonly catchers = new Map<Setup, PunchCatcher>();
  private readonly relays = new Map<Setup, Relay>();
  private setupCount = 0;

  constructor(
    private readonly scope: Scope,
    private readonly parts: TracksParts,
    private readonly upstream: OriginSource,
    private readonly described: Described | undefined,
    private readonly listener: PunchListener & Pick<Member, 'openControl' | 'expel'>,
  ) {
    this.member = {
      upstream,
      openControl: (owner, play) => listener.openControl(owner, play),
      rejoin: (group) => (this.group = group),
      expel: () => listener.expel(),
    };
    scope.own(() => this.closeSockets());
  }

  /** Whether the media needs the cache in its path, because its two legs were agreed apart. */
  get apart(): boolean {
    return [...this.setups.values()].some(({ direct }) => !direct);
  }

  get interleaved(): boolean {
    return [...this.setups.values()].some(({ viewer }) => viewer?.lower === 'tcp');
  }

  endpoints(): Endpoint[] {
    const ends = (address: string, ports: Pair | undefined): Endpoint[] =>
      [ports?.rtp ?? [], ports?.rtcp ?? []].flat().map((port) => ({ address, port }));
    return [...this.setups.values()].flatMap(({ viewer, origin }) => [
      ...(viewer?.lower === 'udp' ? ends(viewer.remote, viewer.remotePorts) : []),
      ...(origin?.lower === 'udp' ? ends(origin.local, origin.localPorts) : []),
    ]);
  }

  /** What is saved stands for its member of a group too. */
  save(packing: Packing): SavedTracks {
    return packing.once(this.member, () => ({
      setups: [...this.setups].map(([key, setup]) => ({
        ...{ key, setup: saveSetup(setup, packing) },
        ...{ catcher: this.catchers.get(setup)?.save(), relay: this.relays.get(setup)?.save() },
      })),
      setupCount: this.setupCount,
    }));
  }

  restore(saved: SavedTracks, unpacking: Unpacking): void {
    unpacking.once(saved, () => this.member);
    this.setupCount = saved.setupCount;
    for (const { key, catcher, relay, ...rest } of saved.setups) {
      const setup = restoreSetup(rest.setup, unpacking);
      this.setups.set(key, setup);
      if (relay) this.relays.set(setup, Relay.restore(this.parts.engine, relay));
      if (catcher && setup.viewer?.lower === 'udp')
        this.catchers.set(setup, new PunchCatcher(this.parts, setup, setup.viewer, this.listener, catcher));
    }
  }

  async setUp(call: Call, cacheable: boolean): Promise<SetUp> {
    const { request, rule } = call;
    if (++this.setupCount > MAX_SETUPS) return { response: request.reply(NOT_ENOUGH_BANDWIDTH) };
    const track = this.described?.trackAt(request.url);
    // Two SETUPs of one URL may well get two different tracks, as when the description gives no controls.
    const ambiguous = this.described?.hasAmbiguousTracks ? 'track' : undefined;
    const reason = track === undefined ? 'not-described' : (ambiguous ?? this.described?.objectionToTrack(track));
    const system = this.described?.identity.formats[track ?? -1]?.codec === 'system';
    const { response, setup } = await this.negotiate(call, system, cacheable && !reason ? track : undefined).catch(
      (error: unknown): negotiation.Agreed => {
        if (!(error instanceof NoPortsError)) throw error;
        const facts = {
          viewer: formatEndpoint(call.connection.viewer),
          url: redactUrl(request.url),
          cause: error.message,
        };
        this.parts.telemetry.log.warn(facts, 'a viewer is refused for want of UDP ports. Widen --ports');
        return { response: request.reply(NOT_ENOUGH_BANDWIDTH) };
      },
    );
    if (!response?.ok) return { response };

    const chosen = chosenTransport(response);
    if (!setup && chosen?.lower === 'tcp') call.connection.passUnclaimedFrames();
    const records = [chosen, ...negotiation.offersOf(request)].some((each) => each?.mode === 'record');
    const framed =
      chosen?.framing !== 'unknown' && (system || [setup?.viewer, setup?.origin].every((leg) => leg?.rtp !== false));
    if (setup) this.add({ ...setup, terms: termsOf(request, response, rule, this.scope.unixMs()) }, track);
    return { response, reason: records ? 'record' : (reason ?? (setup && framed ? undefined : 'transport')) };
  }

  /** Listens for the punches of a viewer behind a NAT. */
  listen(): void {
    for (const setup of this.setups.values()) {
      const { viewer } = setup;
      if (viewer?.lower !== 'udp' || viewer.multicast || this.catchers.has(setup)) continue;
      this.catchers.set(setup, new PunchCatcher(this.parts, setup, viewer, this.listener));
    }
  }

  catchUp(): void {
    for (const catcher of this.catchers.values()) catcher.catchUp();
  }

  stopListening(): void {
    for (const catcher of this.catchers.values()) catcher.close();
    this.catchers.clear();
  }

  /** Lets the origin's media through to the viewer as it is: by the kernel where it can, or else by the engine. */
  relay(connection: ServerConnection): void {
    this.catchUp();
    this.stopListening();
    const { wire } = this.upstream.connection;
    for (const setup of this.setups.values()) {
      const { viewer, origin, direct } = setup;
      if (!viewer || !origin || this.relays.has(setup) || (direct && viewer.lower === 'udp')) continue;
      if ((origin.lower === 'tcp' && !wire) || (viewer.lower === 'tcp' && !connection.open)) continue;
      this.relays.set(
        setup,
        Relay.open(this.parts.engine, { leg: viewer, wire: connection.wire }, { leg: origin, wire }),
      );
    }
  }

  /** Datagrams must not overtake the answer to PLAY on the viewer's connection. */
  holdRelays(held: boolean): void {
    for (const [{ viewer }, relay] of this.relays) if (viewer?.lower === 'tcp') relay.hold(held);
  }

  stopRelaying(): void {
    for (const relay of this.relays.values()) relay.close();
    this.relays.clear();
  }

  /** NATs forget their mappings, and so do ZTE's servers. */
  punch(): void {
    for (const setup of this.setups.values())
      this.scope.spawn(punch(this.parts.network, setup, this.upstream.connection));
  }

  /** Undefined if it is in no group. Otherwise, whether its session at the origin lives on for the group. */
  leaveGroup(): boolean | undefined {
    const { group } = this;
    this.group = undefined;
    return group?.leave(this.member);
  }

  private closeSockets(): void {
    this.stopListening();
    this.stopRelaying();
  }

  private add(setup: Setup, track: number | undefined): void {
    const key = this.described?.hasAmbiguousTracks ? `${this.setupCount}` : setup.request.url;
    if (this.setups.has(key)) this.closeSockets();
    this.setups.set(key, setup);
    this.upstream.add(setup, track);
  }

  /** `track` is given only if it may be cached. */
  private async negotiate(call: Call, system: boolean, track: number | undefined): Promise<negotiation.Agreed> {
    const { request, connection, rule } = call;
    const { upstream } = this;
    const origin = upstream.connection;
    // An origin that honoured one viewer's Bandwidth would leave a thinned copy for all.
    const plain = (sent: Request): Request => (track === undefined ? sent : sent.without('Bandwidth'));
    const upward: negotiation.Upward = {
      ...{ connection: origin, rule, system, ports: this.parts.ports, owner: upstream.scope },
      send: (sent) => new Promise((resolve) => upstream.forward(plain(sent), connection.scope, resolve)),
      ends: () => connection.scope.within(Infinity, origin.ends()),
    };
    const offers = negotiation.offersOf(request);
    const offer = offers.find((each) => negotiation.isServable(each) || this.joins(each, track, call));
    const toViewer = (chosen: Transport): [Leg, Transport] =>
      this.group && chosen.multicast
        ? this.group.offer(track ?? 0, chosen, connection.local.address)
        : negotiation.offerToViewer(chosen, connection, upward);

    if (offer && this.described?.remembered)
      return negotiation.setUpAlone(request, await upward.send(request), toViewer(offer));
    const wanted = offer && `${offer.framing === 'bare' ? 'bare-' : ''}${offer.lower}`;
    const converts = track !== undefined && wanted !== undefined && (rule.transport ?? wanted) !== wanted;
    const transparent = origin.target.from === connection.viewer.address && !this.described?.remembered;
    const ours = offer && (offer.multicast || converts || origin.wantsProbe);
    if (transparent && !ours) return negotiation.setUpDirectly(request, upward);
    if (!offer) return { response: request.reply(UNSUPPORTED_TRANSPORT) };
    return negotiation.setUpApart(request, offer, upward, () => toViewer(offer));
  }

  private joins(offer: Transport, track: number | undefined, { connection, lan }: Call): boolean {
    const fits = offer.multicast && offer.framing !== 'unknown' && !connection.local.address.includes(':');
    if (!fits || track === undefined || !this.described) return false;
    if (this.group || this.setups.size > 0) return this.group !== undefined;
    this.group = this.parts.groups.find(this.described, offer, lan);
    this.group?.join(this.member);
    return this.group !== undefined;
  }
}
