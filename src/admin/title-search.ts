/** Finds titles for the dashboard, a page at a time. */
import type { Title } from '../cache/title.js';
import { parseUrl } from '../protocol/rtsp/url.js';
import type { Parts } from './parts.js';
import { filterInTurns, titlesNamed } from './titles.js';
import { type TitleEntry, titlesOf } from './views.js';

export const TITLES_PER_PAGE = 50;
const MAX_POSITIONS = 100;

type SearchParts = Pick<Parts, 'cache' | 'schedulers' | 'channels'>;

export type PlacedTitle = TitleEntry & { readonly positions: readonly number[] };

export interface TitlePage {
  readonly titles: readonly PlacedTitle[];
  /** How many there are on all pages. */
  readonly total: number;
  readonly offset: number;
  readonly pageSize: number;
}

/** The titles with the most viewers come first, and of equal ones the most recently used. */
export function titlesInOrder({ cache: { catalogue }, schedulers }: SearchParts, most = Infinity): Title[] {
  const inUse = [...schedulers.byTitle.values()].filter(({ title }) => catalogue.titles.has(title));
  const watched = inUse.sort((a, b) => b.demands.size - a.demands.size).map(({ title }) => title);
  const recent = [...catalogue.titles].slice(-most - watched.length).reverse();
  return [...watched, ...recent.filter((title) => !title.user)].slice(0, most);
}

export function withPositions(parts: SearchParts, titles: readonly Title[]): PlacedTitle[] {
  const positionsOf = (title: Title | undefined): number[] =>
    ((title && parts.schedulers.byTitle.get(title)?.watchers) ?? [])
      .slice(0, MAX_POSITIONS)
      .map((each) => each.positionSeconds());
  return titlesOf(parts, titles).map((entry, at) => ({ ...entry, positions: positionsOf(titles[at]) }));
}

/** `search` is a title's id, a part of its URL as that is shown, or its whole URL with the values that are hidden. */
export async function searchTitles(
  parts: SearchParts & Pick<Parts, 'router'>,
  search: string,
  wantedOffset: number,
): Promise<TitlePage> {
  const named = new Set(parseUrl(search) ? (await titlesNamed(parts, search))[0] : []);
  const [all, text] = [titlesInOrder(parts), search.toLowerCase()];
  const fits = (title: Title): boolean =>
    named.has(title) || String(title.id) === text || title.identity.url.toLowerCase().includes(text);
  const found = text === '' ? all : await filterInTurns(all, fits);
  const lastOffset = Math.max(0, Math.ceil(found.length / TITLES_PER_PAGE) - 1) * TITLES_PER_PAGE;
  const offset = Math.min(lastOffset, Math.max(0, Math.floor(wantedOffset) || 0));
  const titles = withPositions(parts, found.slice(offset, offset + TITLES_PER_PAGE));
  return { titles, total: found.length, offset, pageSize: TITLES_PER_PAGE };
}
