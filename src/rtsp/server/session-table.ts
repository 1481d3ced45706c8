import { formatEndpoint } from '../../base/endpoint.js';
import type { Pair } from '../../protocol/rtsp/transport.js';
import type { OriginSource } from '../client/source.js';
import type { Call } from '../routing/router.js';
import type { Leg } from '../transport/legs.js';
import { offersOf } from '../transport/negotiation.js';
import type { ServerConnection } from './connection.js';
import type { ServerSession } from './session.js';

/** A whole building may share one address. */
export const MAX_SESSIONS_PER_ADDRESS = 2048;

/** A viewer's session, or the session at the origin that has outlived it. */
export interface Entry {
  readonly address: string;
  readonly upstream: OriginSource;
  readonly session: ServerSession;
  /** Every id that the origin has given it. */
  readonly ids: Set<string>;
}

function addTo<Key, Item>(sets: Map<Key, Set<Item>>, key: Key, item: Item): () => void {
  const set = sets.get(key) ?? new Set<Item>();
  sets.set(key, set.add(item));
  return () => set.delete(item) && set.size === 0 && sets.delete(key);
}

/** Which sessions there are. Origins choose the ids, and some give every session the same one. */
export class SessionTable {
  private readonly byAddress = new Map<string, Set<Entry>>();
  private readonly byId = new Map<string, Set<Entry>>();

  get entries(): Entry[] {
    return [...this.byAddress.values()].flatMap((entries) => [...entries]);
  }

  hasRoomAt(address: string): boolean {
    return (this.byAddress.get(address)?.size ?? 0) < MAX_SESSIONS_PER_ADDRESS;
  }

  /** The entry stays until the session at the origin has closed too. */
  add(session: ServerSession): Entry {
    const entry = {
      address: session.connection.viewer.address,
      upstream: session.upstream,
      session,
      ids: new Set<string>(),
    };
    entry.upstream.scope.own(addTo(this.byAddress, entry.address, entry));
    return entry;
  }

  addId(entry: Entry, id: string): void {
    entry.ids.add(id);
    entry.upstream.scope.own(addTo(this.byId, `${formatEndpoint(entry.upstream.connection.origin)} ${id}`, entry));
  }

  /** `taken`: the id is in use, and not by a session of this viewer's. */
  find({ connection, origin, request }: Call, id: string): ServerSession | 'taken' | undefined {
    const holders = this.byId.get(`${formatEndpoint(origin.origin)} ${id}`);
    if (!holders) return undefined;
    const own = [...holders].flatMap(({ address, session }) =>
      address === connection.viewer.address && session.open ? session : [],
    );
    const likeness = (session: ServerSession): number =>
      2 * Number(session.connection === connection) + Number(session.isAbout(request.url));
    return (own.length > 1 ? own.toSorted((a, b) => likeness(a) - likeness(b)) : own).at(-1) ?? 'taken';
  }

  sessionsOn(connection: ServerConnection): ServerSession[] {
    return this.entriesAt(connection).flatMap(({ session }) =>
      session.open && session.connection === connection ? session : [],
    );
  }

  /** Whether any session from the viewer's address has named this port as its own. */
  isNamed(connection: ServerConnection, port: number): boolean {
    const names = (leg: Leg | undefined): boolean =>
      leg?.lower === 'udp' && Object.values(leg.localPorts).includes(port);
    return this.entriesAt(connection).some(
      ({ session }) => session.open && [...session.tracks.setups.values()].some(({ origin }) => names(origin)),
    );
  }

  /** A viewer that sets up on a port or channel again has left the sessions that had it, whose media would mix in. */
  displacedBy({ request, connection, origin }: Call): Entry[] {
    const offers = offersOf(request);
    const meets = (ours: Pair | undefined, field: 'clientPort' | 'interleaved'): boolean =>
      ours !== undefined && offers.some((offer) => offer[field]?.rtp === ours.rtp);
    return this.entriesAt(connection).filter(
      ({ upstream, session }) =>
        upstream.inlets.size > 0 &&
        [...upstream.setups.values()].some(({ viewer, direct }) => {
          if (!session.open && !direct) return false;
          if (viewer?.lower === 'udp') return meets(viewer.remotePorts, 'clientPort');
          const sameWire = session.open ? session.connection === connection : upstream.connection === origin;
          return sameWire && meets(viewer?.channels, 'interleaved');
        }),
    );
  }

  private entriesAt({ viewer }: ServerConnection): Entry[] {
    return [...(this.byAddress.get(viewer.address) ?? [])];
  }
}
