import type { Clock } from './clock.js';

/** While it is shut, the control plane stands still: its timers and all that it would hear wait, in order. */
export class Gate {
  private waiting: (() => void)[] | undefined;

  shut(): void {
    this.waiting ??= [];
  }

  open(): void {
    const { waiting = [] } = this;
    this.waiting = undefined;
    for (const work of waiting) work();
  }

  pass(work: () => void): void {
    if (this.waiting) this.waiting.push(work);
    else work();
  }

  /** The same clock, with timers that wait here. One that is cancelled while it waits does not run. */
  guard(clock: Clock): Clock {
    const timer = (start: (due: () => void) => () => void, run: () => void): (() => void) => {
      let cancelled = false;
      const cancel = start(() => this.pass(() => (cancelled ? undefined : run())));
      return () => {
        cancelled = true;
        cancel();
      };
    };
    return {
      ...clock,
      after: (ms, run) => timer((due) => clock.after(ms, due), run),
      soon: (run) => timer((due) => clock.soon(due), run),
    };
  }
}
