// Viewers of a live HLS playlist, who fetch each new segment and throw it away. Each line of input asks for more.
import { once } from 'node:events';
import { Agent, get, type IncomingMessage } from 'node:http';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { HOSTS_PER_SIDE, LAN } from '../../lab/network/addresses.js';
import { sleep } from '../../lab/wait.js';
import { times } from '../support/figures.js';
import type { Arrivals } from './crowd.js';

const RELOAD_SECONDS = 1;

const [firstUrl = ''] = process.argv.slice(2);
let viewers = 0;

/** Returns when the viewer has its first segment. A failure after that ends the program. */
async function watch(index: number): Promise<void> {
  const agent = new Agent({ keepAlive: true, localAddress: LAN.host(index % HOSTS_PER_SIDE, 4) });
  const headers: Record<string, string> = { 'User-Agent': `viewer ${index}` };
  const open = async (url: string): Promise<IncomingMessage> => {
    const [response] = (await once(get(url, { agent, headers }), 'response')) as [IncomingMessage];
    const { location, 'set-cookie': cookies } = response.headers;
    if (cookies)
      headers.Cookie = [headers.Cookie ?? [], cookies.map((each) => each.replace(/;.*/, ''))].flat().join('; ');
    if (location === undefined && response.statusCode !== 200)
      throw new Error(`${url} gave ${response.statusCode ?? 0}`);
    return location === undefined ? response : open(new URL(location, url).href);
  };
  const linksOf = async (url: string): Promise<string[]> =>
    ((await text(await open(url))).match(/^[^#\s].*/gm) ?? []).map((link) => new URL(link, url).href);
  const playlist = (await linksOf(firstUrl)).find((link) => link.includes('.m3u8')) ?? firstUrl;
  let last: string | undefined;
  const fetchNew = async (): Promise<void> => {
    const segments = await linksOf(playlist);
    for (const segment of segments.slice(last === undefined ? -1 : segments.indexOf(last) + 1))
      await once((await open((last = segment))).resume(), 'end');
  };
  const goOn = async (): Promise<never> => {
    for (;;) await Promise.all([sleep(RELOAD_SECONDS), fetchNew()]);
  };
  await fetchNew();
  void goOn();
}

for await (const line of createInterface({ input: process.stdin })) {
  const startMs = performance.now();
  await Promise.all(
    times(Number(line), (at) => sleep((4 * RELOAD_SECONDS * at) / Number(line)).then(() => watch(viewers++))),
  );
  const arrivals: Arrivals = {
    seconds: (performance.now() - startMs) / 1000,
    refused: 0,
    timedOut: 0,
    longestWaitSeconds: 0,
  };
  console.log(JSON.stringify(arrivals));
}
