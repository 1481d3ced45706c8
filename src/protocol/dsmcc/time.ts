/** DSM-CC and MPEG system streams count time at 90 kHz, on a clock of 33 bits. */
export const TICKS_PER_SECOND = 90_000;

const WRAP_TICKS = 2 ** 33;

/** The most that a time code can say: about 26.5 hours. */
export const MAX_TICKS = WRAP_TICKS - 1;

export function secondsToTicks(seconds: number): number {
  return Math.round(seconds * TICKS_PER_SECOND);
}

export function ticksToSeconds(ticks: number): number {
  return ticks / TICKS_PER_SECOND;
}

/** What the clock reads `byTicks` after it read `clock`, or before if that is negative. */
export function advanceClock(clock: number, byTicks: number): number {
  return (((clock + byTicks) % WRAP_TICKS) + WRAP_TICKS) % WRAP_TICKS;
}

/** The shortest way from one clock reading to another, in ticks. */
export function clockDistance(from: number, to: number): number {
  const ahead = advanceClock(to, -from);
  return ahead < WRAP_TICKS / 2 ? ahead : ahead - WRAP_TICKS;
}
