/** What the operator can do to titles. */
import { setImmediate } from 'node:timers/promises';
import { MAX_PINS, pinKeyOf } from '../cache/accounting.js';
import type { Title } from '../cache/title.js';
import { OperatorError } from '../base/error.js';
import { formatUrl, parseUrl, redactUrl, titleKey } from '../protocol/rtsp/url.js';
import { keyOf } from '../rtsp/description.js';
import type { Parts } from './parts.js';

const TITLES_PER_TURN = 10_000;

type TitleParts = Pick<Parts, 'cache' | 'router'>;

export interface Affected {
  /** The ids of the cached titles that the command applied to. */
  readonly titles: readonly number[];
}

/** Spreads a search over several turns of the event loop, so that a full catalogue keeps no viewer waiting. */
export async function filterInTurns(all: readonly Title[], fits: (title: Title) => boolean): Promise<Title[]> {
  const found: Title[] = [];
  for (let at = 0; at < all.length; at += TITLES_PER_TURN) {
    if (at > 0) await setImmediate();
    found.push(...all.slice(at, at + TITLES_PER_TURN).filter(fits));
  }
  return found;
}

async function titlesWhere({ catalogue }: Parts['cache'], fits: (title: Title) => boolean): Promise<Title[]> {
  return (await filterInTurns([...catalogue.titles], fits)).filter((title) => catalogue.titles.has(title));
}

/** `name` is a URL as viewers write it, or an id or URL as `titles` shows it. An RTSP URL has a key even uncached. */
export async function titlesNamed({ cache, router }: TitleParts, name: string): Promise<[Title[], string[]]> {
  const url = parseUrl(name);
  const place = url && (await router.locate(formatUrl(url)));
  const key = place && keyOf(place.target.origin, place.url, place.rule);
  const keyed = await titlesWhere(cache, (title) => pinKeyOf(title) === key);
  const shown = new Set([name, titleKey(place?.url ?? name)]);
  const isShown = ({ id, identity }: Title): boolean => String(id) === name || shown.has(identity.url);
  const titles = keyed.length > 0 ? keyed : await titlesWhere(cache, isShown);
  return [titles, titles.length === 0 && key !== undefined ? [key] : titles.map(pinKeyOf)];
}

function unknown(name: string): OperatorError {
  return new OperatorError(`no title is known as ${redactUrl(name)}. Give an id or URL from \`ramreel titles\``);
}

export async function setPin(parts: TitleParts, name: string, pinned: boolean): Promise<Affected> {
  const [titles, keys] = await titlesNamed(parts, name);
  if (keys.length === 0) throw unknown(name);
  // The list of pins needs a little room of its own.
  parts.cache.evictor.replenish(1);
  if (!parts.cache.accounting.setPins(keys, pinned)) throw new OperatorError(`there are already ${MAX_PINS} pins`);
  return { titles: titles.map(({ id }) => id) };
}

/** Retires the titles with that name. Present viewers play on, and no new viewer gets what was held. */
export async function purge(parts: TitleParts, name: string): Promise<Affected> {
  const [titles] = await titlesNamed(parts, name);
  if (titles.length === 0) throw unknown(name);
  for (const title of titles) parts.cache.catalogue.retire(title, 'purged');
  return { titles: titles.map(({ id }) => id) };
}
