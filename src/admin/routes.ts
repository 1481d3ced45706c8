import type { IncomingMessage, ServerResponse } from 'node:http';
import { z } from 'zod';
import type { Gateway, Happening, Session } from '../session/gateway.js';
import { importRecording } from '../session/import/import.js';
import type { RtspService } from '../session/rtsp/service.js';
import { warm } from '../session/rtsp/warm.js';
import { bodyOf, HttpError, type Route, type Routes, sendLine } from './http.js';
import { METRICS_CONTENT_TYPE, metricsOf } from './metrics.js';
import { nodesOf, warmAtHome } from './nodes.js';
import { overviewOf } from './overview.js';
import { type Affected, purge, setPin } from './titles.js';
import { type About, sessionsOf, statusOf, titlesOf } from './views.js';

const MAX_WATCHERS = 16;
/** A watcher that is this far behind is cut off. */
const MAX_UNREAD_BYTES = 4 << 20;

const WarmRequest = z.strictObject({
  url: z.string(),
  seconds: z.number().positive().optional(),
  home: z.boolean().optional(),
});
const TitleRequest = z.strictObject({ url: z.string() });
const SessionRequest = z.strictObject({ id: z.number() });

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
  drain(): Promise<void>;
}

function titleRoute(act: (name: string) => Promise<Affected>): Route {
  return async (request) => act((await bodyOf(request, TitleRequest, '{"url": "rtsp://..."}')).url);
}

function sessionNumbered(gateway: Gateway, id: number): Session {
  for (const [session, number] of gateway.sessions) if (number === id) return session;
  throw new HttpError('not-found', `there is no session ${id}. Give an id from \`ramreel sessions\``);
}

async function serveWarm(service: RtspService, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const body = await bodyOf(request, WarmRequest, '{"url": "rtsp://...", "seconds": N}');
  const node = body.home ? await warmAtHome(service, body.url, body.seconds) : undefined;
  if (node !== undefined) {
    sendLine(response, { node, done: true });
    return void response.end();
  }
  for await (const progress of warm(service, body.url, body.seconds ?? Infinity)) {
    if (response.destroyed) return;
    sendLine(response, progress);
  }
  response.end();
}

function serveEvents({ happenings }: Gateway, response: ServerResponse): void {
  if (happenings.listenerCount('happened') >= MAX_WATCHERS)
    throw new HttpError('busy', `${MAX_WATCHERS} are watching already`);
  const tell = (happening: Happening): void =>
    response.writableLength > MAX_UNREAD_BYTES ? void response.destroy() : sendLine(response, happening);
  happenings.on('happened', tell);
  response.on('close', () => happenings.off('happened', tell));
  tell({ time: new Date().toISOString(), event: 'watching' });
}

/** Those that the dashboard has too. */
export function readingRoutes({ rtsp: { gateway }, about }: Daemon): Routes {
  return {
    'GET /v1/status': () => statusOf(gateway, about),
    'GET /v1/overview': () => overviewOf(gateway, about),
    'GET /metrics': async (_, response) => {
      const text = await metricsOf(statusOf(gateway, about));
      response.writeHead(200, { 'Content-Type': METRICS_CONTENT_TYPE }).end(text);
    },
  };
}

export function actingRoutes(daemon: Daemon): Routes {
  const { rtsp } = daemon;
  const { gateway } = rtsp;
  return {
    'GET /v1/titles': () => titlesOf(gateway),
    'GET /v1/nodes': () => nodesOf(gateway),
    'POST /v1/drain': () => daemon.drain().then(() => ({ sessions: gateway.sessions.size })),
    'GET /v1/sessions': () => sessionsOf(gateway),
    'GET /v1/endpoints': (request) => {
      const id = new URLSearchParams(request.url?.split('?')[1]).get('session');
      return sessionNumbered(gateway, Number(id)).endpoints();
    },
    'GET /v1/events': (_, response) => serveEvents(gateway, response),
    'POST /v1/end': async (request) => {
      const { id } = await bodyOf(request, SessionRequest, '{"id": N}');
      const session = sessionNumbered(gateway, id);
      if (session.expel) session.expel();
      else session.close();
      return { ended: id };
    },
    'POST /v1/warm': (request, response) => serveWarm(rtsp, request, response),
    'POST /v1/import': (request) => importRecording(gateway, request),
    'POST /v1/pin': titleRoute((name) => setPin(rtsp, name, true)),
    'POST /v1/unpin': titleRoute((name) => setPin(rtsp, name, false)),
    'POST /v1/purge': titleRoute((name) => purge(rtsp, name)),
    'POST /v1/reload': () => daemon.reload(),
  };
}
