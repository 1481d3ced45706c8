import { parseParameters, parseUnsigned } from '../text.js';
import type { Response } from './message.js';

export const MAX_DATE_BYTES = 64;
/** The ceiling of RFC 9111, section 1.2.2. */
export const MAX_LIFETIME_SECONDS = 2 ** 31;

const FORBIDDING_DIRECTIVES = ['no-store', 'no-cache', 'private'] as const;

export type Freshness =
  /** With no lifetime, the origin set no limit. */
  | { readonly cacheable: true; readonly lifetimeSeconds?: number }
  | { readonly cacheable: false; readonly reason: (typeof FORBIDDING_DIRECTIVES)[number] | 'expired' };

function parseDateMs(text: string | undefined): number | undefined {
  // `Date.parse` makes a date of almost anything, such as "0", and takes one with no zone for local time.
  if (text === undefined || text.length > MAX_DATE_BYTES || !/\d:\d\d:\d\d/.test(text)) return undefined;
  const ms = Date.parse(/(GMT|UTC?|\dZ|[+-]\d\d:?\d\d)$/i.test(text) ? text : `${text} GMT`);
  return Number.isNaN(ms) ? undefined : ms;
}

/** A limit that cannot be read counts as one that has passed. */
function statedLifetimeSeconds(response: Response, directives: Map<string, string>, nowMs: number): number | undefined {
  const maxAge = directives.get('s-maxage') ?? directives.get('max-age');
  if (maxAge !== undefined) return parseUnsigned(maxAge, Infinity) ?? 0;
  if (!response.has('Expires')) return undefined;
  const expiresMs = parseDateMs(response.get('Expires'));
  // Recorders' clocks are often wrong, so Expires is measured against the origin's own Date.
  return expiresMs === undefined ? 0 : (expiresMs - (parseDateMs(response.get('Date')) ?? nowMs)) / 1000;
}

/** Whether a shared cache may keep what a response describes, and for how long from `nowMs`. */
export function freshnessOf(response: Response, nowMs: number): Freshness {
  const controls = response.getAll(response.has('Cache-Control') ? 'Cache-Control' : 'Pragma');
  // The grammar separates directives by commas, but some servers use semicolons.
  const directives = parseParameters(controls.join(',').replaceAll(';', ','), ',');
  const reason = FORBIDDING_DIRECTIVES.find((directive) => directives.has(directive));
  if (reason) return { cacheable: false, reason };

  const stated = statedLifetimeSeconds(response, directives, nowMs);
  if (stated === undefined) return { cacheable: true };
  const lifetimeSeconds = Math.min(stated, MAX_LIFETIME_SECONDS) - (parseUnsigned(response.get('Age'), Infinity) ?? 0);
  return lifetimeSeconds > 0 ? { cacheable: true, lifetimeSeconds } : { cacheable: false, reason: 'expired' };
}
