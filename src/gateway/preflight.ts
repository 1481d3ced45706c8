import { readFile } from 'node:fs/promises';
import { printable } from '../protocol/text.js';
import { GatewayError, withoutStartSignal } from './error.js';
import { checkInterfaceName, type Sides } from './rules.js';
import { list, run } from './tools.js';

const CAP_NET_ADMIN = 12n;
const CAP_NET_RAW = 13n;
const MAX_INTERFACES_SHOWN = 16;

export interface Preflight {
  /** Whether IPv6 can be intercepted, and so whether to open listeners on ::1. */
  readonly ipv6: boolean;
  /** What does not stop the start, but may well stop the video. */
  readonly warnings: readonly string[];
}

interface Link {
  readonly ifname: string;
  readonly flags: readonly string[];
  readonly master?: string;
  readonly linkinfo?: { readonly info_slave_kind?: string };
}

/** Undefined if the kernel has no such setting. */
export async function sysctl(path: string): Promise<string | undefined> {
  return (await readFile(`/proc/sys/${path}`, 'latin1').catch(() => undefined))?.trim();
}

export async function checkCapabilities(lan: string): Promise<void> {
  const status = await readFile('/proc/self/status', 'latin1');
  const holds = (set: string, capability: bigint): boolean => {
    const [, hex = '0'] = new RegExp(`^${set}:\\s*(\\w+)`, 'm').exec(status) ?? [];
    return ((BigInt(`0x${hex}`) >> capability) & 1n) === 1n;
  };
  if (!holds('CapEff', CAP_NET_ADMIN) || !holds('CapEff', CAP_NET_RAW)) {
    throw new GatewayError(
      `cannot intercept on ${lan}: this needs CAP_NET_ADMIN and CAP_NET_RAW.\n` +
        'Run it with sudo, or use `ramreel proxy`, which needs neither.',
    );
  }
  if (process.geteuid?.() !== 0 && !holds('CapAmb', CAP_NET_ADMIN)) {
    throw new GatewayError(
      `cannot intercept on ${lan}: nft and ip would not inherit CAP_NET_ADMIN.\n` +
        'Grant it as an ambient capability (AmbientCapabilities= in systemd) instead of with setcap, or use sudo.',
    );
  }
}

function findLink(links: readonly Link[], flag: string, name: string): Link {
  const link = links.find(({ ifname }) => ifname === name);
  if (!link) {
    const names = links.slice(0, MAX_INTERFACES_SHOWN).map(({ ifname }) => printable(ifname));
    throw new GatewayError(
      `there is no interface named ${name}.\nGive ${flag} one of those that \`ip link\` lists: ${names.join(', ')}.`,
    );
  }
  if (link.master !== undefined && ['bridge', 'bond'].includes(link.linkinfo?.info_slave_kind ?? '')) {
    const master = printable(link.master);
    throw new GatewayError(`${name} is a port of ${master}, so nothing is routed through it.\nUse ${flag} ${master}.`);
  }
  return link;
}

/** The listeners and the local route both live on the loopback interface. */
export async function ipv6Available(): Promise<boolean> {
  const addresses = await readFile('/proc/net/if_inet6', 'latin1').catch(() => '');
  return /^0{31}1 .* lo$/m.test(addresses);
}

/** Routing through a side needs forwarding on it. IPv6 matters only where the LAN has an address to route from. */
export async function forwardingWarnings({ lan, wan }: Sides, ipv6: boolean): Promise<string[]> {
  const warnings: string[] = [];
  const advise = (family: string, setting: string): number =>
    warnings.push(`${family} forwarding is off, so other traffic is not routed. Turn it on: sysctl -w ${setting}=1`);
  const ipv4 = await Promise.all([lan, wan].map((name) => sysctl(`net/ipv4/conf/${name}/forwarding`)));
  if (ipv4.includes('0')) advise('IPv4', 'net.ipv4.ip_forward');
  if (ipv6 && (await sysctl('net/ipv6/conf/all/forwarding')) === '0') {
    const addresses = await run('ip', '-6', '-oneline', 'address', 'show', 'dev', lan, 'scope', 'global');
    if (addresses !== '') advise('IPv6', 'net.ipv6.conf.all.forwarding');
  }
  return warnings;
}

/** Returns a warning for each that is down. */
export async function checkInterfaces({ lan, wan }: Sides): Promise<string[]> {
  checkInterfaceName(lan);
  checkInterfaceName(wan);
  if (lan === wan) {
    throw new GatewayError(
      `--lan and --wan are both ${lan}.\nGive --lan the interface that faces the viewers, and --wan the uplink.`,
    );
  }
  const links = await list<Link>('-details', 'link', 'show');
  const used = [findLink(links, '--lan', lan), findLink(links, '--wan', wan), findLink(links, '--lan', 'lo')];
  return used.flatMap(({ ifname, flags }) =>
    flags.includes('UP') ? [] : `${ifname} is down. Bring it up: ip link set ${ifname} up`,
  );
}

/** Checks that this process can be the gateway between two interfaces, and changes nothing. Throws a GatewayError. */
export async function preflight(sides: Sides): Promise<Preflight> {
  checkInterfaceName(sides.lan);
  await checkCapabilities(sides.lan);
  await run('nft', '--version');
  const down = await checkInterfaces(sides);
  const ipv6 = await ipv6Available();
  return { ipv6, warnings: [...down, ...(await forwardingWarnings(sides, ipv6))].map(withoutStartSignal) };
}
