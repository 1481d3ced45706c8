/** The read-only web page. No route that changes anything is served here. */
import { createHash, timingSafeEqual } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import type { Endpoint } from '../base/endpoint.js';
import { formatEndpoint } from '../base/endpoint.js';
import { OperatorError } from '../base/error.js';
import type { Listeners } from '../dataplane/listeners.js';
import { isWithin, plainAddress } from '../protocol/subnet.js';
import { cut } from '../protocol/text.js';
import { History } from './history.js';
import { dispatch, HttpError, type Route } from './http.js';
import { type Daemon, readingRoutes } from './routes.js';

const MAX_CONNECTIONS = 64;
const REQUEST_MS = 10_000;
const LOOPBACK = [
  { address: '127.0.0.0', bits: 8 },
  { address: '::1', bits: 128 },
];
const HEADERS = {
  'X-Content-Type-Options': 'nosniff',
  'Cache-Control': 'no-store',
};

function file(path: string, type: string): Route {
  return async (_, response) => {
    const content = await readFile(createRequire(import.meta.url).resolve(path));
    response.writeHead(200, { 'Content-Type': `text/${type}; charset=utf-8` }).end(content);
  };
}

const FILES = {
  'GET /': file('../../page/index.html', 'html'),
  'GET /page.css': file('../../page/page.css', 'css'),
  'GET /page.js': file('../../dist/page.js', 'javascript'),
  'GET /hls.js': file('../../dist/hls.js', 'javascript'),
  'GET /uplot.js': file('uplot/dist/uPlot.iife.min.js', 'javascript'),
  'GET /uplot.css': file('uplot/dist/uPlot.min.css', 'css'),
};

/**
 * Checks the dashboard's token. A browser gives it as the password, under any name, and Prometheus as a bearer token.
 */
function hasToken({ headers }: IncomingMessage, token: string): boolean {
  const [scheme, value = ''] = cut(headers.authorization ?? '', ' ');
  const given = /^basic$/i.test(scheme) ? cut(Buffer.from(value, 'base64').toString(), ':')[1] : value;
  const digest = (text = ''): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(given), digest(token));
}

/** The page may load nothing from elsewhere, but for video from the same host's --http port. */
function policyFor({ headers }: IncomingMessage, httpPort: number | undefined): string {
  const host = /^(\[[\da-f:]+\]|[\w.-]+)(:\d+)?$/i.exec(headers.host ?? '')?.[1];
  // A policy cannot name an IPv6 address.
  const video = httpPort === undefined || !host ? '' : ` http://${host.startsWith('[') ? '*' : host}:${httpPort}`;
  return `default-src 'self'; img-src data:; connect-src 'self'${video}; media-src blob:${video}; frame-ancestors 'none'`;
}

function admit(request: IncomingMessage, response: ServerResponse, token: string | undefined, httpPort?: number): void {
  response.setHeader('Content-Security-Policy', policyFor(request, httpPort));
  for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
  if (token === undefined) {
    // With no token, only a loopback Host is served. Otherwise a web site could read the page by DNS rebinding.
    const host = request.headers.host?.replace(/:\d+$/, '');
    if (host === 'localhost' || isWithin(plainAddress(host) ?? '', LOOPBACK)) return;
    throw new HttpError('forbidden', 'without a token, this answers only to localhost and to loopback addresses');
  }
  if (hasToken(request, token)) return;
  response.setHeader('WWW-Authenticate', 'Basic realm="ramreel", charset="UTF-8"');
  throw new HttpError('unauthorized', 'give the token as the password, or as a bearer token');
}

/** Returns the function that stops it. */
export async function serveDashboard(
  place: Endpoint,
  token: string | undefined,
  daemon: Daemon,
  listeners: Listeners,
): Promise<() => void> {
  const where = formatEndpoint(place);
  if (token === undefined && !isWithin(place.address, LOOPBACK)) {
    throw new OperatorError(
      `the dashboard on ${where} would show anyone who watches what.\nGive --dashboard-token-file, or listen on 127.0.0.1.`,
    );
  }
  const { dataplane, telemetry } = daemon.parts;
  const history = new History(dataplane);
  const routes = { ...FILES, ...readingRoutes(daemon), 'GET /v1/history': () => history.points() };
  const patience = { requestTimeout: REQUEST_MS, headersTimeout: REQUEST_MS, connectionsCheckingInterval: REQUEST_MS };
  const server = createServer(
    patience,
    dispatch(routes, telemetry, (request, response) => admit(request, response, token, daemon.about.httpPort)),
  );
  server.maxConnections = MAX_CONNECTIONS;
  try {
    await listeners.open(`dashboard ${where}`, server, () => ({ host: place.address, port: place.port }));
  } catch (cause) {
    history.close();
    throw new OperatorError(`cannot serve the dashboard on ${where}: ${(cause as Error).message}.`, { cause });
  }
  server.on('error', (error) => telemetry.log.warn({ err: error }, 'cannot accept a connection'));
  return () => {
    history.close();
    server.close().closeAllConnections();
  };
}
