/** What the operator has said about an origin. */
import type { Endpoint } from '../base/endpoint.js';
import { parseUrl, type RtspUrl } from '../protocol/rtsp/url.js';
import { isWithin, type Subnet } from '../protocol/subnet.js';

export const TRANSPORTS = ['udp', 'tcp', 'bare-udp', 'bare-tcp'] as const;
export const CHECKS = ['always', 'if-reachable', 'never'] as const;
export const CONTENTS = ['live', 'recording'] as const;
export const SCHEMES = ['basic', 'md5', 'sha-256'] as const;

export interface Login {
  readonly user: string;
  readonly password: string;
}

export interface Rule {
  readonly url?: RtspUrl | undefined;
  /** What the URL's host resolved to when the settings were read. */
  readonly addresses: readonly string[];
  /** Further hosts that the rule is for, such as those that the origin redirects to. */
  readonly hosts: readonly Subnet[];
  /** Where a proxy serves the origin. It has no final slash, so the root is empty. */
  readonly path: string;
  readonly mediaHosts: readonly Subnet[];

  /** Query parameters that say who is watching, not what. In lower case, as are the next. */
  readonly tokens: readonly string[];
  /** Parameters that must all be in the URL of a recording for it to mean the same video every time. */
  readonly window: readonly string[];
  readonly bypass: boolean;
  readonly ignoreNoCache: boolean;
  readonly maxAgeSeconds?: number | undefined;
  readonly check: (typeof CHECKS)[number];
  /** What the origin's titles are, if the operator knows. Otherwise each is found out by comparing two sessions. */
  readonly content?: (typeof CONTENTS)[number] | undefined;
  /** How media is fetched. By default, the way that the viewer takes it. */
  readonly transport?: (typeof TRANSPORTS)[number] | undefined;
  readonly zteProbe: boolean;

  readonly login?: Login | undefined;
  readonly tls: { readonly ca?: Buffer | undefined; readonly verify: boolean };
  /** Passwords by user, if a proxy asks its viewers for them. */
  readonly viewers?: ReadonlyMap<string, string> | undefined;
  readonly viewerSchemes: readonly (typeof SCHEMES)[number][];
}

export const NO_RULE: Rule = {
  addresses: [],
  hosts: [],
  path: '',
  mediaHosts: [],
  tokens: [],
  window: [],
  bypass: false,
  ignoreNoCache: false,
  check: 'always',
  zteProbe: false,
  tls: { verify: true },
  // ffmpeg and GStreamer know no other Digest.
  viewerSchemes: ['md5'],
};

const CATCH_UP_TOKENS = ['token', 'usertoken', 'authinfo', 'userid', 'stbid', 'sid', 'sig', 'crypt', 'time'];
const RECORDER = { window: ['starttime', 'endtime'] };

/** Only parameters known to name a viewer are tokens. A missing one costs a hit, and a wrong one shows the wrong video. */
export const PRESETS = {
  huawei: { tokens: [...CATCH_UP_TOKENS, 'accountinfo', 'guardenctype', 'rrsip'] },
  zte: { tokens: [...CATCH_UP_TOKENS, 'usersessionid', 'stbip', 'clientip'] },
  hikvision: RECORDER,
  dahua: RECORDER,
  onvif: { transport: 'tcp' },
} satisfies Record<string, Partial<Rule>>;

/** Whether a rule is for an address. The host in a viewer's URL is only its word, and counts for nothing. */
export function covers({ url, addresses, hosts }: Rule, origin: Endpoint, resource?: string): boolean {
  if (isWithin(origin.address, hosts)) return true;
  if (!url) return hosts.length === 0;
  return (
    addresses.includes(origin.address) && url.port === origin.port && isUnder(resource ?? url.resource, url.resource)
  );
}

/** The first rule that fits, for a gateway. */
export function ruleFor(rules: readonly Rule[], origin: Endpoint, url: string): Rule {
  const resource = parseUrl(url)?.resource;
  return rules.find((rule) => covers(rule, origin, resource)) ?? NO_RULE;
}

/** Whether a path and query begin with a prefix, at the end of a segment. */
export function isUnder(resource: string, prefix: string): boolean {
  const stem = prefix.replace(/\/$/, '');
  return resource.startsWith(stem) && /^($|[/?&])/.test(resource.slice(stem.length));
}

/** Of the rules under whose path a proxy serves this resource, the longest match. */
export function ruleForProxyPath(rules: readonly Rule[], resource: string): Rule | undefined {
  return rules.filter(({ path }) => isUnder(resource, path)).toSorted((a, b) => b.path.length - a.path.length)[0];
}

/** Of the rules whose own URL holds this one, the longest match. That is how a proxy knows an origin's URL. */
export function ruleForOriginUrl(rules: readonly Rule[], { host, port, resource }: RtspUrl): Rule | undefined {
  return rules
    .filter(({ url }) => url?.host === host && url.port === port && isUnder(resource, url.resource))
    .toSorted((a, b) => (b.url?.resource.length ?? 0) - (a.url?.resource.length ?? 0))[0];
}
