import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { lstat, mkdir, unlink } from 'node:fs/promises';
import { createServer, type Server } from 'node:http';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { messageOf, OperatorError } from '../base/error.js';
import { dispatch, HttpError } from './http.js';
import { actingRoutes, type Daemon, readingRoutes } from './routes.js';

/** The kernel's limit. Node would cut a longer path short without a word. */
const MAX_SOCKET_PATH_BYTES = 107;

/** Removes a socket that a killed daemon left, and nothing else. */
async function claim(path: string): Promise<void> {
  if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES)
    throw new Error(`the path is over ${MAX_SOCKET_PATH_BYTES} bytes long`);
  await mkdir(dirname(path), { recursive: true });
  const found = await lstat(path).catch(() => undefined);
  if (!found) return;
  if (!found.isSocket()) throw new Error('a file that is not a socket is there');
  const probe = connect(path);
  const answered = await once(probe, 'connect').then(
    () => true,
    () => false,
  );
  probe.destroy();
  if (answered) throw new Error('another daemon is listening on it');
  await unlink(path);
}

/** Serves HTTP on a Unix socket that only its owner can use. After a hand-over it `replaces` the last process's. */
export async function serveAdmin(path: string, daemon: Daemon, replaces = false): Promise<Server> {
  const routes = { ...readingRoutes(daemon), ...actingRoutes(daemon) };
  // What has been saved for the next process must stay true.
  const admit = (): void => {
    if (daemon.handingOver()) throw new HttpError('busy', 'the daemon is being upgraded. Try again in a moment');
  };
  // An import may take any time.
  const server = createServer({ requestTimeout: 0 }, dispatch(routes, daemon.parts.telemetry, admit));
  try {
    if (replaces) rmSync(path, { force: true });
    else await claim(path);
    // A chmod afterwards would leave a moment in which others could connect.
    const mask = process.umask(0o177);
    server.listen(path);
    process.umask(mask);
    await once(server, 'listening');
  } catch (cause) {
    const detail = messageOf(cause);
    throw new OperatorError(`cannot open the admin socket ${path}: ${detail}\nChoose another path with --admin.`, {
      cause,
    });
  }
  return server;
}
