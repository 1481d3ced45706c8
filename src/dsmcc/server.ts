import type { Packing, Unpacking } from '../base/handover.js';
import type { RelayReason } from '../telemetry/reasons.js';
import type { Datagram } from '../dataplane/native.js';
import { formatEndpoint } from '../base/endpoint.js';
import type { Scope } from '../base/scope.js';
import type { Network } from '../dataplane/network.js';
import type { Sessions } from '../playback/sessions.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { decode, encode } from '../protocol/dsmcc/codec.js';
import { isCommand } from '../protocol/dsmcc/messages.js';
import { refusalOf } from '../protocol/dsmcc/state.js';
import { DsmccServerSession, type SavedDsmccSession, type SessionParts } from './server-session.js';
import type { Flow } from './client-connection.js';
import { DsmccClientSession, type SavedSelection } from './client-session.js';
import { messageOf } from '../base/error.js';

/** Two small datagrams start a stream, so a forged source must not be able to start many. */
export const MAX_SESSIONS_PER_ADDRESS = 16;
export const MAX_SESSIONS = 4096;
const MAX_QUEUED_COMMANDS = 16;

function portKey({ from, to }: Pick<Datagram, 'from' | 'to'>): string {
  return `${formatEndpoint(from)} ${formatEndpoint(to)}`;
}

function labelKey({ from, to, flowLabel }: Pick<Datagram, 'from' | 'to' | 'flowLabel'>): string {
  return `${from.address} ${formatEndpoint(to)} #${flowLabel}`;
}

function endsOf({ viewer, origin, flowLabel }: Flow): Pick<Datagram, 'from' | 'to' | 'flowLabel'> {
  return { from: viewer, to: origin, flowLabel };
}

export interface ServerParts extends SessionParts {
  readonly network: Pick<Network, 'sendAs'>;
  readonly sessions: Pick<Sessions, 'add' | 'reserve'>;
  readonly telemetry: Pick<Telemetry, 'counters' | 'log' | 'countRelay'>;
}

export interface SavedDsmccServer {
  readonly sessions: readonly SavedDsmccSession[];
  readonly orphans: readonly SavedSelection[];
}

/** Takes the diverted DSM-CC commands, and gives each flow's to its session, one at a time. */
export class DsmccServer {
  /** Each session is listed under its addresses and ports, and also under its IPv6 flow label if it has one. */
  private readonly sessions = new Map<string, DsmccServerSession>();
  private readonly byAddress = new Map<string, Set<DsmccServerSession>>();
  private readonly orphans = new Map<string, DsmccClientSession>();
  private readonly queues = new Map<string, Datagram[]>();

  private sessionCount = 0;

  constructor(
    private readonly scope: Scope,
    private readonly parts: ServerParts,
  ) {}

  onDatagram(datagram: Datagram): void {
    if (['127.0.0.1', '::1'].includes(datagram.to.address)) return;
    const flow = this.sessionOf(datagram)?.flow;
    const ends = flow ? endsOf(flow) : datagram;
    const key = ends.flowLabel === 0 ? portKey(ends) : labelKey(ends);
    const queue = this.queues.get(key);
    if (!queue) return this.scope.spawn(this.work(key, [datagram]));
    // A select or play that is repeated before it has been answered is a retry, and one answer serves both.
    const repeat =
      queue.at(-1)?.bytes.equals(datagram.bytes) && ['select', 'play'].includes(decode(datagram.bytes).type);
    if (!repeat && queue.length < MAX_QUEUED_COMMANDS) queue.push(datagram);
  }

  get resting(): boolean {
    return (
      this.queues.size === 0 && [...this.sessions.values(), ...this.orphans.values()].every(({ resting }) => resting)
    );
  }

  save(packing: Packing): SavedDsmccServer {
    const save = <Saved>(all: Iterable<{ readonly resting: boolean; save(packing: Packing): Saved }>): Saved[] =>
      [...new Set(all)].filter(({ resting }) => resting).map((each) => each.save(packing));
    return { sessions: save(this.sessions.values()), orphans: save(this.orphans.values()) };
  }

  restore({ sessions, orphans }: SavedDsmccServer, unpacking: Unpacking): void {
    for (const saved of sessions)
      this.addSession(saved.source.flow, saved.source.bitstreamId).restore(saved, unpacking);
    for (const saved of orphans) {
      const source = new DsmccClientSession(this.scope, this.parts, saved.flow, saved.bitstreamId, () => undefined);
      this.addOrphan(source.restore(saved, unpacking));
    }
  }

  /** Lists a session until it closes. Its session at the origin stays listed for as long as that holds the flow. */
  private addSession(flow: Flow, bitstreamId: number): DsmccServerSession {
    const session = new DsmccServerSession(this.scope, this.parts, flow, bitstreamId, (next) => this.onDatagram(next));
    const { source, scope } = session;
    const datagram = endsOf(flow);
    const { address } = datagram.from;
    const keys = [portKey(datagram), ...(datagram.flowLabel === 0 ? [] : [labelKey(datagram)])];
    const fellows = this.byAddress.get(address) ?? new Set();
    for (const key of keys) this.sessions.set(key, session);
    this.byAddress.set(address, fellows.add(session));
    this.sessionCount++;
    scope.own(() => {
      this.sessionCount--;
      for (const key of keys) if (this.sessions.get(key) === session) this.sessions.delete(key);
      if (fellows.delete(session) && fellows.size === 0) this.byAddress.delete(address);
      this.addOrphan(source);
    });
    return session;
  }

  private addOrphan(source: DsmccClientSession): void {
    const key = portKey(endsOf(source.flow));
    this.orphans.set(key, source);
    source.scope.own(() => this.orphans.delete(key));
  }

  private sessionOf(datagram: Datagram): DsmccServerSession | undefined {
    return (
      (datagram.flowLabel === 0 ? undefined : this.sessions.get(labelKey(datagram))) ??
      this.sessions.get(portKey(datagram))
    );
  }

  private async work(key: string, queue: Datagram[]): Promise<void> {
    this.queues.set(key, queue);
    try {
      for (let datagram = queue[0]; datagram; queue.shift(), datagram = queue[0]) await this.handle(datagram);
    } finally {
      this.queues.delete(key);
    }
  }

  private async handle(datagram: Datagram): Promise<void> {
    const message = decode(datagram.bytes);
    const session = this.sessionOf(datagram);
    if (session) session.heardMs = this.scope.nowMs();
    if (message.type === 'select') return this.select(datagram, message.bitstreamId);
    const leaves = message.type === 'unsupported' && message.reason === 'storage-select';
    if (!session || leaves) return this.relay(datagram);
    if (!isCommand(message)) return session.passOn(datagram.bytes);
    const reason = await session.handle(message);
    if (reason) this.relay({ ...datagram, from: session.flow.viewer }, reason);
  }

  private async select(datagram: Datagram, bitstreamId: number): Promise<void> {
    // An ack names no command, so the answer to the gateway's own last select would pass for the answer to this one.
    const owed = (this.sessionOf(datagram)?.source ?? this.orphans.get(portKey(datagram)))?.pendingSelect;
    if (owed) await owed;
    this.free(datagram);
    const { from: viewer, to: origin, flowLabel } = datagram;
    const seated = this.admit(viewer.address);
    if (!seated) this.parts.telemetry.counters.refusedViewers++;
    const release = seated ? this.parts.sessions.reserve() : undefined;
    if (!release) return this.parts.network.sendAs(origin, viewer, encode(refusalOf('select')), flowLabel);
    const session = this.addSession({ viewer, origin, flowLabel }, bitstreamId);
    try {
      session.start();
    } catch (error) {
      this.parts.telemetry.log.warn(
        { viewer: formatEndpoint(viewer), url: session.identity.url, cause: messageOf(error) },
        'cannot open the sockets for a DSM-CC viewer',
      );
      return this.relay(datagram, 'no-socket');
    } finally {
      release();
    }

    const accepted = await session.select();
    if (accepted && (await session.examine())) return;
    if (accepted && session.open) this.parts.telemetry.countRelay('unchecked', session.identity.url);
    session.release();
    // The select is sent again with the flow released, so that the viewer gets the origin's ICMP error itself.
    if (!accepted && session.source.lost) this.relay(datagram);
  }

  /** DSM-CC has no command that ends a session, so at a limit the longest-idle one that is not playing is closed. */
  private admit(address: string): boolean {
    const fellows = this.byAddress.get(address) ?? new Set();
    const crowded = fellows.size >= MAX_SESSIONS_PER_ADDRESS;
    if (!crowded && this.sessionCount < MAX_SESSIONS) return true;
    const resting = [...(crowded ? fellows : this.sessions.values())].filter(({ state }) => state === 'stopped');
    const [idlest] = resting.toSorted((a, b) => a.heardMs - b.heardMs);
    idlest?.close();
    return idlest !== undefined;
  }

  /** Closes whatever sockets the gateway has on a flow. */
  private free(datagram: Datagram): void {
    this.sessionOf(datagram)?.release();
    this.sessions.get(portKey(datagram))?.release();
    const orphan = this.orphans.get(portKey(datagram));
    if (orphan) this.parts.reclaim(orphan);
    orphan?.scope.close();
  }

  /** Sends a command on under the viewer's address, and lets the kernel route all that the origin sends back. */
  private relay(datagram: Datagram, reason?: RelayReason): void {
    this.free(datagram);
    if (reason) this.parts.telemetry.countRelay(reason, `dsmcc://${formatEndpoint(datagram.to)}/`);
    this.parts.network.sendAs(datagram.from, datagram.to, datagram.bytes, datagram.flowLabel);
  }
}
