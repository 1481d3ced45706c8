/** URLs are handled as text. Servers expect their own spelling back, which the `URL` class would not keep. */
import { unescape } from 'node:querystring';
import { cut, parseUnsigned, printable } from '../text.js';
import { MAX_URL_BYTES } from './head.js';

export const MAX_SHOWN_URL_LENGTH = 512;
const HIDDEN = '***';

const DEFAULT_PORTS = new Map([
  ['rtsp', 554],
  ['rtspu', 554],
  ['rtsps', 322],
]);
const SCHEME = /^[a-z][a-z\d+.-]{0,15}:\/\//i;
const HOST_AND_PORT = /^(\[[\w:.%-]{2,64}\]|[\w.~%-]{1,255})(?::(\d{0,5}))?$/;

export interface RtspUrl {
  /** In lower case, as is the host. */
  readonly scheme: string;
  /** An IPv6 address keeps its brackets. */
  readonly host: string;
  readonly port: number;
  /** The path and the query, as written. */
  readonly resource: string;
}

/** Any text divides so. Without a scheme it is all resource. */
function divide(url: string): { prefix: string; authority: string; resource: string } {
  const prefix = SCHEME.exec(url)?.[0] ?? '';
  const rest = url.slice(prefix.length);
  const end = prefix === '' ? 0 : rest.search(/[/?]|$/);
  return { prefix, authority: rest.slice(0, end), resource: rest.slice(end) };
}

/** Undefined for anything but an absolute RTSP URL, such as `*`. */
export function parseUrl(url: string): RtspUrl | undefined {
  if (url.length > MAX_URL_BYTES) return undefined;
  const { prefix, authority, resource } = divide(url);
  const scheme = prefix.slice(0, -'://'.length).toLowerCase();
  const defaultPort = DEFAULT_PORTS.get(scheme);
  const [, host, portText = ''] = HOST_AND_PORT.exec(authority.slice(authority.lastIndexOf('@') + 1)) ?? [];
  const port = portText === '' ? defaultPort : parseUnsigned(portText, 0xffff);
  if (defaultPort === undefined || host === undefined || port === undefined) return undefined;
  return { scheme, host: host.toLowerCase(), port, resource };
}

/** The user and password in front of the host. */
export function loginOf(url: string): { user: string; password: string } | undefined {
  const { authority } = divide(url);
  if (!authority.includes('@')) return undefined;
  const [user, password = ''] = cut(authority.slice(0, authority.lastIndexOf('@')), ':');
  return { user: unescape(user), password: unescape(password) };
}

export function formatUrl({ scheme, host, port, resource }: RtspUrl): string {
  return `${scheme}://${host}${port === DEFAULT_PORTS.get(scheme) ? '' : `:${port}`}${resource}`;
}

/** Catch-up servers append a second `?`, and what follows it is not part of the value before it. */
function parametersOf(query: string | undefined): { text: string; name: string; value: string | undefined }[] {
  return (query === undefined ? [] : `?${query}`.split(/(?=[?&])/)).map((text) => {
    const [name, value] = cut(text.slice(1), '=');
    return { text, name: name.toLowerCase(), value };
  });
}

/** `name` is in lower case, and matches any. */
export function parameterOf(url: string, name: string): string | undefined {
  return parametersOf(cut(url, '?')[1]).find((parameter) => parameter.name === name)?.value;
}

function withoutFinalSlash(text: string): string {
  return text.endsWith('/') ? text.slice(0, -1) : text;
}

/**
 * The URL in one spelling: no userinfo, default port or final slash on the path, and none of the `tokens` parameters.
 * Nothing is decoded or reordered, since two titles under one key would show someone the wrong video. The host is only
 * what the viewer wrote, so a transparent gateway must also key on the address that it connected to.
 */
export function titleKey(url: string, tokens: readonly string[] = []): string | undefined {
  const parsed = parseUrl(url);
  if (!parsed) return undefined;
  const [path, query] = cut(parsed.resource, '?');
  const isToken = ({ name }: { name: string }): boolean => tokens.some((token) => token.toLowerCase() === name);
  const kept = parametersOf(query).flatMap((parameter) => (isToken(parameter) ? [] : parameter.text));
  return formatUrl({ ...parsed, resource: (withoutFinalSlash(path) || '/') + kept.join('').replace(/^&/, '?') });
}

/** The URL that a description's controls are relative to. What Content-Base leaves out comes from the request. */
export function baseUrl(requestUrl: string, contentBase?: string, sessionControl?: string): string {
  if (sessionControl !== undefined && SCHEME.test(sessionControl)) return sessionControl;
  if (contentBase === undefined || contentBase === '') return requestUrl;
  // Some servers put a scheme in front of a URL that already has one. Players drop the repeat.
  if (SCHEME.test(contentBase)) return contentBase.replace(/^rtsps?:\/\/(?=rtsps?:\/\/)/i, '');
  const { prefix, authority } = divide(requestUrl);
  return contentBase.startsWith('/') ? prefix + authority + contentBase : prefix + contentBase;
}

/** The URL of a track. The control goes after the base's query, if it has one, as servers expect. */
export function joinControl(base: string, control: string | undefined): string {
  if (control === undefined || control === '' || control === '*') return base;
  if (SCHEME.test(control)) return control;
  if (control.startsWith('?')) return base + control;
  return `${withoutFinalSlash(base)}/${control.replace(/^\//, '')}`;
}

/**
 * The one item whose URL names the same thing as `url`. Hosts are not compared, because servers behind NAT give their
 * own, and either URL may be only the end of the other. Undefined if none fits, or several fit equally well.
 */
export function findByUrl<T>(items: readonly T[], url: string, urlOf: (item: T) => string): T | undefined {
  const tail = (text: string): string => `/${withoutFinalSlash(divide(text).resource).replace(/^\//, '')}`;
  const lastSegment = (text: string): string => text.slice(text.lastIndexOf('/'));
  const wanted = tail(url);
  const tests = [
    (other: string) => other === wanted,
    (other: string) => other.endsWith(wanted) || wanted.endsWith(other),
    (other: string) => lastSegment(other) === lastSegment(wanted),
  ];
  const found = tests.map((fits) => items.filter((item) => fits(tail(urlOf(item))))).find((all) => all.length > 0);
  return found?.length === 1 ? found[0] : undefined;
}

/** Parameters that say which video is meant. Any other may be a token. */
const PUBLIC_PARAMETER =
  /^(playseek|tvdr|(start|end)_?time|ch|channel|subtype|stream(id)?|track(id)?|profile|ramreel-from)$/i;
const PUBLIC_VALUE = /^[\w:.+-]{0,48}$/;

function redactParameter(field: string, inQuery: boolean): string {
  const [name, value] = cut(field, '=');
  if (value === undefined) return inQuery && field !== '' ? HIDDEN : field;
  // Base64 ends in `=`, which makes a bare token look like a name.
  if (inQuery && /^=*$/.test(value)) return HIDDEN;
  return PUBLIC_PARAMETER.test(name) && PUBLIC_VALUE.test(value) ? field : `${name}=${HIDDEN}`;
}

/** A URL fit for a log or a terminal. Some cameras take `password=` in the path, so values there are hidden too. */
export function redactUrl(url: string): string {
  const { prefix, authority } = divide(url);
  // A host with an empty port is rather a second scheme, or a user whose password begins with `/`.
  const plain = HOST_AND_PORT.test(authority) && !authority.endsWith(':');
  const rest = plain ? url.slice(prefix.length) : url.slice(prefix.length).replaceAll('%40', '@');
  // A password may hold an unescaped `/`, `?` or `@`, so all up to the last `@` goes unless a plain host came first.
  const userinfoEnd = plain ? -1 : rest.lastIndexOf('@');
  // That `@` may instead lie inside a token, and then what follows it is secret as well.
  if (userinfoEnd >= 0 && /[?=]/.test(rest.slice(authority.length, userinfoEnd))) return prefix + HIDDEN;
  const [path, query] = cut(rest.slice(userinfoEnd + 1), '?');
  const shown = [
    prefix,
    userinfoEnd < 0 ? '' : `${HIDDEN}@`,
    path.replace(/[^/&;]+/g, (field) => redactParameter(field, false)),
    query === undefined ? '' : `?${query.replace(/[^?&]+/g, (field) => redactParameter(field, true))}`,
  ];
  const text = printable(shown.join(''));
  return text.length > MAX_SHOWN_URL_LENGTH ? `${text.slice(0, MAX_SHOWN_URL_LENGTH)}...` : text;
}
