import { parseCredential } from '../../protocol/rtsp/authorization.js';
import { Request, type Response } from '../../protocol/rtsp/message.js';
import { DEFAULT_TIMEOUT_SECONDS, parseSession } from '../../protocol/rtsp/session.js';
import type { OnReply, OriginLink } from './origin-link.js';

const SESSION_NOT_FOUND = 454;

/** Gives the Authorization value for a request, where the gateway has a password. */
export type Signer = (method: string, url: string) => string | undefined;

/**
 * Speaks to the origin in one session. The gateway has no password, so its requests are the viewer's own, sent again
 * with other ranges, or modelled on them.
 */
export class Dialogue {
  /** The origin's id for the session. Undefined once the origin no longer has it. */
  id: string | undefined;
  timeoutSeconds = DEFAULT_TIMEOUT_SECONDS;
  lastSpokeMs = performance.now();

  private readonly latest = new Map<string, Request>();

  constructor(
    private currentLink: OriginLink,
    private readonly sign?: Signer,
  ) {
    currentLink.hold();
  }

  get link(): OriginLink {
    return this.currentLink;
  }

  /** A session outlives its connection, and the viewer may carry it on over another. */
  moveTo(link: OriginLink): void {
    link.hold();
    this.currentLink.release();
    this.currentLink = link;
  }

  remember(request: Request): void {
    this.latest.set(request.method, request);
  }

  /** Undefined if it would be refused: a Digest covers the method, and a wrong one may spoil the viewer's nonce. */
  make(method: string): Request | undefined {
    const own = this.latest.get(method);
    const model = this.latest.get('PLAY');
    if (own || !model) return own;
    const authorization = model.get('Authorization');
    if (parseCredential(authorization)?.scheme === 'digest' && !this.sign) return undefined;
    return Request.build(method, model.url, {
      CSeq: 0,
      'User-Agent': model.get('User-Agent'),
      Authorization: authorization,
    });
  }

  /** The method that the viewer itself uses, since no one method works everywhere. */
  keepAlive(): Request | undefined {
    const asked = ['GET_PARAMETER', 'SET_PARAMETER'].map((method) => this.latest.get(method));
    return asked.find((request) => request?.body.length === 0) ?? this.make('OPTIONS');
  }

  async ask(request: Request): Promise<Response | undefined> {
    const signed = this.inSession(request).withHeaders({ Authorization: this.sign?.(request.method, request.url) });
    return this.learn(request, await this.link.ask(signed));
  }

  forward(request: Request, onReply: OnReply): void {
    this.link.forward(this.inSession(request), (response) => onReply(this.learn(request, response)));
  }

  learn(request: Request, response: Response | undefined): Response | undefined {
    const session = response?.ok && request.method === 'SETUP' ? parseSession(response.get('Session')) : undefined;
    if (session) ({ id: this.id, timeoutSeconds: this.timeoutSeconds } = session);
    if (response?.status === SESSION_NOT_FOUND || (request.method === 'TEARDOWN' && response?.ok)) this.id = undefined;
    return response;
  }

  close(): void {
    this.currentLink.release();
  }

  private inSession(request: Request): Request {
    this.lastSpokeMs = performance.now();
    if (this.id === undefined) return request.without('Session');
    return parseSession(request.get('Session'))?.id === this.id ? request : request.with('Session', this.id);
  }
}
