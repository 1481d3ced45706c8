/** The extended M3U that IPTV apps read. */

export interface Entry {
  readonly name: string;
  readonly source: string;
  readonly group?: string | undefined;
  readonly logo?: string | undefined;
  readonly guideId?: string | undefined;
}

export const M3U_HEADER = '#EXTM3U';

/** The scheme of an address, at the start of a line or of a catch-up template. A bare `udp://@:PORT` names no group. */
const SCHEME = /(^[ \t\u00a0]*|[\s"']catchup-source[ \t]*=[ \t]*["']?)(?:(rtsp):\/\/|(rtp|udp|igmp):\/\/(?!@?:))/gim;

/** The format has no way to escape a quote or a line end. */
function plain(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]/gu, ' ').replaceAll('"', "'");
}

export function formatEntry({ name, source, group, logo, guideId }: Entry): string {
  const attributes = Object.entries({ 'tvg-id': guideId, 'tvg-name': name, 'tvg-logo': logo, 'group-title': group });
  const written = attributes.flatMap(([key, value]) => (value === undefined ? [] : ` ${key}="${plain(value)}"`));
  return `#EXTINF:-1${written.join('')},${plain(name)}\n${source}\n`;
}

/**
 * Makes the RTSP and multicast addresses in some whole lines lead to `base`. Nothing else is parsed, so every attribute
 * and placeholder reaches the player as the provider wrote it.
 */
export function redirectAddresses(lines: string, base: string): string {
  return lines.replace(SCHEME, (_, before: string, rtsp?: string, multicast?: string) => {
    const folder = rtsp ? 'rtsp' : multicast?.toLowerCase() === 'udp' ? 'udp' : 'rtp';
    return `${before}${base}/${folder}/`;
  });
}
