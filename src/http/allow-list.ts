/** Decides which origins a viewer on HTTP may have fetched. Nothing is sent to any other. */
import { type Login, NO_RULE, ruleFor, ruleForOriginUrl, ruleForProxyPath } from '../config/rules.js';
import type { Settings } from '../config/settings.js';
import type { Network } from '../dataplane/network.js';
import { isMulticast } from '../protocol/group.js';
import { formatUrl, type RtspUrl } from '../protocol/rtsp/url.js';
import { isWithin, parseSubnet, plainAddress } from '../protocol/subnet.js';
import { isViewer } from '../rtsp/routing/authenticator.js';
import type { Location } from '../rtsp/routing/router.js';
import { innerUrl, targetOf } from '../rtsp/routing/translation.js';
import { busy, Refusal } from './refusal.js';

const MAX_LOOK_UPS = 256;

export class AllowList {
  private lookUps = 0;

  constructor(
    private readonly network: Pick<Network, 'addressesOf'>,
    private readonly settings: Pick<Settings, 'rules' | 'http'>,
    readonly proxy: boolean,
  ) {}

  /** `ownHosts` are the names by which the viewer knows this machine, under which a proxy's own paths are found. */
  async locate(url: RtspUrl, ownHosts: readonly string[]): Promise<Location> {
    const { rules, http } = this.settings;
    const own = this.proxy
      ? this.ownOrigin(url, url.port === http.proxyPort && ownHosts.includes(url.host))
      : undefined;
    if (own) return own;
    const origin = { address: await this.allowedAddressOf(url), port: url.port };
    const rule = this.proxy ? NO_RULE : ruleFor(rules, origin, formatUrl(url));
    return { url: formatUrl(url), target: { origin }, rule };
  }

  /** A proxy's own origin may redirect within its host and its rule's `hosts`. Any other place must be allowed. */
  async follow(url: RtspUrl, { rule, target }: Location): Promise<Location | undefined> {
    if (target.tls) return undefined;
    if (this.proxy && url.host === rule.url?.host) return { url: formatUrl(url), target: targetOf(url, rule), rule };
    const addresses = this.proxy && rule.hosts.length > 0 ? await this.addressesOf(url.host) : [];
    const known = addresses.find((each) => isWithin(each, rule.hosts));
    const origin = { address: known ?? (await this.allowedAddressOf(url)), port: url.port };
    const own = this.proxy ? rule : ruleFor(this.settings.rules, origin, formatUrl(url));
    return { url: formatUrl(url), target: { origin }, rule: own };
  }

  /** Whether it is one of the passwords that a proxy asks of its viewers. */
  isOwnLogin(login: Login): boolean {
    return this.settings.rules.some(({ viewers }) => viewers && isViewer(viewers, login));
  }

  /** Only the part of an origin that the proxy serves is its own. */
  private ownOrigin(url: RtspUrl, byPath: boolean): Location | undefined {
    const { rules } = this.settings;
    const rule = byPath ? ruleForProxyPath(rules, url.resource) : ruleForOriginUrl(rules, url);
    if (!rule?.url) return undefined;
    const prefix = byPath ? rule.path : rule.url.resource.replace(/\/$/, '');
    const inner = innerUrl(rule.path + url.resource.slice(prefix.length), rule);
    if (inner === undefined) throw new Refusal(403, 'the path leads out of what the proxy serves');
    return { url: inner, target: targetOf(rule.url, rule), rule };
  }

  /** The address that is checked is the one connected to, so a name cannot change its meaning in between. */
  private async allowedAddressOf({ host, port }: RtspUrl): Promise<string> {
    const { allowed } = this.settings.http;
    const addresses = allowed.some((each) => typeof each === 'string' || each.bits < 4 || !isMulticast(each.address))
      ? await this.addressesOf(host)
      : [];
    if (addresses.length === 0 && allowed.includes(host)) throw new Refusal(502, `the name ${host} has no address`);
    for (const address of addresses.flatMap((each) => plainAddress(each) ?? [])) {
      if (!isMulticast(address) && (await this.allows(address)) && !(await this.isGuarded(address, port)))
        return address;
    }
    throw new Refusal(
      403,
      `the origin ${host}:${port} is not allowed here. The operator can allow it with --http-allow`,
    );
  }

  private async allows(address: string): Promise<boolean> {
    const { allowed } = this.settings.http;
    const subnets = allowed.filter((each) => typeof each !== 'string');
    if (isWithin(address, subnets)) return true;
    const names = allowed.filter((each) => typeof each === 'string');
    return this.isAddressOfAny(address, names);
  }

  /** Another spelling of an origin's name must not get round the passwords that the proxy asks for it. */
  private async isGuarded(address: string, port: number): Promise<boolean> {
    const guarding = this.settings.rules.filter(({ viewers }) => viewers);
    if (guarding.some(({ hosts }) => isWithin(address, hosts))) return true;
    const names = guarding.flatMap(({ url }) => (url?.port === port ? url.host : []));
    const found = await Promise.all(names.map((name) => this.addressesOf(name)));
    // A name that cannot be looked up just now may stand for any address.
    return found.some(
      (addresses) => addresses.length === 0 || addresses.some((each) => plainAddress(each) === address),
    );
  }

  /** Node looks names up on a few threads, so a crowd of slow ones would hold up every origin that has a name. */
  private async addressesOf(host: string): Promise<string[]> {
    if (plainAddress(host) !== undefined) return this.network.addressesOf(host);
    if (this.lookUps >= MAX_LOOK_UPS) throw busy('too many host names are being looked up');
    this.lookUps++;
    return this.network.addressesOf(host).finally(() => this.lookUps--);
  }

  private async isAddressOfAny(address: string, hosts: readonly string[]): Promise<boolean> {
    const addresses = await Promise.all(hosts.map((host) => this.addressesOf(host)));
    return isWithin(
      address,
      addresses.flat().flatMap((each) => parseSubnet(each) ?? []),
    );
  }
}
