import { readFile } from 'node:fs/promises';
import { createServer, type Server, type Socket } from 'node:net';
import {
  createSecureContext,
  createServer as createSecureServer,
  type SecureContextOptions,
  Server as SecureServer,
} from 'node:tls';
import type { Logger } from 'pino';
import type { Endpoint } from '../base/endpoint.js';
import { formatEndpoint } from '../base/endpoint.js';
import { OperatorError } from '../base/error.js';
import type { Listeners } from '../dataplane/listeners.js';
import { ProxyRouter } from '../rtsp/routing/proxy.js';
import { MAX_CONNECTIONS } from '../rtsp/server/connection-limiter.js';
import type { Options } from '../config/options.js';
import type { Role } from './role.js';
import { causeOf } from '../base/text-file.js';

const HANDSHAKE_MS = 10_000;

async function certificateOf({ tlsCert = '', tlsKey = '' }: Options): Promise<SecureContextOptions> {
  try {
    const certificate = { cert: await readFile(tlsCert), key: await readFile(tlsKey) };
    createSecureContext(certificate);
    return certificate;
  } catch (cause) {
    throw new OperatorError(`cannot use the certificate ${tlsCert} with the key ${tlsKey}: ${causeOf(cause)}.`, {
      cause,
    });
  }
}

async function listen(listeners: Listeners, server: Server, { address, port }: Endpoint): Promise<string> {
  try {
    const name = `${server instanceof SecureServer ? 'rtsps' : 'rtsp'} ${formatEndpoint({ address, port })}`;
    return formatEndpoint(await listeners.open(name, server, () => ({ host: address, port })));
  } catch (cause) {
    const advice = 'Choose another address, or a free port above 1023.';
    throw new OperatorError(`cannot listen on ${formatEndpoint({ address, port })}: ${causeOf(cause)}.\n${advice}`, {
      cause,
    });
  }
}

export async function proxyRole(options: Options, log: Logger): Promise<Role> {
  const certificate = options.tlsListen && (await certificateOf(options));
  let secure: SecureServer | undefined;
  return {
    routerFor: (scope, network, settings) => new ProxyRouter(scope, network, settings),
    apply: async (next) => secure?.setSecureContext(await certificateOf(next.options)),
    close: () => undefined,
    async open(entrances, undo) {
      const accept = (socket: Socket): void => entrances.acceptRtsp(socket);
      const manner = { noDelay: true, allowHalfOpen: true };
      secure = certificate && createSecureServer({ ...manner, ...certificate, handshakeTimeout: HANDSHAKE_MS }, accept);
      secure?.on('tlsClientError', (_error, socket) => socket.destroy());
      if (secure) secure.maxConnections = MAX_CONNECTIONS;
      const listeners = [
        ['rtsp', createServer(manner, accept), options.listen],
        ['rtsps', secure, options.tlsListen],
      ] as const;
      const places: string[] = [];
      for (const [scheme, server, endpoint] of listeners) {
        if (!server || !endpoint) continue;
        places.push(`${scheme}://${await listen(entrances.listeners, server, endpoint)}/`);
        server.on('error', (error) => log.warn({ err: error }, 'cannot accept a connection'));
        undo.push(() => server.close());
      }
      return places.join(' and ');
    },
  };
}
