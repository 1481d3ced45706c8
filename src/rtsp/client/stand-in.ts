import { randomBytes } from 'node:crypto';
import type { Packing } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import type { Network, Target } from '../../dataplane/network.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import { ClientConnection, type OnReply, type SavedClientConnection } from './connection.js';

export const METHODS = 'OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, GET_PARAMETER, TEARDOWN';

const NO_NETWORK: Pick<Network, 'connect'> = {
  connect() {
    throw new Error('a stand-in never connects');
  },
};

/** Answers in place of an origin that is not to be asked. It has no media, so all of that must come from the store. */
export class StandIn extends ClientConnection {
  constructor(
    parent: Scope,
    target: Target,
    private readonly id = randomBytes(8).toString('hex'),
  ) {
    super(parent, NO_NETWORK, target);
  }

  override save(packing: Packing): SavedClientConnection {
    return Object.assign(super.save(packing), { sessionId: this.id });
  }

  override connect(): undefined {
    return undefined;
  }

  protected override send(request: Request, onReply: OnReply): void {
    queueMicrotask(() => onReply(this.replyTo(request)));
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
