/** The requests by which IPTV servers tell a viewer that the programme has ended. */
import type { Request } from './message.js';

const NOTICE_HEADERS = ['Notice', 'x-notice', 'x-Info', 'Notify-Reason'];
const MAX_NOTICE_BYTES = 256;

/** What it takes to say the same to another viewer. */
export interface Notice {
  readonly method: string;
  readonly headers: Readonly<Record<string, string>>;
}

export function endNoticeOf(request: Request): Notice | undefined {
  const found = NOTICE_HEADERS.flatMap((name) => {
    const value = request.get(name);
    return value === undefined ? [] : [[name, value.slice(0, MAX_NOTICE_BYTES)] as const];
  });
  const bare = request.method === 'ANNOUNCE' && request.body.length === 0 && found.length === 0;
  const ends = found.some(([, value]) => /\b2101\b|\bEOS\b|end.of.stream/i.test(value));
  return bare || ends ? { method: request.method, headers: Object.fromEntries(found) } : undefined;
}
