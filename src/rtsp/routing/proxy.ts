import { formatEndpoint } from '../../base/endpoint.js';
import type { Scope } from '../../base/scope.js';
import type { Settings } from '../../config/settings.js';
import type { Network, Target } from '../../dataplane/network.js';
import type { Foreign } from '../../protocol/rtsp/framer.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { formatUrl, parseUrl } from '../../protocol/rtsp/url.js';
import { isWithin } from '../../protocol/subnet.js';
import { remember } from '../../base/remember.js';
import { Account } from '../client/account.js';
import type { ServerConnection } from '../server/connection.js';
import type { Call, Location, Router, SavedRoutes, Tuner } from './router.js';
import { callToChannel, groupAt } from './channel-route.js';
import { ClientConnection } from '../client/connection.js';
import { METHODS } from '../client/stand-in.js';
import { type Rule, ruleForOriginUrl, ruleForProxyPath } from '../../config/rules.js';
import { Authenticator } from './authenticator.js';
import { innerUrl, targetOf, Translation } from './translation.js';

const MAX_TITLES_PER_CONNECTION = 64;
/** A password that the proxy holds is lent for watching only. */
const UPLOADS = ['ANNOUNCE', 'RECORD'];
const LOGIN_REFUSED = "has refused the user and password of the proxy's rule.";

/** A reverse proxy: the path says which of the operator's origins is meant, and no other can be reached. */
export class ProxyRouter implements Router {
  readonly authenticator: Authenticator;
  /** The latest first. */
  private readonly onConnection = new WeakMap<ServerConnection, Translation[]>();
  /** By viewer's address and path, for players that change connections. */
  private readonly recent = new Map<string, Translation>();

  constructor(
    private readonly scope: Scope,
    private readonly network: Network,
    private readonly settings: Pick<Settings, 'rules'>,
  ) {
    this.authenticator = new Authenticator(scope);
  }

  onOpen(): boolean {
    return true;
  }

  route(request: Request, connection: ServerConnection, tuner: Tuner): Call | Response {
    const resource = parseUrl(request.url)?.resource;
    const known = this.knownFor(request, connection, resource);
    const rule = known?.rule ?? (resource === undefined ? undefined : ruleForProxyPath(this.settings.rules, resource));
    const group = groupAt(resource ?? '');
    // An origin may have such paths of its own, so they are ours only for the groups that the operator has allowed.
    if (group && (!rule || tuner.allows(group))) return callToChannel(this.scope, tuner, group, request, connection);
    if (!rule?.url && request.url === '*') return request.reply(200, { Public: METHODS });
    if (!rule?.url) {
      connection.journal.note("The URL is under none of the proxy's paths.");
      return request.reply(404);
    }
    const challenge = this.authenticator.challenge(request, connection, rule);
    if (challenge) return challenge;
    const inner = resource === undefined ? request.url : (known?.innerOf(resource) ?? innerUrl(resource, rule));
    if (inner === undefined || (rule.login && UPLOADS.includes(request.method))) return request.reply(403);

    const translation = known ?? new Translation(rule, targetOf(rule.url, rule), request.url, inner);
    if (!known && request.method === 'SETUP') this.keep(translation, connection);
    const own = rule.viewers || rule.login ? request.without('Authorization') : request;
    return this.callOf(own.withUrl(inner), connection, translation, request.url);
  }

  async onRedirect(call: Call, location: string): Promise<Call | undefined> {
    const { request, connection, rule, viewerUrl: outer } = call;
    const url = parseUrl(location);
    if (!url || !['OPTIONS', 'DESCRIBE'].includes(request.method)) return undefined;
    // A password that went encrypted must not follow a redirect in the clear.
    if (rule.url?.scheme === 'rtsps' && url.scheme !== 'rtsps') return undefined;
    const address = (await this.network.addressesOf(url.host)).find((each) => isWithin(each, rule.hosts));
    if (url.host !== rule.url?.host && address === undefined) return undefined;
    // The address that was checked is the one connected to. A certificate is checked against the name.
    const target = targetOf({ ...url, host: url.scheme === 'rtsps' ? url.host : (address ?? url.host) }, rule);
    const inner = formatUrl(url);
    return this.callOf(request.withUrl(inner), connection, new Translation(rule, target, outer, inner), outer);
  }

  /** What is not understood cannot be kept to a path or asked for a password, so the origin must be served whole. */
  tunnels(protocol: Foreign['protocol'], connection: ServerConnection): boolean {
    const { rules } = this.settings;
    const [rule] = rules;
    if (protocol !== 'http' || rules.length !== 1 || !rule?.url || rule.viewers) return false;
    if (rule.path !== '' || !['', '/'].includes(rule.url.resource)) return false;
    this.connectionTo(targetOf(rule.url, rule), rule, connection);
    return true;
  }

  speaksForOrigin(): boolean {
    return true;
  }

  /** Takes the origin's URL or the proxy's. */
  locate(text: string): Promise<Location | undefined> {
    const url = parseUrl(text);
    const own = url && ruleForOriginUrl(this.settings.rules, url);
    const rule = own ?? ruleForProxyPath(this.settings.rules, url?.resource ?? '');
    const inner = url && rule && (own ? formatUrl(url) : innerUrl(url.resource, rule));
    return Promise.resolve(rule?.url && inner ? { url: inner, target: targetOf(rule.url, rule), rule } : undefined);
  }

  save(connection: ServerConnection): SavedRoutes {
    const translations = this.onConnection.get(connection) ?? [];
    return {
      translations: translations.map((each) => each.save()),
      nonce: this.authenticator.accepted.get(connection),
    };
  }

  restore(connection: ServerConnection, { translations, nonce }: SavedRoutes): void {
    for (const saved of translations.toReversed()) this.keep(Translation.restore(saved), connection);
    if (nonce !== undefined) this.authenticator.accepted.set(connection, nonce);
  }

  /** A session keeps the rule that it began under, so that a reload drops no viewer. */
  private knownFor(
    request: Request,
    connection: ServerConnection,
    resource: string | undefined,
  ): Translation | undefined {
    const own = this.onConnection.get(connection) ?? [];
    if (resource === undefined) return request.url === '*' ? own[0] : undefined;
    if (request.method === 'DESCRIBE') return undefined;
    const known =
      own.find((translation) => translation.innerOf(resource) !== undefined) ??
      this.recent.get(`${connection.viewer.address} ${resource.replace(/\/$/, '')}`);
    const inSession = request.has('Session');
    // A new player asks the origin that was named, which may send it elsewhere than it did the last.
    if (request.method === 'OPTIONS' && !inSession && !own.some((each) => each === known)) return undefined;
    return known && (inSession || this.settings.rules.includes(known.rule) || own.includes(known)) ? known : undefined;
  }

  private keep(translation: Translation, connection: ServerConnection): void {
    const own = [translation, ...(this.onConnection.get(connection) ?? [])];
    this.onConnection.set(connection, own.slice(0, MAX_TITLES_PER_CONNECTION));
    for (const resource of translation.resources)
      remember(this.recent, `${connection.viewer.address} ${resource}`, translation);
    connection.present = (request) =>
      request.url === '*' ? request : request.withUrl(translation.outerOf(request.url));
  }

  private callOf(request: Request, connection: ServerConnection, translation: Translation, outer: string): Call {
    const { rule, target } = translation;
    return {
      request,
      viewerUrl: outer,
      connection,
      rule,
      origin: this.connectionTo(target, rule, connection),
      reply: (response, described) => {
        // The viewer cannot mend the proxy's own password, and must not be asked for it.
        const refused = rule.login !== undefined && response.status === 401;
        if (refused) {
          connection.journal.noteTrouble(`The origin ${LOGIN_REFUSED}`);
          this.network.health?.noteError(formatEndpoint(target.origin), `It ${LOGIN_REFUSED}`);
        }
        const answer = refused ? request.reply(502) : translation.present(response);
        if (!described) return connection.write(answer);
        connection.write(translation.learn(described, answer));
        this.keep(translation, connection);
      },
    };
  }

  private connectionTo(target: Target, { path, login }: Rule, connection: ServerConnection): ClientConnection {
    return connection.use(`${formatEndpoint(target.origin)} ${path}`, () => {
      const origin = new ClientConnection(this.scope, this.network, target);
      origin.account = login && new Account(login, true);
      return origin;
    });
  }
}
