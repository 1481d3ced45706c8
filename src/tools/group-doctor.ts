/** `ramreel doctor --group`: joins a multicast group, and if nothing arrives, follows its packets to where they stop. */
import { causeOf } from '../base/text-file.js';
import { type GroupTrial, kernel, type Sighting } from '../dataplane/kernel.js';
import { listWithIp, run } from '../intercept/commands.js';
import { sysctl } from '../intercept/preflight.js';
import type { Group } from '../protocol/group.js';
import { printable } from '../protocol/text.js';
import type { Verdict } from './finding.js';

const [TRIAL_SECONDS, OTHER_TRIAL_SECONDS] = [3, 1];
const MAX_OTHER_INTERFACES = 16;
/** By the type of the message. */
const REPORTS: Readonly<Record<number, string>> = {
  0x12: 'IGMPv1',
  0x16: 'IGMPv2',
  0x22: 'IGMPv3',
  131: 'MLDv1',
  143: 'MLDv2',
};

function tryOn(name: string, { address, port, source }: Group, seconds: number): GroupTrial {
  return kernel().tryGroup({ address, port }, { interface: name, source }, seconds);
}

async function routeOf({ address }: Group): Promise<string | undefined> {
  const [route] = await listWithIp<{ dev?: string }>('route', 'get', address).catch(() => []);
  return route?.dev;
}

/** The packets are on the wire, so it is this machine that keeps them from the socket. */
async function whyDropped(name: string, group: Group, seen: readonly Sighting[]): Promise<Verdict> {
  const onPort = seen.filter(({ port }) => port === group.port);
  const { sender } = onPort.find((each) => each.sender === (group.source ?? each.sender)) ?? {};
  if (onPort.length === 0)
    return ['problem', `it arrives on ${name}, but for port ${seen[0]?.port ?? 0}`, 'Use that port.'];
  if (!sender)
    return ['problem', `it arrives on ${name}, but from ${onPort[0]?.sender ?? ''}`, 'Name that source, or none.'];

  const modes = await Promise.all(['all', name].map((each) => sysctl(`net/ipv4/conf/${each}/rp_filter`)));
  const filters = !sender.includes(':') && modes.some((mode) => Number(mode) > 0);
  // Asked for a packet that comes in, the kernel applies its reverse-path filter.
  if (filters && !(await run('ip', 'route', 'get', '224.0.0.1', 'from', sender, 'iif', name).catch(() => undefined)))
    return [
      'problem',
      `it arrives on ${name} from ${sender}, and reverse-path filtering drops it`,
      `ip route add ${sender} dev ${name}\nOr: sysctl -w net/ipv4/conf/all/rp_filter=0 net/ipv4/conf/${name}/rp_filter=0`,
    ];
  return [
    'problem',
    `it arrives on ${name} from ${sender}, and the firewall drops it`,
    `Accept it in the input chain, as with: iifname "${name}" ${sender.includes(':') ? 'ip6' : 'ip'} daddr ${group.address} accept`,
  ];
}

async function otherInterface(name: string, group: Group): Promise<string | undefined> {
  const links = await listWithIp<{ ifname: string; flags: string[]; master?: string }>('link', 'show', 'up');
  const others = links.filter(({ ifname, flags, master }) => ifname !== name && flags.includes('MULTICAST') && !master);
  return others.slice(0, MAX_OTHER_INTERFACES).find(({ ifname }) => {
    try {
      const { packets, sightings } = tryOn(ifname, group, OTHER_TRIAL_SECONDS);
      return packets > 0 || sightings.some((each) => each.interface === ifname);
    } catch {
      // It does not speak the group's version of IP.
      return false;
    }
  })?.ifname;
}

function whyNotSent(name: string, { address, source }: Group, { reportType }: GroupTrial): Verdict {
  const report = REPORTS[reportType ?? 0];
  const force = address.includes(':')
    ? `net/ipv6/conf/${name}/force_mld_version`
    : `net/ipv4/conf/${name}/force_igmp_version`;
  const [protocol, older] = address.includes(':') ? ['MLD', 1] : ['IGMP', 2];
  if (!report)
    return [
      'problem',
      `nothing arrives on ${name}, and no ${protocol} report left it`,
      `No report is sent for a group that is joined already, so if a viewer has just asked for it, try again in 10 s.\nOtherwise check that ${name} is up and that the firewall's output chain accepts ${protocol}.`,
    ];
  const found = `nothing arrives on ${name}, although the join was sent as ${report}`;
  const check = "Check the group with the provider, and that the firewall's input chain accepts its queries.";
  if (report === 'IGMPv3' || report === 'MLDv2')
    return ['problem', found, `${check}\nIf the provider knows only ${protocol}v${older}: sysctl -w ${force}=${older}`];
  const cannot = source ? `${report} cannot name a source.` : `The provider may need a later version.`;
  return [
    'problem',
    found,
    `${check}\n${cannot} Unless a router on the link asks for the old one: sysctl -w ${force}=0`,
  ];
}

export async function diagnoseGroup(group: Group, interfaceName: string | undefined): Promise<Verdict> {
  const name = interfaceName ?? (await routeOf(group));
  if (name === undefined) return ['problem', 'no route leads to the group', 'Give --multicast-in.'];
  let trial: GroupTrial;
  try {
    trial = tryOn(name, group, TRIAL_SECONDS);
  } catch (error) {
    return [
      'problem',
      `it cannot be joined on ${printable(name)}: ${causeOf(error)}`,
      'Give --multicast-in an interface that `ip link` lists.',
    ];
  }
  if (trial.packets > 0) return ['ok', `it arrives on ${name}`];

  const seen = trial.sightings.filter((each) => each.interface === name);
  const other = seen.length > 0 ? undefined : await otherInterface(name, group);
  if (other) return ['problem', `it arrives on ${other}, and not on ${name}`, `Give --multicast-in ${other}.`];
  if (!trial.watched)
    return ['problem', `nothing arrives on ${name}`, 'Run this as root, which can see where the packets stop.'];
  return seen.length > 0 ? whyDropped(name, group, seen) : whyNotSent(name, group, trial);
}
