import { parseCredential } from '../../protocol/rtsp/authorization.js';
import { messageIn } from '../../protocol/rtsp/framer.js';
import { Request } from '../../protocol/rtsp/message.js';
import { KEEP_ALIVES } from './connection.js';

export interface SavedModels {
  readonly latest: readonly Buffer[];
  readonly refusedKeepAlives: readonly string[];
}

/**
 * The cache may have no password, so its requests to an origin are the viewer's own, sent again with other ranges, or
 * are modelled on them.
 */
export class RequestModels {
  private readonly latest = new Map<string, Request>();
  private readonly refusedKeepAlives = new Set<string>();

  private get authorization(): string | undefined {
    return (this.latest.get('PLAY') ?? this.latest.get('SETUP'))?.get('Authorization');
  }

  /** A Digest covers the method and a nonce, so it cannot be put on another request, and it may not last. */
  get usesDigest(): boolean {
    return /^\s*digest\s/i.test(this.authorization ?? '');
  }

  /** With a nonce count, the origin can tell a Digest that is sent again (RFC 7616, section 3.4). */
  get countsNonces(): boolean {
    return this.usesDigest && /[\s,]nc\s*=/i.test(this.authorization ?? '');
  }

  save(): SavedModels {
    return {
      latest: [...this.latest.values()].map((request) => request.toBuffer()),
      refusedKeepAlives: [...this.refusedKeepAlives],
    };
  }

  restore({ latest, refusedKeepAlives }: SavedModels): void {
    for (const bytes of latest) this.remember(messageIn(bytes, 'request'));
    for (const method of refusedKeepAlives) this.noteRefusedKeepAlive(method);
  }

  isSameUserAs(request: Request): boolean {
    return parseCredential(request.get('Authorization'))?.identity === parseCredential(this.authorization)?.identity;
  }

  remember(request: Request): void {
    this.latest.delete(request.method);
    this.latest.set(request.method, request);
  }

  noteRefusedKeepAlive(method: string): void {
    this.refusedKeepAlives.add(method);
  }

  /** Undefined if it would be refused for want of a signature. A wrong one may even spoil the viewer's nonce. */
  make(method: string, canSign: boolean): Request | undefined {
    const own = this.latest.get(method);
    const model = this.latest.get('PLAY') ?? this.latest.get('SETUP');
    if (own || !model || method === 'PLAY') return own;
    if (this.usesDigest && !canSign) return undefined;
    return Request.build(method, model.url, {
      CSeq: 0,
      'User-Agent': model.get('User-Agent'),
      Require: model.get('Require'),
      Authorization: this.authorization,
    });
  }

  /** No one method works everywhere. So the viewer's own is tried first, and the next if that is refused. */
  keepAlive(canSign: boolean): Request | undefined {
    const own = [...this.latest.keys()].filter((method) => KEEP_ALIVES.includes(method)).toReversed();
    const usable = [...own, ...KEEP_ALIVES].flatMap((method) => this.make(method, canSign) ?? []);
    const plain = usable.filter(({ body }) => body.length === 0);
    return plain.find(({ method }) => !this.refusedKeepAlives.has(method)) ?? plain[0];
  }
}
