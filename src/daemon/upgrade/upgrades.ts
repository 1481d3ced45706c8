import { setTimeout as sleep } from 'node:timers/promises';
import type { Upgraded } from '../../admin/routes.js';
import { messageOf, OperatorError } from '../../base/error.js';
import type { Serial } from '../../base/serial.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import { HandOver, type Incumbent } from './hand-over.js';

/** How long the answer to `ramreel upgrade` and the access log get to leave before the old process exits. */
const LAST_WORDS_MS = 100;

/** Runs one hand-over at a time, and tells the daemon when one has ended its work. */
export class Upgrades {
  private current: { readonly handOver: HandOver; readonly ended: Promise<unknown> } | undefined;
  private onGone: (() => void) | undefined;
  private stopping = false;

  constructor(
    private readonly incumbent: Incumbent,
    private readonly telemetry: Pick<Telemetry, 'log' | 'accessLog'>,
  ) {}

  get frozen(): boolean {
    return this.current?.handOver.frozen === true;
  }

  /** It takes its turn among the `reloads`, since one of those would change what is being saved. */
  async run(reloads: Serial): Promise<Upgraded> {
    if (this.current) throw new OperatorError('another upgrade is under way');
    if (this.stopping) throw new OperatorError('the daemon is stopping');
    const handOver = new HandOver(this.incumbent);
    const outcome = reloads.run(() => handOver.run());
    const ended = outcome.then(
      (upgraded) => this.telemetry.log.info(upgraded, 'a new process has taken over'),
      (error: unknown) => this.telemetry.log.error(`cannot upgrade: ${messageOf(error)}`),
    );
    this.current = { handOver, ended };
    await ended;
    if (handOver.heir === undefined) this.current = undefined;
    else {
      // A supervisor that still watches this process must learn that nothing is serving.
      outcome.catch(() => (process.exitCode = 1));
      this.onGone?.();
    }
    return outcome;
  }

  /** Settles with true when a new process has taken over, or with false at a `signal` to stop that is this one's. */
  async endsWithHandOver(signal: Promise<unknown>): Promise<boolean> {
    await Promise.race([signal.then(() => (this.stopping = true)), new Promise<void>((gone) => (this.onGone = gone))]);
    const { current } = this;
    await current?.ended;
    const { heir } = current?.handOver ?? {};
    if (!heir) return false;
    // Whoever sent the signal meant the service, which is now the other process.
    if (this.stopping) heir.kill('SIGTERM');
    await Promise.race([this.telemetry.accessLog?.close(), sleep(LAST_WORDS_MS)]);
    await sleep(LAST_WORDS_MS);
    return true;
  }
}
