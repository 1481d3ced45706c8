/** Sends a proxy's viewers to the node that holds a title, or to its home, so that the nodes pool their RAM (Paknikar et al., 3.7). */
import { remember } from '../../cache/remember.js';
import { homesOf } from '../../cluster/node.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import { parseUrl } from '../../protocol/rtsp/url.js';
import type { Gateway } from '../gateway.js';
import type { Siblings } from './siblings.js';

/** A player follows a redirect at once. */
const ARRIVAL_MS = 30_000;
/** Requests for a title count towards keeping it here for this long. */
const WEIGHT_MS = 3_600_000;

export class Broker {
  /** By viewer's address and title: those that were sent here, and those that were sent away and may come back. */
  private readonly settled = new Map<string, number>();
  private readonly weights = new Map<string, { readonly sinceMs: number; readonly requests: number }>();

  constructor(
    private readonly gateway: Gateway,
    private readonly siblings: Siblings,
  ) {}

  /** The node that a title belongs on, of the proxies that have room. */
  homeOf(key: string): string | undefined {
    return this.homesOf(key)[0];
  }

  expect(party: string): void {
    remember(this.settled, party, performance.now());
  }

  /** The URL that a viewer should ask for instead. No viewer is sent on twice, so there can be no loop. */
  async redirect(viewer: string, key: string, url: string): Promise<string | undefined> {
    const { catalogue, draining, settings } = this.gateway;
    const { directory, name } = this.siblings;
    const party = `${viewer} ${key}`;
    const settled = performance.now() - (this.settled.get(party) ?? -Infinity) < ARRIVAL_MS;
    const stays =
      settled || !settings.broker || this.weigh(key) > settings.replicateRequests || catalogue.find(key) !== undefined;
    if (stays && !draining) return undefined;

    const [homes, holders] = [this.homesOf(key), directory.holdersOf(key)];
    const chosen = homes.find((each) => holders.includes(each)) ?? homes[0] ?? name;
    const [place, parsed] = [directory.nodes.get(chosen)?.viewers, parseUrl(url)];
    // Telling it first also shows that it is there.
    if (
      !place ||
      parsed?.scheme !== 'rtsp' ||
      !(await this.siblings.ask(chosen, 'SET_PARAMETER', { expect: party }))?.ok
    )
      return undefined;
    this.expect(party);
    this.gateway.counters.redirects++;
    return `rtsp://${formatEndpoint(place)}${parsed.resource}`;
  }

  private homesOf(key: string): string[] {
    const { directory, name } = this.siblings;
    const others = [...directory.nodes].flatMap(([other, { open, viewers }]) =>
      open && viewers && !this.siblings.inDisgrace(other) ? other : [],
    );
    return homesOf(key, this.gateway.hasRoom ? [name, ...others] : others);
  }

  private weigh(key: string): number {
    const known = this.weights.get(key);
    const { sinceMs, requests } =
      known && performance.now() - known.sinceMs < WEIGHT_MS ? known : { sinceMs: performance.now(), requests: 0 };
    remember(this.weights, key, { sinceMs, requests: requests + 1 });
    return requests + 1;
  }
}
