/** Multicast channels. Each is a live title with one fill, which runs while anyone watches and a little longer. */
import { formatEndpoint } from '../base/endpoint.js';
import { OperatorError } from '../base/error.js';
import type { Packing, Unpacking } from '../base/handover.js';
import type { Scope } from '../base/scope.js';
import { causeOf } from '../base/text-file.js';
import type { Cache } from '../cache/cache.js';
import type { Identity, Title } from '../cache/title.js';
import type { Settings } from '../config/settings.js';
import type { Engine } from '../dataplane/dataplane.js';
import type { GroupCounts } from '../dataplane/native.js';
import type { FillSchedulers } from '../playback/fill-schedulers.js';
import { formatGroup, type Group, MAX_JOINED_GROUPS } from '../protocol/group.js';
import { isWithin } from '../protocol/subnet.js';
import { cut } from '../protocol/text.js';
import type { Telemetry } from '../telemetry/telemetry.js';
import { GroupSource, type SavedGroupSource } from './group-source.js';

/** How long a viewer waits for a group's first packet. */
const PATIENCE_MS = 3000;
const POLL_MS = 5;
/** After this much silence, what is held of a channel is no longer current. */
const SILENT_SECONDS = 1;
/** A viewer on RTSP needs a few more requests before it counts as watching. */
const LEAST_LINGER_MS = 1000;
const DESCRIPTION = 'v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=Channel\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\na=control:*\r\n';
const TRACK = 'a=range:npt=now-\r\nm=video 0 RTP/AVP 33\r\na=rtpmap:33 MP2T/90000\r\na=control:track0\r\n';

export interface ChannelParts {
  readonly engine: Engine;
  readonly cache: Pick<Cache, 'catalogue' | 'evictor'>;
  readonly schedulers: FillSchedulers;
  readonly settings: Pick<Settings, 'channels' | 'http' | 'joining'>;
  readonly telemetry: Pick<Telemetry, 'log'>;
}

/** A channel cannot be had. `tune` throws it. RTSP and HTTP mean the same by each status. */
export class ChannelError extends OperatorError {
  constructor(
    readonly status: 403 | 502 | 503 | 504,
    message: string,
  ) {
    super(message);
  }
}

export interface Tuned {
  readonly identity: Identity;
  /** The group's first packet has come only while this viewer waited. */
  readonly justBegun: boolean;
}

export interface ChannelView extends GroupCounts {
  readonly group: string;
  /** It has sent something within the last second. */
  readonly receiving: boolean;
}

interface Channel {
  readonly group: Group;
  readonly identity: Identity;
  readonly source: GroupSource;
  /** When it last had a viewer. */
  wantedMs: number;
}

export type SavedChannels = readonly (Pick<Channel, 'group' | 'wantedMs'> & { readonly source: SavedGroupSource })[];

function identityOf(group: Group): Identity {
  const name = formatGroup(group);
  return {
    // As with any live title, the tracks that are played follow the name.
    key: `${name} 0`,
    ...{ url: `rtp://${name}`, origin: formatEndpoint(group), fingerprint: '', live: true, declared: true },
    formats: [{ codec: 'system', clockRate: 90_000, parametersInBand: true }],
    description: DESCRIPTION + TRACK,
  };
}

export class Channels {
  /** By the group's name. */
  private readonly joined = new Map<string, Channel>();
  private stopTicking: (() => void) | undefined;

  constructor(
    private readonly scope: Scope,
    private readonly parts: ChannelParts,
  ) {}

  allows({ address }: Group): boolean {
    return isWithin(
      address,
      this.parts.settings.http.allowed.filter((each) => typeof each !== 'string'),
    );
  }

  /** Joins the group if need be, and waits until it is sending, unless the viewer `rewinds` into what is held. */
  async tune(group: Group, waiter: Scope, rewinds = false): Promise<Tuned> {
    const name = formatGroup(group);
    if (!this.allows(group))
      throw new ChannelError(403, `the group ${name} is not allowed here. The operator can allow it with --http-allow`);
    const channel = this.joined.get(name) ?? this.join(group);
    const { identity, source } = channel;
    this.record(channel);
    const justBegun = source.silentSeconds === Infinity;
    if (rewinds && !justBegun) return { identity, justBegun };
    if (source.failure) source.join();
    for (
      const endMs = waiter.nowMs() + PATIENCE_MS;
      !waiter.closed && waiter.nowMs() < endMs;
      await waiter.sleep(POLL_MS)
    ) {
      channel.wantedMs = waiter.nowMs();
      if (source.failure)
        throw new ChannelError(502, `cannot join the group ${name} on ${this.place}: ${source.failure}`);
      if (source.silentSeconds < SILENT_SECONDS) return { identity, justBegun };
    }
    const { interfaceName } = this.parts.settings.joining;
    const advice = `To find out why, run: ramreel doctor --group ${name}${interfaceName ? ` --multicast-in ${interfaceName}` : ''}`;
    throw new ChannelError(
      504,
      `the group ${name} has sent nothing on ${this.place} for ${PATIENCE_MS / 1000} s. ${advice}`,
    );
  }

  /** Called at the start, and whenever the settings have changed. */
  joinFavourites(): void {
    for (const [name, group] of this.favourites) {
      if (!this.allows(group))
        this.parts.telemetry.log.warn(`nobody can watch the favourite ${name} until --http-allow names it`);
      try {
        const channel = this.joined.get(name) ?? this.join(group);
        this.record(channel);
        if (channel.source.failure) throw new Error(`${channel.source.failure}. It is tried again every few seconds`);
      } catch (error) {
        this.parts.telemetry.log.warn(`cannot join the favourite ${name} on ${this.place}: ${causeOf(error)}`);
      }
    }
  }

  /** Undefined if the title is not what a joined group is being recorded into. */
  viewOf(title: Title): ChannelView | undefined {
    const [group] = cut(title.identity.key, ' ');
    const source = title.retired ? undefined : this.joined.get(group)?.source;
    return source && { group, ...source.counts, receiving: source.silentSeconds < SILENT_SECONDS };
  }

  views(): ChannelView[] {
    const { catalogue } = this.parts.cache;
    const titles = [...this.joined.values()].flatMap(({ identity }) => catalogue.find(identity.key) ?? []);
    return titles.flatMap((title) => this.viewOf(title) ?? []);
  }

  /** Their fills are saved with all others. */
  save(packing: Packing): SavedChannels {
    return [...this.joined.values()].map(({ group, wantedMs, source }) => ({
      ...{ group, wantedMs },
      source: packing.once(source, () => source.save()),
    }));
  }

  restore(saved: SavedChannels, unpacking: Unpacking): void {
    for (const { group, wantedMs, source } of saved) {
      const channel = Object.assign(this.add(group, source), { wantedMs });
      unpacking.once(source, () => channel.source);
    }
  }

  private get place(): string {
    return this.parts.settings.joining.interfaceName ?? "the interface of the group's route (see --multicast-in)";
  }

  private get favourites(): Map<string, Group> {
    const groups = this.parts.settings.channels.flatMap(({ favourite }) => favourite ?? []);
    return new Map(groups.map((group) => [formatGroup(group), group]));
  }

  private join(group: Group): Channel {
    if (this.joined.size >= MAX_JOINED_GROUPS)
      throw new ChannelError(503, `${MAX_JOINED_GROUPS} groups are joined already`);
    if (!this.parts.cache.evictor.admit(1)) throw new ChannelError(503, 'the store has no room for another channel');
    try {
      const channel = this.add(group);
      channel.source.join();
      return channel;
    } catch (error) {
      throw new ChannelError(502, `cannot listen to the group ${formatGroup(group)}: ${causeOf(error)}`);
    }
  }

  private add(group: Group, inherited?: SavedGroupSource): Channel {
    const { scope, parts } = this;
    const source = new GroupSource(scope, parts.engine, group, () => parts.settings.joining.interfaceName, inherited);
    const channel = { group, source, identity: identityOf(group), wantedMs: scope.nowMs() };
    this.joined.set(formatGroup(group), channel);
    this.stopTicking ??= scope.onTick(() => this.review());
    return channel;
  }

  /** Has the group recorded into its title's present copy, which a purge replaces. Returns how many watch that. */
  private record({ identity, source }: Channel): number {
    const { cache, schedulers } = this.parts;
    const scheduler = schedulers.of(cache.catalogue.open(identity));
    if (!scheduler.fillOf(source)) {
      schedulers.reclaim(source);
      const fill = scheduler.open({ source, fromSeconds: 0, targetSeconds: 0, driver: 'source' });
      fill.record({ startSeconds: 0, certainty: 'stated', anchorOf: () => ({ start: 0, first: false }) });
    }
    return scheduler.viewers.length;
  }

  private review(): void {
    const { scope, parts, favourites } = this;
    const lingerMs = Math.max(LEAST_LINGER_MS, 1000 * parts.settings.joining.lingerSeconds);
    for (const [name, channel] of this.joined) {
      if (this.record(channel) > 0 || favourites.has(name)) channel.wantedMs = scope.nowMs();
      if (scope.nowMs() - channel.wantedMs < lingerMs) continue;
      this.joined.delete(name);
      parts.schedulers.reclaim(channel.source);
      scope.spawn(channel.source.close());
    }
    if (this.joined.size > 0) return;
    this.stopTicking?.();
    this.stopTicking = undefined;
  }
}
