import { isIPv4 } from 'node:net';
import { formatEndpoint } from '../base/endpoint.js';
import { OperatorError } from '../base/error.js';
import { RequestRate } from '../base/request-rate.js';
import type { Scope } from '../base/scope.js';
import type { Settings } from '../config/settings.js';
import type { Sessions } from '../playback/sessions.js';
import { formatGroup, parseGroupInPath } from '../protocol/group.js';
import { redactUrl } from '../protocol/rtsp/url.js';
import { plainAddress } from '../protocol/subnet.js';
import { cut } from '../protocol/text.js';
import { basicLoginOf, isViewer } from '../rtsp/routing/authenticator.js';
import { Journal } from '../telemetry/journal.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import type { ChannelList } from './channel-list.js';
import type { Exchange, Headers } from './connections.js';
import { busy, challenge, Refusal } from './refusal.js';
import { parseTarget } from './target.js';
import { type HttpClient, type HttpViewers, PROXY_REALM } from './viewers.js';

const METHODS = 'GET, HEAD, OPTIONS';
const SEGMENT_PATH = /^\/hls\/segment\/([\w-]{22})\/([^/]+)$/;
const TITLE_PATH = /^(?:\/hls)?\/(rtsp|rtp|udp)\/(.*)$/s;
const HOST = /^(\[[\da-f:.]{2,45}\]|[\w.-]{1,253})(:\d{1,5})?$/i;
/** No public name server can answer for these. */
const LOCAL_NAME = /^[^.]+$|\.(local|localhost|localdomain|lan|home|internal|home\.arpa)$/;

const UNCACHED = { 'Cache-Control': 'no-store' };
const TRANSPORT_STREAM = { 'Content-Type': 'video/mp2t', 'Accept-Ranges': 'none' };
/** A segment has the same pictures whenever it is cut, and is only for the viewer who was let in. */
const SEGMENT = { ...TRANSPORT_STREAM, 'Cache-Control': 'private, max-age=3600' };
const HLS_PLAYLIST = { ...UNCACHED, 'Content-Type': 'application/vnd.apple.mpegurl' };
const CHANNEL_LIST = { ...UNCACHED, 'Content-Type': 'audio/x-mpegurl; charset=utf-8' };
const PLAIN_TEXT = { ...UNCACHED, 'Content-Type': 'text/plain; charset=utf-8', 'X-Content-Type-Options': 'nosniff' };
const PREFLIGHT = {
  Allow: METHODS,
  'Access-Control-Allow-Methods': METHODS,
  'Access-Control-Allow-Headers': 'Authorization, Range',
  'Access-Control-Max-Age': 3600,
};

export interface ServerParts {
  readonly viewers: HttpViewers;
  readonly sessions: Pick<Sessions, 'noteRefusal'>;
  readonly channelList: ChannelList;
  readonly settings: Pick<Settings, 'http' | 'rules' | 'maxRequestsPerSecond'>;
  readonly telemetry: Pick<Telemetry, 'counters' | 'log' | 'reportInternalError'>;
}

/** This server as the viewer named it: the host, and that with the port. */
function hostOf({ headers, local }: Exchange): { readonly name: string; readonly authority: string } {
  const [authority = '', name = ''] = HOST.exec(headers.host ?? '') ?? HOST.exec(formatEndpoint(local)) ?? [];
  return { name: name.toLowerCase(), authority };
}

/**
 * A web site can point a name of its own at this machine, and its pages could then read the playlist and the cameras.
 * No page can stop its browser from sending Accept-Encoding, which most players leave out.
 */
function checkHost(exchange: Exchange, ownNames: readonly string[]): void {
  if (exchange.headers['accept-encoding'] === undefined) return;
  const { name } = hostOf(exchange);
  if (!LOCAL_NAME.test(name) && !ownNames.includes(name) && !isIPv4(name) && plainAddress(name) === undefined)
    throw new Refusal(
      403,
      `this server is not known as ${name}. Use its address, or have the operator give --http-name ${name}`,
    );
}

/** Answers viewers' HTTP requests. */
export class HttpServer {
  private readonly rate: RequestRate;

  constructor(
    scope: Scope,
    private readonly parts: ServerParts,
  ) {
    this.rate = new RequestRate(scope);
  }

  async answer(exchange: Exchange): Promise<void> {
    const cors = this.corsFor(exchange);
    const journal = new Journal();
    try {
      await this.route(exchange, cors, journal);
    } catch (error) {
      const { status, headers, message, sentence } = this.refusalFor(error);
      const [, scheme, rest = ''] = TITLE_PATH.exec(exchange.target) ?? [];
      if (scheme !== undefined && !journal.claimed) {
        journal.noteTrouble(sentence);
        const group = scheme === 'rtsp' ? undefined : parseGroupInPath(rest);
        const url = group ? `rtp://${formatGroup(group)}` : redactUrl(`${scheme}://${rest}`);
        this.parts.sessions.noteRefusal(formatEndpoint(exchange.viewer), url, journal);
      }
      if (!exchange.scope.closed)
        exchange.respond(status, { ...PLAIN_TEXT, ...cors, ...headers }, Buffer.from(`${message}\n`));
    }
  }

  private async route(exchange: Exchange, cors: Headers, journal: Journal): Promise<void> {
    const { viewers, settings, telemetry } = this.parts;
    const { method, target, viewer, scope } = exchange;
    const respond = (headers: Headers, body?: Buffer): void =>
      scope.closed ? undefined : exchange.respond(200, { ...headers, ...cors }, body);
    if (!this.rate.admits(viewer.address, settings.maxRequestsPerSecond)) {
      telemetry.counters.refusedRequests++;
      throw busy('this address has sent too many requests');
    }
    checkHost(exchange, settings.http.names);
    if (method === 'OPTIONS') return respond(PREFLIGHT, Buffer.alloc(0));
    if (method !== 'GET' && method !== 'HEAD')
      throw new Refusal(405, `the methods here are ${METHODS}`, { Allow: METHODS });

    const [path] = cut(target, '?');
    if (path === '/playlist.m3u') return respond(CHANNEL_LIST, await this.channelList(exchange));
    const client = this.clientOf(exchange, journal);
    const [, id, name = ''] = SEGMENT_PATH.exec(path) ?? [];
    if (id !== undefined) {
      const session = await viewers.findHls(id, client);
      return respond(SEGMENT, await session.segment(name, scope, () => exchange.cutOff()));
    }
    const { wanted, fromSeconds } = parseTarget(target.replace(/^\/hls(?=\/)/, ''));
    if (path.startsWith('/hls/')) {
      const [ticket, session] = await viewers.openHls(wanted, client);
      const playlist = await session.playlist(`/hls/segment/${ticket}/`, fromSeconds, scope).catch((error: unknown) => {
        session.closeIfUnlisted();
        throw error;
      });
      return respond(HLS_PLAYLIST, Buffer.from(playlist));
    }
    const session = await viewers.openStream(wanted, fromSeconds, client);
    const headers = { ...TRANSPORT_STREAM, ...UNCACHED };
    if (method === 'GET' && !scope.closed) return session.send(exchange.takeOver({ ...headers, ...cors }));
    session.close();
    respond(headers);
  }

  /** A provider's playlist holds the subscriber's tokens, so it needs one of the passwords if a proxy has any. */
  private channelList(exchange: Exchange): Promise<Buffer> {
    const { channelList, settings } = this.parts;
    const lists = settings.rules.flatMap(({ viewers }) => viewers ?? []);
    const login = basicLoginOf(exchange.headers.authorization);
    if (lists.length > 0 && !lists.some((viewers) => login && isViewer(viewers, login)))
      throw challenge(PROXY_REALM, 'give a user and a password');
    return channelList.write(`http://${hostOf(exchange).authority}`, exchange.scope);
  }

  private clientOf(exchange: Exchange, journal: Journal): HttpClient {
    const { viewer, local, scope, headers } = exchange;
    const ownHosts = [hostOf(exchange).name, local.address, `[${local.address}]`];
    return {
      viewer,
      scope,
      journal,
      ownHosts,
      authorization: headers.authorization,
      agent: headers['user-agent'] ?? '',
    };
  }

  /** The dashboard is on the same host, at a port of its own. */
  private corsFor(exchange: Exchange): Headers {
    const { sites, dashboardPort } = this.parts.settings.http;
    const { origin = '' } = exchange.headers;
    const dashboard =
      dashboardPort !== undefined && `http://${hostOf(exchange).name}:${dashboardPort}`.replace(/:80$/, '');
    if ((sites.includes(origin) && origin !== '*') || origin === dashboard)
      return { Vary: 'Origin', 'Access-Control-Allow-Origin': origin, 'Access-Control-Allow-Credentials': 'true' };
    return { Vary: 'Origin', ...(sites.includes('*') && { 'Access-Control-Allow-Origin': '*' }) };
  }

  private refusalFor(error: unknown): Refusal {
    const { telemetry } = this.parts;
    if (error instanceof Refusal) return error;
    if (error instanceof OperatorError) telemetry.log.error(error.message);
    else telemetry.reportInternalError(error);
    return new Refusal(500, 'a fault in the daemon or its files, which its log describes');
  }
}
