import type { Namespace } from '../../lab/network/namespace.js';
import type { Program } from '../../lab/program.js';
import { sleep } from '../../lab/wait.js';
import { cpuSeconds, freeze, thaw } from './cpu.js';
import { Meter } from './meter.js';

const IP_UDP_BYTES = 28;
const IP_TCP_BYTES = 52;
const FRAME_HEADER_BYTES = 4;

/** `single`: datagrams of any size, none of them joined. */
type Kind = 'udp' | 'single' | 'tcp';

/** The viewers of a sending benchmark: a range of ports at one address, and what each is sent. */
export interface Audience {
  address: string;
  firstPort: number;
  viewers: number;
  /** The UDP payload. */
  datagramBytes: number;
}

function matchOf({ address, firstPort, viewers }: Audience): string {
  return `ip daddr ${address} udp dport ${firstPort}-${firstPort + viewers - 1}`;
}

/** Counts datagrams on the viewers' side and drops them, since real viewers cost the gateway's processor nothing. */
export class Sink {
  private constructor(
    private readonly namespace: Namespace,
    private readonly audience: Audience,
    private readonly meter: Meter,
    private readonly kind: Kind,
  ) {}

  static async open(namespace: Namespace, audience: Audience, kind: Kind = 'udp'): Promise<Sink> {
    const meter = await (kind === 'tcp'
      ? Meter.start(namespace, 'prerouting', `tcp dport ${audience.firstPort}`)
      : Meter.start(namespace, 'prerouting', matchOf(audience), 'drop'));
    return new Sink(namespace, audience, meter, kind);
  }

  /** For a sender that keeps time, and so cannot be frozen. */
  async watch(sender: Program, seconds: number): Promise<{ packetsPerCpuSecond: number }> {
    const read = async (): Promise<[number, number]> => [await this.datagrams(), await cpuSeconds(sender)];
    const before = await read();
    const after = await sleep(seconds).then(read);
    return { packetsPerCpuSecond: (after[0] - before[0]) / (after[1] - before[1]) };
  }

  /** Lets a frozen sender run for a while, and returns the datagrams that arrived per second of its CPU time. */
  async packetsPerCpuSecond(sender: Program, seconds: number): Promise<number> {
    const [datagramsBefore, cpuBefore] = [await this.datagrams(), await cpuSeconds(sender)];
    await this.let(sender, seconds);
    return ((await this.datagrams()) - datagramsBefore) / ((await cpuSeconds(sender)) - cpuBefore);
  }

  /** The same for each second on the clock, which shows what several threads do together. */
  async packetsPerSecond(sender: Program, seconds: number): Promise<number> {
    const [before, startMs] = [await this.datagrams(), performance.now()];
    await this.let(sender, seconds);
    const elapsedSeconds = (performance.now() - startMs) / 1000;
    return ((await this.datagrams()) - before) / elapsedSeconds;
  }

  /** Lets a frozen sender run for a while, and returns how many viewers got something. Too slow to leave on. */
  async viewersServed(sender: Program, seconds: number): Promise<number> {
    const rule = `${matchOf(this.audience)} add @ports { udp dport }`;
    const chain = `chain note { type filter hook prerouting priority raw - 1; ${rule}; }`;
    await this.namespace.run('nft', `table ip census { set ports { type inet_service; flags dynamic; }; ${chain}; }`);
    await this.let(sender, seconds);
    const listing = await this.namespace.run('nft', '--numeric', 'list set ip census ports');
    await this.namespace.run('nft', 'delete table ip census');
    return /elements = \{([^}]*)\}/.exec(listing)?.[1]?.split(',').length ?? 0;
  }

  private async let(sender: Program, seconds: number): Promise<void> {
    thaw(sender);
    await sleep(seconds);
    await freeze(sender);
  }

  async datagrams(): Promise<number> {
    // With offloads on, a burst arrives as one packet with one pair of headers, so its length tells how many it holds.
    const { packets, bytes } = await this.meter.read();
    if (this.kind === 'single') return packets;
    if (this.kind === 'tcp')
      return (bytes - packets * IP_TCP_BYTES) / (FRAME_HEADER_BYTES + this.audience.datagramBytes);
    return (bytes - packets * IP_UDP_BYTES) / this.audience.datagramBytes;
  }
}
