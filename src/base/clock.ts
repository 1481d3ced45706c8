/** Stops something that was scheduled or subscribed to. Calling it again does nothing. */
export type Cancel = () => void;

/** The session layer reads the time and waits only through this, so that a simulation can supply its own. */
export interface Clock {
  /** Runs forward only, from any zero. */
  nowMs(): number;
  /** The time since 1970, which may be set back. */
  unixMs(): number;
  after(ms: number, run: () => void): Cancel;
  /** Runs once the input that is already waiting has been handled. */
  soon(run: () => void): Cancel;
}

/** The machine's monotonic clock is the same in every process, so times stay true across a hand-over. */
const PROCESS_START_MS = Number(process.hrtime.bigint()) / 1e6 - performance.now();

export const systemClock: Clock = {
  nowMs: () => PROCESS_START_MS + performance.now(),
  unixMs: () => Date.now(),
  after(ms, run) {
    const timer = setTimeout(run, ms);
    return () => clearTimeout(timer);
  },
  soon(run) {
    const immediate = setImmediate(run);
    return () => clearImmediate(immediate);
  },
};
