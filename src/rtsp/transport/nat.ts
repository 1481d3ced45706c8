/** Media through a NAT: one in front of the viewer, or one between here and the origin. */
import { randomInt } from 'node:crypto';
import type { Engine } from '../../dataplane/dataplane.js';
import type { Network } from '../../dataplane/network.js';
import type { Datagram } from '../../dataplane/native.js';
import { ControlSocket } from '../../dataplane/sockets.js';
import { buildReceiverReport } from '../../protocol/rtcp.js';
import type { Pair } from '../../protocol/rtsp/transport.js';
import { buildZteProbe } from '../../protocol/zte-probe.js';
import type { Leg, Setup, UdpLeg } from './legs.js';
import type { ClientConnection } from '../client/connection.js';

const EMPTY_RTP = Buffer.from([0x80, ...Buffer.alloc(11)]);

type Sender = Pick<Network, 'sendAs'>;

/** Sends one datagram from this end of a leg to its far end. */
export function sendAlong(network: Sender, leg: Leg | undefined, half: keyof Pair, bytes: Buffer): void {
  if (leg?.lower !== 'udp') return;
  const [from, to] = [leg.localPorts[half], leg.remotePorts?.[half]];
  if (from && to) network.sendAs({ address: leg.local, port: from }, { address: leg.remote, port: to }, bytes, 0);
}

/** Sends from the ports that media should come to, which opens NATs and firewalls on the way. */
export async function punch(network: Sender, setup: Setup, connection: ClientConnection): Promise<void> {
  const { origin } = setup;
  const ends = connection.wantsProbe && connection.wire ? await connection.ends() : undefined;
  if (origin?.lower !== 'udp' || setup.direct) return;
  const probe = ends && buildZteProbe(origin.local, origin.localPorts.rtp, ends.local.port);
  sendAlong(network, origin, 'rtp', probe ?? EMPTY_RTP);
  if (origin.rtp) sendAlong(network, origin, 'rtcp', buildReceiverReport(randomInt(2 ** 32), 'ramreel'));
}

export interface PunchListener {
  /** Whether any session from the viewer's address has named this port. Their origin may give all the same one. */
  isNamed(port: number): boolean;
  onMoved(setup: Setup): void;
}

export interface SavedCatcher {
  readonly sockets: readonly number[];
  readonly settled: ReadonlySet<keyof Pair>;
}

/** Hears a viewer's first datagrams. If they come from other ports than it named, those are its ports. */
export class PunchCatcher {
  private readonly sockets: ControlSocket[] = [];
  private readonly settled: Set<keyof Pair>;

  constructor(
    private readonly parts: { readonly engine: Engine; readonly network: Sender },
    private readonly setup: Setup,
    private readonly leg: UdpLeg,
    private readonly listener: PunchListener,
    saved?: SavedCatcher,
  ) {
    this.settled = new Set(saved?.settled);
    for (const half of ['rtp', 'rtcp'] as const) {
      const port = leg.localPorts[half];
      if (port === undefined) continue;
      const socket = new ControlSocket(
        parts.engine,
        { address: leg.local, port },
        { address: leg.remote, port: 0 },
        (event) => {
          if (event.kind === 'datagram') this.hear(half, event);
        },
        saved?.sockets[this.sockets.length],
      );
      this.sockets.push(socket);
    }
  }

  save(): SavedCatcher {
    return { sockets: this.sockets.map(({ handle }) => handle), settled: this.settled };
  }

  /** A punch is sent just before PLAY, and must not be heard after it. */
  catchUp(): void {
    for (const socket of this.sockets) socket.poll();
  }

  close(): void {
    for (const socket of this.sockets.splice(0)) socket.close();
  }

  private hear(half: keyof Pair, { from, bytes }: Datagram): void {
    const { leg, setup } = this;
    const own = from.port === leg.remotePorts?.[half];
    if (!own && (this.settled.has(half) || (setup.direct && this.listener.isNamed(from.port)))) {
      const port = leg.localPorts[half] ?? 0;
      if (setup.direct) this.parts.network.sendAs(from, { address: leg.local, port }, bytes, 0);
      return;
    }
    this.settled.add(half);
    // The origin hears it from the port that was named, and so sends to where the gateway listens.
    if (setup.origin?.lower === 'udp' && setup.origin.local === leg.remote)
      sendAlong(this.parts.network, setup.origin, half, bytes);
    if (own || !leg.remotePorts) return;
    leg.remotePorts = { ...leg.remotePorts, [half]: from.port };
    setup.direct = false;
    this.listener.onMoved(setup);
  }
}
