// RTSP for the lab's viewer and origin. It shares no code with the daemon, so that a fault there cannot hide itself.
import type { Socket } from 'node:net';

const FRAME_MARKER = 0x24;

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
  const head = /^[^]*?\r?\n\r?\n/.exec(bytes.toString('latin1'))?.[0];
  if (head === undefined) return undefined;
  const [startLine = '', ...lines] = head.trim().split(/\r?\n/);
  const headers: Partial<Headers> = {};
  for (const line of lines) {
    const colon = line.indexOf(':');
    const [name, value] = [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
    headers[name] = headers[name] === undefined ? value : `${headers[name]}\n${value}`;
  }
  const end = head.length + Number(headers['content-length'] ?? 0);
  if (bytes.length < end) return undefined;
  return [{ startLine, headers, body: bytes.toString('utf8', head.length, end) }, end];
}

export function formatFrame(channel: number, payload: Buffer): Buffer {
  return Buffer.concat([Buffer.from([FRAME_MARKER, channel, payload.length >> 8, payload.length & 0xff]), payload]);
}

export function onMessages(
  socket: Socket,
  receive: (message: Message) => void,
  onFrame?: (channel: number, payload: Buffer) => void,
): void {
  let pending = Buffer.alloc(0);
  const takeOne = (): number => {
    if (pending[0] !== FRAME_MARKER) {
      const [message, length = 0] = takeMessage(pending) ?? [];
      if (message) receive(message);
      return length;
    }
    const end = pending.length < 4 ? Infinity : 4 + pending.readUInt16BE(2);
    if (pending.length < end) return 0;
    onFrame?.(pending.readUInt8(1), pending.subarray(4, end));
    return end;
  };
  socket.on('data', (bytes: Buffer) => {
    pending = Buffer.concat([pending, bytes]);
    for (let taken = takeOne(); taken > 0; taken = takeOne()) pending = pending.subarray(taken);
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
  const [, from, to] = /^(?:npt=)?(?:([\d.]+)|now)?-([\d.]+)?/.exec(header ?? '') ?? [];
  return { from: from === undefined ? undefined : Number(from), to: to === undefined ? undefined : Number(to) };
}

export function clockText(unixSeconds: number): string {
  return new Date(unixSeconds * 1000).toISOString().replace(/[-:]/g, '');
}

/** The two ends of a `clock=` or `smpte-25=` range. A clock's count from `zeroSeconds`. */
export function parseOtherRange(
  header: string | undefined,
  zeroSeconds = 0,
): { from?: number; to?: number } | undefined {
  const [, unit, ...ends] = /^(clock|smpte-25)=([^-]+)-(.+)?$/.exec(header ?? '') ?? [];
  const seconds = (text: string): number =>
    unit === 'clock'
      ? Date.parse(text.replace(/(....)(..)(..T..)(..)/, '$1-$2-$3:$4:')) / 1000 - zeroSeconds
      : text.split(':').reduce((sum, field, at) => sum + Number(field) * ([3600, 60, 1, 1 / 25][at] ?? NaN), 0);
  const [from, to] = (ends as (string | undefined)[]).map((text) => (text === undefined ? text : seconds(text)));
  return unit === undefined ? undefined : { from, to };
}
