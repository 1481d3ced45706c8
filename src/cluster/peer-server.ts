/**
 * Lends held media to the other nodes. It asks no origin, so the node that faces a viewer must authorize that viewer.
 */
import type { Socket } from 'node:net';
import type { Cancel } from '../base/clock.js';
import type { Scope } from '../base/scope.js';
import type { Cache } from '../cache/cache.js';
import type { Dataplane } from '../dataplane/dataplane.js';
import { SocketWire } from '../dataplane/socket-wire.js';
import type { Capacity } from '../playback/capacity.js';
import type { FillSchedulers } from '../playback/fill-schedulers.js';
import type { z } from 'zod';
import { formatMetadata } from '../cache/metadata.js';
import type { Title } from '../cache/title.js';
import { Cursor } from '../dataplane/cursor.js';
import type { Request, Response } from '../protocol/rtsp/message.js';
import { idleDemand } from '../playback/demand.js';
import { ORDER_SECONDS } from './choice.js';
import { canThin, holdingOf } from './holding.js';
import { PeerRequest, Inquiry, jsonOf, Order, PeerConnection, withJson } from './peer-connection.js';

const PROTECTION_MS = 10_000;
const MAX_PROTECTED = 4096;
/** While an urgent order is being met, a prefetch goes at this many times the pace of play, and not at once. */
const PREFETCH_PACE = 4;
const MAX_LOAD = 0.85;
const STALL_MS = 30_000;

export type OnPeerRequest = (asked: z.infer<typeof PeerRequest>) => Promise<void>;

export interface PeerServerParts {
  readonly dataplane: Dataplane;
  readonly cache: Pick<Cache, 'catalogue' | 'accounting'>;
  readonly schedulers: FillSchedulers;
  readonly capacity: Pick<Capacity, 'load'>;
}

export class PeerServer {
  private readonly urgent = new Set<PeerConnection>();
  /** The protected positions, by asking peer and title. The ledger counts each as a viewer, so eviction spares it. */
  private readonly protections = new Map<string, { cancelLapse?: Cancel }>();

  constructor(
    private readonly scope: Scope,
    private readonly parts: PeerServerParts,
    private readonly onPeerRequest: OnPeerRequest,
  ) {}

  accept(socket: Socket): void {
    const connection = new PeerConnection(this.scope, new SocketWire(this.parts.dataplane, socket));
    const asker = `${socket.remoteAddress ?? ''} ${socket.remotePort ?? 0}`;
    const reply = (response: Response): void => connection.wire.write(response.toBuffer());
    connection.onRequest = (request) => {
      if (request.method === 'GET_PARAMETER') reply(this.inquire(request, asker));
      else if (request.method === 'SET_PARAMETER') this.scope.spawn(this.fulfil(request).then(reply));
      else if (request.method !== 'PLAY' || connection.wire.native || !this.send(request, connection))
        reply(request.reply(404));
    };
  }

  private titleFor(wanted: z.infer<typeof Inquiry> | undefined): Title | undefined {
    const title = wanted && this.parts.cache.catalogue.find(wanted.key);
    const same = title?.identity.fingerprint === wanted?.fingerprint && !title?.identity.live;
    return same && wanted?.tracks.every((track) => title?.tracks[track]) ? title : undefined;
  }

  private inquire(request: Request, asker: string): Response {
    const inquiry = jsonOf(request, Inquiry);
    const title = this.titleFor(inquiry);
    if (!inquiry || !title) return request.reply(404);
    const { tracks, from } = inquiry;
    const holding = holdingOf(title, tracks, from);
    const next = holding.stretches.find(({ to }) => to > from);
    if (next) this.protect(`${asker} ${title.id}`, title, Math.max(from, next.from));
    return withJson(request.reply(200), holding);
  }

  /**
   * Keeps a position from eviction for a while, since a peer that asks about it will soon order it (Taniguchi, 2.3.5).
   */
  private protect(name: string, title: Title, seconds: number): void {
    const { accounting } = this.parts.cache;
    if (this.protections.size >= MAX_PROTECTED && !this.protections.has(name)) return;
    const protection = this.protections.get(name) ?? {};
    this.protections.set(name, protection);
    protection.cancelLapse?.();
    protection.cancelLapse = this.scope.after(PROTECTION_MS, () => {
      this.protections.delete(name);
      accounting.unseat(protection);
    });
    accounting.seat(protection, title, seconds);
  }

  private async fulfil(request: Request): Promise<Response> {
    const asked = jsonOf(request, PeerRequest);
    if (!asked) return request.reply(400);
    return this.onPeerRequest(asked).then(
      () => request.reply(200),
      (error: unknown) => withJson(request.reply(503), { error: (error as Error).message }),
    );
  }

  /** Starts to send what a peer has ordered. Returns false if the order cannot be met. */
  private send(request: Request, connection: PeerConnection): boolean {
    const { dataplane, capacity, schedulers } = this.parts;
    const order = jsonOf(request, Order);
    const title = this.titleFor(order);
    if (!order || !title || capacity.load > MAX_LOAD) return false;
    if (order.layers !== undefined && !canThin(title, order.tracks)) return false;
    const conduit = connection.wire.conduit();
    const tracks = order.tracks.map((track) => title.track(track));
    const lanes = tracks.map(({ format }, channel) => ({
      format,
      media: { conduit, channel },
      rtp: { ssrc: 1, sequence: 0, timestamp: 0 },
      sibling: true,
    }));
    const cursor = new Cursor(dataplane, lanes, ({ kind }) => {
      if (kind === 'ended' || kind === 'reached' || kind === 'stalled') connection.tell('ANNOUNCE', { ending: kind });
    });
    if (order.layers !== undefined) cursor.limitLayers(order.layers);
    const bitstreams = order.tracks.map((track) => (title.silent.has(track) ? 0 : title.track(track).bitstream));
    const start = cursor.seek({
      bitstreams,
      from: order.from,
      scale: 1,
      bySending: tracks[0]?.format.codec === 'system',
    });
    const scheduler = schedulers.of(title);
    const demand = idleDemand(() => cursor.positionSeconds());
    scheduler.join(demand);
    connection.scope.own(() => {
      this.urgent.delete(connection);
      scheduler.leave(demand);
      cursor.close();
    });
    if (start === undefined) return false;
    // Drop a connection that makes no progress. TCP would retry an unreachable peer for a quarter of an hour.
    let sentBytes = -1;
    connection.scope.every(STALL_MS, () => {
      if (sentBytes === cursor.status().sentBytes) connection.close();
      else sentBytes = cursor.status().sentBytes;
    });

    const first =
      (order.from === 0 || start === 0) && title.stretches(order.tracks, order.layers).some((each) => each.first);
    const timestamps = cursor.status().lanes.map(({ timestamp }) => timestamp);
    const note = formatMetadata(title.metadata({ requests: 0, usedAt: 0 }));
    const flatOut = !order.prefetch || this.urgent.size === 0;
    connection.wire.write(withJson(request.reply(200), { start, first, timestamps, note, flatOut }).toBuffer());
    if (!order.prefetch) this.urgent.add(connection);
    const seconds = order.from - start + Math.min(order.seconds, 2 * ORDER_SECONDS);
    cursor.play({ pace: flatOut ? Infinity : PREFETCH_PACE, fastSeconds: 0, fastFactor: 1, seconds });
    return true;
  }
}
