/** The checks of `ramreel doctor`. They try what a gateway depends on, and leave the machine as they found it. */
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { readlink, stat, statfs } from 'node:fs/promises';
import type { AddressInfo } from 'node:net';
import { createServer } from 'node:net';
import { freemem } from 'node:os';
import { basename, dirname } from 'node:path';
import { XDP_PROGRAM } from '../dataplane/addon.js';
import { addon } from '../dataplane/native.js';
import { AdminClient } from '../admin/client.js';
import type { Status } from '../admin/views.js';
import { OperatorError } from '../base/error.js';
import { formatBytes } from '../base/format.js';
import { loadConfiguration, loadSettings } from '../config/load.js';
import { defaultAdminSocket, type Flags, type Options, SERVICE_ADMIN_SOCKET } from '../config/options.js';
import { transparentPlace } from '../dataplane/sockets.js';
import { run } from '../intercept/commands.js';
import { Interception, type InterceptionState } from '../intercept/interception.js';
import { checkNames, type Fault, type Interfaces, interfacesOf, type Layout, survey } from '../intercept/layout.js';
import { isLocked } from '../intercept/lock.js';
import { checkCapabilities, forwardingWarnings, ipv6Available, sysctl } from '../intercept/preflight.js';
import { formatGroup, type Group } from '../protocol/group.js';
import { type Finding, findingOf, type Verdict } from './finding.js';
import { diagnoseGroup } from './group-doctor.js';
import { diagnoseProxy } from './proxy-doctor.js';

const RAM_FILE_SYSTEMS = [0x0102_1994, 0x9584_58f6];
const OFFLOADS = ['tx-checksumming', 'scatter-gather', 'tx-udp-segmentation'];
const ZERO_COPY_DRIVERS = ['i40e', 'ice', 'igb', 'igc', 'ixgbe', 'mlx5_core', 'nfp', 'stmmac', 'gve', 'fsl_dpaa2_eth'];

type Check = (subject: Subject) => Promise<Verdict>;

/** The gateway's settings, and what several checks want to know. */
interface Subject extends Options, Interfaces {
  readonly layout: Promise<Layout>;
  readonly tested: Promise<InterceptionState>;
}

/** Splits a preflight message, whose first sentence says what is wrong and whose rest says how to mend it. */
function problemOf(message: string): Verdict {
  const [found = '', ...mend] = message.split(/\.\s/);
  return ['problem', found, mend.join('. ') || undefined];
}

function verdictOf(faults: readonly Fault[], result: Verdict[0] = 'problem'): Verdict | undefined {
  const joined = (texts: string[], separator: string): string => [...new Set(texts)].join(separator);
  if (faults.length === 0) return undefined;
  return [
    result,
    joined(
      faults.map(({ problem }) => problem),
      '; ',
    ),
    joined(
      faults.map(({ remedy }) => remedy),
      '\n',
    ),
  ];
}

/** The last result of a running gateway, which has the rules to itself. Undefined if none answers. */
async function resultOfRunningGateway({
  admin,
  lans,
  wans,
}: Options & Interfaces): Promise<InterceptionState | undefined> {
  for (const socket of admin ? [admin] : [defaultAdminSocket(), SERVICE_ADMIN_SOCKET]) {
    const { interception } = (await new AdminClient(socket).request<Status>('/v1/status').catch(() => undefined)) ?? {};
    if (!interception) continue;
    if (lans.every((lan) => interception.lans.includes(lan)) && wans.every((wan) => interception.wans.includes(wan)))
      return interception;
    throw new OperatorError('a gateway is running on other interfaces, so these cannot be tested.\nStop it first.');
  }
  return undefined;
}

async function selfTest(options: Options & Interfaces): Promise<InterceptionState> {
  const running = (await isLocked()) ? await resultOfRunningGateway(options) : undefined;
  if (running) return running;
  const addresses = (await ipv6Available()) ? ['127.0.0.1', '::1'] : ['127.0.0.1'];
  const servers = await Promise.all(
    addresses.map(async (each) => {
      const server = createServer((socket) => socket.destroy()).listen(transparentPlace(each));
      await once(server, 'listening');
      return server;
    }),
  );
  const [v4 = 0, v6] = servers.map((server) => (server.address() as AddressInfo).port);
  const { lans, wans, masquerade } = options;
  // The test takes a moment, and must not be left before its rules have been removed.
  const ignore = (): void => undefined;
  process.on('SIGINT', ignore).on('SIGTERM', ignore);
  try {
    const settings = { lans, wans, listeners: { rtsp: { v4, v6 } }, testOnly: true, masquerade: () => masquerade };
    const interception = await Interception.open(settings);
    await interception.start();
    await interception.remove();
    return interception.state;
  } finally {
    process.off('SIGINT', ignore).off('SIGTERM', ignore);
    for (const server of servers) server.close();
  }
}

const privileges: Check = async ({ lans }) => {
  await checkCapabilities(lans.join(', '));
  return ['ok', 'CAP_NET_ADMIN and CAP_NET_RAW'];
};

const interfaces: Check = async ({ lans, wans, layout, tested }) => {
  const { faults, bridge } = await layout;
  const untested = faults.length > 0 ? [] : ((await tested.catch(() => undefined))?.faults ?? []);
  const fault =
    verdictOf(faults) ??
    verdictOf(
      untested.filter(({ check }) => check === 'interfaces'),
      'warning',
    );
  return fault ?? ['ok', `${[...lans, ...wans].join(' and ')} are up${bridge ? `, as ports of ${bridge.name}` : ''}`];
};

const forwarding: Check = async ({ layout }) => {
  const [off] = await forwardingWarnings(await layout);
  return off ? problemOf(off) : ['ok', (await layout).bridge ? 'a bridge needs none' : 'on'];
};

const reversePath: Check = async ({ wans, layout }) => {
  const mode = async (name: string): Promise<number> => Number(await sysctl(`net/ipv4/conf/${name}/rp_filter`));
  for (const wan of (await layout).bridge ? [] : wans) {
    if (Math.max(await mode('all'), await mode(wan)) !== 1) continue;
    return [
      'warning',
      `strict, which drops media from any host that is not routed through ${wan}`,
      `If there is a second uplink: sysctl -w net/ipv4/conf/${wan}/rp_filter=2`,
    ];
  }
  return ['ok', 'loose or off'];
};

const masquerading: Check = async ({ masquerade, tested }) => {
  const { translating } = (await tested.catch(() => undefined)) ?? {};
  const own = 'RTSP goes upstream from the address of this router';
  if (masquerade) return ['ok', own];
  if (!translating) return ['ok', 'the gateway finds any NAT by itself'];
  return ['ok', translating.length > 0 ? `there is NAT on ${translating.join(', ')}, so ${own}` : 'none was seen'];
};

const firewall: Check = async ({ tested }) => {
  const { active, faults } = await tested;
  const untried: Verdict = ['problem', 'the self-test could not be run', 'Mend the interfaces, and run this again.'];
  const passed: Verdict = ['ok', "the self-test's packets got through in both directions"];
  return verdictOf(faults.filter(({ check }) => check === 'firewall')) ?? (active ? passed : untried);
};

const offloads: Check = async ({ layout }) => {
  const { lans } = await layout;
  for (const { name: lan } of lans) {
    const features = await run('ethtool', '--show-offload', lan).catch(() => undefined);
    if (features === undefined) return ['warning', 'they could not be read', 'Install ethtool, and run this again.'];
    const off = OFFLOADS.filter((name) => !features.includes(`${name}: on`));
    if (off.length === 0) continue;
    return [
      'warning',
      `${lan} lacks ${off.join(', ')}, which costs over half the speed`,
      `If its driver has them: ethtool --offload ${lan} tx on sg on tx-udp-segmentation on`,
    ];
  }
  return ['ok', 'each LAN interface takes a burst as one frame'];
};

const xdp: Check = async ({ io, lans, wans }) => {
  if (io !== 'xdp') return ['ok', 'it will not be used'];
  if (!existsSync(XDP_PROGRAM))
    return [
      'problem',
      'it is missing from this build',
      'apt install libxdp1. If the addon was compiled here, install clang, libbpf-dev and libxdp-dev, and then ramreel again.',
    ];
  const driverOf = async (name = ''): Promise<string> =>
    basename(await readlink(`/sys/class/net/${name}/device/driver`).catch(() => 'none'));
  const drivers = await Promise.all([lans[0], wans[0]].map(driverOf));
  if (drivers.every((driver) => ZERO_COPY_DRIVERS.includes(driver)))
    return ['ok', 'it is built, and the drivers are known to have zero-copy'];
  return ['warning', 'the drivers are not known to have zero-copy, without which it is slower', 'Leave --io out.'];
};

const store = async ({ store: path, memory }: Options): Promise<Verdict> => {
  addon();
  const directory = dirname(path);
  const system = await statfs(directory).catch(() => undefined);
  if (!system) return ['problem', `there is no directory ${directory}`, 'Put --store on a tmpfs, such as /dev/shm.'];
  const allocatedBytes = 512 * ((await stat(path).catch(() => undefined))?.blocks ?? 0);
  // A hugetlbfs that is mounted without a size reports zero blocks, and has no limit.
  const availableBytes = allocatedBytes + (system.blocks === 0 ? Infinity : system.bavail * system.bsize);
  const wanted = formatBytes(memory);
  const neededMiB = Math.ceil((system.blocks * system.bsize + memory - availableBytes) / 2 ** 20);
  if (availableBytes < memory)
    return [
      'problem',
      `${directory} has room for ${formatBytes(availableBytes)}, not ${wanted}`,
      `Lower --memory, or: mount -o remount,size=${neededMiB}M ${directory}`,
    ];
  if (allocatedBytes + freemem() < memory)
    return [
      'problem',
      `only ${formatBytes(allocatedBytes + freemem())} of RAM is free for ${wanted}`,
      'Lower --memory.',
    ];
  if (!RAM_FILE_SYSTEMS.includes(system.type))
    return [
      'warning',
      `${directory} is not in RAM, so all video would be written to its disk`,
      'Put --store on a tmpfs, such as /dev/shm.',
    ];
  return ['ok', `${directory} has room for ${wanted}`];
};

const CHECKS = {
  privileges,
  interfaces,
  forwarding,
  'reverse-path': reversePath,
  masquerading,
  firewall,
  offloads,
  xdp,
  store,
};

/** With groups, it tries those and nothing else. */
export async function diagnose(flags: Flags, groups: readonly Group[]): Promise<Finding[]> {
  if (groups.length > 0) {
    const { joining } = await loadSettings(flags);
    const findings: Finding[] = [];
    for (const group of groups)
      findings.push(findingOf(formatGroup(group), await diagnoseGroup(group, joining.interfaceName)));
    return findings;
  }
  const { mode, options, settings } = await loadConfiguration(undefined, flags);
  if (mode === 'proxy')
    return [findingOf('store', await store(options)), ...(await diagnoseProxy(options, settings.rules))];
  const named = { ...options, ...interfacesOf(options) };
  checkNames(named);
  const layout = survey(named);
  const tested = layout.then(() => checkCapabilities(named.lans.join(', '))).then(() => selfTest(named));
  return Promise.all(
    Object.entries(CHECKS).map(async ([check, runCheck]) => {
      const verdict = await runCheck({ ...named, layout, tested }).catch((error: unknown) =>
        problemOf((error as Error).message),
      );
      return findingOf(check, verdict);
    }),
  );
}
