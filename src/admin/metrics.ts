/** Every metric, with its help text. `/metrics` and docs/reference.md are both made from this. */
import { Counter, Gauge, Registry } from 'prom-client';
import { CHANNEL_COUNTERS, COUNTERS } from '../telemetry/counters.js';
import { MISS_REASONS, RELAY_REASONS, ROUTING_REASONS } from '../telemetry/reasons.js';
import type { OriginEntry } from './origins.js';
import type { Status } from './views.js';

export const METRICS_CONTENT_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

type Readings = Status & { readonly origins: readonly OriginEntry[] };

/** A name that ends in `_total` is a counter's, and any other is a gauge's. */
export interface Metric {
  readonly name: string;
  readonly help: string;
  readonly label?: string;
  /** The value for each value of the label. One that is undefined is left out. */
  read(readings: Readings): (readonly [string, number | undefined])[];
}

function snake(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

function single(name: string, help: string, read: (readings: Readings) => number | undefined): Metric {
  return { name: `ramreel_${name}`, help, read: (readings) => [['', read(readings)]] };
}

function byReason(name: string, help: string, reasons: object, counts: 'relays' | 'missReasons' | 'routings'): Metric {
  const read: Metric['read'] = (readings) =>
    Object.keys(reasons).map((reason) => [reason, readings[counts][reason] ?? 0]);
  return { name: `ramreel_${name}`, help, label: 'reason', read };
}

function byOrigin(name: string, help: string, read: (origin: OriginEntry) => number | undefined): Metric {
  return {
    name: `ramreel_origin_${name}`,
    help,
    label: 'origin',
    read: ({ origins }) => origins.map((each) => [each.origin, read(each)]),
  };
}

function entriesOf<Name extends string>(helps: Record<Name, string>): [Name, string][] {
  return Object.entries(helps) as [Name, string][];
}

export const METRICS: readonly Metric[] = [
  single('store_capacity_bytes', 'The size of the store in RAM', ({ store }) => store.capacityBytes),
  single('store_used_bytes', 'Bytes of the store that are in use', ({ store }) => store.usedBytes),
  single('disk_capacity_bytes', 'The size of the disk tier', ({ disk }) => disk?.capacityBytes ?? 0),
  single('disk_used_bytes', 'Bytes of the disk tier that are in use', ({ disk }) => disk?.usedBytes ?? 0),
  single('titles', 'Titles of which something is cached or being fetched', ({ titles }) => titles),
  single('sessions', "Viewers' sessions that are open", ({ sessions }) => sessions),
  single('joined_channels', 'Multicast groups that are joined', ({ channels }) => channels.length),
  single(
    'running_fills',
    'Fetches of media from an origin or another cluster node that are under way',
    ({ fills }) => fills,
  ),
  single(
    'quality_hit_ratio',
    "The mean share of a title's quality layers that was cached, over the plays that found at least one",
    ({ counters }) => (counters.baseHits ? counters.qualityHits / counters.baseHits : 1),
  ),
  single('load_ratio', 'The share of a core that the busiest packet thread uses', ({ load }) => load),
  single(
    'event_loop_delay_seconds',
    'The longest that the daemon kept a request waiting, in the last 30 to 60 s',
    (status) => status.eventLoopDelaySeconds,
  ),
  single(
    'intercepting',
    "One while a gateway's self-test passes on at least one LAN and one WAN interface",
    ({ interception }) => interception && +interception.active,
  ),
  single(
    'interception_faults',
    "Faults that a gateway's last self-test found. `ramreel status` names them",
    ({ interception }) => interception?.faults.length,
  ),
  ...entriesOf(COUNTERS).map(([name, help]) => single(`${snake(name)}_total`, help, ({ counters }) => counters[name])),
  byReason('relays_total', 'Viewers who were relayed and not cached', RELAY_REASONS, 'relays'),
  byReason('miss_reasons_total', 'Plays that needed the origin', MISS_REASONS, 'missReasons'),
  byReason('routed_flows_total', 'New flows that a gateway routed and did not intercept', ROUTING_REASONS, 'routings'),
  byOrigin('up', 'One if an origin answered or sent media when it was last needed, and zero if not', ({ reachable }) =>
    reachable === undefined ? undefined : +reachable,
  ),
  byOrigin(
    'response_seconds',
    'The running mean of the time that an origin takes to answer a request',
    (each) => each.responseSeconds,
  ),
  byOrigin('received_packets_total', 'Media packets recorded from an origin', (each) => each.receivedPackets),
  byOrigin('lost_packets_total', 'RTP packets from an origin that never arrived', (each) => each.lostPackets),
  byOrigin(
    'errors_total',
    'Times that an origin could not be reached, fell silent, or answered that it had failed or was full',
    (each) => each.errors,
  ),
  ...entriesOf(CHANNEL_COUNTERS).map(([name, help]): Metric => ({
    ...{ name: `ramreel_channel_${snake(name)}_total`, help, label: 'group' },
    read: ({ channels }) => channels.map((channel) => [channel.group, channel[name]]),
  })),
];

/** In Prometheus's text format. The only labels from the network are addresses and host names, which have been parsed. */
export function metricsOf(status: Status, origins: readonly OriginEntry[]): Promise<string> {
  const registry = new Registry();
  for (const metric of METRICS) {
    const { name, help, label } = metric;
    const values = metric.read({ ...status, origins }).filter(([, value]) => value !== undefined);
    if (values.length === 0) continue;
    const settings = { name, help, labelNames: label === undefined ? [] : [label], registers: [registry] };
    const series = name.endsWith('_total') ? new Counter(settings) : new Gauge(settings);
    for (const [key, value] of values) series.inc(label === undefined ? {} : { [label]: key }, value);
  }
  return registry.metrics();
}
