import { randomBytes } from 'node:crypto';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import { type OnReply, OriginLink } from './origin-link.js';

export const METHODS = 'OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, GET_PARAMETER, TEARDOWN';

/** Answers in place of an origin that is not to be asked. It has no media, so all of that must come from the store. */
export class StandIn extends OriginLink {
  private readonly id = randomBytes(8).toString('hex');

  override connect(): undefined {
    return undefined;
  }

  protected override send(request: Request, onReply: OnReply): void {
    setImmediate(() => onReply(this.replyTo(request)));
  }

  private replyTo(request: Request): Response {
    if (request.method === 'PLAY' || request.method === 'RECORD') return request.reply(503);
    const inSession = request.method === 'SETUP' || parseSession(request.get('Session'));
    return request.reply(200, {
      Session: inSession ? this.id : undefined,
      Public: request.method === 'OPTIONS' ? METHODS : undefined,
    });
  }
}
