import { once } from 'node:events';
import { createServer, type Server } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { OperatorError } from '../base/error.js';

/**
 * The lock is an abstract socket. Like the rules, it belongs to one network namespace, and the kernel releases it
 * however the process ends.
 */
const LOCK_NAME = 'ramreel-gateway';

/** `doctor` holds the lock for a moment, and so does a gateway that is stopping. */
const [PATIENCE_MS, RETRY_MS] = [3000, 100];

/** Claims this network namespace for one gateway, until the server is closed. `inherited` is another process's claim. */
export async function lockNamespace(inherited?: number, patienceMs = PATIENCE_MS): Promise<Server> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(inherited === undefined ? `\0${LOCK_NAME}` : { fd: inherited }).unref(), 'listening');
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw cause;
    if (patienceMs > 0) return sleep(RETRY_MS).then(() => lockNamespace(undefined, patienceMs - RETRY_MS));
    throw new OperatorError(
      'another ramreel gateway is running in this network namespace.\n' +
        `Stop it first, or give \`doctor\` its socket with --admin. \`ss -xlp | grep ${LOCK_NAME}\` shows its process.`,
    );
  }
  return server;
}

export function isLocked(): Promise<boolean> {
  return lockNamespace(undefined, 0).then(
    (lock) => {
      lock.close();
      return false;
    },
    () => true,
  );
}
