/** The rules for origins, from the configuration file and from `--origin`. */
import { readFileSync } from 'node:fs';
import { OperatorError } from '../base/error.js';
import { isLineSafe } from '../protocol/rtsp/message.js';
import { formatUrl, loginOf, parseUrl, redactUrl } from '../protocol/rtsp/url.js';
import { parseSubnet, type Subnet } from '../protocol/subnet.js';
import { CHECKS, CONTENTS, NO_RULE, PRESETS, type Rule, SCHEMES, TRANSPORTS } from './rules.js';
import { MAX_AGE_SECONDS } from './declarations.js';
import type { Mode } from './options.js';
import { numberBetween, oneOf, parseSwitch } from './values.js';
import { causeOf } from '../base/text-file.js';
import type { Value } from './document.js';

const COMMON_KEYS = [
  'url',
  'hosts',
  'mediaHosts',
  'preset',
  'tokens',
  'window',
  'bypass',
  'ignoreNoCache',
  'maxAge',
  'check',
  'content',
  'transport',
  'zteProbe',
  'user',
  'password',
] as const;
const PROXY_KEYS = ['path', 'tlsCa', 'tlsVerify', 'viewers', 'viewerAuth'] as const;

type Fields = Partial<Record<(typeof COMMON_KEYS | typeof PROXY_KEYS)[number], Value>>;

function parseOrigin(text: string): Pick<Rule, 'url' | 'login'> {
  const url = isLineSafe(text) ? parseUrl(text) : undefined;
  if (!url || url.scheme === 'rtspu' || url.port === 0) throw new Error('Give a URL such as rtsp://192.0.2.10/.');
  return { url, login: loginOf(text) };
}

function parsePath(text: string): string {
  if (!/^\/[\w.~/-]*$/.test(text)) throw new Error('Give a path such as /lobby, of letters, digits and ".~_-/".');
  return text.replace(/\/+$/, '');
}

function parseHosts(text: string): Subnet {
  const subnet = parseSubnet(text);
  if (!subnet) throw new Error('Give an address or a range, such as 192.0.2.0/24.');
  return subnet;
}

function parseParameter(text: string): string {
  if (!/^[^\s&?=,]+$/.test(text)) throw new Error("Give a parameter's name. Write several as a list: [one, two].");
  return text.toLowerCase();
}

function readCertificates(value: Value): Buffer {
  const path = value.path();
  try {
    return readFileSync(path);
  } catch (error) {
    throw value.error(`Cannot read ${path}: ${causeOf(error)}.`);
  }
}

function parsePassword(text: string): string {
  if (text === '') throw new Error('Give a password.');
  return text;
}

function secretsOf({ user, password, viewers }: Fields): Pick<Rule, 'login' | 'viewers'> {
  if (password && !user) throw password.error('Give a user too.');
  const passwords = viewers?.entries().map(([name, value]) => [name, value.as(parsePassword)] as const);
  return {
    ...(user && { login: { user: user.as(String), password: password?.as(String) ?? '' } }),
    viewers: passwords && new Map(passwords),
  };
}

export function readRule(item: Value, mode: Mode): Rule {
  const fields: Fields = item.fields([...COMMON_KEYS, ...PROXY_KEYS]);
  const misplaced = mode === 'gateway' ? PROXY_KEYS.map((key) => fields[key]).find(Boolean) : undefined;
  if (misplaced) throw misplaced.error('This is for `ramreel proxy` only.');
  if (mode === 'proxy' && !fields.url) throw item.error('Give the url of this origin.');

  const name = fields.preset?.as(oneOf(Object.keys(PRESETS) as (keyof typeof PRESETS)[]));
  const preset: Rule = { ...NO_RULE, ...(name && PRESETS[name]) };
  const each = <Item>(value: Value | undefined, parse: (text: string) => Item): Item[] | undefined =>
    value?.list().map((one) => one.as(parse));
  const viewerSchemes = each(fields.viewerAuth, oneOf(SCHEMES)) ?? preset.viewerSchemes;
  if (viewerSchemes.length === 0) throw (fields.viewerAuth ?? item).error('Give at least one scheme.');
  return {
    ...preset,
    ...fields.url?.as(parseOrigin),
    ...secretsOf(fields),
    path: fields.path?.as(parsePath) ?? '',
    hosts: each(fields.hosts, parseHosts) ?? [],
    mediaHosts: each(fields.mediaHosts, parseHosts) ?? [],
    tokens: [...preset.tokens, ...(each(fields.tokens, parseParameter) ?? [])],
    window: each(fields.window, parseParameter) ?? preset.window,
    bypass: fields.bypass?.as(parseSwitch) ?? preset.bypass,
    ignoreNoCache: fields.ignoreNoCache?.as(parseSwitch) ?? preset.ignoreNoCache,
    maxAgeSeconds: fields.maxAge?.as(numberBetween(0, MAX_AGE_SECONDS)),
    check: fields.check?.as(oneOf(CHECKS)) ?? preset.check,
    content: fields.content?.as(oneOf(CONTENTS)),
    transport: fields.transport?.as(oneOf(TRANSPORTS)) ?? preset.transport,
    zteProbe: fields.zteProbe?.as(parseSwitch) ?? preset.zteProbe,
    tls: { ca: fields.tlsCa && readCertificates(fields.tlsCa), verify: fields.tlsVerify?.as(parseSwitch) ?? true },
    viewerSchemes,
  };
}

export function readRules(list: Value | undefined, mode: Mode): Rule[] {
  const paths = new Set<string>();
  return (list?.list() ?? []).map((item) => {
    const rule = readRule(item, mode);
    if (mode === 'proxy' && paths.has(rule.path)) throw item.error('An earlier origin has the same path.');
    paths.add(rule.path);
    return rule;
  });
}

/** A flag takes the place of the file's origin at its path, and keeps what the file says of the same URL. */
export function withFlaggedOrigins(rules: readonly Rule[], flagged: readonly string[]): Rule[] {
  const own = flagged.map((text): Rule => {
    const [, path, rest = text] = /^(\/[^=]*)=(.*)$/s.exec(text) ?? [];
    try {
      const { url, login } = parseOrigin(rest);
      const same = rules.find((rule) => rule.url && url && formatUrl(rule.url) === formatUrl(url)) ?? NO_RULE;
      return { ...same, url, login: login ?? same.login, path: path === undefined ? same.path : parsePath(path) };
    } catch (error) {
      throw new OperatorError(`--origin ${redactUrl(rest)}: ${(error as Error).message}`);
    }
  });
  if (new Set(own.map(({ path }) => path)).size < own.length) {
    throw new OperatorError('two origins have the same path.\nGive each its own: --origin /lobby=rtsp://192.0.2.10/');
  }
  return [...own, ...rules.filter(({ path }) => !own.some((rule) => rule.path === path))];
}
