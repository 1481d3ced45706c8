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
import { endedEntryOf, isFrom } from './ended.js';
import { History } from './history.js';
import { dispatch, HttpError, queryOf, type Route, type Routes } from './http.js';
import { type Daemon, readingRoutes } from './routes.js';
import { searchTitles } from './title-search.js';

const MAX_CONNECTIONS = 64;
const MAX_RECENT_SESSIONS = 50;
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
  // The page tells of a changed token itself. With a challenge, the browser would ask for it again every second.
  if (!request.headers['x-requested-with'])
    response.setHeader('WWW-Authenticate', 'Basic realm="ramreel", charset="UTF-8"');
  const problem = request.headers.authorization
    ? 'That is not the token in --dashboard-token-file.'
    : 'This page needs a token.';
  const text = `${problem} Give it as the password, under any user name, or as a bearer token`;
  if (!request.headers.accept?.includes('text/html')) throw new HttpError('unauthorized', text);
  response.writeHead(401, { 'Content-Type': 'text/plain; charset=utf-8' }).end(`${text}.\n`);
}

function pageRoutes(parts: Daemon['parts']): Routes {
  return {
    'GET /v1/title-page': (request) =>
      searchTitles(parts, queryOf(request, 'search').trim(), Number(queryOf(request, 'offset'))),
    'GET /v1/recent-sessions': (request) => {
      const wanted = queryOf(request, 'viewer').trim();
      const ended = parts.sessions.ended.filter(({ view }) => isFrom(view.viewer, wanted, true));
      return ended.slice(-MAX_RECENT_SESSIONS).reverse().map(endedEntryOf);
    },
  };
}

/** Returns the function that stops it. A reload may change the token. */
export async function serveDashboard(
  place: Endpoint,
  tokenOf: () => string | undefined,
  daemon: Daemon,
  listeners: Listeners,
): Promise<() => void> {
  const where = formatEndpoint(place);
  if (tokenOf() === undefined && !isWithin(place.address, LOOPBACK)) {
    throw new OperatorError(
      `the dashboard on ${where} would show anyone who watches what.\nGive --dashboard-token-file, or listen on 127.0.0.1.`,
    );
  }
  const { dataplane, telemetry } = daemon.parts;
  const history = new History(dataplane);
  const routes = {
    ...FILES,
    ...readingRoutes(daemon),
    ...pageRoutes(daemon.parts),
    'GET /v1/history': () => history.points(),
  };
  const patience = { requestTimeout: REQUEST_MS, headersTimeout: REQUEST_MS, connectionsCheckingInterval: REQUEST_MS };
  const server = createServer(
    patience,
    dispatch(routes, telemetry, (request, response) => admit(request, response, tokenOf(), daemon.about.httpPort)),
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
