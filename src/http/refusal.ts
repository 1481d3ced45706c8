import { OperatorError } from '../base/error.js';
import { OriginError } from '../rtsp/opener.js';
import { NoPortsError } from '../rtsp/transport/ports.js';

const RETRY_AFTER_SECONDS = 5;

/** RTSP's statuses that have a counterpart for a viewer. Any other failure of an origin is a 502. */
const STATUSES: Readonly<Partial<Record<OriginError['outcome'], number>>> = {
  401: 401,
  402: 403,
  403: 403,
  404: 404,
  410: 404,
  453: 503,
  457: 416,
  503: 503,
  silent: 504,
};

/** An answer other than 200. Its message is the body, and must hold no secret. */
export class Refusal extends OperatorError {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: Readonly<Record<string, string | number>> = {},
  ) {
    super(message);
  }

  /** For the viewer's journal. */
  get sentence(): string {
    return `The viewer's request got ${this.status}: ${this.message}.`;
  }
}

/** Browsers keep a password for each realm, so each origin has its own. */
export function challenge(realm: string, message: string): Refusal {
  return new Refusal(401, message, { 'WWW-Authenticate': `Basic realm="${realm}", charset="UTF-8"` });
}

export function busy(message: string): Refusal {
  return new Refusal(503, message, { 'Retry-After': RETRY_AFTER_SECONDS });
}

/** Puts a failure in a viewer's terms. With no `realm`, the password that the origin has refused is not the viewer's. */
export function refusalOf(error: unknown, realm: string | undefined): unknown {
  if (error instanceof NoPortsError) return busy(error.message);
  if (error instanceof Refusal || !(error instanceof OperatorError)) return error;
  const status = (error instanceof OriginError ? STATUSES[error.outcome] : undefined) ?? 502;
  if (status === 401) return realm === undefined ? new Refusal(502, error.message) : challenge(realm, error.message);
  return status === 503 ? busy(error.message) : new Refusal(status, error.message);
}
