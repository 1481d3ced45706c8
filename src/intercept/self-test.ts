/** Tries each interface from end to end with the packets of an imaginary session, and says what stops them. */
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { addressBytes, addressText } from '../protocol/ip.js';
import type { Fault, Layout, Link } from './layout.js';
import type { Arrival, Host, Probes } from './probes.js';
import type { RouteLookup } from './route-lookup.js';

/** Addresses set aside for documentation, which only a default route leads to. */
const FAR_AWAY = ['203.0.113.254', '2001:db8:ffff::fffe'];
/** A pair's second attempt starts this long after the first, which may not have given up yet, since a viewer waits. */
const SECOND_ATTEMPT_MS = 20;

/**
 * `input`, `output`: that chain drops the gateway's packets. `answer`: its SYN-ACK is not forwarded as the origin's would
 * be. `steering`: its own rules, routes or filters are not doing their work.
 */
export type Obstacle = 'input' | 'output' | 'answer' | 'steering';

export interface TestResult {
  /** The interfaces that have passed, each as `keyOf` names it. */
  readonly passed: ReadonlySet<string>;
  readonly failed: readonly { readonly link: Link; readonly version: number; readonly obstacle: Obstacle }[];
  /** Interfaces that could not be tried. */
  readonly faults: readonly Fault[];
  /** The names of the WAN interfaces on which the router was seen to translate a viewer's address. */
  readonly translating: readonly string[];
}

export interface TestParts {
  readonly probes: Probes;
  readonly routes: Pick<RouteLookup, 'routeTo'>;
  /** The address of a real host that has been seen behind an interface, by `keyOf`. */
  readonly knownHosts: ReadonlyMap<string, string>;
  readonly ipv6: boolean;
  /** The operator wants origins to see the router's own address. */
  readonly masquerade: boolean;
}

interface Side extends Host {
  readonly link: Link;
}

export function keyOf(index: number, version: number): string {
  return `${index}/${version}`;
}

/** Addresses near the top of each subnet, where they are least likely to be in use. */
function neighboursOf({ addresses }: Link): string[] {
  return addresses.flatMap(({ address, bits, peer }) => {
    const top = addressBytes(address).map((byte, at) => byte | (0xff >> Math.min(8, Math.max(0, bits - 8 * at))));
    const below = (step: number): string =>
      addressText(Buffer.from([...top.subarray(0, -1), (top.at(-1) ?? 0) - step]));
    return peer ?? [1, 2, 3, 0].map(below);
  });
}

/** A host that the router would reach through that interface. */
function sideOf(parts: TestParts, { bridge }: Layout, link: Link, version: number, kind: 'lan' | 'wan'): Side | [] {
  const routed = bridge ?? link;
  const near = neighboursOf(routed);
  // On a bridge both sides have one subnet, and the viewer takes its first address.
  const supposed = kind === 'lan' ? near : [...FAR_AWAY, ...near.toReversed()];
  const address = [...supposed, parts.knownHosts.get(keyOf(link.index, version)) ?? ''].find(
    (each) => isIP(each) === version && parts.routes.routeTo(each)?.output === routed.index,
  );
  return address === undefined ? [] : { address, input: routed.index, link };
}

function obstacleIn(arrival: Arrival): Obstacle | undefined {
  if (arrival === 'received') return undefined;
  return arrival === 'dropped' ? 'input' : 'steering';
}

async function testLan({ probes }: TestParts, viewer: Side, origin: Side): Promise<Obstacle | undefined> {
  const inbound = obstacleIn(await probes.receives(viewer, { address: origin.address, port: 0 }));
  if (inbound) return inbound;
  if (!(await probes.sends(false, origin.address, viewer.address))) return 'output';
  if (await probes.accepts(viewer, origin)) return undefined;
  return (await probes.sends(true, origin.address, viewer.address)) ? 'input' : 'output';
}

/** `forwarded` is undefined if the firewall does not let the imaginary viewer out. */
async function testWan(
  { probes, routes, masquerade }: TestParts,
  [viewer, origin]: readonly [Side, Side],
  forwarded: Awaited<ReturnType<Probes['forwardsSyn']>>,
  bridged: boolean,
): Promise<Obstacle | undefined> {
  const source = masquerade ? routes.routeTo(origin.address)?.source : forwarded?.source;
  const address = source ?? viewer.address;
  for (const tcp of [true, false]) if (!(await probes.sends(tcp, address, origin.address))) return 'output';
  // What comes from behind IPsec cannot be imitated.
  if (forwarded?.encrypted) return undefined;
  const answers =
    bridged || !forwarded || (await probes.accepts(viewer, origin, true)) || !(await probes.accepts(viewer, origin));
  if (!answers) return 'answer';
  const unasked = obstacleIn(await probes.receives(origin, { address, port: 0 }));
  if (unasked !== 'input') return unasked;
  // Media that a viewer would get without asking must reach the gateway without asking too.
  if (source === viewer.address && (bridged || (await probes.forwardsDatagram(origin, viewer)))) return 'input';
  return obstacleIn(await probes.receivesAnswer(origin, viewer));
}

export async function runSelfTest(parts: TestParts, layout: Layout): Promise<TestResult> {
  const [passed, tried, translating] = [new Set<string>(), new Set<Link>(), new Set<string>()];
  const failed: TestResult['failed'][number][] = [];
  for (const version of parts.ipv6 ? [4, 6] : [4]) {
    const note = ({ link }: Side, obstacle: Obstacle | undefined): void => {
      if (obstacle) failed.push({ link, version, obstacle });
      else passed.add(keyOf(link.index, version));
    };
    const viewers = layout.lans.flatMap((link) => sideOf(parts, layout, link, version, 'lan'));
    const origins = layout.wans.flatMap((link) => sideOf(parts, layout, link, version, 'wan'));
    for (const { link } of [...viewers, ...origins]) tried.add(link);
    const [firstViewer, firstOrigin] = [viewers[0], origins[0]];
    if (!firstViewer || !firstOrigin) continue;

    for (const viewer of viewers) note(viewer, await testLan(parts, viewer, firstOrigin));
    const viewer = viewers.find(({ link }) => passed.has(keyOf(link.index, version))) ?? firstViewer;
    for (const origin of origins) {
      const bridged = layout.bridge !== undefined;
      const forwarded = bridged
        ? { source: viewer.address, encrypted: false }
        : await parts.probes.forwardsSyn(viewer, origin);
      if (forwarded && forwarded.source !== viewer.address) translating.add(origin.link.name);
      note(origin, await testWan(parts, [viewer, origin], forwarded, bridged));
    }
  }
  const untried = new Set(
    [...layout.lans, ...layout.wans].filter((link) => !tried.has(link)).map((link) => (layout.bridge ?? link).name),
  );
  const faults = [...untried].map((name): Fault => ({
    check: 'interfaces',
    problem: `${name} has no address or route with which it could be tested`,
    remedy: 'It is tested again when it gets one, or when a viewer uses it.',
  }));
  return { passed, failed, faults, translating: [...translating] };
}

/**
 * The few experiments that every working firewall lets through, with a real viewer and its origin. They find the rules
 * that name a single host. What comes from an `encrypted` origin cannot be imitated. One attempt can fail by chance, as
 * when its random port is that of an open connection, so the pair fails only if a second attempt does too.
 */
export async function testPair(
  probes: Probes,
  viewer: Host,
  origin: Host,
  source: string,
  encrypted: boolean,
): Promise<boolean> {
  const attempt = async (): Promise<true> => {
    const results = await Promise.all([
      probes.accepts(viewer, origin),
      probes.sends(true, source, origin.address),
      encrypted || probes.receivesAnswer(origin, viewer).then((arrival) => arrival === 'received'),
    ]);
    if (results.includes(false)) throw new Error('a probe did not get through');
    return true;
  };
  const first = attempt();
  if (await Promise.race([first.catch(() => false), sleep(SECOND_ATTEMPT_MS, false)])) return true;
  // Both attempts fail too if the daemon is out of descriptors, and then routing is what helps the viewer.
  return Promise.any([first, attempt()]).catch(() => false);
}
