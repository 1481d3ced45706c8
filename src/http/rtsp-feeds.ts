import { createHash, randomBytes } from 'node:crypto';
import type { Packing, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import type { Login } from '../config/rules.js';
import type { RestoreWire } from '../dataplane/wire.js';
import { PassiveSource, type Source } from '../playback/source.js';
import { buildTransport } from '../protocol/rtsp/transport.js';
import { ClientConnection } from '../rtsp/client/connection.js';
import type { SavedClientSession } from '../rtsp/client/session.js';
import { OriginSource } from '../rtsp/client/source.js';
import { Described, identityFor, inPlayOrder, keyOf } from '../rtsp/description.js';
import { type Follow, type OpenerParts, OriginError, type TitleOpener } from '../rtsp/opener.js';
import { REACHABLE_MS } from '../rtsp/server/describer.js';
import type { Location } from '../rtsp/routing/router.js';
import { type Carriages, carriagesOf } from './carriage.js';
import type { Feed } from './feed.js';
import { refusalOf } from './refusal.js';

/** The origin is asked for TCP first: the viewer's own connection loses no packets, so the origin's should not either. */
const INTERLEAVED = buildTransport('RTP/AVP/TCP', {});
const UNREACHABLE: readonly OriginError['outcome'][] = ['silent', 'unreachable', 453, 500, 502, 503, 504];

export interface FeedRequest {
  readonly place: Location;
  readonly login: Login | undefined;
  readonly realm: string | undefined;
  /** The viewer's. */
  readonly address: string;
  readonly follow?: Follow;
}

export type SavedFeeds = readonly { readonly session: SavedClientSession; readonly heldPorts: readonly string[] }[];

function orderOf(described: Described): Carriages & { readonly tracks: readonly number[] } {
  const all = described.description.tracks;
  const usable = [...all.keys()].filter((track) => !described.objectionToTrack(track));
  const tracks = inPlayOrder(usable, { identity: described.identity, videoTracks: described.videoTracks });
  return { tracks, ...carriagesOf(tracks.flatMap((track) => all[track] ?? [])) };
}

/** Gives each viewer on HTTP an RTSP session of its own at the origin, which decides whether it may watch. */
export class RtspFeeds {
  /** A session may outlive its viewer, while it fetches for others. */
  private readonly sessions = new Set<OriginSource>();

  constructor(
    private readonly scope: Scope,
    private readonly parts: OpenerParts,
    private readonly opener: TitleOpener,
  ) {}

  get resting(): boolean {
    return [...this.sessions].every(({ resting }) => resting);
  }

  async open(order: FeedRequest): Promise<Feed> {
    const waived = this.withoutOrigin(order);
    if (waived && order.place.rule.check === 'never') return waived;
    const opening = this.fromOrigin(order).catch((error: unknown) => {
      if (waived && error instanceof OriginError && UNREACHABLE.includes(error.outcome)) return waived;
      throw refusalOf(error, order.realm);
    });
    const feed = await (waived ? this.scope.within(REACHABLE_MS, opening) : opening);
    if (feed || !waived) return opening;
    this.scope.spawn(
      opening.then(
        ({ source }) => source.close(),
        () => undefined,
      ),
    );
    return waived;
  }

  save(packing: Packing): SavedFeeds {
    return [...this.sessions]
      .filter(({ resting, connection }) => resting && connection.portable)
      .map((session) => ({ session: session.save(packing), heldPorts: this.parts.ports.heldBy(session.scope) }));
  }

  restore(feeds: SavedFeeds, unpacking: Unpacking, wireOf: RestoreWire): void {
    const { scope, parts } = this;
    for (const { session: saved, heldPorts } of feeds) {
      const connection = new ClientConnection(scope, parts.network, saved.connection.target);
      const session = new OriginSource(scope, parts, connection.restore(saved.connection, wireOf), saved.rule);
      session.restore(saved, unpacking);
      parts.ports.claim(heldPorts, session.scope);
      this.add(session);
    }
  }

  /** Closes each session that no viewer has taken over, as soon as it fetches for nobody else. */
  closeAllBut(claimed: ReadonlySet<Source>): void {
    for (const session of [...this.sessions].filter((each) => !claimed.has(each))) {
      const stop = session.scope.onTick(() => {
        if (session.busy) return;
        stop();
        this.scope.spawn(session.close());
      });
    }
  }

  /** Tracks that are left out are set up too, so that viewers on RTSP can share the title. */
  private async fromOrigin({ place, login, realm, address, follow }: FeedRequest): Promise<Feed> {
    const [source, described] = await this.opener.describe(place, login, follow);
    const reading = await this.opener.setUp(source, described, () => orderOf(described), INTERLEAVED);
    this.add(source);
    const order = orderOf(described);
    const shared = identityFor(reading, order.tracks, [...source.setups.values()]);
    // What may not be cached cannot be relayed to HTTP either, so it passes through a copy that nobody else can find.
    const identity = described.reason
      ? { ...shared, key: randomBytes(16).toString('hex'), lifetimeSeconds: 0 }
      : shared;
    const permit = createHash('sha256')
      .update(JSON.stringify([address, login, identity.key, place.url]))
      .digest('base64');
    return { source, terms: { ...order, identity, permit, realm, startSeconds: reading.firstSeconds ?? 0 } };
  }

  /** A whole title that the operator allows to be served without the origin's word. */
  private withoutOrigin({ place: { url, target, rule } }: FeedRequest): Feed | undefined {
    if (rule.check === 'always' || rule.bypass) return undefined;
    const title = this.parts.catalogue.find(keyOf(target.origin, url, rule) ?? '');
    const described = title?.complete() ? Described.remember(title.identity, url) : undefined;
    if (!described) return undefined;
    const terms = {
      ...orderOf(described),
      identity: described.identity,
      permit: '',
      realm: undefined,
      startSeconds: 0,
    };
    return { source: new PassiveSource(), terms };
  }

  private add(session: OriginSource): void {
    this.sessions.add(session);
    session.scope.own(() => this.sessions.delete(session));
  }
}
