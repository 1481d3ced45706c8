import { formatEndpoint } from '../../dataplane/sockets.js';
import type { Pair } from '../../protocol/rtsp/transport.js';
import type { Gateway } from '../gateway.js';
import type { Connection } from './connection.js';
import type { Call } from './front.js';
import type { Leg } from './legs.js';
import { offersOf } from './negotiation.js';
import type { RtspSession } from './session.js';
import type { Upstream } from './upstream.js';

/** A session, or the upstream session that has outlived it. */
interface Entry {
  readonly origin: string;
  readonly ids: Set<string>;
  readonly upstream: Upstream;
  session: RtspSession | undefined;
}

/** Which sessions there are. Origins choose the ids, so one means something only with an origin and a viewer's address. */
export class Register {
  private readonly byAddress = new Map<string, Map<Upstream, Entry>>();
  private readonly byId = new Map<string, Map<string, Entry>>();

  constructor(private readonly gateway: Gateway) {}

  /** `taken`: the id is in use, and not by a session of this viewer's. */
  find({ connection, link }: Call, id: string): RtspSession | 'taken' | undefined {
    const holders = this.byId.get(`${formatEndpoint(link.origin)} ${id}`);
    return holders && (holders.get(connection.viewer.address)?.session ?? 'taken');
  }

  sessionsOn(connection: Connection): RtspSession[] {
    return this.entriesAt(connection).flatMap(({ session }) => (session?.connection === connection ? session : []));
  }

  add(session: RtspSession, id: string): void {
    const { upstream, connection } = session;
    const { address } = connection.viewer;
    const entries = this.byAddress.get(address) ?? new Map<Upstream, Entry>();
    const origin = formatEndpoint(upstream.dialogue.link.origin);
    const entry = entries.get(upstream) ?? { origin, ids: new Set(), upstream, session };
    if (!entries.has(upstream)) upstream.undo.push(() => this.remove(address, entry));
    entry.ids.add(id);
    this.byAddress.set(address, entries.set(upstream, entry));
    this.byId.set(
      `${origin} ${id}`,
      (this.byId.get(`${origin} ${id}`) ?? new Map<string, Entry>()).set(address, entry),
    );
  }

  /** The id stays taken until the upstream session has closed too. */
  onLeft({ connection, upstream }: RtspSession): void {
    const entry = this.byAddress.get(connection.viewer.address)?.get(upstream);
    if (entry) entry.session = undefined;
  }

  isNamed(connection: Connection, port: number): boolean {
    const names = (leg: Leg | undefined): boolean =>
      leg?.lower === 'udp' && Object.values(leg.localPorts).includes(port);
    return this.entriesAt(connection).some(({ session }) =>
      [...(session?.tracks.setups.values() ?? [])].some(({ origin }) => names(origin)),
    );
  }

  /** A viewer that sets up on a port or channel again has left the session that had it, whose media would mix in. */
  async freeFor({ request, connection, link }: Call): Promise<void> {
    const offers = offersOf(request);
    const meets = (ours: Pair | undefined, theirs: (Pair | undefined)[]): boolean =>
      ours !== undefined && theirs.some((pair) => pair?.rtp === ours.rtp);
    const clashes = ({ upstream, session }: Entry): boolean =>
      upstream.inlets.size > 0 &&
      [...upstream.setups.values()].some(({ viewer, direct }) => {
        if (!session && !direct) return false;
        if (viewer?.lower === 'udp')
          return meets(
            viewer.remotePorts,
            offers.map(({ clientPort }) => clientPort),
          );
        const sameWire = session ? session.connection === connection : upstream.dialogue.link === link;
        return (
          sameWire &&
          meets(
            viewer?.channels,
            offers.map(({ interleaved }) => interleaved),
          )
        );
      });
    const stale = this.entriesAt(connection).filter(clashes);
    for (const { session, upstream } of stale) {
      session?.close();
      this.gateway.reclaim(upstream);
    }
    await Promise.all(stale.map(({ upstream }) => upstream.close()));
  }

  private entriesAt({ viewer }: Connection): Entry[] {
    return [...(this.byAddress.get(viewer.address)?.values() ?? [])];
  }

  private remove(address: string, entry: Entry): void {
    const entries = this.byAddress.get(address);
    if (entries?.delete(entry.upstream) && entries.size === 0) this.byAddress.delete(address);
    for (const key of [...entry.ids].map((id) => `${entry.origin} ${id}`)) {
      const holders = this.byId.get(key);
      if (holders?.get(address) === entry && holders.delete(address) && holders.size === 0) this.byId.delete(key);
    }
  }
}
