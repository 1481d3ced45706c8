import { once } from 'node:events';
import { lstat, mkdir, unlink } from 'node:fs/promises';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { json } from 'node:stream/consumers';
import { z } from 'zod';
import { GatewayError } from '../gateway/error.js';
import type { RtspService } from '../session/rtsp/service.js';
import { warm, WarmError } from '../session/rtsp/warm.js';
import { METRICS_CONTENT_TYPE, metricsOf } from './metrics.js';
import { type Affected, purge, setPin, TitleError } from './titles.js';
import { type About, sessionsOf, statusOf, titlesOf } from './views.js';

const MAX_BODY_BYTES = 16 * 1024;
/** The kernel's limit. Node would cut a longer path short without a word. */
const MAX_SOCKET_PATH_BYTES = 107;
const WarmRequest = z.strictObject({ url: z.string(), seconds: z.number().positive().optional() });
const TitleRequest = z.strictObject({ url: z.string() });

export interface Reloaded {
  /** Settings that have changed, and take effect only at a start. */
  readonly needRestart: readonly string[];
}

/** What the routes act on. */
export interface Daemon {
  readonly rtsp: RtspService;
  readonly about: About;
  /** Throws a GatewayError, and changes nothing, if the settings cannot be read. */
  reload(): Promise<Reloaded>;
}

type Route = (request: IncomingMessage, response: ServerResponse) => Promise<void> | void;

function sendJson(response: ServerResponse, status: number, body: unknown): void {
  response.writeHead(status, { 'Content-Type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
}

/** Undefined if the request has been answered with an error. */
async function bodyOf<Body>(
  request: IncomingMessage,
  response: ServerResponse,
  schema: z.ZodType<Body>,
  example: string,
): Promise<Body | undefined> {
  const bounded = Number(request.headers['content-length']) <= MAX_BODY_BYTES;
  const body = bounded ? schema.safeParse(await json(request).catch(() => undefined)).data : undefined;
  if (!bounded) sendJson(response, 413, { error: `the body needs a Content-Length of at most ${MAX_BODY_BYTES}` });
  else if (!body) sendJson(response, 400, { error: `the body must be ${example}` });
  return body;
}

function titleRoute(act: (name: string) => Promise<Affected>): Route {
  return async (request, response) => {
    const body = await bodyOf(request, response, TitleRequest, '{"url": "rtsp://..."}');
    try {
      if (body) sendJson(response, 200, await act(body.url));
    } catch (error) {
      if (!(error instanceof TitleError)) throw error;
      sendJson(response, 422, { error: error.message });
    }
  };
}

/** Answers with a line of JSON for each step. A failure after the first is a last line with `error`. */
async function serveWarm(service: RtspService, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const body = await bodyOf(request, response, WarmRequest, '{"url": "rtsp://...", "seconds": N}');
  if (!body) return;
  try {
    for await (const progress of warm(service, body.url, body.seconds ?? Infinity)) {
      if (response.destroyed) return;
      if (!response.headersSent) response.writeHead(200, { 'Content-Type': 'application/x-ndjson' });
      response.write(`${JSON.stringify(progress)}\n`);
    }
    response.end();
  } catch (error) {
    if (!(error instanceof WarmError)) throw error;
    if (response.headersSent) response.end(`${JSON.stringify({ error: error.message })}\n`);
    else sendJson(response, 422, { error: error.message });
  }
}

async function serveReload(daemon: Daemon, response: ServerResponse): Promise<void> {
  try {
    sendJson(response, 200, await daemon.reload());
  } catch (error) {
    if (!(error instanceof GatewayError)) throw error;
    sendJson(response, 422, { error: error.message });
  }
}

function routesOf(daemon: Daemon): Map<string, Route> {
  const { rtsp, about } = daemon;
  const { gateway } = rtsp;
  return new Map<string, Route>([
    ['GET /v1/status', (_, response) => sendJson(response, 200, statusOf(gateway, about))],
    ['GET /v1/titles', (_, response) => sendJson(response, 200, titlesOf(gateway))],
    ['GET /v1/sessions', (_, response) => sendJson(response, 200, sessionsOf(gateway))],
    ['POST /v1/warm', (request, response) => serveWarm(rtsp, request, response)],
    ['POST /v1/pin', titleRoute((name) => setPin(rtsp, name, true))],
    ['POST /v1/unpin', titleRoute((name) => setPin(rtsp, name, false))],
    ['POST /v1/purge', titleRoute((name) => purge(rtsp, name))],
    ['POST /v1/reload', (_, response) => serveReload(daemon, response)],
    [
      'GET /metrics',
      async (_, response) => {
        const text = await metricsOf(statusOf(gateway, about));
        response.writeHead(200, { 'Content-Type': METRICS_CONTENT_TYPE }).end(text);
      },
    ],
  ]);
}

/** Removes a socket that a killed daemon left, and nothing else. */
async function claim(path: string): Promise<void> {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES)
    throw new Error(`the path is over ${MAX_SOCKET_PATH_BYTES} bytes long`);
  await mkdir(dirname(path), { recursive: true });
  const found = await lstat(path).catch(() => undefined);
  if (!found) return;
  if (!found.isSocket()) throw new Error('a file that is not a socket is there');
  const probe = connect(path);
  const answered = await once(probe, 'connect').then(
    () => true,
    () => false,
  );
  probe.destroy();
  if (answered) throw new Error('another daemon is listening on it');
  await unlink(path);
}

/** Serves HTTP on a Unix socket that only its owner can use. */
export async function serveAdmin(path: string, daemon: Daemon): Promise<Server> {
  const routes = routesOf(daemon);
  const server = createServer((request, response) => {
    const route = routes.get(`${request.method ?? ''} ${request.url?.split('?')[0] ?? ''}`);
    const answer = async (): Promise<void> => {
      if (route) await route(request, response);
      else sendJson(response, 404, { error: `no such route. There are: ${[...routes.keys()].join(', ')}` });
    };
    answer().catch((error: unknown) => {
      daemon.rtsp.gateway.report(error);
      response.destroy();
    });
  });
  try {
    await claim(path);
    // A chmod afterwards would leave a moment in which others could connect.
    const mask = process.umask(0o177);
    server.listen(path);
    process.umask(mask);
    await once(server, 'listening');
  } catch (cause) {
    const detail = cause instanceof Error ? cause.message : String(cause);
    throw new GatewayError(`cannot open the admin socket ${path}: ${detail}\nChoose another path with --admin.`, {
      cause,
    });
  }
  return server;
}
