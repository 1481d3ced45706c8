/** Keeps telling the rules what to intercept. A daemon that cannot serve cannot renew this, and so intercepts nothing. */
import { systemClock } from '../base/clock.js';
import type { Fields } from '../base/handover.js';
import { Serial } from '../base/serial.js';
import { NftShell, run } from './commands.js';
import { RTSP_PORT } from './marks.js';
import { LEASE_SECONDS } from './nft.js';
import { type InterceptConfig, type Leased, leaseRules, type RtspTarget } from './rules.js';

/** One renewal may fail, or come two intervals late, before the lease runs out. */
const RENEWAL_INTERVAL_MS = (LEASE_SECONDS * 1000) / 3;
/** An interactive nft keeps every line that it has read in memory, so it is restarted after this many renewals. */
const RENEWALS_PER_SHELL = 100;
/** How long a redirect's target is intercepted. Players go there at once, and may connect again after a pause. */
const REDIRECT_MS = 10 * 60_000;
/** The script is one argument to nft, which the kernel limits to 128 KiB. */
export const MAX_TARGETS = 512;

export type Granted = Omit<Leased, 'targets'>;

export class Lease {
  private ended = false;
  /** Another process renews it now. */
  private abandoned = false;
  private terms: { readonly config: InterceptConfig; readonly granted: Granted } | undefined;
  private origins: readonly RtspTarget[] = [];
  /** The targets that viewers have been redirected to, the oldest first. */
  private readonly redirects = new Map<string, RtspTarget & { readonly untilMs: number }>();
  private readonly renewals = new Serial();
  private nextRenewal: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  /** The last script that worked, and the shell that repeats it. */
  private lastGood: { readonly script: string; readonly shell: NftShell; repeats: number } | undefined;

  /** `onFailure` is called if the rules do not take a renewal, which means that someone has removed or changed them. */
  constructor(private readonly onFailure: () => void) {}

  grant(config: InterceptConfig, granted: Granted): Promise<void> {
    if (!this.ended) this.timer ??= setInterval(() => void this.renew(), RENEWAL_INTERVAL_MS).unref();
    this.terms = { config, granted };
    return this.renew();
  }

  /** Intercepts RTSP to these origins in addition to all traffic to port 554. Returns those that are too many. */
  async setOrigins(origins: readonly RtspTarget[]): Promise<RtspTarget[]> {
    const wanted = origins.filter(({ port }) => port !== RTSP_PORT);
    this.origins = wanted.slice(0, MAX_TARGETS);
    await this.renew();
    return wanted.slice(MAX_TARGETS);
  }

  /** Intercepts the target of a redirect. Resolves once the viewer's next connection to it will be intercepted. */
  async follow(target: RtspTarget): Promise<void> {
    if (target.port === RTSP_PORT) return;
    const key = [target.viewer, target.address, target.port].join(' ');
    this.redirects.delete(key);
    this.redirects.set(key, { ...target, untilMs: systemClock.nowMs() + REDIRECT_MS });
    await this.renew();
  }

  /** The tables have been installed afresh, so the next renewal must be waited for. */
  forget(): void {
    this.lastGood?.shell.close();
    this.lastGood = undefined;
  }

  script(config: InterceptConfig, granted: Granted): string {
    return leaseRules(config, { ...granted, targets: [...this.origins, ...this.redirects.values()] });
  }

  save(): Fields {
    const { origins, redirects } = this;
    return { origins, redirects };
  }

  /** Leaves the lease in force, and also stops the shell that would end it when this process exits. */
  abandon(): void {
    this.abandoned = true;
    clearInterval(this.timer);
    this.forget();
  }

  /** Gives up the lease at once, and for good. */
  async end(): Promise<void> {
    if (this.ended) return;
    this.ended = true;
    clearInterval(this.timer);
    await this.renew();
    this.forget();
  }

  /** Only one renewal runs at a time, and all calls made during it share the next one. */
  private renew(): Promise<void> {
    return (this.nextRenewal ??= this.renewals.run(async () => {
      this.nextRenewal = undefined;
      if (this.terms && !this.abandoned)
        await this.write(this.terms.config, this.ended ? { lans: [] } : this.terms.granted);
    }));
  }

  private async write(config: InterceptConfig, granted: Granted): Promise<void> {
    for (const [key, { untilMs }] of this.redirects) {
      if (this.redirects.size > MAX_TARGETS || untilMs < systemClock.nowMs()) this.redirects.delete(key);
    }
    const script = this.script(config, granted);
    if (script === this.lastGood?.script && ++this.lastGood.repeats < RENEWALS_PER_SHELL)
      return this.lastGood.shell.send(script);
    this.forget();
    try {
      await run('nft', script);
    } catch {
      return this.onFailure();
    }
    if (this.ended || this.abandoned) return;
    const release = leaseRules(config, { lans: [], targets: [] });
    const shell: NftShell = new NftShell(release, () => this.lastGood?.shell === shell && this.forget());
    this.lastGood = { script, shell, repeats: 0 };
  }
}
