/** Multicast delivery: one stream for all viewers of a live title, or for those who ask for a title within a window. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Request } from '../../protocol/rtsp/message.js';
import { parseRange } from '../../protocol/rtsp/range.js';
import { type Pair, parseTransports, type Transport } from '../../protocol/rtsp/transport.js';
import type { Gateway } from '../gateway.js';
import type { Multicasting } from '../settings.js';
import type { Delivery, Verdict } from './delivery.js';
import type { Described } from './described.js';
import type { UdpLeg } from './legs.js';
import type { Ports } from './ports.js';
import type { Upstream } from './upstream.js';

/** How long past the window a viewer who has set up is given to send its PLAY. */
const STRAGGLER_MS = 1000;
const POLL_MS = 20;
const METHOD_NOT_VALID = 455;
const INVALID_RANGE = 457;

export interface Member {
  readonly upstream: Upstream;
  /** Undefined if it cannot be served from the store. */
  openDelivery(play: Request): Delivery | undefined;
}

function wishOf(play: Request): string {
  const { start = 0, end } = parseRange(play.get('Range')) ?? {};
  return [start === 'now' ? 0 : start, end, Number(play.get('Scale') ?? 1), Number(play.get('Speed') ?? 1)].join();
}

/** One group and its members. The first to play leads: its upstream session feeds the group, also after it has left. */
export class Broadcast {
  delivery: Delivery | undefined;

  private readonly members = new Map<Member, 'set-up' | 'playing'>();
  private readonly ports = new Map<number, Pair>();
  private readonly undo: (() => void)[] = [];
  private readonly windowEndMs: number;
  private starting: Promise<Verdict> | undefined;
  private lead: Member | undefined;
  private wish = '';

  constructor(
    private readonly gateway: Gateway,
    private readonly pool: Ports,
    private readonly settings: Multicasting,
    readonly group: string,
    private readonly live: boolean,
    private readonly onEmpty: () => void,
  ) {
    this.windowEndMs = performance.now() + (live ? 0 : settings.batchSeconds * 1000);
  }

  get takesNewcomers(): boolean {
    return this.live ? this.delivery?.playback.state !== 'ended' : performance.now() < this.windowEndMs;
  }

  join(member: Member): void {
    this.members.set(member, 'set-up');
  }

  /** The leg of one track, and the answer that tells of it. */
  offer(track: number, offer: Transport, source: string): [UdpLeg, Transport] {
    // A host gets every group that it has joined on a port, so each group has ports of its own.
    const ports = this.ports.get(track) ?? this.pool.take('0.0.0.0', this.undo);
    this.ports.set(track, ports);
    const { hops, interfaceName } = this.settings;
    const rtp = offer.framing !== 'bare';
    const leg = { local: source, localPorts: ports, remote: this.group, remotePorts: ports };
    const fields = `multicast;destination=${this.group};port=${ports.rtp}-${ports.rtp + 1};ttl=${hops}`;
    const [answer = offer] = parseTransports(`${offer.fields[0] ?? ''};${fields}`);
    return [{ lower: 'udp', rtp, ...leg, multicast: { hops, interface: interfaceName } }, answer];
  }

  async control(member: Member, request: Request): Promise<Verdict> {
    const steers = !this.live && this.members.size === 1 && this.members.get(member) === 'playing';
    if (request.method === 'PAUSE' || (steers && this.delivery)) {
      return steers && this.delivery ? this.delivery.control(request) : { reply: request.reply(METHOD_NOT_VALID) };
    }
    this.members.set(member, 'playing');
    while (this.starting) {
      const verdict = await this.starting;
      if (!('reply' in verdict) || !verdict.reply.ok || !this.delivery) continue;
      if (!this.live && wishOf(request) !== this.wish) return { reply: request.reply(INVALID_RANGE) };
      return { reply: this.delivery.describePlay(request, request.reply(200), member.upstream.setups) };
    }
    this.starting = this.start(member, request);
    return this.starting;
  }

  /** Returns true if the member's upstream session lives on, and will be closed here. */
  leave(member: Member): boolean {
    this.members.delete(member);
    const leads = member === this.lead;
    if (this.members.size > 0) return leads;
    this.onEmpty();
    for (const step of this.undo) step();
    this.dropLead(true);
    return leads;
  }

  private async start(member: Member, request: Request): Promise<Verdict> {
    const waits = (): boolean => {
      const lateMs = performance.now() - this.windowEndMs;
      return lateMs < 0 || (!this.live && lateMs < STRAGGLER_MS && [...this.members.values()].includes('set-up'));
    };
    while (waits()) await sleep(POLL_MS);
    let verdict: Verdict = { reply: request.reply(METHOD_NOT_VALID) };
    try {
      this.delivery = this.members.has(member) ? member.openDelivery(request) : undefined;
      this.lead = this.delivery && member;
      const outcome = await this.delivery?.control(request);
      // A group cannot be handed to the origin.
      if (outcome && 'reply' in outcome) verdict = outcome;
    } finally {
      if (!verdict.reply.ok) {
        this.dropLead(!this.members.has(member));
        if (this.members.has(member)) this.members.set(member, 'set-up');
        this.starting = undefined;
      }
    }
    this.wish = wishOf(request);
    // The others are answered first.
    const { reply, after } = verdict;
    return { reply, after: () => setImmediate(() => this.gateway.guard(() => this.delivery && after?.())) };
  }

  private dropLead(closeUpstream: boolean): void {
    const kept = this.delivery?.close(closeUpstream);
    if (closeUpstream && !kept && this.lead) this.gateway.spawn(this.lead.upstream.close());
    this.delivery = this.lead = undefined;
  }
}

/** Gives out the operator's groups. */
export class Broadcasts {
  private readonly byTitle = new Map<string, Broadcast>();
  private readonly groups = new Set<string>();
  private lastGroup = 0;

  constructor(
    private readonly gateway: Gateway,
    private readonly ports: Ports,
  ) {}

  /** Undefined if multicast is off, or no group is free. */
  find({ identity }: Described, offer: Transport): Broadcast | undefined {
    const key = [identity.key, identity.fingerprint, offer.framing].join('\n');
    const known = this.byTitle.get(key);
    if (known?.takesNewcomers) return known;
    const settings = this.gateway.settings.multicast;
    const group = settings && this.freeGroup(settings);
    if (!settings || group === undefined) return undefined;
    const broadcast: Broadcast = new Broadcast(this.gateway, this.ports, settings, group, identity.live, () => {
      this.groups.delete(group);
      if (this.byTitle.get(key) === broadcast) this.byTitle.delete(key);
    });
    this.groups.add(group);
    this.byTitle.set(key, broadcast);
    return broadcast;
  }

  /** Groups go round, so that a viewer who is slow to leave one does not get the next title. */
  private freeGroup({ groups: { address, bits } }: Multicasting): string | undefined {
    const size = 2 ** (32 - bits);
    const base = Buffer.from(address.split('.').map(Number)).readUInt32BE();
    for (let tries = 0; tries < size && tries <= this.groups.size; tries++) {
      const bytes = Buffer.alloc(4);
      bytes.writeUInt32BE(base - (base % size) + (++this.lastGroup % size));
      if (!this.groups.has(bytes.join('.'))) return bytes.join('.');
    }
    return undefined;
  }
}
