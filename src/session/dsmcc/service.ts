import type { RelayReason } from '../../cache/reasons.js';
import type { Datagram } from '../../dataplane/native.js';
import { formatEndpoint, sendAs } from '../../dataplane/sockets.js';
import { decode, encode } from '../../protocol/dsmcc/codec.js';
import { isCommand } from '../../protocol/dsmcc/messages.js';
import { refusalOf } from '../../protocol/dsmcc/state.js';
import type { Gateway } from '../gateway.js';
import { DsmccSession, type SessionListener } from './session.js';
import type { DsmccUpstream } from './upstream.js';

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

/** Takes the diverted DSM-CC commands, and gives each flow's to its session, one at a time. */
export class DsmccService implements SessionListener {
  /** Under its ports, and under its IPv6 flow label if it has one. */
  private readonly sessions = new Map<string, DsmccSession>();
  private readonly byAddress = new Map<string, Set<DsmccSession>>();
  private readonly orphans = new Map<string, DsmccUpstream>();
  private readonly queues = new Map<string, Datagram[]>();

  constructor(private readonly gateway: Gateway) {}

  onDatagram(datagram: Datagram): void {
    if (['127.0.0.1', '::1'].includes(datagram.to.address)) return;
    const flow = this.sessionOf(datagram)?.flow;
    const ends = flow ? { from: flow.viewer, to: flow.origin, flowLabel: flow.flowLabel } : datagram;
    const key = ends.flowLabel === 0 ? portKey(ends) : labelKey(ends);
    const queue = this.queues.get(key);
    if (!queue) return this.gateway.spawn(this.work(key, [datagram]));
    // A select or play that is repeated before it has been answered is a retry, and one answer serves both.
    const repeat =
      queue.at(-1)?.bytes.equals(datagram.bytes) && ['select', 'play'].includes(decode(datagram.bytes).type);
    if (!repeat && queue.length < MAX_QUEUED_COMMANDS) queue.push(datagram);
  }

  onClosed(session: DsmccSession, upstreamKept: boolean): void {
    const { viewer, origin, flowLabel } = session.flow;
    const ends = { from: viewer, to: origin, flowLabel };
    for (const key of [portKey(ends), labelKey(ends)])
      if (this.sessions.get(key) === session) this.sessions.delete(key);
    const fellows = this.byAddress.get(viewer.address);
    if (fellows?.delete(session) && fellows.size === 0) this.byAddress.delete(viewer.address);
    if (!upstreamKept && session.source.inlets.size === 0) return;
    this.orphans.set(portKey(ends), session.source);
    session.source.onClosed = () => this.orphans.delete(portKey(ends));
  }

  private sessionOf(datagram: Datagram): DsmccSession | undefined {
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
    if (session) session.heardMs = performance.now();
    if (message.type === 'select') return this.select(datagram, message.bitstreamId);
    const leaves = message.type === 'unsupported' && message.reason === 'storage-select';
    if (!session || leaves) return this.relay(datagram);
    if (!isCommand(message)) return session.passOn(datagram.bytes);
    const reason = await session.handle(message);
    if (reason) this.relay({ ...datagram, from: session.flow.viewer }, reason);
  }

  private async select(datagram: Datagram, bitstreamId: number): Promise<void> {
    this.free(datagram);
    const { from: viewer, to: origin, flowLabel } = datagram;
    const seated = this.admit(viewer.address);
    if (!seated) this.gateway.counters.refusedViewers++;
    if (!seated || !this.gateway.admits()) return sendAs(origin, viewer, encode(refusalOf('select')), flowLabel);
    let session: DsmccSession;
    try {
      session = new DsmccSession(this.gateway, { viewer, origin, flowLabel }, bitstreamId, this);
    } catch (error) {
      this.gateway.log.warn({ err: error }, 'cannot open the sockets for a DSM-CC viewer');
      return this.relay(datagram, 'no-socket');
    }
    this.sessions.set(portKey(datagram), session);
    if (flowLabel !== 0) this.sessions.set(labelKey(datagram), session);
    this.byAddress.set(viewer.address, (this.byAddress.get(viewer.address) ?? new Set()).add(session));

    const accepted = await session.select();
    if (accepted && (await session.examine())) return;
    if (accepted && session.open) this.gateway.noteRelay('unchecked', session.identity.url);
    session.release();
    // Sent once more with the flow free, so that the viewer gets the ICMP error that it would have got.
    if (!accepted && session.source.lost) this.relay(datagram);
  }

  /** There is no command to leave, so at a limit the longest-idle session that is not playing gives way. */
  private admit(address: string): boolean {
    const fellows = this.byAddress.get(address) ?? new Set();
    const crowded = fellows.size >= MAX_SESSIONS_PER_ADDRESS;
    if (!crowded && this.gateway.sessions.size < MAX_SESSIONS) return true;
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
    if (orphan) this.gateway.reclaim(orphan);
    orphan?.letThrough();
  }

  /** The command goes on as the viewer's own, and the kernel routes all that the origin sends back. */
  private relay(datagram: Datagram, reason?: RelayReason): void {
    this.free(datagram);
    if (reason) this.gateway.noteRelay(reason, `dsmcc://${formatEndpoint(datagram.to)}/`);
    sendAs(datagram.from, datagram.to, datagram.bytes, datagram.flowLabel);
  }
}
