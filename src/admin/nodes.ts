/** What the operator can see of a cluster, and do to it. */
import { z } from 'zod';
import { formatEndpoint } from '../dataplane/sockets.js';
import { GatewayError } from '../gateway/error.js';
import { formatUrl, parseUrl } from '../protocol/rtsp/url.js';
import { printable } from '../protocol/text.js';
import type { Gateway } from '../session/gateway.js';
import { keyOf } from '../session/rtsp/described.js';
import type { RtspService } from '../session/rtsp/service.js';
import { jsonOf } from '../session/siblings/talk.js';

const WARM_MS = 86_400_000;

export interface NodeEntry {
  readonly name: string;
  /** This node is `alone` while etcd is lost. Another is `failing` for a few seconds after it has let this one down. */
  readonly state: 'self' | 'alone' | 'open' | 'closed' | 'failing';
  readonly viewers?: string | undefined;
  readonly load: number;
  readonly sessions: number;
  readonly delayMs?: number | undefined;
  /** What its last order came at, if that was lately. */
  readonly bitsPerSecond?: number | undefined;
}

/** This one first. With no cluster there are none. */
export function nodesOf({ siblings, capacity, sessions }: Gateway): NodeEntry[] {
  if (!siblings) return [];
  const { directory } = siblings;
  const others = [...directory.nodes].map(([name, node]): NodeEntry => ({
    name,
    state: siblings.inDisgrace(name) ? 'failing' : node.open ? 'open' : 'closed',
    viewers: node.viewers && formatEndpoint(node.viewers),
    load: node.load,
    sessions: node.sessions,
    delayMs: siblings.delayMs(name),
    bitsPerSecond: siblings.bitsPerSecond(name),
  }));
  return [
    { name: siblings.name, state: directory.joined ? 'self' : 'alone', load: capacity.load, sessions: sessions.size },
    ...others,
  ];
}

/** Returns the node that has warmed it, or undefined if its home is here. */
export async function warmAtHome(
  { gateway, front }: RtspService,
  url: string,
  seconds: number | undefined,
): Promise<string | undefined> {
  const { broker, siblings } = gateway;
  if (!broker || !siblings) throw new GatewayError('only the proxies of a cluster have homes');
  const parsed = parseUrl(url);
  const place = parsed && (await front.locate(formatUrl(parsed)));
  const home = place && broker.homeOf(keyOf(place.target.origin, place.url, place.rule) ?? '');
  if (home === undefined || home === siblings.name) return undefined;
  const response = await siblings.ask(home, 'SET_PARAMETER', { warm: url, seconds }, WARM_MS);
  if (response?.ok) return home;
  throw new GatewayError(
    `at ${home}: ${printable(jsonOf(response, z.object({ error: z.string() }))?.error ?? 'no answer')}`,
  );
}
