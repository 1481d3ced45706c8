import type { IncomingMessage, ServerResponse } from 'node:http';
import { z } from 'zod';
import { sendClip } from './clip-stream.js';
import { endedEntryOf, explain, isFrom } from './ended.js';
import { importRecording } from './import/import.js';
import type { Session, Sessions } from '../playback/sessions.js';
import type { DaemonEvent, Telemetry } from '../telemetry/telemetry.js';
import type { Parts } from './parts.js';
import { bodyOf, HttpError, queryOf, type Route, type Routes, sendLine, sendList } from './http.js';
import { METRICS_CONTENT_TYPE, metricsOf } from './metrics.js';
import { nodesOf, warmAtHome } from './nodes.js';
import { originsOf } from './origins.js';
import { overviewOf } from './overview.js';
import { type Affected, purge, setPin } from './titles.js';
import { type About, sessionsOf, statusOf, titlesOf } from './views.js';

const MAX_WATCHERS = 16;
/** A client of the event stream is disconnected when it has this much unread. */
const MAX_UNREAD_BYTES = 4 << 20;

const WarmRequest = z.strictObject({
  url: z.string(),
  seconds: z.number().positive().optional(),
  home: z.boolean().optional(),
});
const ClipRequest = z.strictObject({
  url: z.string(),
  fromSeconds: z.number().optional(),
  toSeconds: z.number().optional(),
});
const TitleRequest = z.strictObject({ url: z.string() });
const SessionRequest = z.strictObject({ id: z.number() });

export interface Reloaded {
  /** Settings that have changed, and take effect only at a start. */
  readonly needRestart: readonly string[];
}

export interface Upgraded {
  readonly pid: number;
  readonly version: string;
  readonly keptSessions: number;
  /** Those that could not be handed over, and whose connections are closed instead. */
  readonly closedSessions: number;
}

/** What the routes act on. */
export interface Daemon {
  readonly parts: Parts;
  readonly about: About;
  /** Throws an OperatorError, and changes nothing, if the settings cannot be read. */
  reload(): Promise<Reloaded>;
  drain(): Promise<void>;
  /** Settles when the new process is serving. If it throws, the error says whether this process carries on. */
  upgrade(): Promise<Upgraded>;
  handingOver(): boolean;
}

function titleRoute(act: (name: string) => Promise<Affected>): Route {
  return async (request) => act((await bodyOf(request, TitleRequest, '{"url": "rtsp://..."}')).url);
}

function sessionNumbered(sessions: Sessions, id: number): Session {
  for (const [session, number] of sessions.all) if (number === id) return session;
  throw new HttpError('not-found', `there is no session ${id}. Give an id from \`ramreel sessions\``);
}

async function serveWarm(
  parts: Pick<Parts, 'cluster' | 'router' | 'warmer'>,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const body = await bodyOf(request, WarmRequest, '{"url": "rtsp://...", "seconds": N}');
  const node = body.home ? await warmAtHome(parts, body.url, body.seconds) : undefined;
  if (node !== undefined) {
    sendLine(response, { node, done: true });
    return void response.end();
  }
  for await (const progress of parts.warmer.warm(body.url, body.seconds ?? Infinity)) {
    if (response.destroyed) return;
    sendLine(response, progress);
  }
  response.end();
}

function serveEvents({ events }: Telemetry, response: ServerResponse): void {
  if (events.listenerCount('event') >= MAX_WATCHERS)
    throw new HttpError('busy', `${MAX_WATCHERS} are watching already`);
  const tell = (event: DaemonEvent): void =>
    response.writableLength > MAX_UNREAD_BYTES ? void response.destroy() : sendLine(response, event);
  events.on('event', tell);
  response.on('close', () => events.off('event', tell));
  tell({ time: new Date().toISOString(), event: 'watching' });
}

/** The read-only routes, which the dashboard serves too. */
export function readingRoutes({ parts, about }: Daemon): Routes {
  return {
    'GET /v1/status': () => statusOf(parts, about),
    'GET /v1/overview': (request) => overviewOf(parts, about, queryOf(request, 'viewer').trim()),
    'GET /v1/origins': () => originsOf(parts),
    'GET /v1/explain': (request) => explain(parts.sessions, Number(queryOf(request, 'session'))),
    'GET /metrics': async (_, response) => {
      const text = await metricsOf(statusOf(parts, about), originsOf(parts));
      response.writeHead(200, { 'Content-Type': METRICS_CONTENT_TYPE }).end(text);
    },
  };
}

export function actingRoutes(daemon: Daemon): Routes {
  const { parts } = daemon;
  return {
    'GET /v1/titles': (_request, response) =>
      sendList(response, [...parts.cache.catalogue.titles].reverse(), (some) => titlesOf(parts, some)),
    'GET /v1/nodes': () => nodesOf(parts),
    'POST /v1/drain': () => daemon.drain().then(() => ({ sessions: parts.sessions.all.size })),
    'GET /v1/sessions': (request) =>
      sessionsOf(parts).filter(({ viewer }) => isFrom(viewer, queryOf(request, 'viewer'))),
    'GET /v1/ended-sessions': (request, response) => {
      const wanted = queryOf(request, 'viewer');
      const ended = parts.sessions.ended.filter(({ view }) => isFrom(view.viewer, wanted));
      return sendList(response, ended, (some) => some.map(endedEntryOf));
    },
    'GET /v1/endpoints': (request) => sessionNumbered(parts.sessions, Number(queryOf(request, 'session'))).endpoints(),
    'GET /v1/events': (_, response) => serveEvents(parts.telemetry, response),
    'POST /v1/end': async (request) => {
      const { id } = await bodyOf(request, SessionRequest, '{"id": N}');
      const session = sessionNumbered(parts.sessions, id);
      session.journal.end('The operator has ended the session.');
      if (session.expel) session.expel();
      else session.close();
      return { ended: id };
    },
    'POST /v1/warm': (request, response) => serveWarm(parts, request, response),
    'POST /v1/export': async (request, response) => {
      const clip = await bodyOf(request, ClipRequest, '{"url": "rtsp://...", "fromSeconds": N, "toSeconds": N}');
      const hangUp = new AbortController();
      response.on('close', () => hangUp.abort());
      await sendClip(parts.exporter.export(clip, hangUp.signal), response);
    },
    'POST /v1/import': (request) => importRecording(parts, request),
    'POST /v1/pin': titleRoute((name) => setPin(parts, name, true)),
    'POST /v1/unpin': titleRoute((name) => setPin(parts, name, false)),
    'POST /v1/purge': titleRoute((name) => purge(parts, name)),
    'POST /v1/reload': () => daemon.reload(),
    'POST /v1/upgrade': () => daemon.upgrade(),
  };
}
