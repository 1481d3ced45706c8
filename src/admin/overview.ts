/** All that a live view shows, at a size that does not grow with the daemon. */
import { MISS_REASONS, RELAY_REASONS, ROUTING_REASONS } from '../telemetry/reasons.js';
import type { Parts } from './parts.js';
import { type NodeEntry, nodesOf } from './nodes.js';
import {
  type About,
  type SessionEntry,
  sessionsOf,
  type Status,
  statusOf,
  type StatusParts,
  type TitleEntry,
  titlesOf,
} from './views.js';

const MAX_TITLES = 50;
const MAX_SESSIONS = 200;
const MAX_POSITIONS = 100;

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
  /** The titles with the most viewers, and of equal ones the most recently used. */
  readonly titles: readonly (TitleEntry & { readonly positions: readonly number[] })[];
  /** The newest sessions. */
  readonly sessions: readonly SessionEntry[];
  readonly nodes: readonly NodeEntry[];
  /** The reasons for misses and relays, the commonest first. */
  readonly reasons: readonly Reason[];
}

export function overviewOf(parts: StatusParts & Pick<Parts, 'cluster'>, about: About): Overview {
  const watched = [...parts.schedulers.byTitle.values()]
    .sort((a, b) => b.demands.size - a.demands.size)
    .map(({ title }) => title);
  const recent = [...parts.cache.catalogue.titles].slice(-MAX_TITLES).reverse();
  const shown = [...new Set([...watched, ...recent])].slice(0, MAX_TITLES);
  const positions = shown.map((title) =>
    [...(parts.schedulers.byTitle.get(title)?.viewers ?? [])]
      .slice(0, MAX_POSITIONS)
      .map((demand) => demand.positionSeconds()),
  );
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
    titles: titlesOf(parts, shown).map((title, at) => ({ ...title, positions: positions[at] ?? [] })),
    sessions: sessionsOf(parts, MAX_SESSIONS),
    nodes: nodesOf(parts),
    reasons: reasons.sort((a, b) => b.count - a.count),
  };
}
