/** Reads what a request's path and query ask for. */
import { unescape } from 'node:querystring';
import { InvalidValueError, parseTime } from '../config/values.js';
import { type Group, parseGroupInPath } from '../protocol/group.js';
import { isLineSafe } from '../protocol/rtsp/message.js';
import { parseUrl } from '../protocol/rtsp/url.js';
import { Refusal } from './refusal.js';

/** Origins use `start` and its like themselves, and are passed every parameter but this one. */
const FROM = /([?&])ramreel-from=([^&?]*)(&?)/;

export type RequestedTitle =
  /** The URL may hold a password. */
  | { readonly kind: 'rtsp'; readonly url: string }
  | { readonly kind: 'group'; readonly group: Group; readonly rewinds: boolean };

export interface Target {
  readonly wanted: RequestedTitle;
  /** A position in a recording. If it is negative, it is that far before the end, or before the live edge. */
  readonly fromSeconds: number | undefined;
}

function wantedOf(path: string, rewinds: boolean): RequestedTitle {
  const [, folder, rest = ''] = /^\/(rtsp|rtp|udp)\/(.*)$/s.exec(path) ?? [];
  if (folder === undefined)
    throw new Refusal(404, 'the paths here are /rtsp/HOST/PATH, /rtp/GROUP:PORT, /hls/ with either, and /playlist.m3u');
  if (folder === 'rtsp') {
    // Browsers escape the brackets of an IPv6 address in a path.
    const url = `rtsp://${rest.replace(/^([^/?]*@)?%5B([^/?]*)%5D/i, '$1[$2]')}`;
    if (parseUrl(url)?.port && isLineSafe(url)) return { kind: 'rtsp', url };
    throw new Refusal(400, 'give the title as /rtsp/HOST[:PORT]/PATH');
  }
  // Playlists label an address with `$HD` or give it headers with `|`, and some players send that along.
  const group = parseGroupInPath(rest.replace(/([?$|]|%7C).*/is, ''));
  if (group) return { kind: 'group', group, rewinds };
  throw new Refusal(400, `give a multicast channel as /${folder}/GROUP:PORT or /${folder}/SOURCE@GROUP:PORT`);
}

export function parseTarget(text: string): Target {
  const [, , from] = FROM.exec(text) ?? [];
  const wanted = wantedOf(
    text.replace(FROM, (_, before: string, __, after: string) => (after ? before : '')),
    from !== undefined,
  );
  try {
    return { wanted, fromSeconds: from === undefined ? undefined : parseTime(unescape(from)) };
  } catch (error) {
    throw error instanceof InvalidValueError ? new Refusal(400, `ramreel-from is not a time. ${error.message}`) : error;
  }
}
