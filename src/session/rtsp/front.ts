/** How a viewer's request finds its origin: the one thing in which a gateway and a proxy differ. */
import { lookup } from 'node:dns/promises';
import type { Endpoint } from '../../dataplane/native.js';
import type { Foreign } from '../../protocol/rtsp/framer.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { parseUrl } from '../../protocol/rtsp/url.js';
import { plainAddress } from '../../protocol/subnet.js';
import type { Gateway } from '../gateway.js';
import { covers, type Rule, ruleFor } from '../rules.js';
import { Account } from './account.js';
import type { Connection } from './connection.js';
import type { Described } from './described.js';
import { OriginLink, type Target } from './origin-link.js';

/** One request on its way, in the origin's terms. */
export interface Call {
  readonly request: Request;
  readonly viewerUrl: string;
  readonly connection: Connection;
  readonly link: OriginLink;
  readonly rule: Rule;
  /** Answers the viewer, in its own terms. */
  reply(response: Response, described?: Described): void;
}

/** Where a title is fetched from when no viewer is asking. */
export interface Location {
  readonly url: string;
  readonly target: Target;
  readonly rule: Rule;
}

export interface Front {
  /** Returns false to turn the connection away. */
  onOpen(connection: Connection): boolean;
  /** A response answers the request here. */
  route(request: Request, connection: Connection): Call | Response;
  /** Returns the call to make instead, or undefined to pass the redirect on. */
  onRedirect(call: Call, url: string): Promise<Call | undefined>;
  /** Whether the connection's link can be sent bytes that are not understood. */
  tunnels(protocol: Foreign['protocol'], connection: Connection): boolean;
  /** Whether a viewer is told of an origin's failure by a status, and not by the same failure. */
  speaksForOrigin(connection: Connection): boolean;
  locate(url: string): Promise<Location | undefined>;
}

/** Makes a viewer's next connections to an endpoint come to the gateway. */
export type Follow = (viewer: string, origin: Endpoint) => Promise<void>;

export async function addressesOf(host: string): Promise<string[]> {
  const address = plainAddress(host);
  if (address !== undefined) return [address];
  return (await lookup(host, { all: true }).catch(() => [])).map((found) => found.address);
}

/** The origin is wherever the viewer was connecting to. */
export class TransparentFront implements Front {
  constructor(
    private readonly gateway: Gateway,
    private readonly follow: Follow,
  ) {}

  onOpen(connection: Connection): boolean {
    // A connection made to the listener itself was not diverted, and has no origin.
    if (['127.0.0.1', '::1'].includes(connection.local.address)) return false;
    const link = this.linkOf(connection);
    // Some protocols begin with the server's word.
    if (!this.speaksForOrigin(connection)) link.connect();
    return true;
  }

  route(request: Request, connection: Connection): Call {
    const link = this.linkOf(connection);
    const rule = ruleFor(this.gateway.settings.rules, link.origin, request.url);
    if (rule.login) link.account ??= new Account(rule.login, false);
    return { request, viewerUrl: request.url, connection, link, rule, reply: (response) => connection.write(response) };
  }

  async onRedirect({ connection }: Call, url: string): Promise<undefined> {
    const { scheme, host = '', port = 0 } = parseUrl(url) ?? {};
    const addresses = scheme === 'rtsp' && port > 0 ? await addressesOf(host) : [];
    await Promise.all(addresses.map((address) => this.follow(connection.viewer.address, { address, port })));
    return undefined;
  }

  tunnels(): boolean {
    return true;
  }

  speaksForOrigin({ local }: Connection): boolean {
    return this.gateway.settings.rules.some((rule) => rule.check !== 'always' && covers(rule, local));
  }

  async locate(url: string): Promise<Location | undefined> {
    const { scheme, host = '', port = 0 } = parseUrl(url) ?? {};
    const [address] = scheme === 'rtsp' ? await addressesOf(host) : [];
    if (address === undefined) return undefined;
    const origin = { address, port };
    return { url, target: { origin }, rule: ruleFor(this.gateway.settings.rules, origin, url) };
  }

  private linkOf(connection: Connection): OriginLink {
    const from = this.gateway.settings.masquerade ? undefined : connection.viewer.address;
    return connection.use('', () => new OriginLink({ origin: connection.local, from }));
  }
}
