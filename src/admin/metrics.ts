import { Counter, Gauge, Registry } from 'prom-client';
import { MISS_REASONS, RELAY_REASONS, ROUTING_REASONS } from '../telemetry/reasons.js';
import { CHANNEL_COUNTERS, COUNTERS, type Counters } from '../telemetry/counters.js';
import type { Status } from './views.js';

export const METRICS_CONTENT_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

function metricName(name: string): string {
  return `ramreel_${name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)}`;
}

/** The status in Prometheus's text format. The only label from the network is a group's address, which has been parsed. */
export function metricsOf({
  store,
  disk,
  counters,
  relays,
  missReasons,
  titles,
  sessions,
  fills,
  load,
  eventLoopDelaySeconds,
  interception,
  routings,
  channels,
}: Status): Promise<string> {
  const registry = new Registry();
  const registers = [registry];
  const gauges: [string, string, number][] = [
    ['storeCapacityBytes', 'The size of the store', store.capacityBytes],
    ['storeUsedBytes', 'Bytes of the store in use', store.usedBytes],
    ['diskCapacityBytes', 'The size of the disk tier', disk?.capacityBytes ?? 0],
    ['diskUsedBytes', 'Bytes of the disk tier in use', disk?.usedBytes ?? 0],
    ['titles', 'Titles in the catalogue', titles],
    ['sessions', "Viewers' sessions", sessions],
    ['joinedChannels', 'Multicast groups that are joined', channels.length],
    ['runningFills', 'Fills under way', fills],
    [
      'qualityHitRatio',
      'The mean share of layers that plays found, of those that found any',
      counters.baseHits ? counters.qualityHits / counters.baseHits : 1,
    ],
    ['loadRatio', 'The share of a core that the busiest packet thread uses', load],
    [
      'eventLoopDelaySeconds',
      'The longest that the control plane kept a request waiting, in the last 30 to 60 s',
      eventLoopDelaySeconds,
    ],
  ];
  if (interception) {
    gauges.push(
      [
        'intercepting',
        'One while the self-test passes on at least one LAN and one WAN interface',
        +interception.active,
      ],
      [
        'interceptionFaults',
        'Faults that the last self-test found. `ramreel status` names them',
        interception.faults.length,
      ],
    );
  }
  for (const [name, help, value] of gauges) new Gauge({ name: metricName(name), help, registers }).set(value);
  for (const [name, help] of Object.entries(COUNTERS)) {
    new Counter({ name: `${metricName(name)}_total`, help, registers }).inc(counters[name as keyof Counters]);
  }
  const byReason = [
    ['ramreel_relays_total', 'Viewers who were relayed and not cached', RELAY_REASONS, relays],
    ['ramreel_miss_reasons_total', 'Plays that needed the origin', MISS_REASONS, missReasons],
    [
      'ramreel_routed_flows_total',
      'New flows that the gateway routed and did not intercept',
      ROUTING_REASONS,
      routings,
    ],
  ] as const;
  for (const [name, help, reasons, counts] of byReason) {
    const counter = new Counter({ name, help, labelNames: ['reason'], registers });
    for (const reason of Object.keys(reasons)) counter.inc({ reason }, counts[reason] ?? 0);
  }
  for (const [name, help] of Object.entries(CHANNEL_COUNTERS)) {
    const counter = new Counter({
      name: `${metricName(`channel_${name}`)}_total`,
      help,
      labelNames: ['group'],
      registers,
    });
    for (const { group, ...counts } of channels) counter.inc({ group }, counts[name as keyof typeof CHANNEL_COUNTERS]);
  }
  return registry.metrics();
}
