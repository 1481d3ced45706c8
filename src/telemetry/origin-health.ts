import type { Logger } from 'pino';
import { remember } from '../base/remember.js';

/** Past this, the origin that has been idle longest is forgotten. */
const MAX_ORIGINS = 1024;
/** The weight of the latest answer in the mean response time, as in TCP's. */
const GAIN = 1 / 8;
const SENDING_MS = 1500;

/** How one origin has been doing since the daemon started. */
export interface OriginRecord {
  readonly origin: string;
  /** Whether the last attempt got an answer or media. Undefined until there has been one. */
  reachable: boolean | undefined;
  responseSeconds: number | undefined;
  receivedPackets: number;
  lostPackets: number;
  errors: number;
  lastError: { readonly time: string; readonly text: string } | undefined;
}

/** Keeps track of whether each origin answers, and logs when that changes. Every text given to it must be safe to show. */
export class OriginHealth {
  readonly records = new Map<string, OriginRecord>();
  private readonly lastPacketMs = new WeakMap<OriginRecord, number>();

  constructor(private readonly log: Pick<Logger, 'info' | 'warn'>) {}

  static blank(origin: string): OriginRecord {
    const counts = { receivedPackets: 0, lostPackets: 0, errors: 0 };
    return { origin, reachable: undefined, responseSeconds: undefined, ...counts, lastError: undefined };
  }

  noteAnswer(origin: string, seconds: number): void {
    const record = this.reached(origin);
    record.responseSeconds = seconds * GAIN + (record.responseSeconds ?? seconds) * (1 - GAIN);
  }

  notePackets(origin: string, received: number, lost: number): void {
    const record = this.reached(origin);
    this.lastPacketMs.set(record, Date.now());
    record.receivedPackets += received;
    record.lostPackets += lost;
  }

  /** The origin is there, and has failed. */
  noteError(origin: string, text: string): OriginRecord {
    const record = this.recordOf(origin);
    record.errors++;
    record.lastError = { time: new Date().toISOString(), text };
    return record;
  }

  /** An origin whose other titles are still coming has not gone. */
  noteSilence(origin: string): void {
    const sending = Date.now() - (this.lastPacketMs.get(this.recordOf(origin)) ?? 0) < SENDING_MS;
    if (sending) this.noteError(origin, 'The media of one of its titles has stopped in mid-play.');
    else this.noteUnreachable(origin, 'Its media has stopped in mid-play.');
  }

  noteUnreachable(origin: string, text: string): void {
    const record = this.noteError(origin, text);
    if (record.reachable !== false) this.log.warn({ origin, cause: text }, 'an origin does not answer');
    record.reachable = false;
  }

  private reached(origin: string): OriginRecord {
    const record = this.recordOf(origin);
    if (record.reachable === false) this.log.info({ origin }, 'an origin answers again');
    record.reachable = true;
    return record;
  }

  private recordOf(origin: string): OriginRecord {
    const record = this.records.get(origin) ?? OriginHealth.blank(origin);
    remember(this.records, origin, record, MAX_ORIGINS);
    return record;
  }
}
