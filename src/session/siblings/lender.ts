/** Answers the other nodes. It gives what is held and asks no origin, so the node that faces a viewer must check it. */
import type { Socket } from 'node:net';
import type { z } from 'zod';
import { formatNote } from '../../cache/note.js';
import type { Title } from '../../cache/title.js';
import { Cursor } from '../../dataplane/cursor.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import type { Gateway } from '../gateway.js';
import { idleDemand } from '../need.js';
import { Nowhere } from '../source.js';
import { ORDER_SECONDS } from './choice.js';
import { canThin, holdingOf } from './holding.js';
import { Favour, Inquiry, jsonOf, Order, Talk, withJson } from './talk.js';

const PROTECTION_MS = 10_000;
const MAX_PROTECTED = 4096;
/** While an urgent order is being met, a prefetch goes at this many times the pace of play, and not at once. */
const PREFETCH_PACE = 4;
const MAX_LOAD = 0.85;

export type DoFavour = (favour: z.infer<typeof Favour>) => Promise<void>;

export class Lender {
  private readonly talks = new Set<Talk>();
  private readonly urgent = new Set<Talk>();
  /** By asker and title. Each stands in the ledger as a viewer would. */
  private readonly protections = new Map<string, NodeJS.Timeout>();

  constructor(
    private readonly gateway: Gateway,
    private readonly doFavour: DoFavour,
  ) {}

  accept(socket: Socket): void {
    const talk = new Talk(socket);
    const asker = `${socket.remoteAddress ?? ''} ${socket.remotePort ?? 0}`;
    this.talks.add(talk);
    talk.onClose = () => this.talks.delete(talk);
    talk.onRequest = (request) =>
      this.gateway.guard(() => {
        const reply = (response: Response): void => talk.wire.write(response.toBuffer());
        if (request.method === 'GET_PARAMETER') reply(this.inquire(request, asker));
        else if (request.method === 'SET_PARAMETER') this.gateway.spawn(this.oblige(request).then(reply));
        else if (request.method !== 'PLAY' || talk.wire.native || !this.send(request, talk)) reply(request.reply(404));
      });
  }

  close(): void {
    for (const talk of this.talks) talk.close();
    for (const timer of this.protections.values()) clearTimeout(timer);
  }

  private titleFor(wanted: z.infer<typeof Inquiry> | undefined): Title | undefined {
    const title = wanted && this.gateway.catalogue.find(wanted.key);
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

  /** Taniguchi, 2.3.5: what a sibling has asked about is about to be wanted. */
  private protect(name: string, title: Title, seconds: number): void {
    const { books } = this.gateway;
    const lapse = (): void => {
      this.protections.delete(name);
      books.unseat(timer);
    };
    if (this.protections.size >= MAX_PROTECTED && !this.protections.has(name)) return;
    const timer = this.protections.get(name)?.refresh() ?? setTimeout(lapse, PROTECTION_MS);
    this.protections.set(name, timer);
    books.seat(timer, title, seconds);
  }

  private async oblige(request: Request): Promise<Response> {
    const favour = jsonOf(request, Favour);
    if (!favour) return request.reply(400);
    return this.doFavour(favour).then(
      () => request.reply(200),
      (error: unknown) => withJson(request.reply(503), { error: (error as Error).message }),
    );
  }

  /** False if it cannot be done. */
  private send(request: Request, talk: Talk): boolean {
    const { dataplane, capacity } = this.gateway;
    const order = jsonOf(request, Order);
    const title = this.titleFor(order);
    if (!order || !title || capacity.load > MAX_LOAD) return false;
    if (order.layers !== undefined && !canThin(title, order.tracks)) return false;
    const conduit = talk.wire.conduit(dataplane).handle;
    const tracks = order.tracks.map((track) => title.track(track));
    const lanes = tracks.map(({ format }, channel) => ({
      format,
      media: { conduit, channel },
      rtp: { ssrc: 1, sequence: 0, timestamp: 0 },
      sibling: true,
    }));
    const cursor = new Cursor(dataplane, lanes, ({ kind }) => {
      if (kind === 'ended' || kind === 'reached' || kind === 'stalled') talk.tell('ANNOUNCE', { ending: kind });
    });
    if (order.layers !== undefined) cursor.limitLayers(order.layers);
    const bitstreams = order.tracks.map((track) => (title.silent.has(track) ? 0 : title.track(track).bitstream));
    const start = cursor.seek({
      bitstreams,
      from: order.from,
      scale: 1,
      bySending: tracks[0]?.format.codec === 'system',
    });
    const supply = this.gateway.supplyOf(title);
    const demand = idleDemand(new Nowhere(), () => cursor.status().position);
    supply.demands.add(demand);
    talk.onClose = () => {
      this.talks.delete(talk);
      this.urgent.delete(talk);
      this.gateway.guard(() => supply.leave(demand, false));
      cursor.close();
    };
    if (start === undefined) return false;

    const first =
      (order.from === 0 || start === 0) && title.stretches(order.tracks, order.layers).some((each) => each.first);
    const timestamps = cursor.status().lanes.map(({ timestamp }) => timestamp);
    const note = formatNote(title, { requests: 0, usedAt: 0 });
    const flatOut = !order.prefetch || this.urgent.size === 0;
    talk.wire.write(withJson(request.reply(200), { start, first, timestamps, note, flatOut }).toBuffer());
    if (!order.prefetch) this.urgent.add(talk);
    const seconds = order.from - start + Math.min(order.seconds, 2 * ORDER_SECONDS);
    cursor.play({ pace: flatOut ? Infinity : PREFETCH_PACE, fastSeconds: 0, fastFactor: 1, seconds });
    return true;
  }
}
