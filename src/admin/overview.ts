/** All that a live view shows, at a size that does not grow with the daemon. */
import { MISS_REASONS, RELAY_REASONS, ROUTING_REASONS } from '../telemetry/reasons.js';
import { formatUrl, redactUrl } from '../protocol/rtsp/url.js';
import { type OriginEntry, originsOf } from './origins.js';
import { type PlacedTitle, TITLES_PER_PAGE, titlesInOrder, withPositions } from './title-search.js';
import type { Parts } from './parts.js';
import { type NodeEntry, nodesOf } from './nodes.js';
import { type About, type SessionEntry, sessionsOf, type Status, statusOf, type StatusParts } from './views.js';
import { isFrom } from './ended.js';

const MAX_ORIGINS = 50;
const MAX_SESSIONS = 200;

export interface Reason {
  readonly kind: 'miss' | 'relay' | 'routed';
  readonly reason: string;
  readonly count: number;
  readonly meaning: string;
}

export interface Overview {
  readonly status: Status;
  /** Where video is served over HTTP, if it is. */
  readonly httpPort: number | undefined;
  /** Where viewers are served. */
  readonly where: string;
  /** The origins that the rules name, each with the path at which a proxy serves it. */
  readonly originUrls: readonly { readonly path: string; readonly url: string }[];
  /** Those that are failing come first. */
  readonly origins: readonly OriginEntry[];
  /** The titles with the most viewers, and of equal ones the most recently used. */
  readonly titles: readonly PlacedTitle[];
  /** The newest sessions. */
  readonly sessions: readonly SessionEntry[];
  readonly nodes: readonly NodeEntry[];
  /** The reasons for misses and relays, the commonest first. */
  readonly reasons: readonly Reason[];
}

export function overviewOf(parts: StatusParts & Pick<Parts, 'cluster'>, about: About, viewer: string): Overview {
  const reasons: Reason[] = [
    ...[...parts.telemetry.missReasons].map(([reason, count]): Reason => ({
      kind: 'miss',
      reason,
      count,
      meaning: MISS_REASONS[reason],
    })),
    ...[...parts.telemetry.relays].map(([reason, count]): Reason => ({
      kind: 'relay',
      reason,
      count,
      meaning: RELAY_REASONS[reason],
    })),
    ...[...parts.telemetry.routings].map(([reason, count]): Reason => ({
      kind: 'routed',
      reason,
      count,
      meaning: ROUTING_REASONS[reason],
    })),
  ];
  return {
    status: statusOf(parts, about),
    httpPort: about.httpPort,
    where: about.where,
    originUrls: parts.settings.rules.flatMap(({ url, path }) => (url ? { path, url: redactUrl(formatUrl(url)) } : [])),
    origins: originsOf(parts).slice(0, MAX_ORIGINS),
    titles: withPositions(parts, titlesInOrder(parts, TITLES_PER_PAGE)),
    sessions:
      viewer === ''
        ? sessionsOf(parts, MAX_SESSIONS)
        : sessionsOf(parts)
            .filter((each) => isFrom(each.viewer, viewer, true))
            .slice(-MAX_SESSIONS),
    nodes: nodesOf(parts),
    reasons: reasons.sort((a, b) => b.count - a.count),
  };
}
