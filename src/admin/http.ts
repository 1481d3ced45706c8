/** What all routes share. Every error is `{"error": TEXT, "code": WORD}`. */
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { json } from 'node:stream/consumers';
import type { z } from 'zod';
import { GatewayError } from '../gateway/error.js';
import type { Gateway } from '../session/gateway.js';

const MAX_BODY_BYTES = 16 * 1024;
const STATUSES = {
  'bad-request': 400,
  unauthorized: 401,
  forbidden: 403,
  'not-found': 404,
  'too-large': 413,
  refused: 422,
  internal: 500,
  busy: 503,
};

export interface Failure {
  readonly error: string;
  readonly code: keyof typeof STATUSES;
}

export class HttpError extends Error {
  constructor(
    readonly code: Failure['code'],
    message: string,
  ) {
    super(message);
  }
}

/** What it returns is sent as JSON, unless it has answered for itself. */
export type Route = (request: IncomingMessage, response: ServerResponse) => unknown;
export type Routes = Readonly<Record<string, Route>>;

export async function bodyOf<Body>(request: IncomingMessage, schema: z.ZodType<Body>, example: string): Promise<Body> {
  if (!(Number(request.headers['content-length']) <= MAX_BODY_BYTES))
    throw new HttpError('too-large', `the body needs a Content-Length of at most ${MAX_BODY_BYTES}`);
  const body = schema.safeParse(await json(request).catch(() => undefined)).data;
  if (!body) throw new HttpError('bad-request', `the body must be ${example}`);
  return body;
}

/** One line of an answer that comes in lines. A failure after the first is a last line. */
export function sendLine(response: ServerResponse, value: unknown): void {
  if (!response.headersSent) response.writeHead(200, { 'Content-Type': 'application/x-ndjson' });
  response.write(`${JSON.stringify(value)}\n`);
}

function sendJson(response: ServerResponse, status: number, body: unknown): void {
  if (!response.headersSent) response.writeHead(status, { 'Content-Type': 'application/json' });
  response.end(`${JSON.stringify(body)}\n`);
}

function failureOf(error: unknown, gateway: Gateway): Failure {
  if (error instanceof HttpError) return { error: error.message, code: error.code };
  if (error instanceof GatewayError) return { error: error.message, code: 'refused' };
  gateway.report(error);
  return { error: 'a fault in the daemon, which its log describes', code: 'internal' };
}

/** `admit` throws for a request that is not to be served. */
export function dispatch(routes: Routes, gateway: Gateway, admit?: Route): RequestListener {
  return (request, response) => {
    const answer = async (): Promise<void> => {
      admit?.(request, response);
      const route = routes[`${request.method ?? ''} ${request.url?.split('?')[0] ?? ''}`];
      if (!route) throw new HttpError('not-found', `no such route. There are: ${Object.keys(routes).join(', ')}`);
      const body = await route(request, response);
      if (!response.headersSent) sendJson(response, 200, body);
    };
    answer().catch((error: unknown) => {
      const failure = failureOf(error, gateway);
      sendJson(response, STATUSES[failure.code], failure);
    });
  };
}
