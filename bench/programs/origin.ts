// An origin that costs next to nothing. It accepts everyone, and sends its one title, all at once, to a daemon that warms it.
import { createServer } from 'node:net';
import { formatMessage, type Headers, onMessages } from '../../lab/rtsp/message.js';
import { framesOf } from './stock.js';

const [address = '', file = '', seconds = ''] = process.argv.slice(2);
const title = Buffer.concat(await framesOf(file, 1316));
const SDP = `v=0\r\na=range:npt=0-${seconds}\r\nm=video 0 RTP/AVP 33\r\na=control:stream=0\r\n`;
let sessions = 0;

createServer({ noDelay: true }, (socket) => {
  const Session = String(++sessions);
  const serverPort = 2000 + 2 * (sessions % 30_000);
  let interleaved = false;
  onMessages(socket, ({ startLine, headers }) => {
    const { cseq = '', transport = '', range = '' } = headers;
    const [method] = startLine.split(' ');
    interleaved ||= transport.includes('TCP');
    if (method === 'SETUP' && !interleaved && headers['user-agent'] === 'ramreel') {
      return void socket.write(formatMessage('RTSP/1.0 461 Unsupported Transport', { CSeq: cseq }));
    }
    const Transport = interleaved
      ? 'RTP/AVP/TCP;interleaved=0-1'
      : `${transport};server_port=${serverPort}-${serverPort + 1}`;
    const more: Headers = method === 'SETUP' ? { Transport, Session } : method === 'PLAY' ? { Range: range } : {};
    socket.write(formatMessage('RTSP/1.0 200 OK', { CSeq: cseq, ...more }, method === 'DESCRIBE' ? SDP : ''));
    if (method === 'PLAY' && interleaved) socket.write(title);
  });
}).listen({ host: address, port: 554, backlog: 4096 }, () => console.log('listening'));
