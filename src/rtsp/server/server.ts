import { type Endpoint, formatEndpoint } from '../../base/endpoint.js';
import type { Packing, Unpacking } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import type { Network } from '../../dataplane/network.js';
import type { RestoreWire, Wire } from '../../dataplane/wire.js';
import type { Session, Sessions } from '../../playback/sessions.js';
import type { Source } from '../../playback/source.js';
import type { Foreign } from '../../protocol/rtsp/framer.js';
import { type Request, Response } from '../../protocol/rtsp/message.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import { redactUrl } from '../../protocol/rtsp/url.js';
import { NO_ROOM } from '../../telemetry/journal.js';
import type { Telemetry } from '../../telemetry/telemetry.js';
import { ClientConnection, type SavedClientConnection } from '../client/connection.js';
import { StandIn } from '../client/stand-in.js';
import type { Call, Router, SavedRoutes, Tuner } from '../routing/router.js';
import { ConnectionLimiter, type ConnectionLimits } from './connection-limiter.js';
import { type SavedServerConnection, ServerConnection } from './connection.js';
import {
  type Describer,
  restoreDescription,
  type SavedMemory,
  type SavedRecent,
  withOwnProbeAddress,
} from './describer.js';
import type { SavedGroups } from './multicast-group.js';
import { type Entry, SessionTable } from './session-table.js';
import { type Opening, type SavedServerSession, ServerSession, type SessionParts } from './session.js';

const [NOT_ENOUGH_BANDWIDTH, SESSION_NOT_FOUND, UNAVAILABLE] = [453, 454, 503];
const RETRY_AFTER_SECONDS = 5;
/** A player takes an answer only with its request's CSeq, so a refusal waits this long for that. */
const FIRST_REQUEST_MS = 500;

export interface ServerParts {
  readonly network: Pick<Network, 'connect' | 'health'>;
  readonly router: Router;
  readonly tuner: Tuner;
  readonly describer: Describer;
  readonly sessions: Sessions;
  readonly limits: ConnectionLimits;
  readonly telemetry: Pick<Telemetry, 'counters' | 'log' | 'countRelay'>;
  readonly sessionParts: SessionParts;
  /** Ends whatever fill runs through a session at an origin. */
  reclaim(source: Source): void;
}

interface SavedViewer {
  readonly connection: SavedServerConnection;
  readonly memory: SavedMemory;
  readonly routes: SavedRoutes | undefined;
  readonly tunnel: Pick<Tunnel, 'protocol'> | undefined;
}

interface Tunnel extends Session {
  readonly protocol: Foreign['protocol'];
}

export interface SavedRtspServer {
  readonly viewers: readonly SavedViewer[];
  readonly sessions: readonly {
    readonly viewer: SavedViewer;
    readonly session: SavedServerSession;
    readonly ids: ReadonlySet<string>;
  }[];
  readonly groups: SavedGroups;
  readonly recentDescriptions: SavedRecent;
  readonly nonceKey: Uint8Array | undefined;
}

/** Takes viewers' RTSP connections, and finds the session that each request belongs to. */
export class RtspServer {
  private readonly table = new SessionTable();
  private readonly limiter: ConnectionLimiter;
  /** Those that are relayed whole, because they do not speak RTSP 1.0. */
  private readonly foreign = new WeakMap<ServerConnection, Tunnel>();

  constructor(
    private readonly scope: Scope,
    private readonly parts: ServerParts,
  ) {
    this.limiter = new ConnectionLimiter(
      scope,
      parts.limits,
      parts.telemetry.counters,
      (connection) => this.foreign.has(connection) || this.table.sessionsOn(connection).length > 0,
    );
  }

  /** `local` is where the viewer believes that it is connected. */
  accept(wire: Wire, viewer: Endpoint, local: Endpoint): void {
    if (!this.limiter.admits(viewer.address)) {
      wire.write(Response.build(UNAVAILABLE).toBuffer());
      return wire.close();
    }
    const connection = this.attach(wire, viewer, local);
    if (!this.parts.router.onOpen(connection)) connection.close();
  }

  /** Turns a connection away as cheaply as can be, so that those behind it are still answered in time. */
  shed(wire: Wire): void {
    this.parts.telemetry.counters.refusedViewers++;
    const refuse = (request?: Buffer): void => {
      wire.listener = undefined;
      cancel();
      const CSeq = /^CSeq: *(\d{1,9})\s/im.exec(request?.toString('latin1') ?? '')?.[1];
      wire.write(Response.build(UNAVAILABLE, { CSeq, 'Retry-After': RETRY_AFTER_SECONDS }).toBuffer());
      wire.close();
    };
    const cancel = this.scope.after(FIRST_REQUEST_MS, refuse);
    wire.listener = { onData: refuse, onEnd: refuse, onClose: cancel };
  }

  /** Closes every viewer's connection. */
  close(): void {
    for (const connection of this.limiter.connections) connection.close();
  }

  /** Whether every connection and session could be saved as it is now. */
  get resting(): boolean {
    return (
      this.limiter.connections.every(({ resting }) => resting) &&
      this.table.entries.every(({ session }) => session.resting)
    );
  }

  holdRequests(held: boolean): void {
    for (const connection of this.limiter.connections) connection.holdRequests(held);
  }

  /** A connection is handed over with all its sessions, or not at all. */
  save(packing: Packing): SavedRtspServer {
    const { describer, router, sessionParts } = this.parts;
    const moves = (session: ServerSession): boolean => session.resting && session.upstream.connection.portable;
    const entries = this.table.entries;
    const stuck = new Set(
      entries.flatMap(({ session }) => (session.open && !moves(session) ? session.connection : [])),
    );
    const kept = new Set(this.limiter.connections.filter((each) => each.resting && each.portable && !stuck.has(each)));
    const moving = entries.filter(
      ({ session }) => moves(session) && (!session.open || !session.connection.open || kept.has(session.connection)),
    );
    const saveViewer = (connection: ServerConnection): SavedViewer =>
      packing.once(connection, () => {
        const tunnel = kept.has(connection) ? this.foreign.get(connection) : undefined;
        return {
          connection: connection.save(packing, kept.has(connection)),
          memory: describer.save(connection),
          routes: router.save?.(connection),
          tunnel: tunnel && packing.once(tunnel, () => ({ protocol: tunnel.protocol })),
        };
      });
    return {
      viewers: [...kept].map(saveViewer),
      sessions: moving.map(({ session, ids }) => ({
        viewer: saveViewer(session.connection),
        session: session.save(packing),
        ids,
      })),
      groups: sessionParts.groups.save(packing),
      recentDescriptions: describer.saveRecent(),
      nonceKey: router.authenticator?.key,
    };
  }

  restore(
    { viewers, sessions, groups, recentDescriptions, nonceKey }: SavedRtspServer,
    unpacking: Unpacking,
    wireOf: RestoreWire,
  ): void {
    const { scope, parts } = this;
    parts.describer.restoreRecent(recentDescriptions);
    if (nonceKey && parts.router.authenticator) parts.router.authenticator.key = nonceKey;
    const originOf = (saved: SavedClientConnection): ClientConnection =>
      unpacking.once(saved, () => {
        const { target, sessionId } = saved;
        const made =
          sessionId === undefined
            ? new ClientConnection(scope, parts.network, target)
            : new StandIn(scope, target, sessionId);
        return made.restore(saved, wireOf);
      });
    const connectionOf = (viewer: SavedViewer): ServerConnection =>
      unpacking.once(viewer, () => {
        const { connection: saved, memory, routes, tunnel } = viewer;
        const connection = this.attach(wireOf(saved.wire), saved.viewer, saved.local);
        connection.restore(saved, originOf);
        parts.describer.restore(connection, memory);
        if (routes) parts.router.restore?.(connection, routes);
        if (tunnel) unpacking.once(tunnel, () => this.addTunnel(tunnel.protocol, connection));
        return connection;
      });
    viewers.forEach(connectionOf);
    for (const { viewer, session: saved, ids } of sessions) {
      const { url, upstream, description } = saved;
      const entry = this.addSession({
        ...{ url, rule: upstream.rule, description: restoreDescription(description) },
        ...{ connection: connectionOf(viewer), origin: originOf(upstream.connection) },
      });
      entry.session.restore(saved, unpacking);
      for (const id of ids) this.table.addId(entry, id);
    }
    parts.sessionParts.groups.restore(groups, unpacking);
  }

  private attach(wire: Wire, viewer: Endpoint, local: Endpoint): ServerConnection {
    const { telemetry } = this.parts;
    const connection: ServerConnection = new ServerConnection(this.scope, wire, viewer, local, {
      onRequest: (request) => this.onRequest(request, connection),
      onForeign: (protocol) => this.onForeign(protocol, connection),
      onMalformed: (cause) => {
        telemetry.counters.malformedConnections++;
        telemetry.log.info({ viewer: viewer.address, cause }, 'closing a connection for malformed RTSP');
      },
      outlivesOrigin: () => this.outlivesOrigin(connection),
      onRefused: (url, journal) => this.parts.sessions.noteRefusal(formatEndpoint(viewer), redactUrl(url), journal),
      onHeldBytes: () => this.limiter.weigh(connection),
      onClose: () => {
        this.limiter.leave(connection);
        for (const session of this.table.sessionsOn(connection)) session.onConnectionClosed();
      },
    });
    this.limiter.enter(connection);
    return connection;
  }

  private async onRequest(request: Request, connection: ServerConnection): Promise<void> {
    const { router, describer } = this.parts;
    if (!this.limiter.admitsRequest(connection)) return connection.turnAway(UNAVAILABLE, request.cseq);
    const routed = router.route(request, connection, this.parts.tuner);
    if (routed instanceof Response) return connection.write(routed);
    if (routed.tune && ['DESCRIBE', 'PLAY'].includes(request.method)) {
      const tuned = await routed.tune();
      if (tuned instanceof Response) return routed.reply(tuned);
      if (tuned && request.method === 'DESCRIBE') return describer.answerFromMemory(routed, tuned);
    }
    const call = await withOwnProbeAddress(routed);
    const id = parseSession(request.get('Session'))?.id;
    const found = id === undefined ? undefined : this.table.find(call, id);
    if (found instanceof ServerSession) return found.handle(call);
    if (found && id !== describer.earlyIdOn(connection)) return call.reply(request.reply(SESSION_NOT_FOUND));
    return request.method === 'SETUP' ? this.openSession(call) : describer.pass(call);
  }

  private async openSession(call: Call): Promise<void> {
    const { sessions, describer, telemetry } = this.parts;
    const { connection, request } = call;
    const crowded = !this.table.hasRoomAt(connection.viewer.address);
    if (crowded) telemetry.counters.refusedViewers++;
    const place = crowded ? undefined : sessions.reserve();
    if (!place) connection.journal.note(NO_ROOM);
    if (!place) return call.reply(request.reply(NOT_ENOUGH_BANDWIDTH));
    // The viewer's connection owns the place, so a viewer who gives up cannot leave it taken.
    const release = connection.scope.own(place);
    try {
      await Promise.all(this.table.displacedBy(call).map((entry) => this.displace(entry.session)));
      if (connection.scope.closed) return;
      const description = describer.describedFor(call);
      const origin = description?.described.remembered ? new StandIn(this.scope, call.origin.target) : call.origin;
      const url = description?.described.identity.url ?? redactUrl(request.url);
      await this.addSession({ connection, rule: call.rule, origin, description, url }).session.handle(call);
    } finally {
      release();
    }
  }

  private addSession(opening: Opening): Entry {
    const session: ServerSession = new ServerSession(this.scope, this.parts.sessionParts, opening, {
      onId: (id) => this.table.addId(entry, id),
      isNamed: (port) => this.table.isNamed(session.connection, port),
      speaksForOrigin: () => this.parts.router.speaksForOrigin(session.connection),
    });
    const entry = this.table.add(session);
    return entry;
  }

  private displace(session: ServerSession): Promise<void> {
    session.close();
    this.parts.reclaim(session.upstream);
    return session.upstream.close();
  }

  private onForeign(protocol: Foreign['protocol'], connection: ServerConnection): boolean {
    if (!this.parts.router.tunnels(protocol, connection)) return false;
    this.parts.telemetry.countRelay('protocol', this.addTunnel(protocol, connection).view().url);
    return true;
  }

  private addTunnel(protocol: Foreign['protocol'], connection: ServerConnection): Tunnel {
    const url = `${protocol}://${formatEndpoint(connection.origin?.origin ?? connection.local)}/`;
    const viewer = formatEndpoint(connection.viewer);
    const session: Tunnel = {
      protocol,
      journal: connection.journal,
      view: () => ({ viewer, url, state: 'playing', delivery: 'relay', reason: 'protocol' }),
      close: () => connection.close(),
      endpoints: () => [connection.viewer, connection.origin?.local ?? []].flat(),
    };
    this.foreign.set(connection, session);
    connection.scope.own(this.parts.sessions.add(session));
    return session;
  }

  /** A viewer who depends on the origin must see its hang-up. One who is served from the store need not. */
  private outlivesOrigin(connection: ServerConnection): boolean {
    const fates = this.table.sessionsOn(connection).map((session) => session.onOriginClosed());
    if (fates.includes('survives')) return true;
    return !fates.includes('ends') && this.parts.router.speaksForOrigin(connection);
  }
}
