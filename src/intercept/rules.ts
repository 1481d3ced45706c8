/** The nftables rules that steer packets to the daemon, as text. Nothing here touches the system. */
import { isIP } from 'node:net';
import { bridgeTables } from './bridge-rules.js';
import { DSMCC_PORT, MARK, selfTest, type Report, RTSP_PORT } from './marks.js';
import * as nft from './nft.js';
import { anyOf, block, type Family, priority, report, SYN } from './nft.js';

const TABLES = ['inet', 'bridge', 'ip', 'ip6'].map((family) => `${family} ramreel`);
const HANDSHAKE_SECONDS = 10;
const CLASS_SECONDS = 60;
/** The kernel sends a SYN-ACK again for about this long. */
const ANSWER_SECONDS = 70;

/** The ports of transparent sockets that listen on 127.0.0.1 and ::1. */
export interface ListenerPorts {
  readonly v4: number;
  readonly v6?: number | undefined;
}

export interface InterceptConfig {
  readonly lans: readonly string[];
  readonly wans: readonly string[];
  /** The bridge whose ports they all are, if the gateway works as one. */
  readonly bridge: { readonly name: string; readonly mac: string } | undefined;
  readonly listeners: { readonly rtsp: ListenerPorts; readonly dsmcc?: ListenerPorts | undefined };
  readonly ipv6: boolean;
}

/**
 * An RTSP server on a port other than 554. It is intercepted for every viewer, or only for `viewer`, who was redirected
 * there.
 */
export interface RtspTarget {
  readonly viewer?: string | undefined;
  readonly address: string;
  readonly port: number;
}

/** What is intercepted for the next few seconds. */
export interface Leased {
  /** By index, so that an interface which has been created again is left alone until it has been tested. */
  readonly lans: readonly number[];
  readonly targets: readonly RtspTarget[];
  /** On a bridge: the ports whose frames may be lifted to the IP stack, and the hosts that it has lost its route to. */
  readonly lifting?: readonly number[];
  readonly stranded?: readonly string[];
}

const FORGED_SOURCE = 'fib saddr . iif oif missing';
const DELIVER = `meta mark set meta mark | ${MARK} accept`;
const SYN_ACK = 'tcp flags & (syn | ack) == syn | ack';

/** The interfaces on which this machine's IP stack sees viewers and origins. */
export function routedInterfaces({ lans, wans, bridge }: InterceptConfig): readonly string[] {
  return bridge ? [bridge.name] : [...lans, ...wans];
}

function divert(
  match: string,
  { key, header, nfproto, loopback }: Family,
  ports?: ListenerPorts,
  then = DELIVER,
): string[] {
  const port = ports?.[key];
  if (port === undefined) return [];
  if (!Number.isInteger(port) || port < 1 || port > 0xffff) throw new RangeError(`${port} is not a listener's port`);
  // With no listener, tproxy fails and the packet goes on unmarked.
  return [`meta nfproto ${nfproto} ${match} tproxy ${header} to ${loopback}:${port} ${then}`];
}

function flowOf({ header }: Family): string {
  return `${header} saddr . tcp sport . ${header} daddr . tcp dport`;
}

function flowSets(family: Family): string[] {
  const flow = `type ${family.nfproto}_addr . inet_service . ${family.nfproto}_addr . inet_service`;
  return [
    nft.dynamicSet(`handshakes_${family.key}`, flow, HANDSHAKE_SECONDS),
    nft.dynamicSet(`classes_${family.key}`, `typeof ${flowOf(family)} . ${family.header} dscp`, CLASS_SECONDS),
  ];
}

/** Reports a viewer's first packet, which then goes on through the operator's firewall and NAT like any other. */
function firstPacketChains({ wans, listeners }: InterceptConfig, families: readonly Family[]): string[] {
  const again = `add @reused_syns { tcp sequence } ${report('reused')} drop`;
  return [
    // The kernel forwards nothing that matches one of its sockets, so such a SYN cannot cross the firewall as it is.
    block('chain known_port', [
      // It is a SYN that has crossed and is sent again, or it is for a connection that is still open.
      ...families.flatMap((family) => divert(`${flowOf(family)} @handshakes_${family.key}`, family, listeners.rtsp)),
      'tcp sequence @reused_syns goto take',
      // tproxy ends the TIME_WAIT of the last connection from that port.
      ...families.flatMap((family) => divert('meta l4proto tcp', family, listeners.rtsp, again)),
      'accept',
    ]),
    block('chain note', ['add @noted_syns { tcp sequence }', 'add @noted_commands { udp length }', 'accept']),
    block('chain first_packet', [
      'meta l4proto tcp socket transparent 1 goto known_port',
      nft.SECOND_SYN,
      // A packet that is put back would no longer show that it was encrypted.
      'meta ipsec exists accept',
      'fib daddr type != unicast accept',
      `${FORGED_SOURCE} accept`,
      `${nft.FLOOD} accept`,
      ...wans.map((wan) => `fib daddr oifname "${wan}" ${report(`arrived ${wan}`)} goto note`),
    ]),
  ];
}

function inboundChains(config: InterceptConfig, families: readonly Family[]): string[] {
  const { listeners, bridge, ipv6 } = config;
  const lans = anyOf(bridge ? [bridge.name] : config.lans);
  const fromViewer = bridge ? [] : ['iif @lans jump to_origins'];
  const putBack = [
    `meta priority ${priority('take')} goto take`,
    `meta priority ${priority('pass')} meta priority set none meta mark set meta mark & ${~Number(MARK) >>> 0} accept`,
  ];
  const collision = `${SYN_ACK} meta priority ${priority('pass')} socket transparent 1 add @collided { tcp sequence } ${report('collided')} drop`;
  const classOf = (family: Family): string => `${flowOf(family)} . ${family.header} dscp`;
  return [
    block('chain take', [
      'meta priority set none',
      ...families.flatMap((family) => [
        `${SYN} update @handshakes_${family.key} { ${flowOf(family)} }`,
        ...divert('meta l4proto tcp', family, listeners.rtsp),
        ...divert('meta l4proto udp', family, listeners.dsmcc),
      ]),
      'accept',
    ]),

    // This chain delivers the packets of transparent sockets, and the ICMP errors about them.
    block('chain deliver', [
      `iifname != ${anyOf(routedInterfaces(config))} accept`,
      // These leave out other programs' sockets. No such test matches a socket in its handshake or in TIME_WAIT, so
      // they say what to leave out and not what to take.
      'socket wildcard 1 accept',
      `socket mark & ${MARK} == 0 accept`,
      // Left unmarked, a forged datagram would still reach a connected socket, by the route cached on that socket.
      `meta l4proto udp ${FORGED_SOURCE} drop`,
      `${FORGED_SOURCE} accept`,
      // A TCP socket cannot tell the DSCP of what it receives.
      ...families.map((family) => {
        const classes = `@classes_${family.key}`;
        const isNew = `${family.header} dscp != 0 ${classOf(family)} != ${classes}`;
        return `${isNew} add ${classes} { ${classOf(family)} } ${report('dscp-seen')}`;
      }),
      DELIVER,
    ]),

    ...(bridge ? [] : [...firstPacketChains(config, families), nft.toOriginsChain(families)]),

    block('chain streams', [
      'tcp flags & syn == syn jump handshake',
      'socket transparent 1 goto deliver',
      // When a crowd connects at once the kernel answers with SYN cookies, and the ACK then has no socket to match.
      // The sequence number keeps this rule from taking a later connection that has the same ports and was routed.
      ...families.map(
        (family) => `iifname ${lans} ${flowOf(family)} @handshakes_${family.key} tcp sequence @answered goto take`,
      ),
    ]),
    block('chain handshake', [
      ...(bridge ? [] : [collision]),
      ...putBack,
      'tcp flags & ack == ack return',
      ...fromViewer,
      'accept',
    ]),
    block('chain commands', [
      ...putBack,
      'socket transparent 1 goto deliver',
      ...fromViewer.map((rule) => `${nft.DSMCC_COMMAND} ${rule}`),
    ]),

    // This chain runs before the operator's DNAT, so that a packet which is put back is the one that the viewer sent.
    // The kernel reassembles fragments first, because the table uses tproxy, and fragments again what it forwards.
    // All the router's traffic pays for these rules, so they are few, and the cheapest tests come first.
    block('chain prerouting', [
      'type filter hook prerouting priority dstnat - 10; policy accept;',
      ...(ipv6 ? [] : ['meta nfproto ipv6 accept']),
      'meta l4proto tcp goto streams',
      `th dport ${DSMCC_PORT} meta l4proto udp goto commands`,
      'socket transparent 1 goto deliver',
    ]),

    block('chain input', [
      'type filter hook input priority raw; policy accept;',
      `meta l4proto udp @th,64,32 ${selfTest.tag} ${report('probe-in')}`,
    ]),
  ];
}

/** Keeps the self-test's packets from leaving, with the resets and ICMP errors that a firewall answers them with. */
function probeRules(): string[] {
  const quoted = (protocol: string, headersBits: number): string[] =>
    // An ICMP error quotes the IP header, and then the TCP sequence number or the UDP payload.
    [32, 64].map((offset) => `meta l4proto ${protocol} @th,${headersBits + offset},32 ${selfTest.tag} drop`);
  const probes = [
    `meta l4proto udp @th,64,32 ${selfTest.tag}`,
    `tcp sequence ${selfTest.tag}-${selfTest.tag + 1}`,
    `tcp ackseq ${selfTest.tag + 1}`,
  ];
  return [
    ...probes.map((match) => `${match} goto probe`),
    ...quoted('icmp', 64 + 160),
    ...quoted('ipv6-icmp', 64 + 320),
  ];
}

/** Runs after the operator's firewall and NAT, so whatever gets here was about to be sent. */
function outboundChains({ lans, wans, bridge }: InterceptConfig, families: readonly Family[]): string[] {
  const crossed = (why: Report): string => `oifname ${anyOf(wans)} ${report(why)} drop`;
  const command = `${nft.DSMCC_COMMAND} iifname ${anyOf(lans)} udp length @noted_commands`;
  const answer = `${SYN_ACK} meta mark & ${MARK} != 0 tcp sequence != @collided oifname ${anyOf(lans)}`;
  const crossings = [
    ...families.map(
      ({ key, header }) =>
        `${SYN} tcp sequence @noted_syns rt ipsec exists update @encrypted_${key} { ${header} daddr } ${crossed('crossed-encrypted')}`,
    ),
    `${SYN} tcp sequence @noted_syns ${crossed('crossed')}`,
    `${command} delete @noted_commands { udp length } ${crossed('crossed')}`,
    // The SYN-ACK of an origin behind IPsec cannot be imitated, since the policy would refuse it in clear.
    ...families.map(({ key, header }) => `${answer} ${header} saddr != @encrypted_${key} ${report('accepted')} drop`),
  ];
  // A packet that this machine has made has no input interface. On a bridge, one that was lifted to the IP stack and
  // sent on has none either, so there the mark and the priority tell. On a router the operator may overwrite the mark.
  const fromHere = bridge ? `meta mark & ${MARK} != 0 meta priority != ${priority('lifted')}` : 'meta iif 0';
  const probe = block('chain probe', [
    `rt ipsec exists ${report('probe-encrypted')} drop`,
    `${report('probe-out')} drop`,
  ]);
  const postrouting = block('chain postrouting', [
    'type filter hook postrouting priority srcnat + 1000; policy accept;',
    `udp dport != ${DSMCC_PORT} accept`,
    'tcp flags & (syn | rst) == 0 accept',
    ...probeRules(),
    // The number that the listener acknowledges is the sequence number of the viewer's next packet.
    ...families.map(({ key, header }) => {
      const flow = `${header} daddr . tcp dport . ${header} saddr . tcp sport`;
      return `${SYN_ACK} ${fromHere} ${flow} @handshakes_${key} update @answered { tcp ackseq }`;
    }),
    ...(bridge
      ? [`${SYN_ACK} meta mark & ${MARK} != 0 oifname "${bridge.name}" ${report('accepted')} drop`]
      : crossings),
  ]);
  return [probe, postrouting];
}

/** Removes the tables of those families, and succeeds also if there are none. */
export function removeRules(tables: readonly string[]): string {
  return tables.map((table) => `add table ${table}\ndelete table ${table}\n`).join('');
}

/** The gateway's own among the lines of `nft list tables`. */
export function ownTables(listing: string): string[] {
  return TABLES.filter((table) => listing.split('\n').includes(`table ${table}`));
}

export function tablesOf({ bridge, ipv6 }: InterceptConfig): string[] {
  return TABLES.slice(0, bridge ? (ipv6 ? 4 : 3) : 1);
}

/** Renews the lease. nft runs a script as one transaction, so no set is ever seen empty. */
export function leaseRules(config: InterceptConfig, { lans, targets, lifting = [], stranded = [] }: Leased): string {
  const table = config.bridge ? 'bridge ramreel' : 'inet ramreel';
  const ports = [`tcp . ${RTSP_PORT}`, ...(config.listeners.dsmcc ? [`udp . ${DSMCC_PORT}`] : [])];
  const sets = new Map([
    ['lans', lans.map(String)],
    ['ports', lans.length > 0 ? ports : []],
  ]);
  for (const { key, version } of nft.familiesOf(config)) {
    // Only valid addresses and ports get into the script, so that no text can be injected.
    const fits = ({ viewer, address, port }: RtspTarget): boolean =>
      [viewer ?? address, address].every((each) => isIP(each) === version && !each.includes('%')) &&
      port === (port & 0xffff);
    const elements = (redirected: boolean): string[] =>
      targets
        .filter((target) => fits(target) && (target.viewer !== undefined) === redirected)
        .map(({ viewer, address, port }) => [viewer ?? [], address, port].flat().join(' . '));
    sets.set(`origins_${key}`, elements(false)).set(`redirects_${key}`, elements(true));
    if (config.bridge)
      sets.set(
        `stranded_${key}`,
        stranded.filter((address) => isIP(address) === version),
      );
  }
  if (config.bridge) sets.set('lifting', lifting.map(String));
  const lines = [...sets].flatMap(([name, elements]) => [
    `flush set ${table} ${name}\n`,
    elements.length === 0 ? '' : `add element ${table} ${name} { ${[...new Set(elements)].join(', ')} }\n`,
  ]);
  return lines.join('');
}

/** The tables, with nothing leased. */
export function installRules(config: InterceptConfig): string {
  const families = nft.familiesOf(config);
  const notes = [
    nft.NOTED_SYNS,
    nft.dynamicSet('collided', 'typeof tcp sequence', ANSWER_SECONDS),
    nft.dynamicSet('reused_syns', 'typeof tcp sequence', 1),
    nft.dynamicSet('noted_commands', 'typeof udp length', 1),
    ...families.map(({ key, nfproto }) => nft.dynamicSet(`encrypted_${key}`, `type ${nfproto}_addr`, ANSWER_SECONDS)),
  ];
  const table = block('table inet ramreel', [
    ...(config.bridge ? [] : [...nft.leasedSets(families), ...notes]),
    nft.dynamicSet('answered', 'typeof tcp sequence', HANDSHAKE_SECONDS),
    ...families.flatMap(flowSets),
    ...inboundChains(config, families),
    ...outboundChains(config, families),
  ]);
  const { bridge } = config;
  return [table, ...(bridge ? bridgeTables({ ...config, bridge }) : []), ''].join('\n');
}
