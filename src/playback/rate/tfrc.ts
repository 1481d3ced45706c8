/**
 * TFRC (RFC 5348), fed by RTCP receiver reports. Those come seconds apart and count lost packets, where the RFC has
 * feedback each round trip that counts loss events. Rates are in bytes a second. It reads no clock.
 */
import type { Fields } from '../../base/handover.js';

const WEIGHTS = [1, 1, 1, 1, 0.8, 0.6, 0.4, 0.2];
/** The RFC's 0.9 is for a sample each round trip. */
const ROUND_TRIP_MEMORY = 0.5;
const LEAST_ROUND_TRIP_SECONDS = 0.001;
/** For a player that does not echo sender reports. */
const ASSUMED_ROUND_TRIP_SECONDS = 0.1;
const LONGEST_BACK_OFF_SECONDS = 64;
/** ffmpeg reports by bytes received, which at a low rate takes this long. */
const NO_FEEDBACK_SECONDS = 20;

/** What happened between two reports. */
export interface Interval {
  readonly seconds: number;
  readonly packets: number;
  readonly lost: number;
  readonly sentBytes: number;
  readonly packetBytes: number;
  readonly roundTripSeconds: number | undefined;
}

/** Section 3.1, with b = 1 and a timeout of four round trips. */
export function tcpRate(packetBytes: number, roundTripSeconds: number, lossEventRate: number): number {
  const p = lossEventRate;
  return (
    packetBytes / (roundTripSeconds * (Math.sqrt((2 * p) / 3) + 12 * Math.sqrt((3 * p) / 8) * p * (1 + 32 * p * p)))
  );
}

export class Tfrc {
  /** Infinity until something is lost. */
  rate = Infinity;
  private roundTripSeconds: number | undefined;
  /** In packets: the open one, and then the closed ones, the latest first. */
  private intervals = [0];
  private leastRate = 0;
  private silentSeconds = 0;

  save(): Fields {
    const { rate, roundTripSeconds, intervals, leastRate, silentSeconds } = this;
    return { rate, roundTripSeconds, intervals, leastRate, silentSeconds };
  }

  /** Section 5.4. */
  get lossEventRate(): number {
    const mean = (intervals: number[]): number => {
      const weights = WEIGHTS.slice(0, this.intervals.length - 1);
      return (
        weights.reduce((sum, weight, at) => sum + weight * (intervals[at] ?? 0), 0) / weights.reduce((a, b) => a + b)
      );
    };
    return this.intervals.length === 1 ? 0 : 1 / Math.max(1, mean(this.intervals), mean(this.intervals.slice(1)));
  }

  report({ seconds, packets, lost, sentBytes, packetBytes, roundTripSeconds: sample }: Interval): void {
    this.silentSeconds = 0;
    if (sample !== undefined)
      this.roundTripSeconds = sample + ROUND_TRIP_MEMORY * ((this.roundTripSeconds ?? sample) - sample);
    if (packets <= 0 || seconds <= 0) return;
    const roundTrip = Math.max(LEAST_ROUND_TRIP_SECONDS, this.roundTripSeconds ?? ASSUMED_ROUND_TRIP_SECONDS);
    const missing = Math.min(Math.max(0, lost), packets);
    // Losses within a round trip are one event. Taking them to fall at random tells how many round trips had any.
    const rounds = seconds / roundTrip;
    const events = missing === 0 ? 0 : Math.max(1, Math.round(rounds * -Math.expm1(-missing / rounds)));
    const [open = 0, ...closed] = this.intervals;
    const gap = packets / (events + 1);
    const fresh = Array.from({ length: Math.min(events, WEIGHTS.length) }, (_, at) =>
      at === events - 1 ? open + gap : gap,
    );
    this.intervals = [events === 0 ? open + packets : gap, ...fresh, ...closed].slice(0, WEIGHTS.length + 1);
    if (this.lossEventRate === 0) return;

    const received = (sentBytes * (1 - missing / packets)) / seconds;
    this.leastRate = packetBytes / LONGEST_BACK_OFF_SECONDS;
    // Section 4.3. Whole frames seldom use up the rate, so a report with no loss is taken as data-limited.
    const limit = missing > 0 ? 2 * received : 2 * Math.max(received, this.rate);
    this.rate = Math.max(this.leastRate, Math.min(limit, tcpRate(packetBytes, roundTrip, this.lossEventRate)));
  }

  /** Section 4.4: that long has been played with no report. */
  wait(seconds: number): void {
    this.silentSeconds += seconds;
    if (this.silentSeconds < NO_FEEDBACK_SECONDS) return;
    this.silentSeconds = 0;
    this.rate = Math.max(this.leastRate, this.rate / 2);
  }
}
