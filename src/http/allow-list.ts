/** Decides which origins a viewer on HTTP may have fetched. Nothing is sent to any other. */
import { isUnder, NO_RULE, type Rule, ruleFor } from '../config/rules.js';
import type { Settings } from '../config/settings.js';
import type { Network } from '../dataplane/network.js';
import { formatUrl, type RtspUrl } from '../protocol/rtsp/url.js';
import { isWithin, parseSubnet, plainAddress } from '../protocol/subnet.js';
import type { Location } from '../rtsp/routing/router.js';
import { innerUrl, targetOf } from '../rtsp/routing/translation.js';
import { Refusal } from './refusal.js';

export class AllowList {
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

  /** A proxy follows its origins where it would for a viewer on RTSP. */
  async follow(url: RtspUrl, { rule }: Location): Promise<Location> {
    const addresses = this.proxy && rule.url ? await this.network.addressesOf(url.host) : [];
    const known = addresses.find((each) => url.host === rule.url?.host || isWithin(each, rule.hosts));
    const origin = { address: known ?? (await this.allowedAddressOf(url)), port: url.port };
    const own = this.proxy ? rule : ruleFor(this.settings.rules, origin, formatUrl(url));
    return { url: formatUrl(url), target: { origin }, rule: own };
  }

  /** Only the part of an origin that the proxy serves is its own. */
  private ownOrigin(url: RtspUrl, byPath: boolean): Location | undefined {
    const prefixOf = (rule: Rule): string => (byPath ? rule.path : (rule.url?.resource.replace(/\/$/, '') ?? ''));
    const [rule] = this.settings.rules
      .filter(({ url: root }) => byPath || (root?.host === url.host && root.port === url.port))
      .filter((each) => isUnder(url.resource, prefixOf(each)))
      .toSorted((a, b) => prefixOf(b).length - prefixOf(a).length);
    if (!rule?.url) return undefined;
    const inner = innerUrl(rule.path + url.resource.slice(prefixOf(rule).length), rule);
    if (inner === undefined) throw new Refusal(403, 'the path leads out of what the proxy serves');
    return { url: inner, target: targetOf(rule.url, rule), rule };
  }

  /** The address that is checked is the one connected to, so a name cannot change its meaning in between. */
  private async allowedAddressOf({ host, port }: RtspUrl): Promise<string> {
    const { allowed } = this.settings.http;
    const addresses = allowed.length > 0 ? await this.network.addressesOf(host) : [];
    if (addresses.length === 0 && allowed.includes(host)) throw new Refusal(502, `the name ${host} has no address`);
    for (const address of addresses.flatMap((each) => plainAddress(each) ?? [])) {
      if ((await this.allows(address)) && !(await this.isGuarded(address, port))) return address;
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
  private isGuarded(address: string, port: number): Promise<boolean> {
    const hosts = this.settings.rules.flatMap(({ url, viewers }) => (viewers && url?.port === port ? url.host : []));
    return this.isAddressOfAny(address, hosts);
  }

  private async isAddressOfAny(address: string, hosts: readonly string[]): Promise<boolean> {
    const addresses = await Promise.all(hosts.map((host) => this.network.addressesOf(host)));
    return isWithin(
      address,
      addresses.flat().flatMap((each) => parseSubnet(each) ?? []),
    );
  }
}
