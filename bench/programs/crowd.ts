// Viewers that set up real RTSP sessions and take no media. Each line of input asks for that many more.
import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { HOSTS_PER_SIDE, LAN } from '../../lab/network/addresses.js';
import { formatMessage, type Headers, type Message, onMessages } from '../../lab/rtsp/message.js';
import { times } from '../support/figures.js';

const AT_ONCE = 16;

const [url = '', firstPort = '', spreadSeconds = ''] = process.argv.slice(2);
let [viewers, refused] = [0, 0];

async function watch(index: number): Promise<void> {
  const socket = connect({
    host: new URL(url).hostname,
    port: 554,
    localAddress: LAN.host(index % HOSTS_PER_SIDE, 4),
    noDelay: true,
  });
  await once(socket, 'connect');
  let answer: (message: Message) => void = () => undefined;
  onMessages(socket, (message) => answer(message));
  let cseq = 0;
  const ask = (method: string, target: string, headers: Headers): Promise<Message> => {
    socket.write(formatMessage(`${method} ${target} RTSP/1.0`, { CSeq: String(++cseq), ...headers }));
    return new Promise((resolve) => (answer = resolve));
  };
  const port = Number(firstPort) + 2 * index;
  await ask('DESCRIBE', url, {});
  const setup = await ask('SETUP', `${url}/stream=0`, { Transport: `RTP/AVP;unicast;client_port=${port}-${port + 1}` });
  const Session = setup.headers.session?.split(';')[0] ?? '';
  const Range = `npt=${(((index * 0.618) % 1) * Number(spreadSeconds)).toFixed(3)}-`;
  if (!Session || !(await ask('PLAY', url, { Session, Range })).startLine.includes(' 200 ')) refused++;
}

for await (const line of createInterface({ input: process.stdin })) {
  const [wanted, startMs] = [viewers + Number(line), performance.now()];
  await Promise.all(
    times(AT_ONCE, async () => {
      while (viewers < wanted) await watch(viewers++);
    }),
  );
  console.log(JSON.stringify({ seconds: (performance.now() - startMs) / 1000, refused }));
}
