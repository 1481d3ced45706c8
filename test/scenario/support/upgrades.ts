import type { Test } from 'tap';
import type { Daemon, Upgraded } from '../../../lab/daemon.js';

/** Upgrades the daemon again and again until the plays have ended, and at least twice. No session may be closed. */
export async function upgradingDuring<Result>(t: Test, daemon: Daemon, plays: Promise<Result>) {
  const outcomes: Upgraded[] = [];
  const state = { over: false };
  const ended = plays.finally(() => (state.over = true));
  ended.catch(() => undefined);
  while (!state.over || outcomes.length < 2) outcomes.push(await daemon.upgrade());
  t.same(
    new Set(outcomes.map((each) => each.closedSessions)),
    new Set([0]),
    `none of ${outcomes.length} upgrades closes a session`,
  );
  t.ok(outcomes[0]!.keptSessions > 0, 'and there were sessions to keep');
  return ended;
}
