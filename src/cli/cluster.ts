/** Makes the daemon a node of a cluster. A daemon that is alone never loads this. */
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import type { IOptions } from 'etcd3';
import { Directory, type Self } from '../cluster/directory.js';
import { keyOfSecret, peerServer } from '../cluster/tls.js';
import type { Endpoint } from '../dataplane/native.js';
import { formatEndpoint } from '../dataplane/sockets.js';
import { GatewayError, withoutStartSignal } from '../gateway/error.js';
import { cut, printable } from '../protocol/text.js';
import type { Gateway } from '../session/gateway.js';
import type { RtspService } from '../session/rtsp/service.js';
import { warm } from '../session/rtsp/warm.js';
import { Broker } from '../session/siblings/broker.js';
import { Lender } from '../session/siblings/lender.js';
import { isShared, Siblings } from '../session/siblings/siblings.js';
import { readSecret } from './files.js';
import type { Options } from './options.js';
import type { Undo } from './role.js';
import { causeOf } from './text-file.js';

const EVERY_ADDRESS = ['0.0.0.0', '::'];
/** Every node hears every change, so the load is told only this finely, and this often. */
const [LOAD_STEPS, LOAD_MS] = [20, 5000];

async function etcdOptions({ etcd = [], etcdCa, etcdCert, etcdKey, etcdLoginFile }: Options): Promise<IOptions> {
  const read = async (path: string | undefined): Promise<Buffer | undefined> =>
    path === undefined
      ? undefined
      : readFile(path).catch((cause: unknown) => {
          throw new GatewayError(`cannot read ${path}: ${causeOf(cause)}.`, { cause });
        });
  const [rootCertificate, certChain, privateKey] = await Promise.all([etcdCa, etcdCert, etcdKey].map(read));
  if (!certChain !== !privateKey || (certChain && !rootCertificate))
    throw new GatewayError('--etcd-cert needs --etcd-key and --etcd-ca.');
  const [username, password = ''] = etcdLoginFile ? cut(await readSecret(etcdLoginFile, 3), ':') : [];
  return {
    hosts: etcd,
    credentials: rootCertificate && { rootCertificate, certChain, privateKey },
    auth: username === undefined ? undefined : { username, password },
    // A router's environment may name a proxy for the web.
    grpcOptions: { 'grpc.enable_http_proxy': 0 },
  };
}

function selfOf(gateway: Gateway, peer: Endpoint, viewers: Endpoint | undefined): Self {
  const { catalogue, log } = gateway;
  let busy = { atMs: -Infinity, load: 0, sessions: 0 };
  return {
    name: formatEndpoint(peer),
    describe() {
      const load = Math.round(LOAD_STEPS * gateway.capacity.load) / LOAD_STEPS;
      if (performance.now() - busy.atMs >= LOAD_MS)
        busy = { atMs: performance.now(), load, sessions: gateway.sessions.size };
      return { peer, viewers, load: busy.load, sessions: busy.sessions, open: gateway.hasRoom };
    },
    keys: () => [...catalogue.titles].filter(isShared).map(({ identity }) => identity.key),
    holds: (key) => catalogue.find(key) !== undefined,
    onTrouble(error) {
      if (error === undefined) log.info('joined the cluster');
      else
        log.warn(
          withoutStartSignal(`etcd is lost, so this node is alone until it is back: ${printable(causeOf(error))}`),
        );
      gateway.tell(error === undefined ? 'joined' : 'alone');
    },
    onWrites: (count) => (gateway.counters.etcdWrites += count),
  };
}

export async function joinCluster(rtsp: RtspService, options: Options, peer: Endpoint, undo: Undo[]): Promise<void> {
  const { gateway } = rtsp;
  const { listen, peerSecretFile = '' } = options;
  if (EVERY_ADDRESS.includes(peer.address) || peer.port === 0)
    throw new GatewayError('the other nodes are told --peer-listen.\nGive the address and port that they can reach.');
  const [psk, etcd] = [keyOfSecret(await readSecret(peerSecretFile)), await etcdOptions(options)];
  const lender = new Lender(gateway, async (favour) => {
    if ('expect' in favour) return gateway.broker?.expect(favour.expect);
    for await (const { done } of warm(rtsp, favour.warm, favour.seconds ?? Infinity)) if (done) return;
  });
  const server = peerServer(
    psk,
    (socket) => lender.accept(socket),
    () => gateway.counters.refusedPeers++,
  );
  await once(server.listen(peer.port, peer.address), 'listening').catch((cause: unknown) => {
    throw new GatewayError(`cannot listen for peers on ${formatEndpoint(peer)}: ${causeOf(cause)}.`, { cause });
  });
  server.on('error', (error) => gateway.log.warn({ err: error }, 'cannot accept a connection'));

  const viewers = listen && {
    address: EVERY_ADDRESS.includes(listen.address) ? peer.address : listen.address,
    port: listen.port,
  };
  const self = selfOf(gateway, peer, viewers?.port ? viewers : undefined);
  const directory = new Directory(etcd, self);
  const siblings = (gateway.siblings = new Siblings(gateway.dataplane, self.name, directory, psk));
  if (viewers) gateway.broker = new Broker(gateway, siblings);
  gateway.catalogue.onChange = (title) => isShared(title) && directory.touch(title.identity.key);
  undo.push(() => {
    server.close();
    lender.close();
    siblings.close();
    return directory.close();
  });
}
