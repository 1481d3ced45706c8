import { randomBytes } from 'node:crypto';
import type { Fields } from '../../base/handover.js';
import { answerChallenges, type Challenge, parseChallenges } from '../../protocol/rtsp/authorization.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import type { Login } from '../../config/rules.js';

export interface SavedAccount {
  readonly login: Login;
  readonly forViewers: boolean;
  readonly fields: Fields;
}

/** A password that the operator has given for an origin, and the challenge that it answers on one connection. */
export class Account {
  private challenges: Challenge[] = [];
  private nonceCount = 0;

  /** Unless it is `forViewers`, it signs only what the gateway itself must say, and so lets no viewer in. */
  constructor(
    private readonly login: Login,
    readonly forViewers: boolean,
  ) {}

  static restore({ login, forViewers, fields }: SavedAccount): Account {
    return Object.assign(new Account(login, forViewers), fields);
  }

  save(): SavedAccount {
    const { login, forViewers, challenges, nonceCount } = this;
    return { login, forViewers, fields: { challenges, nonceCount } };
  }

  sign(request: Request): Request {
    const { method, url } = request;
    const answer = {
      ...this.login,
      method,
      url,
      cnonce: randomBytes(8).toString('hex'),
      nonceCount: ++this.nonceCount,
    };
    return request.without('Authorization').withHeaders({ Authorization: answerChallenges(this.challenges, answer) });
  }

  /** Whether the response is a challenge, so that the request is worth sending again. */
  learn(response: Response | undefined): boolean {
    if (response?.status !== 401) return false;
    this.challenges = parseChallenges(response.getAll('WWW-Authenticate'));
    this.nonceCount = 0;
    return this.challenges.length > 0;
  }
}
