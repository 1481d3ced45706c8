/** All that a live view shows, at a size that does not grow with the daemon. */
import { MISS_REASONS, RELAY_REASONS } from '../cache/reasons.js';
import type { Gateway } from '../session/gateway.js';
import { type NodeEntry, nodesOf } from './nodes.js';
import {
  type About,
  type SessionEntry,
  sessionsOf,
  type Status,
  statusOf,
  type TitleEntry,
  titlesOf,
} from './views.js';

const MAX_TITLES = 50;
const MAX_SESSIONS = 200;
const MAX_POSITIONS = 100;

export interface Reason {
  readonly kind: 'miss' | 'relay';
  readonly reason: string;
  readonly count: number;
  readonly meaning: string;
}

export interface Overview {
  readonly status: Status;
  /** Those with the most viewers, and then the most recently used. */
  readonly titles: readonly (TitleEntry & { readonly positions: readonly number[] })[];
  /** The newest. */
  readonly sessions: readonly SessionEntry[];
  readonly nodes: readonly NodeEntry[];
  /** The commonest first. */
  readonly reasons: readonly Reason[];
}

export function overviewOf(gateway: Gateway, about: About): Overview {
  const watched = [...gateway.supplies.values()]
    .sort((a, b) => b.demands.size - a.demands.size)
    .map(({ title }) => title);
  const recent = [...gateway.catalogue.titles].slice(-MAX_TITLES).reverse();
  const shown = [...new Set([...watched, ...recent])].slice(0, MAX_TITLES);
  const positions = shown.map((title) =>
    [...(gateway.supplies.get(title)?.demands ?? [])].slice(0, MAX_POSITIONS).map((demand) => demand.positionSeconds()),
  );
  const reasons: Reason[] = [
    ...[...gateway.missReasons].map(([reason, count]): Reason => ({
      kind: 'miss',
      reason,
      count,
      meaning: MISS_REASONS[reason],
    })),
    ...[...gateway.relays].map(([reason, count]): Reason => ({
      kind: 'relay',
      reason,
      count,
      meaning: RELAY_REASONS[reason],
    })),
  ];
  return {
    status: statusOf(gateway, about),
    titles: titlesOf(gateway, shown).map((title, at) => ({ ...title, positions: positions[at] ?? [] })),
    sessions: sessionsOf(gateway, MAX_SESSIONS),
    nodes: nodesOf(gateway),
    reasons: reasons.sort((a, b) => b.count - a.count),
  };
}
