import type { Cancel, Clock } from './clock.js';

/** Thousands of sessions look at the time a few times a second. They share one timer with this period. */
export const TICK_MS = 200;

/** What all scopes under one root share. */
interface Runtime {
  readonly clock: Clock;
  readonly onError: (error: unknown) => void;
  readonly tasks: Set<Promise<unknown>>;
  readonly tickers: Set<() => void>;
  stopTicking: Cancel | undefined;
  ticksHeld: boolean;
}

/**
 * The one owner of whatever a part waits for or must give back: timers, waits, child scopes and other resources.
 * Closing a scope releases all of them. An error in anything that it runs is reported, and stops nothing else.
 */
export class Scope implements Clock {
  private cleanups: Set<Cancel> | undefined = new Set();

  private constructor(private readonly runtime: Runtime) {}

  static root(clock: Clock, onError: (error: unknown) => void): Scope {
    return new Scope({
      clock,
      onError,
      tasks: new Set(),
      tickers: new Set(),
      stopTicking: undefined,
      ticksHeld: false,
    });
  }

  get closed(): boolean {
    return this.cleanups === undefined;
  }

  /** For Node's own functions that wait. It aborts when the scope closes. */
  signal(): AbortSignal {
    const controller = new AbortController();
    this.own(() => controller.abort());
    return controller.signal;
  }

  nowMs(): number {
    return this.runtime.clock.nowMs();
  }

  unixMs(): number {
    return this.runtime.clock.unixMs();
  }

  child(): Scope {
    const child = new Scope(this.runtime);
    child.own(this.own(() => child.close()));
    return child;
  }

  /** Has `release` called when the scope closes, or sooner through the function that is returned, but only once. */
  own(release: () => void): Cancel {
    let pending = true;
    const once = (): void => {
      this.cleanups?.delete(once);
      if (!pending) return;
      pending = false;
      release();
    };
    if (this.cleanups) this.cleanups.add(once);
    else once();
    return once;
  }

  after(ms: number, run: () => void): Cancel {
    return this.schedule((due) => this.runtime.clock.after(ms, due), run);
  }

  soon(run: () => void): Cancel {
    return this.schedule((due) => this.runtime.clock.soon(due), run);
  }

  every(ms: number, run: () => void): Cancel {
    let cancel: Cancel;
    const again = (): void => {
      cancel = this.after(ms, () => {
        again();
        run();
      });
    };
    again();
    return () => cancel();
  }

  /** Runs every `TICK_MS`. */
  onTick(run: () => void): Cancel {
    const { runtime } = this;
    const ticker = (): void => this.guard(run);
    const tick = (): void => {
      runtime.stopTicking = runtime.clock.after(TICK_MS, tick);
      if (!runtime.ticksHeld) for (const each of runtime.tickers) each();
    };
    runtime.tickers.add(ticker);
    runtime.stopTicking ??= runtime.clock.after(TICK_MS, tick);
    return this.own(() => {
      runtime.tickers.delete(ticker);
      if (runtime.tickers.size > 0) return;
      runtime.stopTicking?.();
      runtime.stopTicking = undefined;
    });
  }

  /** While they are held, the ticks of every scope under the same root are skipped, and so start nothing new. */
  holdTicks(held: boolean): void {
    this.runtime.ticksHeld = held;
  }

  /** Settles after that time, or as soon as the scope closes. */
  async sleep(ms: number): Promise<void> {
    await this.within(ms, new Promise(() => undefined));
  }

  /** The result of `work`, or undefined if the deadline passes or the scope closes first. */
  within<Result>(ms: number, work: Promise<Result>): Promise<Result | undefined> {
    return new Promise((resolve, reject) => {
      const stopTimer = ms === Infinity ? undefined : this.runtime.clock.after(ms, () => giveUp());
      const giveUp = this.own(() => {
        stopTimer?.();
        resolve(undefined);
      });
      work.then(resolve, reject).finally(giveUp).catch(reject);
    });
  }

  /** Lets work run that nothing waits for. */
  spawn(task: Promise<unknown>): void {
    const { tasks, onError } = this.runtime;
    const watched = task.catch(onError).finally(() => tasks.delete(watched));
    tasks.add(watched);
  }

  guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.runtime.onError(error);
    }
  }

  /** Settles when all work that has been spawned under the same root has ended. */
  async settled(): Promise<void> {
    while (this.runtime.tasks.size > 0) await Promise.all(this.runtime.tasks);
  }

  /** Releases what it owns, the latest first. */
  close(): void {
    const cleanups = [...(this.cleanups ?? [])].reverse();
    this.cleanups = undefined;
    for (const cleanup of cleanups) this.guard(cleanup);
  }

  private schedule(start: (due: () => void) => Cancel, run: () => void): Cancel {
    const cancel: Cancel = this.own(
      start(() => {
        cancel();
        this.guard(run);
      }),
    );
    return cancel;
  }
}
