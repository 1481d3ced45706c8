import { createHash, createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import type { Clock } from '../../base/clock.js';
import { digestResponse } from '../../protocol/rtsp/authorization.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { parseUrl } from '../../protocol/rtsp/url.js';
import { cut, parseParameters } from '../../protocol/text.js';
import type { ServerConnection } from '../server/connection.js';
import type { Login, Rule } from '../../config/rules.js';

const REALM = 'ramreel';
const NONCE_MS = 5 * 60_000;

function same(a: string, b: string): boolean {
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(a), digest(b));
}

/** Whether a proxy's list of viewers has that user with that password. */
export function isViewer(viewers: ReadonlyMap<string, string>, { user, password }: Login): boolean {
  return same(password, viewers.get(user) ?? '') && viewers.has(user);
}

/** The user and password of an Authorization header in the Basic scheme. */
export function basicLoginOf(authorization = ''): Login | undefined {
  const [scheme, rest = ''] = cut(authorization, ' ');
  const [user, password = ''] = cut(Buffer.from(rest, 'base64').toString(), ':');
  return /^basic$/i.test(scheme) ? { user, password } : undefined;
}

/** Players sign the whole URL, only its path, or the title's URL for each of its tracks. */
function signs(uri: string, url: string): boolean {
  const resource = (text: string): string => (parseUrl(text)?.resource ?? text).replace(/\/$/, '');
  return uri === url || `${resource(url)}/`.startsWith(`${resource(uri)}/`);
}

/** Asks a proxy's viewers for their passwords. It keeps nothing for those who have not yet given one. */
export class Authenticator {
  /** Signs the nonces. */
  key: Uint8Array = randomBytes(32);
  /** Many players cannot answer a new challenge in mid-session, so a nonce lasts as long as its connection. */
  readonly accepted = new WeakMap<ServerConnection, string>();

  constructor(private readonly clock: Pick<Clock, 'nowMs'>) {}

  /** Undefined if the request may pass. */
  challenge(request: Request, connection: ServerConnection, { viewers, viewerSchemes }: Rule): Response | undefined {
    if (!viewers) return undefined;
    const [scheme, rest = ''] = cut(request.get('Authorization') ?? '', ' ');
    const basic = viewerSchemes.includes('basic') ? basicLoginOf(request.get('Authorization')) : undefined;
    if (basic && isViewer(viewers, basic)) return undefined;

    const fields = /^digest$/i.test(scheme) ? parseParameters(rest, ',') : new Map<string, string>();
    const user = Buffer.from(fields.get('username') ?? '', 'latin1').toString();
    const offered = viewerSchemes.some((each) => each === (fields.get('algorithm') ?? 'md5').toLowerCase());
    const wanted = digestResponse(fields, { user, password: viewers.get(user) ?? '' }, request.method);
    const proven = offered && same(fields.get('response')?.toLowerCase() ?? '', wanted ?? '-') && viewers.has(user);
    const aimed = proven && fields.get('realm') === REALM && signs(fields.get('uri') ?? '\n', request.url);
    if (aimed && this.isCurrent(fields.get('nonce') ?? '', connection)) return undefined;

    const nonce = this.nonce(Math.round(this.clock.nowMs()), connection);
    const digest = `Digest realm="${REALM}", nonce="${nonce}"${aimed ? ', stale=true' : ''}`;
    const challenges = { basic: `Basic realm="${REALM}"`, md5: digest, 'sha-256': `${digest}, algorithm=SHA-256` };
    return viewerSchemes.reduce(
      (reply, each) => reply.withAdded('WWW-Authenticate', challenges[each]),
      request.reply(401),
    );
  }

  private isCurrent(nonce: string, connection: ServerConnection): boolean {
    const madeMs = parseInt(nonce);
    const fresh = this.clock.nowMs() - madeMs < NONCE_MS && same(nonce, this.nonce(madeMs, connection));
    if (fresh) this.accepted.set(connection, nonce);
    return this.accepted.get(connection) === nonce;
  }

  private nonce(madeMs: number, { viewer }: ServerConnection): string {
    return `${madeMs}x${createHmac('sha256', this.key).update(`${madeMs} ${viewer.address}`).digest('hex').slice(0, 32)}`;
  }
}
