import { readFile } from 'node:fs/promises';
import { createServer, type Socket } from 'node:net';
import {
  createSecureContext,
  createServer as createSecureServer,
  type SecureContextOptions,
  type Server as SecureServer,
} from 'node:tls';
import type { Logger } from 'pino';
import { OperatorError } from '../base/error.js';
import { ProxyRouter } from '../rtsp/routing/proxy.js';
import { MAX_CONNECTIONS } from '../rtsp/server/connection-limiter.js';
import type { Options } from '../config/options.js';
import { listen } from './listen.js';
import type { Role } from './role.js';
import { causeOf } from '../base/text-file.js';

const HANDSHAKE_MS = 10_000;

export async function certificateOf({ tlsCert = '', tlsKey = '' }: Options): Promise<SecureContextOptions> {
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
        places.push(await listen(entrances.listeners, scheme, server, endpoint, log, undo));
      }
      return places.join(' and ');
    },
  };
}
