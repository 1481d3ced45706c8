/** Multicast delivery: one stream for all viewers of a live title, or for those who ask for a title within a window. */
import type { Fields, Packing, Ref, Unpacking } from '../../base/handover.js';
import type { Scope } from '../../base/scope.js';
import { Serial } from '../../base/serial.js';
import type { Multicasting, Settings } from '../../config/settings.js';
import type { Request } from '../../protocol/rtsp/message.js';
import { parseRange } from '../../protocol/rtsp/range.js';
import { type Pair, parseTransports, type Transport } from '../../protocol/rtsp/transport.js';
import type { OriginSource } from '../client/source.js';
import type { Described } from '../description.js';
import type { UdpLeg } from '../transport/legs.js';
import type { Ports } from '../transport/ports.js';
import type { InheritedControl, Outcome, PlayControl, SavedControl } from './play-control.js';

/** How long past the window a viewer who has set up is given to send its PLAY. */
const STRAGGLER_MS = 1000;
const POLL_MS = 20;
const [METHOD_NOT_VALID, INVALID_RANGE] = [455, 457];

export interface Member {
  readonly upstream: OriginSource;
  /** It is back in its group after a hand-over. */
  rejoin(group: MulticastGroup): void;
  expel(): void;
  /** Opens a control that ends with `scope`. Undefined if the play cannot be served from the store. */
  openControl(scope: Scope, play: Request | InheritedControl): PlayControl | undefined;
}

/** The first member to play leads: its session at the origin feeds the group, also after it has left. */
interface Stream {
  readonly lead: Member;
  readonly control: PlayControl;
  /** What the lead asked for. Another member who asks for something else is refused. */
  readonly asked: string;
}

export interface SavedGroup {
  readonly settings: Multicasting;
  readonly address: string;
  readonly interfaceName: string;
  readonly live: boolean;
  readonly members: readonly (readonly [Ref<Member> | undefined, 'set-up' | 'playing'])[];
  readonly stream:
    | { readonly lead: Ref<Member> | undefined; readonly control: SavedControl | undefined; readonly asked: string }
    | undefined;
  readonly heldPorts: readonly string[];
  readonly fields: Fields;
}

export interface SavedGroups {
  /** Each with the title that newcomers find it by, if they still do. */
  readonly groups: readonly (readonly [SavedGroup, string | undefined])[];
  readonly lastGroup: number;
}

function summaryOf(play: Request): string {
  const { start = 0, end } = parseRange(play.get('Range')) ?? {};
  return [start === 'now' ? 0 : start, end, Number(play.get('Scale') ?? 1), Number(play.get('Speed') ?? 1)].join();
}

/** One group address and its members. */
export class MulticastGroup {
  readonly scope: Scope;
  private stream: Stream | undefined;
  private readonly members = new Map<Member, 'set-up' | 'playing'>();
  private readonly ports = new Map<number, Pair>();
  private readonly requests = new Serial();
  private readonly windowEndMs: number;

  constructor(
    parent: Scope,
    private readonly pool: Ports,
    private readonly settings: Multicasting,
    readonly address: string,
    private readonly interfaceName: string,
    private readonly live: boolean,
  ) {
    this.scope = parent.child();
    this.windowEndMs = parent.nowMs() + (live ? 0 : settings.batchSeconds * 1000);
  }

  get control(): PlayControl | undefined {
    return this.stream?.control;
  }

  get takesNewcomers(): boolean {
    return this.live ? this.control?.playback.state.kind !== 'ended' : this.scope.nowMs() < this.windowEndMs;
  }

  get resting(): boolean {
    return this.requests.idle && this.control?.playback.resting !== false;
  }

  /** The members that are handed over must have been saved. */
  save(packing: Packing): SavedGroup {
    const { settings, address, interfaceName, live, stream, ports, windowEndMs } = this;
    const lead = packing.refTo(stream?.lead);
    return {
      ...{
        settings,
        address,
        interfaceName,
        live,
        heldPorts: this.pool.heldBy(this.scope),
        fields: { ports, windowEndMs },
      },
      members: [...this.members].map(([member, state]) => [packing.refTo(member), state]),
      stream: stream && { lead, control: lead && stream.control.save(packing), asked: stream.asked },
    };
  }

  restore({ members, stream, heldPorts, fields }: SavedGroup, unpacking: Unpacking): void {
    Object.assign(this, fields);
    this.pool.claim(heldPorts, this.scope);
    for (const [ref, state] of members) if (ref) this.members.set(unpacking.get(ref), state);
    for (const member of this.members.keys()) member.rejoin(this);
    const lead = unpacking.find(stream?.lead);
    const control = stream?.control && lead?.openControl(this.scope, { saved: stream.control, unpacking });
    this.stream = stream && lead && control && { lead, control, asked: stream.asked };
    // If the session that fed the group has not been handed over, its members must ask again.
    if (stream && !control) for (const member of this.members.keys()) unpacking.onStart(() => member.expel());
    if (this.members.size === 0) unpacking.onStart(() => this.end());
  }

  join(member: Member): void {
    this.members.set(member, 'set-up');
  }

  /** The leg of one track, and the answer that tells of it. */
  offer(track: number, offer: Transport, source: string): [UdpLeg, Transport] {
    // A host gets every group that it has joined on a port, so each group has ports of its own.
    const ports = this.ports.get(track) ?? this.pool.take('0.0.0.0', this.scope);
    this.ports.set(track, ports);
    const { hops } = this.settings;
    const rtp = offer.framing !== 'bare';
    const leg = { local: source, localPorts: ports, remote: this.address, remotePorts: ports };
    const fields = `multicast;destination=${this.address};port=${ports.rtp}-${ports.rtp + 1};ttl=${hops}`;
    const [answer = offer] = parseTransports(`${offer.fields[0] ?? ''};${fields}`);
    return [{ lower: 'udp', rtp, ...leg, multicast: { hops, interface: this.interfaceName } }, answer];
  }

  /** Takes a member's PLAY or PAUSE. Only a viewer who is alone in a group may pause or seek. */
  async steer(member: Member, request: Request, waiter: Scope): Promise<Outcome> {
    const alone = !this.live && this.members.size === 1 && this.members.get(member) === 'playing';
    const refusal = { reply: request.reply(METHOD_NOT_VALID) };
    if (alone && this.control) {
      const outcome = await this.control.steer(request, waiter);
      return 'relay' in outcome ? refusal : outcome;
    }
    if (request.method === 'PAUSE') return refusal;
    this.members.set(member, 'playing');
    return this.requests.run(async () => {
      const { stream } = this;
      if (!stream) return (await this.start(member, request, waiter)) ?? refusal;
      if (!this.live && summaryOf(request) !== stream.asked) return { reply: request.reply(INVALID_RANGE) };
      return { reply: stream.control.describePlay(request, request.reply(200), member.upstream.setups) };
    });
  }

  /** Returns true if the member's session at the origin lives on, and will be closed here. */
  leave(member: Member): boolean {
    this.members.delete(member);
    const leads = member === this.stream?.lead;
    if (this.members.size === 0) this.end();
    return leads;
  }

  private end(): void {
    this.dropStream();
    this.scope.close();
  }

  private async start(member: Member, request: Request, waiter: Scope): Promise<Outcome | undefined> {
    const waits = (): boolean => {
      const lateMs = this.scope.nowMs() - this.windowEndMs;
      return lateMs < 0 || (!this.live && lateMs < STRAGGLER_MS && [...this.members.values()].includes('set-up'));
    };
    while (waits() && !this.scope.closed) await this.scope.sleep(POLL_MS);
    let outcome: Outcome | undefined;
    try {
      const control = this.members.has(member) ? member.openControl(this.scope, request) : undefined;
      this.stream = control && { lead: member, control, asked: summaryOf(request) };
      control?.openSockets();
      outcome = await control?.steer(request, waiter);
    } finally {
      if (!outcome || !('reply' in outcome) || !outcome.reply?.ok) this.dropStream();
      if (!this.stream && this.members.has(member)) this.members.set(member, 'set-up');
    }
    // A group cannot be relayed. Its stream starts only once the members who are waiting have been answered.
    if (!outcome || 'relay' in outcome) return undefined;
    const { reply, after } = outcome;
    return { reply, after: () => this.scope.soon(() => after?.()) };
  }

  private dropStream(): void {
    const { stream } = this;
    this.stream = undefined;
    const leadHasLeft = stream !== undefined && !this.members.has(stream.lead);
    const kept = stream?.control.close(leadHasLeft);
    if (leadHasLeft && !kept) this.scope.spawn(stream.lead.upstream.close());
  }
}

/** Gives out the operator's group addresses. */
export class MulticastGroups {
  private readonly byTitle = new Map<string, MulticastGroup>();
  /** By address. */
  private readonly taken = new Map<string, MulticastGroup>();
  private lastGroup = 0;

  constructor(
    private readonly scope: Scope,
    private readonly settings: Pick<Settings, 'multicast'>,
    private readonly ports: Ports,
  ) {}

  /** Undefined if multicast is off, or no address is free. Each LAN interface has groups of its own. */
  find({ identity }: Described, offer: Transport, interfaceName = ''): MulticastGroup | undefined {
    const key = [identity.key, identity.fingerprint, offer.framing, interfaceName].join('\n');
    const known = this.byTitle.get(key);
    if (known?.takesNewcomers) return known;
    const settings = this.settings.multicast;
    const address = settings && this.freeAddress(settings);
    if (!settings || address === undefined) return undefined;
    return this.add(new MulticastGroup(this.scope, this.ports, settings, address, interfaceName, identity.live), key);
  }

  save(packing: Packing): SavedGroups {
    const keys = new Map([...this.byTitle].map(([key, group]) => [group, key]));
    return {
      groups: [...this.taken.values()].map((group) => [group.save(packing), keys.get(group)]),
      lastGroup: this.lastGroup,
    };
  }

  restore({ groups, lastGroup }: SavedGroups, unpacking: Unpacking): void {
    this.lastGroup = lastGroup;
    for (const [saved, key] of groups) {
      const { settings, address, interfaceName, live } = saved;
      this.add(new MulticastGroup(this.scope, this.ports, settings, address, interfaceName, live), key).restore(
        saved,
        unpacking,
      );
    }
  }

  private add(group: MulticastGroup, key: string | undefined): MulticastGroup {
    this.taken.set(group.address, group);
    if (key !== undefined) this.byTitle.set(key, group);
    group.scope.own(() => {
      this.taken.delete(group.address);
      if (key !== undefined && this.byTitle.get(key) === group) this.byTitle.delete(key);
    });
    return group;
  }

  /** Addresses go round, so that a viewer who is slow to leave a group does not get the next title. */
  private freeAddress({ groups: { address, bits } }: Multicasting): string | undefined {
    const size = 2 ** (32 - bits);
    const base = Buffer.from(address.split('.').map(Number)).readUInt32BE();
    for (let tries = 0; tries < size && tries <= this.taken.size; tries++) {
      const bytes = Buffer.alloc(4);
      bytes.writeUInt32BE(base - (base % size) + (++this.lastGroup % size));
      if (!this.taken.has(bytes.join('.'))) return bytes.join('.');
    }
    return undefined;
  }
}
