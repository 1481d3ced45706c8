import { request } from 'node:http';
import type { Daemon } from '../../lab/daemon.js';
import { rtspUrl, WAN } from '../../lab/network/addresses.js';
import { times } from './figures.js';

const WARMED_AT_ONCE = 8;

function warm({ adminSocket }: Daemon, url: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const sent = request({ socketPath: adminSocket, path: '/v1/warm', method: 'POST' }, (response) =>
      response.resume().on('end', resolve),
    );
    sent.on('error', reject).end(JSON.stringify({ url }));
  });
}

/** Warms titles from the origin's first address until the store is full. Returns the URL of the last. */
export async function fillStore(daemon: Daemon): Promise<string> {
  let titles = 0;
  const urlOf = (title: number): string => rtspUrl(WAN.host(0, 4), `title${title}`);
  while ((await daemon.status()).counters.evictedBytes === 0)
    await Promise.all(times(WARMED_AT_ONCE, () => warm(daemon, urlOf(++titles))));
  return urlOf(titles);
}
