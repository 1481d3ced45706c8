import type { EndedEntry } from '../src/admin/ended.js';
import type { Overview } from '../src/admin/overview.js';
import { formatMoment, formatRate, formatShare, formatState, formatTime } from '../src/base/format.js';
import { long, make, show, table } from './dom.js';

export function showSessions({ sessions, status }: Overview, ended: readonly EndedEntry[], filtered: boolean): void {
  const rows = sessions
    .toReversed()
    .map((session) => [
      session.id,
      session.viewer,
      make('span', session.silentSeconds === undefined ? '' : 'bad', formatState(session)),
      [session.delivery, session.reason ?? session.missReason].filter(Boolean).join(': '),
      formatTime(session.positionSeconds),
      session.targetBitsPerSecond ? formatRate(session.targetBitsPerSecond) : '-',
      session.droppedShare === undefined ? '-' : formatShare(session.droppedShare, 1),
      long(session.url),
    ]);
  const headings = ['Id', 'Viewer', 'State', 'Served as', 'Position', 'Rate limit', 'Frames dropped', 'Title'];
  show(
    'more',
    !filtered && status.sessions > sessions.length ? `The newest ${sessions.length} of ${status.sessions}` : '',
  );
  show('sessions', table(headings, rows, filtered ? 'No such viewer is watching.' : 'Nobody is watching.'));

  const pastRows = ended.map(({ id, ended: time, viewer: who, outcome, url, explanation }) => [
    ...[id, formatMoment(time), who],
    make('span', outcome === 'ended' ? '' : 'bad', outcome),
    long(explanation),
    long(url),
  ]);
  show('ended', table(['Id', 'Ended', 'Viewer', 'Outcome', 'Why', 'Title'], pastRows));
}
