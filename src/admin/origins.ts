/** What `ramreel origins` shows. */
import { formatEndpoint } from '../base/endpoint.js';
import { targetOf } from '../rtsp/routing/translation.js';
import { OriginHealth, type OriginRecord } from '../telemetry/origin-health.js';
import { ORIGIN_LESSONS } from '../telemetry/reasons.js';
import type { Parts } from './parts.js';

export interface OriginEntry extends Readonly<OriginRecord> {
  /** What it has been found to do with the cache's own requests. */
  readonly lessons: readonly string[];
}

/** Those that are failing come first. A proxy's own origins are listed before anyone has asked for them. */
export function originsOf(parts: Pick<Parts, 'telemetry' | 'history' | 'settings' | 'interception'>): OriginEntry[] {
  const { records } = parts.telemetry.origins;
  const own = parts.interception() ? [] : parts.settings.rules;
  const named = own.flatMap((rule) => (rule.url ? formatEndpoint(targetOf(rule.url, rule).origin) : []));
  const learnt = parts.history.learnt();
  return [...new Set([...records.keys(), ...named])]
    .map((origin) => ({
      ...(records.get(origin) ?? OriginHealth.blank(origin)),
      lessons: learnt.filter((each) => each.origin === origin).map(({ lesson }) => ORIGIN_LESSONS[lesson]),
    }))
    .sort((a, b) => Number(b.reachable === false) - Number(a.reachable === false) || (a.origin < b.origin ? -1 : 1));
}
