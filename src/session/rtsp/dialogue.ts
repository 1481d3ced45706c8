import { parseCredential } from '../../protocol/rtsp/authorization.js';
import { Request, type Response } from '../../protocol/rtsp/message.js';
import { DEFAULT_TIMEOUT_SECONDS, parseSession } from '../../protocol/rtsp/session.js';
import { KEEP_ALIVES, type OnReply, type OriginLink, type Tenant } from './origin-link.js';

const SESSION_NOT_FOUND = 454;

/**
 * Speaks to the origin in one session. The gateway may have no password, so its requests are the viewer's own, sent
 * again with other ranges, or modelled on them.
 */
export class Dialogue implements Tenant {
  /** The origin's id for the session. Undefined until SETUP, and once the origin no longer has it. */
  id: string | undefined;
  timeoutSeconds = DEFAULT_TIMEOUT_SECONDS;
  lastSpokeMs = performance.now();
  /** The session's media is on its connection, so it ends with that. */
  interleaved = false;
  /** The origin has lost the session at some time, so the viewer's id for it is out of date. */
  lapsed = false;
  /** Takes a request from the origin about this session, if it returns true. */
  onOriginRequest: ((request: Request) => boolean) | undefined;

  private readonly latest = new Map<string, Request>();
  private readonly refusedKeepAlives = new Set<string>();

  constructor(private currentLink: OriginLink) {
    currentLink.hold();
    currentLink.tenants.add(this);
  }

  get link(): OriginLink {
    return this.currentLink;
  }

  /** A session over UDP outlives its connection, and the viewer may carry it on over another. */
  moveTo(link: OriginLink): void {
    if (this.interleaved || link === this.currentLink) return;
    link.hold();
    link.tenants.add(this);
    this.close();
    this.currentLink = link;
  }

  remember(request: Request): void {
    this.latest.delete(request.method);
    this.latest.set(request.method, request);
  }

  /** Undefined if it would be refused: a Digest covers the method, and a wrong one may spoil the viewer's nonce. */
  make(method: string): Request | undefined {
    const own = this.latest.get(method);
    const model = this.latest.get('PLAY') ?? this.latest.get('SETUP');
    if (own || !model || method === 'PLAY') return own;
    const authorization = model.get('Authorization');
    if (parseCredential(authorization)?.scheme === 'digest' && !this.link.account) return undefined;
    return Request.build(method, model.url, {
      CSeq: 0,
      'User-Agent': model.get('User-Agent'),
      Require: model.get('Require'),
      Authorization: authorization,
    });
  }

  /** No one method works everywhere. So it is the viewer's own first, and the next if that is refused. */
  keepAlive(): Request | undefined {
    const own = [...this.latest.keys()].filter((method) => KEEP_ALIVES.includes(method)).toReversed();
    const usable = [...own, ...KEEP_ALIVES].flatMap((method) => this.make(method) ?? []);
    const plain = usable.filter(({ body }) => body.length === 0);
    return plain.find(({ method }) => !this.refusedKeepAlives.has(method)) ?? plain[0];
  }

  async ask(request: Request): Promise<Response | undefined> {
    return this.learn(request, await this.link.ask(this.inSession(request)));
  }

  forward(request: Request, onReply: OnReply): void {
    this.link.forward(this.inSession(request), (response) => onReply(this.learn(request, response)));
  }

  onRequest(request: Request): boolean {
    const id = parseSession(request.get('Session'))?.id;
    const ours = id === undefined ? this.link.tenants.size === 1 : id === this.id;
    return ours && this.onOriginRequest?.(request) === true;
  }

  onLinkClosed(): void {
    if (this.interleaved) this.lapse();
  }

  close(): void {
    this.currentLink.tenants.delete(this);
    this.currentLink.release();
  }

  private learn(request: Request, response: Response | undefined): Response | undefined {
    const session = response?.ok && request.method === 'SETUP' ? parseSession(response.get('Session')) : undefined;
    if (session) ({ id: this.id, timeoutSeconds: this.timeoutSeconds } = session);
    if (response?.status === SESSION_NOT_FOUND || (request.method === 'TEARDOWN' && response?.ok)) this.lapse();
    else if (response?.ok === false && KEEP_ALIVES.includes(request.method)) this.refusedKeepAlives.add(request.method);
    return response;
  }

  private lapse(): void {
    this.lapsed ||= this.id !== undefined;
    this.id = undefined;
  }

  /** Origins give ids before SETUP, or change them between two. The viewer's choice stands while it can. */
  private inSession(request: Request): Request {
    this.lastSpokeMs = performance.now();
    if (!this.lapsed && request.has('Session')) return request;
    return this.id === undefined ? request.without('Session') : request.with('Session', this.id);
  }
}
