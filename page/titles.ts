import type { PlacedTitle, TitlePage } from '../src/admin/title-search.js';
import { formatArrival, formatBytes, formatMoment, formatTime, lengthOf } from '../src/base/format.js';
import { make, part, show } from './dom.js';

function timelineOf(title: PlacedTitle): HTMLElement {
  const start = title.live ? (title.stretches[0]?.from ?? 0) : 0;
  const along = (seconds: number): number =>
    100 * Math.min(1, Math.max(0, (seconds - start) / (lengthOf(title) - start)));
  const mark = (kind: string, from: number, to?: number): HTMLElement => {
    const element = make('i', kind);
    element.style.left = `${along(from)}%`;
    if (to !== undefined) element.style.width = `${along(to) - along(from)}%`;
    return element;
  };
  return make(
    'div',
    'timeline',
    ...(title.baseStretches ?? []).map(({ from, to }) => mark('base', from, to)),
    ...title.stretches.map(({ from, to }) => mark('held', from, to)),
    ...title.positions.map((at) => mark('viewer', at)),
  );
}

/** URLs whose queries are hidden look alike, so each row also has the title's id and when it was fetched. */
function rowOf(title: PlacedTitle, playable: boolean): HTMLElement {
  const facts = [
    `title ${title.id}`,
    title.retired && 'an old copy, kept until its viewers leave',
    title.warming && 'being warmed',
    title.viewers > 0 && `${title.viewers} watching`,
    formatBytes(title.bytes),
    title.live ? 'live' : `${formatTime(title.durationSeconds)} long`,
    title.pinned && 'pinned',
    title.channel ? formatArrival(title.channel) : `fetched ${formatMoment(title.fetched)}`,
  ];
  const url = make(playable ? 'button' : 'span', 'url', title.url);
  return make('div', 'title', url, make('span', 'note', facts.filter(Boolean).join(' · ')), timelineOf(title));
}

export function showTitles({ titles, total, offset }: TitlePage, searching: boolean, playable: boolean): void {
  const none = make('p', 'note', searching ? 'No title fits that.' : 'Nothing is cached yet.');
  show('titles', ...(titles.length > 0 ? titles.map((title) => rowOf(title, playable)) : [none]));
  show('count', total === 0 ? '' : `${offset + 1} to ${offset + titles.length} of ${total}`);
  part('earlier').toggleAttribute('disabled', offset === 0);
  part('later').toggleAttribute('disabled', offset + titles.length >= total);
}
