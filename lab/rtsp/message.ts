// RTSP for the lab's viewer and origin. It shares no code with the daemon, so that a fault there cannot hide itself.
import type { Socket } from 'node:net';

export type Headers = Record<string, string>;

export interface Message {
  startLine: string;
  /** By lower-case name. Repeated headers are joined by a newline. */
  headers: Partial<Headers>;
  body: string;
}

export function formatMessage(startLine: string, headers: Headers, body = ''): string {
  const all = body ? { ...headers, 'Content-Length': String(Buffer.byteLength(body)) } : headers;
  return [startLine, ...Object.entries(all).map(([name, value]) => `${name}: ${value}`), '', body].join('\r\n');
}

/** The first message in `bytes` and its length, if it is all there. */
function takeMessage(bytes: Buffer): [Message, number] | undefined {
  const headEnd = bytes.indexOf('\r\n\r\n');
  if (headEnd < 0) return undefined;
  const [startLine = '', ...lines] = bytes.toString('utf8', 0, headEnd).split('\r\n');
  const headers: Partial<Headers> = {};
  for (const line of lines) {
    const colon = line.indexOf(':');
    const [name, value] = [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
    headers[name] = headers[name] === undefined ? value : `${headers[name]}\n${value}`;
  }
  const end = headEnd + 4 + Number(headers['content-length'] ?? 0);
  if (bytes.length < end) return undefined;
  return [{ startLine, headers, body: bytes.toString('utf8', headEnd + 4, end) }, end];
}

export function onMessages(socket: Socket, receive: (message: Message) => void): void {
  let pending = Buffer.alloc(0);
  socket.on('data', (bytes: Buffer) => {
    pending = Buffer.concat([pending, bytes]);
    for (let taken = takeMessage(pending); taken; taken = takeMessage(pending)) {
      pending = pending.subarray(taken[1]);
      receive(taken[0]);
    }
  });
  // A reset is followed by 'close', which is what both sides act on.
  socket.on('error', () => undefined);
}

/** The value of `name=value` in a header such as Transport or RTP-Info. */
export function parameter(header: string | undefined, name: string): string | undefined {
  return new RegExp(`(?:^|;)\\s*${name}=([^;]*)`).exec(header ?? '')?.[1];
}

/** The two ends of an `npt=` range, each undefined if it is open or "now". */
export function parseRange(header: string | undefined): { from?: number; to?: number } {
  const [, from, to] = /npt=(?:([\d.]+)|now)?-([\d.]+)?/.exec(header ?? '') ?? [];
  return { from: from === undefined ? undefined : Number(from), to: to === undefined ? undefined : Number(to) };
}
