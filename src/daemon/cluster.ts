/** Makes the daemon a node of a cluster. A daemon that is alone never loads this. */
import { readFile } from 'node:fs/promises';
import { Directory, type Self } from '../cluster/directory.js';
import { credentialsFor, type EtcdAccess } from '../cluster/etcd/connection.js';
import { keyOfSecret, peerServer } from '../cluster/tls.js';
import type { Endpoint } from '../base/endpoint.js';
import { formatEndpoint } from '../base/endpoint.js';
import { OperatorError, withoutStartSignal } from '../base/error.js';
import type { Listeners } from '../dataplane/listeners.js';
import { cut } from '../protocol/text.js';
import type { Parts } from '../admin/parts.js';
import { PeerPlanner } from '../cluster/peer-planner.js';
import { Broker } from '../cluster/broker.js';
import { PeerServer } from '../cluster/peer-server.js';
import { isShared, PeerClient } from '../cluster/peer-client.js';
import { readSecret } from './files.js';
import type { Options } from '../config/options.js';
import type { Undo } from './role.js';
import { causeOf } from '../base/text-file.js';

const EVERY_ADDRESS = ['0.0.0.0', '::'];
/** Every node hears every change, so the load is told only this finely, and this often. */
const [LOAD_STEPS, LOAD_MS] = [20, 5000];

async function etcdAccess({ etcd = [], etcdCa, etcdCert, etcdKey, etcdLoginFile }: Options): Promise<EtcdAccess> {
  const read = async (path: string | undefined): Promise<Buffer | undefined> =>
    path === undefined
      ? undefined
      : readFile(path).catch((cause: unknown) => {
          throw new OperatorError(`cannot read ${path}: ${causeOf(cause)}.`, { cause });
        });
  const [ca, cert, key] = await Promise.all([etcdCa, etcdCert, etcdKey].map(read));
  if (!cert !== !key || (cert && !ca)) throw new OperatorError('--etcd-cert needs --etcd-key and --etcd-ca.');
  const [name, password = ''] = etcdLoginFile ? cut(await readSecret(etcdLoginFile, 3), ':') : [];
  const login = name === undefined ? undefined : { name, password };
  try {
    return { urls: etcd, credentials: credentialsFor(etcd, ca, cert, key), login };
  } catch (cause) {
    throw new OperatorError(
      `cannot use --etcd-cert and --etcd-key: ${causeOf(cause)}.\nGive a certificate and its private key, in PEM.`,
      { cause },
    );
  }
}

type ClusterParts = Omit<Parts, 'router' | 'upstreams'>;

function selfOf(
  { cache: { catalogue }, sessions, telemetry }: ClusterParts,
  peer: Endpoint,
  viewers: Endpoint | undefined,
): Self {
  const { log } = telemetry;
  let busy = { atMs: -Infinity, load: 0, sessions: 0 };
  return {
    name: formatEndpoint(peer),
    describe() {
      const load = Math.round(LOAD_STEPS * sessions.capacity.load) / LOAD_STEPS;
      if (performance.now() - busy.atMs >= LOAD_MS)
        busy = { atMs: performance.now(), load, sessions: sessions.all.size };
      return { peer, viewers, load: busy.load, sessions: busy.sessions, open: sessions.hasRoom };
    },
    keys: () => [...catalogue.titles].filter(isShared).map(({ identity }) => identity.key),
    holds: (key) => catalogue.find(key) !== undefined,
    onJoined() {
      log.info('joined the cluster');
      telemetry.emit('joined');
    },
    onAlone(why) {
      log.warn(withoutStartSignal(why));
      telemetry.emit('alone');
    },
    onAdvice: (advice) => log.warn(advice),
    onWrites: (count) => (telemetry.counters.etcdWrites += count),
  };
}

/** Returns the directory, which is still to be started. */
export async function prepareCluster(
  parts: ClusterParts,
  options: Options,
  peer: Endpoint,
  listeners: Listeners,
  undo: Undo[],
): Promise<Directory> {
  const { dataplane, cache, schedulers, sessions, settings, history, telemetry, warmer, cluster } = parts;
  const scope = parts.scope.child();
  const { listen, peerSecretFile = '' } = options;
  if (EVERY_ADDRESS.includes(peer.address) || peer.port === 0)
    throw new OperatorError('the other nodes are told --peer-listen.\nGive the address and port that they can reach.');
  const [psk, etcd] = [keyOfSecret(await readSecret(peerSecretFile)), await etcdAccess(options)];
  const peerService = new PeerServer(
    scope,
    { dataplane, cache, schedulers, capacity: sessions.capacity },
    async (asked) => {
      if ('expect' in asked) return cluster.broker?.expect(asked.expect);
      for await (const { done } of warmer.warm(asked.warm, asked.seconds ?? Infinity)) if (done) return;
    },
  );
  const server = peerServer(
    psk,
    (socket) => peerService.accept(socket),
    () => telemetry.counters.refusedPeers++,
  );
  await listeners
    .open(`peers ${formatEndpoint(peer)}`, server, () => ({ host: peer.address, port: peer.port }))
    .catch((cause: unknown) => {
      throw new OperatorError(`cannot listen for peers on ${formatEndpoint(peer)}: ${causeOf(cause)}.`, { cause });
    });
  server.on('error', (error) => telemetry.log.warn({ err: error }, 'cannot accept a connection'));

  const viewers = listen && {
    address: EVERY_ADDRESS.includes(listen.address) ? peer.address : listen.address,
    port: listen.port,
  };
  const self = selfOf(parts, peer, viewers?.port ? viewers : undefined);
  const compaction = { mode: options.etcdCompact, historySeconds: options.etcdHistory };
  const directory = new Directory(scope, etcd, compaction, self);
  const peers = (cluster.peers = new PeerClient(scope, dataplane, self.name, directory, psk));
  const { catalogue, accounting } = cache;
  if (viewers)
    cluster.broker = new Broker(scope, { catalogue, sessions, settings, counters: telemetry.counters }, peers);
  schedulers.peersFor = (host) =>
    isShared(host.title) ? new PeerPlanner({ settings, accounting, history }, peers, host) : undefined;
  catalogue.onChange = (title) => isShared(title) && directory.touch(title.identity.key);
  undo.push(() => {
    server.close();
    scope.close();
    return directory.close();
  });
  return directory;
}
