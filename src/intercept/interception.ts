/** Owns all that the gateway puts into the kernel. It keeps testing it, and intercepts only where the test passes. */
import type { Server } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import type { Endpoint } from '../base/endpoint.js';
import { messageOf, OperatorError } from '../base/error.js';
import type { Fields, Packing, Unpacking } from '../base/handover.js';
import { Serial } from '../base/serial.js';
import { descriptorOf } from '../dataplane/sockets.js';
import type { RoutingReason } from '../telemetry/reasons.js';
import { Admission, type ForwardingPath } from './admission.js';
import { faultsOf } from './advice.js';
import { Injector } from './injector.js';
import { Installation, uninstall } from './installation.js';
import { type Fault, type Interfaces, type Layout, survey } from './layout.js';
import { type Granted, Lease } from './lease.js';
import { lockNamespace } from './lock.js';
import { selfTest } from './marks.js';
import { PacketLog, type Reported } from './packet-log.js';
import { ipv6Available } from './preflight.js';
import { Probes } from './probes.js';
import { RouteLookup } from './route-lookup.js';
import type { InterceptConfig } from './rules.js';
import { keyOf, runSelfTest, type TestResult } from './self-test.js';

/** Changes to nftables, links and routes bring a test at once. The timer catches those to tc and iptables-legacy. */
const TEST_INTERVAL_MS = 5000;
/** Changes come in bursts, and on some routers they never stop. */
const [SETTLE_MS, MIN_TEST_GAP_MS] = [20, 250];

export interface InterceptionState extends Interfaces {
  /** New flows are being intercepted on at least one interface. */
  readonly active: boolean;
  readonly mode: 'router' | 'bridge';
  /** The WAN interfaces on which the router was seen to translate viewers' addresses. */
  readonly translating: readonly string[];
  readonly faults: readonly Fault[];
}

export interface InterceptionOptions extends Interfaces, Pick<InterceptConfig, 'listeners'> {
  /** Only the self-test is run, and no viewer is ever intercepted. */
  readonly testOnly?: boolean;
  /** The operator wants origins to see the router's own address. */
  masquerade(): boolean;
  onState?(state: InterceptionState): void;
  /** Something that was removed from outside has been put back. */
  onRepaired?(what: string): void;
  onRouted?(reason: RoutingReason, viewer: Endpoint, origin: Endpoint): void;
  /** An origin's packets to that end of a connection have this DSCP. */
  onTrafficClass?(local: Endpoint, trafficClass: number): void;
}

export interface SavedInterception {
  readonly lock: number;
  readonly log: number;
  readonly selfTestTag: number;
  readonly installation: Fields;
  readonly admission: Fields;
  readonly lease: Fields;
  readonly fields: Fields;
}

export class Interception {
  state: InterceptionState;
  readonly lease = new Lease(() => this.requestCheck('rules'));

  private readonly installation = new Installation();
  private readonly injector = new Injector();
  private readonly probes = new Probes(this.injector, () => this.log?.poll());
  private readonly routes = new RouteLookup((what) => this.requestCheck(what === 'routes' ? undefined : what));
  private readonly admission: Admission;
  /** Real hosts, for interfaces whose addresses suggest no imaginary one. */
  private readonly knownHosts = new Map<string, string>();
  private readonly checks = new Serial();
  private log: PacketLog | undefined;
  private installed: { readonly layout: Layout; readonly config: InterceptConfig } | undefined;
  /** What must be looked at before the next test. */
  private readonly stale = new Set<'links' | 'rules'>(['links']);
  private next: { readonly atMs: number; readonly timer: NodeJS.Timeout } | undefined;
  private lastCheckMs = -Infinity;
  private granted: Granted = { lans: [] };
  /** The daemon is draining. */
  private aside = false;
  /** The rules are still as another process installed them. */
  private inherited = false;
  private removal: Promise<void> | undefined;

  private constructor(
    private readonly options: InterceptionOptions,
    private readonly lock: Server,
  ) {
    this.state = { lans: options.lans, wans: options.wans, active: false, mode: 'router', translating: [], faults: [] };
    this.admission = new Admission({
      injector: this.injector,
      routes: this.routes,
      probes: this.probes,
      masquerade: () => options.masquerade(),
      onRouted: (reason, first, output) => this.noteRouted(reason, first, output),
    });
  }

  /** Claims this network namespace, and throws if another gateway has it. */
  static async open(options: InterceptionOptions): Promise<Interception> {
    return new Interception(options, await lockNamespace());
  }

  /** Carries on with the rules that another process has installed, and checks them afterwards. */
  static async restore(
    options: InterceptionOptions,
    saved: SavedInterception,
    unpacking: Unpacking,
  ): Promise<Interception> {
    const interception = new Interception(options, await lockNamespace(unpacking.descriptor(saved.lock)));
    selfTest.tag = saved.selfTestTag;
    Object.assign(interception, saved.fields, { inherited: true });
    Object.assign(interception.installation, saved.installation);
    Object.assign(interception.admission, saved.admission);
    Object.assign(interception.lease, saved.lease);
    interception.state = { ...interception.state, lans: options.lans, wans: options.wans };
    interception.listen(unpacking.descriptor(saved.log));
    void interception.grant();
    interception.requestCheck();
    return interception;
  }

  save(packing: Packing): SavedInterception {
    const { state, installed, granted, knownHosts } = this;
    return {
      selfTestTag: selfTest.tag,
      lock: packing.descriptor(descriptorOf(this.lock)),
      log: packing.descriptor(this.log?.descriptor ?? -1),
      ...{ installation: this.installation.save(), admission: this.admission.save(), lease: this.lease.save() },
      fields: { state, installed, granted, knownHosts },
    };
  }

  /** Another process has taken over, so everything stays in the kernel. */
  abandon(): void {
    this.removal = Promise.resolve();
    clearTimeout(this.next?.timer);
    this.lease.abandon();
    this.log?.close();
  }

  /** Installs the rules in place of whatever a killed daemon left, and tests them. If it throws, nothing stays. */
  async start(): Promise<void> {
    try {
      await this.checks.run(() => this.begin());
    } catch (cause) {
      // The cleanup may fail for the same reason as the install, whose error is the one to report.
      await this.remove().catch(() => undefined);
      throw new OperatorError(
        `cannot intercept on ${this.options.lans.join(', ')}: ${messageOf(cause)}\n` +
          'Check that the kernel has policy routing and the modules that the deployment page lists.',
        { cause },
      );
    }
  }

  /** Stops intercepting new flows, for good. Flows that are already intercepted still reach this daemon. */
  standAside(): Promise<void> {
    this.aside = true;
    this.publish({ ...this.state, active: false });
    return this.grant();
  }

  pathOf(viewer: string, origin: string): ForwardingPath | undefined {
    return this.admission.pathOf(viewer, origin);
  }

  /** Removes every rule, route and filter. Further calls wait for the first. */
  remove(): Promise<void> {
    clearTimeout(this.next?.timer);
    const close = (): void => {
      for (const part of [this.log, this.routes, this.injector]) part?.close();
      this.lock.close();
    };
    return (this.removal ??= this.checks.run(() => this.lease.end().then(() => uninstall())).finally(close));
  }

  private async begin(): Promise<void> {
    this.listen();
    await this.check();
  }

  private listen(inherited?: number): void {
    this.log = PacketLog.open(
      {
        onReport: (each) => this.hear(each),
        onRulesetChanged: () => this.requestCheck('rules'),
      },
      inherited,
    );
  }

  private hear(reported: Reported): void {
    const { why, packet } = reported;
    if (why.startsWith('crossed')) this.admission.noteCrossing(reported);
    else if (why === 'reused') this.admission.noteReusedPort(reported);
    else if (why === 'collided') this.injector.sendLocally(packet);
    else if (why === 'bridged') this.admission.noteBridged(reported);
    else if (why === 'accepted') this.admission.forwardAnswer(reported);
    else if (why === 'dscp-seen') this.options.onTrafficClass?.(packet.to, packet.trafficClass);
    else if (why.startsWith('probe-')) this.probes.hear(reported);
    else this.admission.noteArrival(reported);
  }

  private noteRouted(reason: RoutingReason, { packet, input }: Reported, output: number): void {
    this.options.onRouted?.(reason, packet.from, packet.to);
    if (reason !== 'self-test') return;
    const version = packet.v6 ? 6 : 4;
    const known = this.knownHosts.size;
    this.knownHosts.set(keyOf(input, version), packet.from.address).set(keyOf(output, version), packet.to.address);
    if (this.knownHosts.size > known) this.requestCheck();
  }

  private requestCheck(stale?: 'links' | 'rules', waitMs = SETTLE_MS): void {
    if (stale) this.stale.add(stale);
    if (stale) this.admission.forgetPairTests();
    const atMs = Math.max(performance.now() + waitMs, this.lastCheckMs + MIN_TEST_GAP_MS);
    if (this.removal || this.options.testOnly || (this.next && this.next.atMs <= atMs)) return;
    clearTimeout(this.next?.timer);
    const run = async (): Promise<void> => {
      this.next = undefined;
      if (!this.removal) await this.check().catch((error: unknown) => this.giveUp(error));
    };
    this.next = { atMs, timer: setTimeout(() => void this.checks.run(run), atMs - performance.now()) };
  }

  private async check(): Promise<void> {
    this.requestCheck(undefined, TEST_INTERVAL_MS);
    const synced = this.stale.size > 0;
    let { layout, config } = synced || !this.installed ? await this.sync() : this.installed;
    let result = await this.test(layout, config);
    if (!synced && result.failed.some(({ obstacle }) => obstacle === 'steering')) {
      ({ layout, config } = await this.sync());
      result = await this.test(layout, config);
    }
    this.lastCheckMs = performance.now();

    const { passed, translating } = result;
    const works = ({ index }: { index: number }): boolean => passed.has(keyOf(index, 4)) || passed.has(keyOf(index, 6));
    // An interface that could not be tried is listened to, since its first viewer gives an address to try it with.
    const lans = layout.lans.filter((lan) => works(lan) || !result.failed.some(({ link }) => link === lan));
    const faults = [...layout.faults, ...result.faults, ...(await faultsOf(result.failed))];
    this.admission.tested = { layout, passed };
    const passes = layout.lans.some(works) && layout.wans.some(works);
    this.granted = { lans: lans.map(({ index }) => index) };
    if (layout.bridge && passes) {
      const lifting = [...layout.lans, ...layout.wans].map(({ index }) => index);
      this.granted = { ...this.granted, lifting, stranded: this.admission.hostsWithoutRoute(layout.bridge.index) };
    }
    await this.grant();
    const active = passes && !this.aside;
    this.publish({ ...this.state, active, mode: layout.bridge ? 'bridge' : 'router', translating, faults });
  }

  private async grant(): Promise<void> {
    if (!this.installed || this.options.testOnly) return;
    await this.lease.grant(this.installed.config, this.aside ? { ...this.granted, lans: [] } : this.granted);
  }

  private test(layout: Layout, { ipv6 }: InterceptConfig): Promise<TestResult> {
    const { probes, routes, knownHosts } = this;
    return runSelfTest({ probes, routes, knownHosts, ipv6, masquerade: this.options.masquerade() }, layout);
  }

  private async sync(): Promise<NonNullable<Interception['installed']>> {
    const { lans, wans, listeners } = this.options;
    const before = this.installed;
    const resurvey = this.stale.has('links');
    this.stale.clear();
    const layout = resurvey || !before ? await survey(this.options) : before.layout;
    const ipv6 = (listeners.rtsp.v6 ?? listeners.dsmcc?.v6) !== undefined && (await ipv6Available());
    const bridge = layout.bridge && { name: layout.bridge.name, mac: layout.bridge.mac };
    const config = { lans, wans, bridge, listeners, ipv6 };
    const { inherited } = this;
    this.inherited = false;
    // If this release has other rules than the last, they come with their lease, so that no new flow is missed.
    const { rules, routes } = await this.installation.sync(
      config,
      layout,
      inherited ? this.lease.script(config, this.granted) : '',
    );
    if (rules) this.lease.forget();
    if (!inherited && isDeepStrictEqual(config, before?.config)) {
      // Most firewall scripts begin with `flush ruleset`, and systemd-networkd deletes rules as it reloads.
      if (rules) this.options.onRepaired?.('the nftables table');
      if (routes) this.options.onRepaired?.('a policy routing rule');
    }
    return (this.installed = { layout, config });
  }

  /** Routes all new flows until a later check succeeds. */
  private async giveUp(error: unknown): Promise<void> {
    this.stale.add('links');
    // Sessions on a bridge may still be working, and need their frames lifted.
    this.granted = { ...this.granted, lans: [] };
    await this.grant();
    const problem = `the rules cannot be installed or tested: ${messageOf(error)}`;
    const fault: Fault = { check: 'firewall', problem, remedy: 'The gateway tries again every few seconds.' };
    this.publish({ ...this.state, active: false, faults: [fault] });
  }

  private publish(state: InterceptionState): void {
    if (isDeepStrictEqual(state, this.state)) return;
    this.state = state;
    this.options.onState?.(state);
  }
}
