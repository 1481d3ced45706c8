// Viewers that set up real sessions and throw the media away. Each line of input asks for that many more, and may give
// a time in seconds over which they are to arrive. Without one, sixteen at a time come as fast as they are served.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { HOSTS_PER_SIDE, LAN } from '../../lab/network/addresses.js';
import { formatMessage, type Headers, parameter } from '../../lab/rtsp/message.js';
import { sleep } from '../../lab/wait.js';
import { times } from '../support/figures.js';

const AT_ONCE = 16;
/** Players give up after about this long. */
const PATIENCE_MS = 5000;
const KEEP_ALIVE_MS = 20_000;
const [PACED_BYTES_PER_MS, PACED_READ_BYTES] = [500, 64 << 10];

/** What became of the viewers that one line asked for. */
export interface Arrivals {
  seconds: number;
  refused: number;
  timedOut: number;
  longestWaitSeconds: number;
}

const [url = '', firstPort = '', spreadSeconds = '', via = 'udp'] = process.argv.slice(2);
const { hostname, port, pathname } = new URL(url);
const buffer = Buffer.alloc(via === 'paced-http' ? PACED_READ_BYTES : 1 << 20);
let viewers = 0;

/** Returns a function that writes a request, and gives the text of the next answer. Media costs only its read. */
async function open(index: number): Promise<[Socket, (request: string) => Promise<string>]> {
  let answer: ((text: string) => void) | undefined;
  let dueMs = performance.now();
  const callback = (bytes: number): boolean => {
    const text = answer && buffer.toString('latin1', 0, Math.min(bytes, 2000));
    if (text && /^(RTSP|HTTP)\//.test(text)) answer?.(text);
    if (via !== 'paced-http') return true;
    dueMs += bytes / PACED_BYTES_PER_MS;
    setTimeout(() => socket.resume(), dueMs - performance.now());
    return false;
  };
  const localAddress = LAN.host(index % HOSTS_PER_SIDE, 4);
  const socket = connect({
    host: hostname,
    port: Number(port || 554),
    localAddress,
    noDelay: true,
    onread: { buffer, callback },
  });
  await once(socket, 'connect');
  socket.on('error', () => answer?.(''));
  const ask = async (request: string): Promise<string> => {
    socket.write(request);
    return new Promise<string>((resolve) => (answer = resolve)).finally(() => (answer = undefined));
  };
  return [socket, ask];
}

/** Returns whether the viewer is playing. */
async function watch(index: number): Promise<boolean> {
  const [socket, send] = await open(index);
  if (via.endsWith('http'))
    return (await send(`GET ${pathname} HTTP/1.1\r\nHost: ${hostname}\r\n\r\n`)).includes(' 200 ');
  let cseq = 0;
  const request = (method: string, target: string, headers: Headers): string =>
    formatMessage(`${method} ${target} RTSP/1.0`, { CSeq: String(++cseq), ...headers });
  const description = await send(request('DESCRIBE', url, {}));
  const track = /^a=control:(?!\*)(\S+)/m.exec(description)?.[1] ?? 'stream=0';
  const rtp = Number(firstPort) + 2 * index;
  const Transport =
    via === 'tcp' ? 'RTP/AVP/TCP;unicast;interleaved=0-1' : `RTP/AVP;unicast;client_port=${rtp}-${rtp + 1}`;
  const setup = description.includes(' 200 ') ? await send(request('SETUP', `${url}/${track}`, { Transport })) : '';
  const Session = parameter(setup.replace(/^Session: */im, ';session=').replaceAll('\r', ';'), 'session');
  if (!Session) return false;
  const Range = `npt=${(((index * 0.618) % 1) * Number(spreadSeconds)).toFixed(3)}-`;
  setInterval(() => socket.write(request('OPTIONS', url, { Session })), KEEP_ALIVE_MS);
  return (await send(request('PLAY', url, { Session, Range }))).includes(' 200 ');
}

for await (const line of createInterface({ input: process.stdin })) {
  const [count = 0, overSeconds] = line.split(' ').map(Number);
  const [wanted, startMs] = [viewers + count, performance.now()];
  const outcome = { refused: 0, timedOut: 0, longestWaitSeconds: 0 };
  const arrive = async (): Promise<void> => {
    const arrivedMs = performance.now();
    if (!(await Promise.race([watch(viewers++).catch(() => false), sleep((2 * PATIENCE_MS) / 1000)])))
      outcome.refused++;
    const waitMs = performance.now() - arrivedMs;
    outcome.longestWaitSeconds = Math.max(outcome.longestWaitSeconds, waitMs / 1000);
    if (waitMs > PATIENCE_MS) outcome.timedOut++;
  };
  const inTurn = async (): Promise<void> => {
    while (viewers < wanted) await arrive();
  };
  await Promise.all(
    overSeconds === undefined
      ? times(AT_ONCE, inTurn)
      : times(count, (at) => sleep((at * overSeconds) / count).then(arrive)),
  );
  const arrivals: Arrivals = { seconds: (performance.now() - startMs) / 1000, ...outcome };
  console.log(JSON.stringify(arrivals));
}
