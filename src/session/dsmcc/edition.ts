/** DSM-CC describes nothing, so what an origin now holds under an id is learnt by moving about in it. */
import { createHash } from 'node:crypto';
import type { Identity } from '../../cache/title.js';
import type { Endpoint } from '../../dataplane/native.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import type { Format } from '../../dataplane/store.js';
import type { Jump, Play } from '../../protocol/dsmcc/messages.js';
import { MAX_TICKS, secondsToTicks } from '../../protocol/dsmcc/time.js';
import type { OriginLink } from './link.js';

/** Long enough for a datagram or two. */
const SAMPLE: Play = { type: 'play', direction: 'forward', speed: 'normal', durationTicks: secondsToTicks(0.002) };
export const SAMPLE_BYTES = 1024;
/** An origin that sends this much is not keeping to the duration. */
const OVERRUN_BYTES = 8192;

export interface Edition {
  /** The PTS of the first key picture. */
  readonly firstStamp: number;
  /** Changes when the content does. */
  readonly fingerprint: string;
}

export const FORMAT: Format = { codec: 'system', clockRate: 90_000, parametersInBand: true };

/** Its fingerprint is yet to be learnt. */
export function identityOf(endpoint: Endpoint, bitstreamId: number): Identity {
  const origin = formatEndpoint(endpoint);
  const url = `dsmcc://${origin}/${bitstreamId}`;
  return { key: url, url, origin, fingerprint: '', formats: [FORMAT], live: false };
}

/** `sample` is the stream from the key picture with the second stamp on. */
export function editionOf(firstStamp: number, sampledStamp: number, sample: Buffer): Edition {
  const digest = createHash('sha256').update(sample.subarray(0, SAMPLE_BYTES)).digest('base64');
  return { firstStamp, fingerprint: `${firstStamp} ${sampledStamp} ${digest}` };
}

export function jumpForward(amountTicks: number): Jump {
  return { type: 'jump', direction: 'forward', amountTicks: Math.min(amountTicks, MAX_TICKS) };
}

/**
 * Needs an origin that has just accepted a select, and leaves it stopped. Its play also shows that this viewer may
 * play. The bytes come from the last key picture, since muxers begin every file with the same clock and headers.
 */
export async function examine(link: OriginLink, waitMs: number): Promise<Edition | undefined> {
  const first = await link.position(jumpForward(0), waitMs);
  if (first === undefined && link.refusal === 'failed') return undefined;
  // An origin that cannot jump, or not that far, is sampled at the start.
  if (first !== undefined && !(await jumpToEnd(link, waitMs))) return undefined;

  const media: Buffer[] = [];
  let bytes = 0;
  let started = false;
  link.onMedia = (datagram) => {
    if (bytes < SAMPLE_BYTES) media.push(datagram);
    bytes += datagram.length;
    if (started && bytes >= OVERRUN_BYTES) link.interrupt();
  };
  const sampled = await link.position(SAMPLE, waitMs);
  started = sampled !== undefined;
  const over = started && bytes < OVERRUN_BYTES && (await link.nextAck(waitMs, 'retrieval-ack', 'error-ack'));
  link.onMedia = undefined;
  if (sampled === undefined) return undefined;
  if (!over) await link.position({ type: 'stop' }, waitMs);

  return editionOf(first ?? sampled, sampled, Buffer.concat(media));
}

/** False if there is no answer. Past the end an origin may stop at the last point, refuse, or report the end. */
async function jumpToEnd(link: OriginLink, waitMs: number): Promise<boolean> {
  link.send(jumpForward(MAX_TICKS));
  return (await link.nextAck(waitMs, 'retrieval-ack', 'error-ack')) !== undefined;
}
