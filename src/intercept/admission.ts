/**
 * Decides which new flows the gateway takes. A viewer's first packet crosses the operator's firewall and NAT like any
 * other, and the rules report it and drop it just before it would leave. It is then put back on the interface that it
 * came by, either to be diverted or to be routed. So a viewer whom the firewall refuses is never seen here at all.
 */
import { formatEndpoint } from '../base/endpoint.js';
import type { Fields } from '../base/handover.js';
import { remember } from '../base/remember.js';
import { type IpPacket, TCP } from '../protocol/ip.js';
import type { RoutingReason } from '../telemetry/reasons.js';
import type { Injector } from './injector.js';
import type { Layout } from './layout.js';
import type { Reported } from './packet-log.js';
import type { RouteLookup } from './route-lookup.js';
import type { Probes } from './probes.js';
import { keyOf, testPair } from './self-test.js';

/** A packet crosses the firewall in microseconds. One that has not done so by now has been refused. */
const CROSSING_MS = 1000;
const MAX_WAITING = 8192;
const MAX_ALIKE = 16;
const MAX_PATHS = 65_536;
/** A pair is tested again after this long, or after any change to nftables. iptables-legacy tells of none. */
const PAIR_TEST_MS = 30_000;
/** The hosts of this many of the latest paths are watched for the loss of their route. */
const WATCHED_PATHS = 256;

/** How a viewer's packets to an origin would have crossed the router. */
export interface ForwardingPath {
  /** The name of the interface that the viewer is routed through. */
  readonly lan: string;
  readonly wanIndex: number;
  /** Known where the viewer's first packet came in an Ethernet frame. */
  readonly viewerMac: Buffer | undefined;
  /** The address that the origin is to see, if that is not the viewer's own. */
  readonly source: string | undefined;
}

export interface AdmissionParts {
  readonly injector: Pick<Injector, 'inject' | 'injectOnPort' | 'send'>;
  readonly probes: Probes;
  readonly routes: Pick<RouteLookup, 'routeTo'>;
  /** The operator wants origins to see the router's own address. */
  masquerade(): boolean;
  onRouted(reason: RoutingReason, first: Reported, output: number): void;
}

/** What NAT leaves unchanged of a packet: a SYN's sequence number, or a datagram's IPv4 id and payload. */
function fingerprintOf({ input, packet: { protocol, transport, v6, bytes } }: Reported): string {
  const id = protocol === TCP || v6 ? '' : bytes.readUInt16BE(4);
  return `${input} ${id} ${transport.toString('hex', ...(protocol === TCP ? [4, 8] : [8, 72]))}`;
}

function pairKey(viewer: string, origin: string): string {
  return `${viewer} ${origin}`;
}

function sameEnd(one: IpPacket, other: IpPacket, end: 'from' | 'to'): boolean {
  return formatEndpoint(one[end]) === formatEndpoint(other[end]);
}

export class Admission {
  /** The interfaces, and those of them that have passed the self-test. Until it is set, all flows are routed. */
  tested: { readonly layout: Layout; readonly passed: ReadonlySet<string> } | undefined;

  private readonly waiting = new Map<string, { readonly first: Reported; readonly atMs: number }[]>();
  private readonly paths = new Map<string, { readonly path: ForwardingPath; readonly hosts: readonly string[] }>();
  private readonly pairTests = new Map<string, { readonly passes: Promise<boolean>; readonly untilMs: number }>();

  constructor(private readonly parts: AdmissionParts) {}

  save(): Fields {
    const { tested, paths } = this;
    return { tested, paths };
  }

  pathOf(viewer: string, origin: string): ForwardingPath | undefined {
    return this.paths.get(pairKey(viewer, origin))?.path;
  }

  /** The firewall may have changed. */
  forgetPairTests(): void {
    this.pairTests.clear();
  }

  /** Recent viewers and origins that this machine no longer reaches through that interface. */
  hostsWithoutRoute(output: number): string[] {
    const hosts = new Set([...this.paths.values()].slice(-WATCHED_PATHS).flatMap((each) => each.hosts));
    return [...hosts].filter((host) => this.parts.routes.routeTo(host)?.output !== output);
  }

  /** A first packet has come in, and is about to cross the firewall. */
  noteArrival(first: Reported): void {
    const key = fingerprintOf(first);
    const others = this.waitingFor(key).filter((each) => !sameEnd(each.first.packet, first.packet, 'from'));
    remember(this.waiting, key, [...others.slice(-MAX_ALIKE), { first, atMs: performance.now() }], MAX_WAITING);
  }

  noteCrossing(crossed: Reported): void {
    const key = fingerprintOf(crossed);
    const alike = this.waitingFor(key);
    const same = alike.filter(({ first }) => sameEnd(first.packet, crossed.packet, 'from'));
    const candidates = same.length > 0 ? same : alike;
    const rest = alike.filter((each) => !candidates.includes(each));
    if (rest.length > 0) this.waiting.set(key, rest);
    else this.waiting.delete(key);
    // If NAT has hidden which of several viewers got through, each is put back to face the firewall by itself.
    for (const { first } of candidates) this.decide(first, crossed, candidates.length > 1);
  }

  noteReusedPort({ input, packet, ethernetHeader }: Reported): void {
    this.parts.injector.inject(input, packet, undefined, ethernetHeader);
  }

  noteBridged(first: Reported): void {
    this.decide(first, first, false);
  }

  /** Has the listener's SYN-ACK cross the firewall, as the origin's would. */
  forwardAnswer({ packet }: Reported): void {
    const { injector, routes } = this.parts;
    const path = this.pathOf(packet.to.address, packet.from.address);
    if (this.tested?.layout.bridge && path?.viewerMac) injector.injectOnPort(path.wanIndex, packet, path.viewerMac);
    else injector.inject(path?.wanIndex ?? routes.routeTo(packet.from.address)?.output ?? 0, packet, 'pass');
  }

  private waitingFor(key: string): { readonly first: Reported; readonly atMs: number }[] {
    return this.waiting.get(key)?.filter(({ atMs }) => performance.now() - atMs < CROSSING_MS) ?? [];
  }

  private decide(first: Reported, crossed: Reported, ambiguous: boolean): void {
    const path = ambiguous ? 'nat' : this.classify(first, crossed);
    if (typeof path === 'string') return this.handBack(first, crossed, path);
    const { packet, ethernetHeader } = first;
    const pair = pairKey(packet.from.address, packet.to.address);
    const bridge = this.tested?.layout.bridge?.index;
    const viewer = { address: packet.from.address, input: bridge ?? first.input };
    const origin = { address: packet.to.address, input: bridge ?? path.wanIndex };
    let test = this.pairTests.get(pair);
    if (!test || test.untilMs < performance.now()) {
      const source = path.source ?? viewer.address;
      const passes = testPair(this.parts.probes, viewer, origin, source, crossed.why === 'crossed-encrypted');
      test = { passes, untilMs: performance.now() + PAIR_TEST_MS };
      remember(this.pairTests, pair, test, MAX_PATHS);
    }
    void test.passes.then((passes) => {
      if (!passes) return this.handBack(first, crossed, 'firewall');
      remember(this.paths, pair, { path, hosts: [viewer.address, origin.address] }, MAX_PATHS);
      this.parts.injector.inject(viewer.input, packet, 'take', ethernetHeader);
    });
  }

  private handBack(first: Reported, crossed: Reported, reason: RoutingReason): void {
    const { injector } = this.parts;
    const { packet, input, ethernetHeader } = first;
    if (first.why === 'bridged' && ethernetHeader) injector.send(first.output, packet, ethernetHeader);
    // A SYN needs no order to pass: its sequence number has been noted, so the rules forward it this time.
    else injector.inject(input, packet, packet.protocol === TCP ? undefined : 'pass', ethernetHeader);
    this.parts.onRouted(reason, first, crossed.output);
  }

  private classify(
    { why, packet, input, ethernetHeader }: Reported,
    crossed: Reported,
  ): ForwardingPath | RoutingReason {
    const { routes } = this.parts;
    const { layout, passed } = this.tested ?? {};
    const lan = layout?.lans.find(({ index }) => index === input);
    const wan = layout?.wans.find(({ index }) => index === crossed.output);
    const works = ({ index }: { index: number }): boolean => passed?.has(keyOf(index, packet.v6 ? 6 : 4)) === true;
    if (!lan || !wan || !works(lan) || !works(wan)) return 'self-test';
    if (!sameEnd(packet, crossed.packet, 'to')) return 'dnat';

    const [viewer, origin, seenAs] = [packet.from.address, packet.to.address, crossed.packet.from.address];
    // The gateway's DSM-CC commands have the viewer's own addresses and ports, which NAT has then already decided on.
    if (seenAs !== viewer && packet.protocol !== TCP) return 'nat';
    const { bridge } = layout ?? {};
    const translated = seenAs === viewer ? undefined : seenAs;
    const hidesViewer = translated !== undefined || this.parts.masquerade();
    // The kernel answers a question about a route only for a source that is this machine's own, which an address from a
    // NAT pool is not. For the viewer's address, the rules have put the uplink into their report.
    const route = hidesViewer || bridge ? (routes.routeTo(origin, translated) ?? routes.routeTo(origin)) : undefined;
    const sameWay = hidesViewer || bridge ? route?.output === (bridge ?? wan).index : why === `arrived ${wan.name}`;
    if (!sameWay || (bridge && routes.routeTo(viewer)?.output !== bridge.index)) return 'route';
    return {
      lan: (bridge ?? lan).name,
      wanIndex: wan.index,
      viewerMac: ethernetHeader && Buffer.from(ethernetHeader.subarray(6, 12)),
      source: hidesViewer ? (translated ?? route?.source) : undefined,
    };
  }
}
