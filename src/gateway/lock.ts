import { once } from 'node:events';
import { createServer } from 'node:net';
import { GatewayError } from './error.js';

/** An abstract socket belongs to one network namespace, as the rules do, and goes with its process however that ends. */
const LOCK_NAME = 'ramreel-gateway';

/** Claims this network namespace for one gateway, and returns the function that gives it up. */
export async function lockNamespace(): Promise<() => void> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(`\0${LOCK_NAME}`).unref(), 'listening');
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw cause;
    throw new GatewayError(
      'another ramreel gateway is running in this network namespace.\n' +
        `Stop it first. \`ss -xlp | grep ${LOCK_NAME}\` shows its process.`,
    );
  }
  return () => server.close();
}
