/** The listeners at which viewers connect to an address of this machine's own. */
import { createServer, type Server } from 'node:net';
import type { Logger } from 'pino';
import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import { OperatorError } from '../base/error.js';
import { causeOf } from '../base/text-file.js';
import type { Listeners } from '../dataplane/listeners.js';
import type { HttpService } from '../http/service.js';
import type { Undo } from './role.js';

/** Returns the URL at which it listens. */
export async function listen(
  listeners: Listeners,
  scheme: string,
  server: Server,
  place: Endpoint,
  log: Logger,
  undo: Undo[],
): Promise<string> {
  const where = formatEndpoint(place);
  const bound = await listeners
    .open(`${scheme} ${where}`, server, () => ({ host: place.address, port: place.port }))
    .catch((cause: unknown) => {
      const advice = 'Choose another address, or a free port above 1023.';
      throw new OperatorError(`cannot listen on ${where}: ${causeOf(cause)}.\n${advice}`, { cause });
    });
  server.on('error', (error) => log.warn({ err: error }, 'cannot accept a connection'));
  undo.push(() => server.close());
  return `${scheme}://${formatEndpoint(bound)}/`;
}

export function serveHttp(
  place: Endpoint,
  { connections }: HttpService,
  listeners: Listeners,
  log: Logger,
  undo: Undo[],
): Promise<string> {
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (socket) => connections.accept(socket));
  return listen(listeners, 'http', server, place, log, undo);
}
