import { setTimeout as sleep } from 'node:timers/promises';
import { GatewayError } from './error.js';
import { lockNamespace } from './lock.js';
import { ipv6Available } from './preflight.js';
import { addRoutes, removeRoutes } from './routes.js';
import {
  installRules,
  LEASE_SECONDS,
  type Place,
  type Plan,
  refreshRules,
  releaseRules,
  removeRules,
  RTSP_PORT,
} from './rules.js';
import { NftShell, run, wasInterrupted } from './tools.js';

/** One refresh may fail, or come two intervals late, before the lease runs out. */
const REFRESH_INTERVAL_MS = (LEASE_SECONDS * 1000) / 3;

/** nft remembers every line that it has read. */
const RENEWALS_PER_SHELL = 100;

/** Players follow a redirect at once, and may come back to the same place after a pause. */
const REDIRECT_MS = 10 * 60_000;
/** The script is one argument to nft, which the kernel limits to 128 KiB. */
export const MAX_PLACES = 512;

const MAX_REMOVALS = 5;

export interface InterceptionOptions extends Omit<Plan, 'ipv6'> {
  /** Told once of each spell of trouble with the rules. None is fatal: flows are routed until the rules are back. */
  readonly onError: (error: Error) => void;
}

function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The rules go first: a packet that they divert is dropped if there is no route to deliver it. */
async function removeAll(): Promise<void> {
  try {
    await run('nft', removeRules());
  } finally {
    await removeRoutes();
  }
}

/** A second Ctrl-C reaches the tools too, since they are in the daemon's process group. */
async function removeDespiteSignals(triesLeft = MAX_REMOVALS): Promise<void> {
  await removeAll().catch((error: unknown) => {
    if (triesLeft <= 1 || !wasInterrupted(error)) throw error;
    return removeDespiteSignals(triesLeft - 1);
  });
}

/** The gateway's hold on the router: its nftables table, its policy routes, and the lease that keeps them in force. */
export class Interception {
  private readonly stop = new AbortController();
  private readonly refreshing: Promise<void>;
  private origins: readonly Place[] = [];
  /** The oldest first. */
  private readonly redirects = new Map<string, Place & { readonly untilMs: number }>();
  private lastRefresh: Promise<unknown> = Promise.resolve();
  private nextRefresh: Promise<GatewayError | undefined> | undefined;
  /** The last script that worked, and the shell that repeats it. */
  private proven: { readonly script: string; readonly shell: NftShell } | undefined;
  private renewals = 0;
  private removal: Promise<void> | undefined;

  private constructor(
    private readonly plan: Plan,
    private readonly unlock: () => void,
    private readonly onError: InterceptionOptions['onError'],
  ) {
    this.refreshing = this.keepRefreshing();
  }

  /** Starts to intercept, in place of whatever a killed daemon left. If it throws, nothing stays installed. */
  static async install({ lan, wan, listeners, onError }: InterceptionOptions): Promise<Interception> {
    const wantsIpv6 = (listeners.rtsp.v6 ?? listeners.dsmcc?.v6) !== undefined;
    const plan = { lan, wan, listeners, ipv6: wantsIpv6 && (await ipv6Available()) };
    const rules = installRules(plan);
    const unlock = await lockNamespace();
    try {
      await removeRoutes();
      await addRoutes(plan);
      await run('nft', rules);
    } catch (cause) {
      // What stopped the install may stop part of this too, and is the error worth reporting.
      await removeDespiteSignals().catch(() => undefined);
      unlock();
      throw new GatewayError(
        `cannot intercept on ${lan}: ${messageOf(cause)}\n` +
          'Check that the kernel has policy routing and the modules nft_tproxy, nft_socket and nft_fib_inet.',
        { cause },
      );
    }
    return new Interception(plan, unlock, onError);
  }

  /** Intercepts RTSP to these too, whatever their ports. */
  async setOrigins(origins: readonly Place[]): Promise<void> {
    this.origins = origins.filter(({ port }) => port !== RTSP_PORT).slice(0, MAX_PLACES);
    await this.refresh();
  }

  /** Settles when the viewer's next connection to that place will be intercepted. */
  async follow(place: Place): Promise<void> {
    if (place.port === RTSP_PORT) return;
    const key = [place.viewer, place.address, place.port].join(' ');
    const known = this.redirects.delete(key);
    this.redirects.set(key, { ...place, untilMs: performance.now() + REDIRECT_MS });
    await (known ? this.lastRefresh : this.refresh());
  }

  /** Gives up the lease at once. The flows that it has stay with it. */
  async standAside(): Promise<void> {
    this.stop.abort();
    await this.lastRefresh;
    this.closeShell();
    await run('nft', releaseRules(this.plan));
  }

  /** Removes every rule and route. Further calls wait for the first. */
  remove(): Promise<void> {
    this.stop.abort();
    this.removal ??= this.refreshing
      .then(() => this.lastRefresh)
      .then(() => this.closeShell())
      .then(() => removeDespiteSignals())
      .finally(this.unlock);
    return this.removal;
  }

  /** This runs on the event loop on purpose: a daemon that cannot serve a viewer cannot renew the lease either. */
  private async keepRefreshing(): Promise<void> {
    const { signal } = this.stop;
    let failing = false;
    while (await sleep(REFRESH_INTERVAL_MS, true, { signal, ref: false }).catch(() => false)) {
      const trouble = await this.refresh();
      if (trouble && !failing && !signal.aborted) this.onError(trouble);
      failing = trouble !== undefined;
    }
  }

  /** One runs at a time, and all who ask meanwhile share the next. */
  private refresh(): Promise<GatewayError | undefined> {
    this.nextRefresh ??= this.lastRefresh.then(() => {
      this.nextRefresh = undefined;
      return this.stop.signal.aborted ? undefined : this.renew();
    });
    return (this.lastRefresh = this.nextRefresh);
  }

  private closeShell(): void {
    this.proven?.shell.close();
    this.proven = undefined;
  }

  private async renew(): Promise<GatewayError | undefined> {
    for (const [key, { untilMs }] of this.redirects) {
      if (this.redirects.size > MAX_PLACES || untilMs < performance.now()) this.redirects.delete(key);
    }
    const script = refreshRules(this.plan, [...this.origins, ...this.redirects.values()]);
    if (script === this.proven?.script && ++this.renewals % RENEWALS_PER_SHELL !== 0) {
      this.proven.shell.tell(script);
      return undefined;
    }
    this.closeShell();
    try {
      await run('nft', script);
      const shell: NftShell = new NftShell(() => this.proven?.shell === shell && this.closeShell());
      this.proven = { script, shell };
      return undefined;
    } catch (cause) {
      // Most firewall scripts begin with `flush ruleset`, which takes this table too.
      const outcome = await run('nft', installRules(this.plan)).then(
        () => 'the nftables table was removed or changed from outside, and has been installed again.',
        (error: unknown) => `cannot renew the rules, so new flows are routed uncached: ${messageOf(error)}`,
      );
      return new GatewayError(outcome, { cause });
    }
  }
}
