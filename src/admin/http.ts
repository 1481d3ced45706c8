/** What all routes share. Every error is `{"error": TEXT, "code": WORD}`. */
import type { Telemetry } from '../telemetry/telemetry.js';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { json } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import type { z } from 'zod';
import { OperatorError } from '../base/error.js';

const MAX_BODY_BYTES = 16 * 1024;
const ITEMS_PER_TURN = 250;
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

/** A route's return value is sent as JSON, unless the route has written the response itself. */
export type Route = (request: IncomingMessage, response: ServerResponse) => unknown;
export type Routes = Readonly<Record<string, Route>>;

export function queryOf(request: IncomingMessage, name: string): string {
  return new URLSearchParams(request.url?.replace(/^[^?]*/, '')).get(name) ?? '';
}

export async function bodyOf<Body>(request: IncomingMessage, schema: z.ZodType<Body>, example: string): Promise<Body> {
  if (!(Number(request.headers['content-length']) <= MAX_BODY_BYTES))
    throw new HttpError('too-large', `the body needs a Content-Length of at most ${MAX_BODY_BYTES}`);
  const body = schema.safeParse(await json(request).catch(() => undefined)).data;
  if (!body) throw new HttpError('bad-request', `the body must be ${example}`);
  return body;
}

/** Sends one line of a response that has one JSON value per line. A later error is sent as the last line. */
export function sendLine(response: ServerResponse, value: unknown, type = 'application/x-ndjson'): void {
  if (!response.headersSent) response.writeHead(200, { 'Content-Type': type });
  response.write(`${JSON.stringify(value)}\n`);
}

export function drained(response: ServerResponse): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      response.off('drain', done).off('close', done);
      resolve();
    };
    response.on('drain', done).on('close', done);
  });
}

/** Sends one JSON array, a few items in each turn of the event loop, so that a long list keeps no viewer waiting. */
export async function sendList<Item>(
  response: ServerResponse,
  items: readonly Item[],
  show: (some: Item[]) => unknown[],
): Promise<void> {
  response.writeHead(200, { 'Content-Type': 'application/json' }).write('[');
  for (let at = 0; at < items.length && !response.destroyed; at += ITEMS_PER_TURN) {
    response.write((at > 0 ? ',' : '') + JSON.stringify(show(items.slice(at, at + ITEMS_PER_TURN))).slice(1, -1));
    // What a slow reader leaves would pile up here, and collecting it later would stall the daemon.
    if (response.writableNeedDrain) await drained(response);
    await setImmediate();
  }
  response.end(']\n');
}

function sendJson(response: ServerResponse, status: number, body: unknown): void {
  if (!response.headersSent) response.writeHead(status, { 'Content-Type': 'application/json' });
  response.end(`${JSON.stringify(body)}\n`);
}

function failureOf(error: unknown, telemetry: Pick<Telemetry, 'reportInternalError'>): Failure {
  if (error instanceof HttpError) return { error: error.message, code: error.code };
  if (error instanceof OperatorError) return { error: error.message, code: 'refused' };
  telemetry.reportInternalError(error);
  return { error: 'a fault in the daemon, which its log describes', code: 'internal' };
}

/** `admit` answers or throws for a request that is not to be served. */
export function dispatch(
  routes: Routes,
  telemetry: Pick<Telemetry, 'reportInternalError'>,
  admit?: Route,
): RequestListener {
  return (request, response) => {
    const answer = async (): Promise<void> => {
      admit?.(request, response);
      if (response.writableEnded) return;
      const route = routes[`${request.method ?? ''} ${request.url?.split('?')[0] ?? ''}`];
      if (!route) throw new HttpError('not-found', `no such route. There are: ${Object.keys(routes).join(', ')}`);
      const body = await route(request, response);
      if (!response.headersSent) sendJson(response, 200, body);
    };
    answer().catch((error: unknown) => {
      const failure = failureOf(error, telemetry);
      sendJson(response, STATUSES[failure.code], failure);
    });
  };
}
