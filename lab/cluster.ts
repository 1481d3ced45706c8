import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Daemon } from './daemon.js';
import type { Flags, Lab } from './lab.js';
import { LAN, rtspUrl, WAN } from './network/addresses.js';
import { branchAddress } from './network/network.js';
import type { Program } from './program.js';
import { until } from './wait.js';

export const ETCD_ADDRESS = WAN.host(0, 4);
export const PEER_PORT = 7554;
const SECRET = 'the secret of the lab';

export interface Site {
  readonly lab: Lab;
  readonly daemon: Daemon;
}

/** etcd, on the origin's machine. It keeps its data across restarts, and takes further flags. */
export async function startEtcd(lab: Lab, scheme = 'http', ...flags: string[]): Promise<Program> {
  const url = `${scheme}://${ETCD_ADDRESS}:2379`;
  const data = join(lab.directory, 'etcd');
  const etcd = lab.network.origin.spawn([
    'etcd',
    '--data-dir',
    data,
    '--listen-client-urls',
    url,
    '--advertise-client-urls',
    url,
    '--heartbeat-interval=20',
    '--election-timeout=200',
    ...flags,
  ]);
  await etcd.printed(/ready to serve client requests/, 'stderr');
  return etcd;
}

export async function clusterFlags(lab: Lab, address: string, port = PEER_PORT, secret = SECRET): Promise<Flags> {
  const file = join(lab.directory, `secret-${port}`);
  await writeFile(file, secret);
  return { etcd: `http://${ETCD_ADDRESS}:2379`, 'peer-listen': `${address}:${port}`, 'peer-secret-file': file };
}

export async function untilAllMeet(daemons: readonly Daemon[]): Promise<void> {
  const meets = async (daemon: Daemon): Promise<boolean> =>
    (JSON.parse(await daemon.get('/v1/nodes')) as unknown[]).length === daemons.length;
  await until('the nodes to know of each other', async () => (await Promise.all(daemons.map(meets))).every(Boolean));
}

/** Sites count from 1. */
export async function joinAsGateway(site: Lab, number: number, flags: Flags = {}): Promise<Daemon> {
  return site.startDaemon({ masquerade: '', ...(await clusterFlags(site, branchAddress(number))), ...flags });
}

/** A gateway at each of so many sites. */
export async function startGateways(
  lab: Lab,
  count: number,
  flags: Flags | ((at: number) => Flags) = {},
): Promise<Site[]> {
  const start = async (_: unknown, at: number): Promise<Site> => {
    const site = await lab.branch(at + 1);
    return { lab: site, daemon: await joinAsGateway(site, at + 1, typeof flags === 'function' ? flags(at) : flags) };
  };
  const sites = await Promise.all(Array.from({ length: count }, start));
  await untilAllMeet(sites.map(({ daemon }) => daemon));
  return sites;
}

/** Proxies side by side on the lab's router. They form a cluster unless they are `alone`. */
export async function startProxies(
  lab: Lab,
  count: number,
  flags: Flags,
  alone = false,
): Promise<{ readonly daemon: Daemon; url(path: string): string }[]> {
  const proxies = await Promise.all(
    Array.from({ length: count }, async (_, at) => {
      const [address, port] = [LAN.gateway(4), 8600 + at];
      const own = {
        listen: `${address}:${port}`,
        store: join(lab.ramDirectory, `${at}`),
        admin: join(lab.directory, `${at}.sock`),
      };
      const daemon = await lab.startProxy({
        ...own,
        ...(alone ? {} : await clusterFlags(lab, address, PEER_PORT + at)),
        ...flags,
      });
      return { daemon, url: (path: string) => rtspUrl(address, path, port) };
    }),
  );
  if (!alone) await untilAllMeet(proxies.map(({ daemon }) => daemon));
  return proxies;
}
