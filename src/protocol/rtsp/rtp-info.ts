import { parseParameters, parseUnsigned, trimBlanks, unquote } from '../text.js';
import { findByUrl } from './url.js';

export const MAX_RTP_INFO_ENTRIES = 64;

export interface RtpInfo {
  readonly url: string;
  readonly seq?: number;
  readonly rtptime?: number;
}

/** Some servers print these fields as signed numbers, or from a counter wider than the field. */
function parseWrapping(text: string | undefined, bits: 16 | 32): number | undefined {
  if (text === undefined || parseUnsigned(text.replace(/^-/, ''), Infinity) === undefined) return undefined;
  return Number(BigInt.asUintN(bits, BigInt(text)));
}

function parseEntry(text: string): RtpInfo {
  // URLs hold semicolons too, so only a known parameter ends one.
  const urlEnd = text.search(/;[ \t]*(seq|rtptime|ssrc)=|[;,]$|$/i);
  const parameters = parseParameters(text.slice(urlEnd).replace(/,$/, ''), ';');
  const seq = parseWrapping(parameters.get('seq'), 16);
  const rtptime = parseWrapping(parameters.get('rtptime'), 32);
  return {
    url: unquote(trimBlanks(text.slice(0, urlEnd).replace(/^url=/i, ''))),
    ...(seq !== undefined && { seq }),
    ...(rtptime !== undefined && { rtptime }),
  };
}

/** There are no entries if the header is absent or past the limit. */
export function parseRtpInfo(header: string | undefined): RtpInfo[] {
  // IPTV URLs hold commas, so only one in front of `url=` starts an entry.
  const entries = (header ?? '').split(/,(?=[ \t]*url=)/i).map(trimBlanks);
  if (entries.length > MAX_RTP_INFO_ENTRIES) return [];
  return entries
    .filter((entry) => entry !== '')
    .map((entry) => parseEntry(/^(seq|rtptime)=/i.test(entry) ? `;${entry}` : entry));
}

export function formatRtpInfo(entries: readonly RtpInfo[]): string {
  const field = (name: string, value: number | undefined): string => (value === undefined ? '' : `;${name}=${value}`);
  return entries.map(({ url, seq, rtptime }) => `url=${url}${field('seq', seq)}${field('rtptime', rtptime)}`).join(',');
}

/** The entry for a track. The one entry of a session with one track is that track's, whatever URL it bears. */
export function findRtpInfo(entries: readonly RtpInfo[], trackUrl: string, trackCount?: number): RtpInfo | undefined {
  if (trackCount === 1 && entries.length === 1) return entries[0];
  return findByUrl(entries, trackUrl, (entry) => entry.url);
}
