/** The protocol of sd_notify(3). Outside a service it does nothing. */
import { addon } from '../dataplane/native.js';

export function notify(state: string): void {
  if (process.env.NOTIFY_SOCKET) addon().sendLocal(process.env.NOTIFY_SOCKET, state);
}

/** `probe` must block if the engine has hung, so that this falls silent for that as for a hung event loop. */
export function feedWatchdog(probe: () => unknown): () => void {
  const intervalMs = Number(process.env.WATCHDOG_USEC) / 1000 / 4;
  const feed = (): void => {
    probe();
    notify('WATCHDOG=1');
  };
  if (!(intervalMs > 0)) return () => undefined;
  // An upgrade does not restart systemd's timer, and the next one may come before the first interval has passed.
  feed();
  const timer = setInterval(feed, intervalMs);
  return () => clearInterval(timer);
}
