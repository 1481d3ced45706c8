/** What the operator can do to titles. */
import { MAX_PINS, pinKeyOf } from '../cache/books.js';
import type { Title } from '../cache/title.js';
import { GatewayError } from '../gateway/error.js';
import { formatUrl, parseUrl, redactUrl, titleKey } from '../protocol/rtsp/url.js';
import { keyOf } from '../session/rtsp/described.js';
import type { RtspService } from '../session/rtsp/service.js';

export interface Affected {
  /** The ids of the cached titles that it applied to. */
  readonly titles: readonly number[];
}

/** `name` is a URL as viewers write it, or an id or URL as `titles` shows it. An RTSP URL has a key even uncached. */
async function find({ gateway, front }: RtspService, name: string): Promise<[Title[], string[]]> {
  const url = parseUrl(name);
  const place = url && (await front.locate(formatUrl(url)));
  const key = place && keyOf(place.target.origin, place.url, place.rule);
  const all = [...gateway.catalogue.titles];
  const keyed = all.filter((title) => pinKeyOf(title) === key);
  const shown = new Set([name, titleKey(place?.url ?? name)]);
  const titles =
    keyed.length > 0 ? keyed : all.filter(({ id, identity }) => String(id) === name || shown.has(identity.url));
  return [titles, titles.length === 0 && key !== undefined ? [key] : titles.map(pinKeyOf)];
}

function unknown(name: string): GatewayError {
  return new GatewayError(`no title is known as ${redactUrl(name)}. Give an id or URL from \`ramreel titles\``);
}

export async function setPin(service: RtspService, name: string, pinned: boolean): Promise<Affected> {
  const [titles, keys] = await find(service, name);
  if (keys.length === 0) throw unknown(name);
  // The list of pins needs a little room of its own.
  service.gateway.room.replenish(1);
  if (!service.gateway.books.setPins(keys, pinned)) throw new GatewayError(`there are already ${MAX_PINS} pins`);
  return { titles: titles.map(({ id }) => id) };
}

/** Present viewers play on, and no new one gets what was held. */
export async function purge(service: RtspService, name: string): Promise<Affected> {
  const [titles] = await find(service, name);
  if (titles.length === 0) throw unknown(name);
  for (const title of titles) service.gateway.catalogue.retire(title, 'purged');
  return { titles: titles.map(({ id }) => id) };
}
