import { createHash, randomBytes } from 'node:crypto';
import type { Endpoint } from '../base/endpoint.js';
import type { Packing, Unpacking } from '../base/handover.js';
import { remember } from '../base/remember.js';
import type { Scope } from '../base/scope.js';
import { Tally } from '../base/tally.js';
import type { RestoreWire } from '../dataplane/wire.js';
import type { Channels } from '../multicast/channels.js';
import type { Sessions } from '../playback/sessions.js';
import { loginOf, parseUrl } from '../protocol/rtsp/url.js';
import { OriginSource } from '../rtsp/client/source.js';
import { basicLoginOf, isViewer } from '../rtsp/routing/authenticator.js';
import { MAX_SESSIONS_PER_ADDRESS } from '../rtsp/server/session-table.js';
import type { Counters } from '../telemetry/counters.js';
import { type Journal, NO_ROOM } from '../telemetry/journal.js';
import type { AllowList } from './allow-list.js';
import { channelFeed, type Feed } from './feed.js';
import { type HlsParts, HlsSession, type SavedHls } from './hls-session.js';
import { busy, challenge, Refusal } from './refusal.js';
import type { RtspFeeds, SavedFeeds } from './rtsp-feeds.js';
import { type SavedStream, type StreamParts, StreamSession } from './stream-session.js';
import type { RequestedTitle } from './target.js';

/** A player that has been paused for longer than this must read its playlist again. */
const TICKET_MS = 24 * 3_600_000;
const MAX_TICKETS = 32_768;
export const PROXY_REALM = 'ramreel';

export interface ViewersParts extends Omit<HlsParts, 'settings'> {
  readonly sessions: Pick<Sessions, 'add' | 'reserve'>;
  readonly settings: HlsParts['settings'] & StreamParts['settings'];
  readonly counters: Pick<Counters, 'refusedViewers'>;
  readonly allowList: AllowList;
  readonly rtspFeeds: RtspFeeds;
  readonly channels: Pick<Channels, 'tune'>;
}

/** Who is asking. */
export interface HttpClient {
  readonly viewer: Endpoint;
  readonly authorization: string | undefined;
  /** The names by which the viewer knows this machine. */
  readonly ownHosts: readonly string[];
  readonly agent: string;
  readonly journal: Journal;
  readonly scope: Scope;
}

/** What the id in a segment's URL stands for. It outlasts a recording's session, so that a paused player can go on. */
interface Ticket {
  readonly wanted: RequestedTitle;
  readonly address: string;
  /** A digest of the credentials that the origin or the proxy asked for, and their realm. */
  readonly proof: { readonly digest: string; readonly realm: string } | undefined;
  readonly live: boolean;
  /** Tells a player's next request for its playlist from another player's. */
  readonly player: string;
  usedMs: number;
}

export interface SavedViewers {
  readonly feeds: SavedFeeds;
  readonly streams: readonly SavedStream[];
  readonly tickets: ReadonlyMap<string, Ticket>;
  readonly hls: readonly (readonly [string, SavedHls])[];
}

function digestOf(...parts: readonly unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64');
}

/** Lets viewers on HTTP in, and keeps their sessions. */
export class HttpViewers {
  private readonly streams = new Set<StreamSession>();
  private readonly tickets = new Map<string, Ticket>();
  /** By the id of the ticket. */
  private readonly hls = new Map<string, HlsSession>();
  private readonly idsByPlayer = new Map<string, string>();
  private readonly countsByAddress = new Tally();
  private opening = 0;

  constructor(
    private readonly scope: Scope,
    private readonly parts: ViewersParts,
  ) {}

  get resting(): boolean {
    const sessions = [...this.streams, ...this.hls.values()];
    return (
      this.opening === 0 && this.parts.rtspFeeds.resting && sessions.every(({ reader }) => reader.playback.resting)
    );
  }

  /** The session is cued, and is still to be given its connection. */
  async openStream(
    wanted: RequestedTitle,
    fromSeconds: number | undefined,
    client: HttpClient,
  ): Promise<StreamSession> {
    return this.admit(wanted, client, async (feed) => {
      const session = this.addStream(new StreamSession(this.scope, this.parts, client.viewer, feed));
      await session.reader.cue(fromSeconds, client.scope).catch((error: unknown) => {
        session.close();
        throw error;
      });
      return session;
    });
  }

  /** The session whose playlist is asked for, and the id of its ticket. */
  async openHls(wanted: RequestedTitle, client: HttpClient): Promise<[string, HlsSession]> {
    const { viewer, authorization, agent } = client;
    const player = digestOf(viewer.address, authorization, agent, wanted);
    const knownId = this.idsByPlayer.get(player) ?? '';
    const known = this.hls.get(knownId);
    if (known?.reloads) return [knownId, known];
    return this.admit(wanted, client, (feed) => {
      const id = randomBytes(16).toString('base64url');
      const { identity, realm = PROXY_REALM } = feed.terms;
      const proof = authorization === undefined ? undefined : { digest: digestOf(basicLoginOf(authorization)), realm };
      const ticket = {
        wanted,
        address: viewer.address,
        proof,
        live: identity.live,
        player,
        usedMs: this.scope.nowMs(),
      };
      remember(this.tickets, id, ticket, MAX_TICKETS);
      return [id, this.addHls(id, ticket, new HlsSession(this.scope, this.parts, viewer, feed))];
    });
  }

  /** The session that a segment's URL names. Only the viewer who was let in gets it, from the same address. */
  async findHls(id: string, client: HttpClient): Promise<HlsSession> {
    const ticket = this.tickets.get(id);
    const nowMs = this.scope.nowMs();
    if (!ticket || (!this.hls.has(id) && nowMs - ticket.usedMs > TICKET_MS))
      throw new Refusal(404, 'the session has ended. Read the playlist again');
    if (ticket.address !== client.viewer.address) throw new Refusal(403, 'this segment was listed for another viewer');
    if (ticket.proof && ticket.proof.digest !== digestOf(basicLoginOf(client.authorization)))
      throw challenge(ticket.proof.realm, 'this segment needs the password that its playlist was read with');
    ticket.usedMs = nowMs;
    remember(this.tickets, id, ticket, MAX_TICKETS);
    return (
      this.hls.get(id) ??
      this.admit(ticket.wanted, client, (feed) => {
        // Another request of the same player may have opened it meanwhile.
        const known = this.hls.get(id);
        if (known) this.scope.spawn(feed.source.close());
        return known ?? this.addHls(id, ticket, new HlsSession(this.scope, this.parts, client.viewer, feed));
      })
    );
  }

  save(packing: Packing): SavedViewers {
    return {
      feeds: this.parts.rtspFeeds.save(packing),
      streams: [...this.streams].flatMap((session) => session.save(packing) ?? []),
      tickets: this.tickets,
      hls: [...this.hls].flatMap(([id, session]) => {
        const saved = this.tickets.has(id) ? session.save(packing) : undefined;
        return saved ? [[id, saved] as const] : [];
      }),
    };
  }

  restore({ feeds, streams, tickets, hls }: SavedViewers, unpacking: Unpacking, wireOf: RestoreWire): void {
    const { scope, parts } = this;
    const kept = new Map(hls);
    parts.rtspFeeds.restore(feeds, unpacking, wireOf);
    for (const saved of streams) this.addStream(StreamSession.restore(scope, parts, saved, unpacking, wireOf));
    for (const [id, ticket] of tickets) {
      const saved = kept.get(id);
      if (saved || !ticket.live) this.tickets.set(id, ticket);
      if (saved) this.addHls(id, ticket, new HlsSession(scope, parts, saved.viewer, { saved, unpacking }));
    }
    parts.rtspFeeds.closeAllBut(new Set([...this.streams, ...this.hls.values()].map(({ reader }) => reader.source)));
  }

  /** Holds a place for the viewer while its title is opened and its session is made. */
  private async admit<Made>(
    wanted: RequestedTitle,
    client: HttpClient,
    make: (feed: Feed) => Made | Promise<Made>,
  ): Promise<Made> {
    const crowded = this.countsByAddress.of(client.viewer.address) >= MAX_SESSIONS_PER_ADDRESS;
    if (crowded) this.parts.counters.refusedViewers++;
    const place = crowded ? undefined : this.parts.sessions.reserve();
    if (!place) client.journal.note(NO_ROOM);
    if (!place) throw busy('there is no room for another viewer');
    // The origin is still being asked after a viewer has hung up, so the place is held until that is over.
    this.countsByAddress.add(client.viewer.address, 1);
    this.opening++;
    try {
      const feed = await this.openFeed(wanted, client);
      const { viewer, journal } = client;
      if (feed.source instanceof OriginSource)
        journal.note('The origin has described the title, and has set its tracks up.');
      if (!client.scope.closed) return await make({ ...feed, viewer: { address: viewer.address, journal } });
      await feed.source.close();
      throw new Refusal(408, 'the viewer has hung up');
    } finally {
      this.opening--;
      this.countsByAddress.add(client.viewer.address, -1);
      place();
    }
  }

  private async openFeed(
    wanted: RequestedTitle,
    { viewer, authorization, ownHosts, scope }: HttpClient,
  ): Promise<Feed> {
    const { allowList, rtspFeeds, channels } = this.parts;
    if (wanted.kind === 'group') return channelFeed(channels, wanted.group, scope, wanted.rewinds);
    const url = parseUrl(wanted.url);
    if (!url) throw new Refusal(400, 'give the title as /rtsp/HOST[:PORT]/PATH');
    const place = await allowList.locate(url, ownHosts);
    const given = [loginOf(wanted.url) ?? [], basicLoginOf(authorization) ?? []].flat();
    const { viewers, login: operators } = place.rule;
    if (viewers && !given.some((login) => isViewer(viewers, login)))
      throw challenge(PROXY_REALM, 'give a user and a password');
    // A proxy lends its own password to its viewers. A gateway's must let nobody in.
    const lent = allowList.proxy && (viewers ?? operators) !== undefined;
    return rtspFeeds.open({
      place,
      // A browser sends the proxy's password with every request, and no origin may get that.
      login: lent ? operators : given.find((login) => !allowList.isOwnLogin(login)),
      realm: lent ? undefined : `${url.host}:${url.port}`,
      address: viewer.address,
      follow: (next, from) => allowList.follow(next, from),
    });
  }

  private addStream(session: StreamSession): StreamSession {
    this.streams.add(session);
    session.scope.own(() => this.streams.delete(session));
    this.count(session);
    return session;
  }

  private addHls(id: string, { live, player }: Ticket, session: HlsSession): HlsSession {
    this.hls.set(id, session);
    this.idsByPlayer.set(player, id);
    session.scope.own(() => {
      this.hls.delete(id);
      if (this.idsByPlayer.get(player) === id) this.idsByPlayer.delete(player);
      if (live || session.expelled) this.tickets.delete(id);
    });
    this.count(session);
    return session;
  }

  private count({ viewer: { address }, scope }: StreamSession | HlsSession): void {
    this.countsByAddress.add(address, 1);
    scope.own(() => this.countsByAddress.add(address, -1));
  }
}
