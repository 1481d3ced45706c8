/** Between the URLs that a proxy's viewers use ("outer") and the origin's own ("inner"). */
import type { Response } from '../../protocol/rtsp/message.js';
import { formatRtpInfo, parseRtpInfo } from '../../protocol/rtsp/rtp-info.js';
import { findByUrl, formatUrl, joinControl, parseUrl, type RtspUrl } from '../../protocol/rtsp/url.js';
import { replaceControls } from '../../protocol/sdp.js';
import type { Described } from '../description.js';
import type { Target } from '../../dataplane/network.js';
import { isUnder, type Rule } from '../../config/rules.js';

/** A dot segment, however it is spelled, could lead out of the part of the origin that is served. */
const LEADS_OUT = /(^|[/\\]|%2f|%5c)(\.|%2e){2}($|[/\\;#]|%2f|%5c)|%25/i;
const PLAIN_CONTROL = /^\w[\w=.-]{0,63}$/;

export function targetOf({ scheme, host, port }: RtspUrl, rule: Rule): Target {
  return { origin: { address: host.replace(/^\[|\]$/g, ''), port }, tls: scheme === 'rtsps' ? rule.tls : undefined };
}

/** The origin's URL for a path of the proxy. Undefined if that would reach what the rule does not name. */
export function innerUrl(resource: string, { url, path }: Rule): string | undefined {
  const rest = resource.slice(path.length);
  if (!url || LEADS_OUT.test(rest.split('?')[0] ?? '')) return undefined;
  if (url.resource.includes('?') && /[?&]/.test(rest)) return undefined;
  const stem = rest === '' || rest.startsWith('?') ? url.resource : url.resource.replace(/\/$/, '');
  return formatUrl({ ...url, resource: stem + (rest === '/' && path === '' ? '' : rest) || '/' });
}

function withoutFinalSlash(text: string): string {
  return text.replace(/\/$/, '');
}

export interface SavedTranslation {
  readonly rule: Rule;
  readonly target: Target;
  readonly outer: string;
  readonly pairs: readonly { readonly outer: string; readonly inner: string }[];
}

/** The URLs of one title, as one DESCRIBE gave them. Viewers never see the origin's, which may hold its secrets. */
export class Translation {
  /** The first is the title's own. */
  private readonly pairs: { readonly outer: string; readonly inner: string }[];

  /** `outer` is the URL that the viewer asked for. */
  constructor(
    readonly rule: Rule,
    readonly target: Target,
    private readonly outer: string,
    inner: string,
  ) {
    this.pairs = [{ outer, inner }];
  }

  static restore({ rule, target, outer, pairs }: SavedTranslation): Translation {
    const translation = new Translation(rule, target, outer, '');
    translation.pairs.splice(0, Infinity, ...pairs);
    return translation;
  }

  save(): SavedTranslation {
    const { rule, target, outer, pairs } = this;
    return { rule, target, outer, pairs };
  }

  /** The paths that it knows. */
  get resources(): string[] {
    return this.pairs.map(({ outer }) => withoutFinalSlash(parseUrl(outer)?.resource ?? ''));
  }

  innerOf(resource: string): string | undefined {
    return this.pairs[this.resources.indexOf(withoutFinalSlash(resource))]?.inner;
  }

  outerOf(url: string): string {
    const tracks = this.pairs.slice(1);
    return findByUrl(tracks, url, ({ inner }) => inner)?.outer ?? this.mounted(url) ?? this.outer;
  }

  /** Gives each track a plain name under the title's outer URL, and returns the response that says so. */
  learn(described: Described, response: Response): Response {
    const { tracks, control } = described.description;
    const base = joinControl(this.outer, '/');
    const controls = tracks.map((track) => track.control ?? '');
    const plain = controls.every((name) => PLAIN_CONTROL.test(name)) && new Set(controls).size === controls.length;
    const names = plain ? controls : controls.map((_, index) => `track${index}`);
    this.pairs.splice(
      0,
      Infinity,
      { outer: this.outer, inner: joinControl(described.base, control) },
      ...names.map((name, index) => ({ outer: base + name, inner: described.trackUrl(index) })),
    );
    const body = Buffer.from(replaceControls(response.body.toString('latin1'), names), 'latin1');
    return response.without('Content-Location').with('Content-Base', base).withBody(body);
  }

  present(response: Response): Response {
    const entries = parseRtpInfo(response.get('RTP-Info')).map((entry) => ({ ...entry, url: this.outerOf(entry.url) }));
    const location = response.get('Location');
    return response.without('Content-Base', 'Content-Location').withHeaders({
      'RTP-Info': entries.length > 0 ? formatRtpInfo(entries) : undefined,
      Location: location === undefined ? undefined : this.mounted(location),
    });
  }

  /** The outer URL of something in the part of the origin that is served. */
  private mounted(url: string): string | undefined {
    const [inner, outer, { url: root, path }] = [parseUrl(url), parseUrl(this.outer), this.rule];
    if (!inner || !outer || inner.host !== root?.host || inner.port !== root.port) return undefined;
    if (!isUnder(inner.resource, root.resource)) return undefined;
    return formatUrl({ ...outer, resource: path + inner.resource.slice(withoutFinalSlash(root.resource).length) });
  }
}
