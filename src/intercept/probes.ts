/**
 * The self-test's experiments. Each makes a packet arrive on a real interface, or sends one from a socket like those of a
 * session, and watches where it comes out. The rules drop these packets at the last moment, so none reaches the wire.
 */
import { randomInt } from 'node:crypto';
import { closeSync, readSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Endpoint } from '../base/endpoint.js';
import { kernel, type Probe } from '../dataplane/kernel.js';
import { ACK, buildDatagram, buildSegment, type IpPacket, RST, SYN, tcpFlagsOf } from '../protocol/ip.js';
import type { Injector } from './injector.js';
import { DSMCC_PORT, RTSP_PORT, selfTest } from './marks.js';
import type { Reported } from './packet-log.js';

/** The kernel has nearly always dealt with a packet when the call that sent it returns. A busy one may defer that. */
const WAITS_MS = [0, 1, 5, 20, 60, 120];

/** A host that is supposed to be behind an interface. */
export interface Host {
  readonly address: string;
  /** The index of that interface. */
  readonly input: number;
}

/** `dropped`: the packet was routed to this machine, and did not get through the input hook. */
export type Arrival = 'received' | 'dropped' | 'not-routed';

function payload(): Buffer {
  return Buffer.from(selfTest.tag.toString(16), 'hex');
}

function anyPort(address: string): Endpoint {
  return { address, port: randomInt(32_768, 61_000) };
}

function succeeds(call: () => unknown): boolean {
  try {
    call();
    return true;
  } catch {
    return false;
  }
}

export class Probes {
  /** Several experiments may be under way, and each picks out its own packets. */
  private readonly listeners = new Set<(reported: Reported) => void>();

  /** `poll` must have the reports that are waiting passed to `hear`. */
  constructor(
    private readonly injector: Pick<Injector, 'inject'>,
    private readonly poll: () => void,
  ) {}

  hear(reported: Reported): void {
    for (const listener of this.listeners) listener(reported);
  }

  /** How the viewer's SYN would leave. Undefined if the firewall does not forward it. */
  async forwardsSyn(viewer: Host, origin: Host): Promise<{ source: string; encrypted: boolean } | undefined> {
    const syn = buildSegment(anyPort(viewer.address), { address: origin.address, port: RTSP_PORT }, SYN, selfTest.tag);
    const send = (): void => this.injector.inject(viewer.input, syn, 'pass');
    const out = await this.comesOut(
      send,
      (packet) => tcpFlagsOf(packet) === SYN && packet.to.address === origin.address,
    );
    return out && { source: out.packet.from.address, encrypted: out.why === 'probe-encrypted' };
  }

  /** Whether the firewall forwards a datagram from the origin that the viewer has not asked for. */
  async forwardsDatagram(origin: Host, viewer: Host): Promise<boolean> {
    const datagram = buildDatagram(anyPort(origin.address), { address: viewer.address, port: DSMCC_PORT }, payload());
    const send = (): void => this.injector.inject(origin.input, datagram, 'pass');
    return (await this.comesOut(send, ({ to }) => to.address === viewer.address)) !== undefined;
  }

  /** Whether the viewer's SYN reaches the listener, and the SYN-ACK gets out. With `crossing`, by way of the WAN. */
  async accepts(viewer: Host, origin: Host, crossing = false): Promise<boolean> {
    const [from, to] = [anyPort(viewer.address), { address: origin.address, port: RTSP_PORT }];
    const isAnswer = (packet: IpPacket): boolean => tcpFlagsOf(packet) === (SYN | ACK) && packet.to.port === from.port;
    const send = (): void => this.injector.inject(viewer.input, buildSegment(from, to, SYN, selfTest.tag), 'take');
    let answer = await this.comesOut(send, isAnswer);
    const { packet } = answer ?? {};
    if (packet && crossing)
      answer = await this.comesOut(() => this.injector.inject(origin.input, packet, 'pass'), isAnswer);
    this.injector.inject(viewer.input, buildSegment(from, to, RST, selfTest.tag + 1));
    return answer !== undefined;
  }

  /** Whether a SYN, or else a datagram, gets out from one address to another. */
  async sends(tcp: boolean, from: string, to: string): Promise<boolean> {
    const remote = { address: to, port: tcp ? RTSP_PORT : DSMCC_PORT };
    const probe = this.open(tcp, { address: from, port: 0 }, remote);
    if (!probe) return false;
    const bytes = tcp ? buildSegment(anyPort(from), remote, SYN, selfTest.tag).transport : payload();
    const sent = await this.comesOut(
      () => void writeSync(probe.fd, bytes),
      (packet) => packet.to.address === to,
    );
    closeSync(probe.fd);
    return sent !== undefined;
  }

  /** Sends a datagram from a host to a socket here that has the address `to`. */
  async receives(from: Host, to: Endpoint, fromPort = anyPort(from.address).port): Promise<Arrival> {
    const source = { address: from.address, port: fromPort };
    const probe = this.open(false, to, source);
    if (!probe) return 'not-routed';
    const { fd, port } = probe;
    let arrival: Arrival = 'not-routed';
    const listener = ({ why, packet }: Reported): void => {
      if (why === 'probe-in' && packet.to.port === port) arrival = 'dropped';
    };
    try {
      this.listeners.add(listener);
      this.injector.inject(from.input, buildDatagram(source, { ...to, port }, payload()));
      const received = await this.soon(() => succeeds(() => readSync(fd, Buffer.alloc(payload().length))));
      return received ? 'received' : arrival;
    } finally {
      this.listeners.delete(listener);
      closeSync(fd);
    }
  }

  /** Sends a datagram from the viewer to the origin, which a stateful firewall remembers, and then tries the reply. */
  async receivesAnswer(origin: Host, viewer: Host): Promise<Arrival> {
    const [near, far] = [anyPort(viewer.address), anyPort(origin.address)];
    await this.receives(viewer, far, near.port);
    return this.receives(origin, near, far.port);
  }

  /** Undefined if there is no route for it. */
  private open(tcp: boolean, local: Endpoint, remote: Endpoint): Probe | undefined {
    try {
      return kernel().openProbe(tcp, local, remote);
    } catch (error) {
      if ((error as Error).message.startsWith('connect:')) return undefined;
      throw error;
    }
  }

  private async comesOut(send: () => void, matches: (packet: IpPacket) => boolean): Promise<Reported | undefined> {
    let found: Reported | undefined;
    const listener = (reported: Reported): void => {
      if (reported.why !== 'probe-in' && matches(reported.packet)) found = reported;
    };
    this.listeners.add(listener);
    // The rule that reports a packet also drops it, which makes its send fail.
    succeeds(send);
    return this.soon(() => found).finally(() => this.listeners.delete(listener));
  }

  private async soon<Result>(look: () => Result): Promise<Result | undefined> {
    for (const waitMs of WAITS_MS) {
      // An experiment may be started by a report, and the next must not be read from inside that.
      await (waitMs > 0 ? sleep(waitMs) : undefined);
      this.poll();
      const found = look();
      if (found) return found;
    }
    return undefined;
  }
}
