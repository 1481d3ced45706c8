import { cut, parseUnsigned, trimBlanks } from '../text.js';
import { type Header, isLineSafe, isToken, type Message, Request, Response } from './message.js';

/** IPTV redirects add tokens to the URL at each hop, to several KiB. */
export const MAX_URL_BYTES = 8 * 1024;
export const MAX_METHOD_BYTES = 64;
export const MAX_START_LINE_BYTES = MAX_URL_BYTES + 2 * MAX_METHOD_BYTES;
export const MAX_HEAD_BYTES = 64 * 1024;
export const MAX_HEADERS = 256;
export const MAX_BODY_BYTES = 128 * 1024;

/** Input that cannot be framed. The message names the cause and quotes none of the input, so it is safe to log. */
export class FramingError extends Error {
  override readonly name = 'FramingError';

  constructor(
    /** The status to answer with before closing the connection. */
    readonly status: 400 | 413 | 414 | 505,
    message: string,
    /** The CSeq of the faulty message, if it was read that far. */
    readonly cseq?: number,
  ) {
    super(message);
  }
}

type StartLine = { readonly version: string } & (
  { readonly method: string; readonly url: string } | { readonly status: number; readonly reason: string }
);

const VERSION = /^[A-Z]{1,16}\/\d{1,3}\.\d{1,3}$/;

/** Reads the first line of RTSP or of a protocol shaped like it, such as HTTP. */
export function parseStartLine(raw: string): StartLine | undefined {
  const [first, rest = ''] = cut(trimBlanks(raw), ' ');
  if (VERSION.test(first)) {
    const [status, reason = ''] = cut(trimBlanks(rest), ' ');
    return /^[1-9]\d\d$/.test(status) ? { version: first, status: Number(status), reason } : undefined;
  }
  // Some players leave spaces in the URL unescaped, so the version is found from the end.
  const lastSpace = rest.lastIndexOf(' ');
  const url = trimBlanks(rest.slice(0, lastSpace + 1));
  const version = rest.slice(lastSpace + 1);
  const valid = isToken(first) && first.length <= MAX_METHOD_BYTES && url !== '' && isLineSafe(url);
  return valid && VERSION.test(version) ? { version, method: first, url } : undefined;
}

function parseHeaders(lines: readonly string[]): Header[] {
  const headers: Header[] = [];
  for (const raw of lines) {
    const text = trimBlanks(raw);
    // A peer that ends lines at a bare CR would see a header here that the gateway does not.
    if (!isLineSafe(text)) throw new FramingError(400, 'a header holds a control character');
    const folded = /^[ \t]/.test(raw) ? headers.pop() : undefined;
    if (folded) {
      headers.push({ name: folded.name, value: trimBlanks(`${folded.value} ${text}`), raw: folded.raw + raw });
    } else {
      const [name, value] = cut(text, ':');
      headers.push({ name: value === undefined ? '' : trimBlanks(name), value: trimBlanks(value ?? text), raw });
    }
  }
  return headers;
}

function bodyBytesOf(message: Message): number {
  const declared = message.getAll('Content-Length').map((value) => parseUnsigned(value, Infinity));
  const [bytes = 0] = declared;
  if (declared.some((other) => other !== bytes)) {
    throw new FramingError(400, 'Content-Length is not one whole number', message.cseq);
  }
  if (bytes > MAX_BODY_BYTES) {
    throw new FramingError(413, `the body is longer than ${MAX_BODY_BYTES} bytes`, message.cseq);
  }
  return bytes;
}

export interface Head {
  readonly bodyBytes: number;
  complete(body: Buffer): Message;
}

/** Reads a message's lines, each with its line end, from the start line to the empty one. */
export function parseHead(start: StartLine, lines: readonly string[]): Head {
  const headers = parseHeaders(lines.slice(1, -1));
  const complete = (body: Buffer): Message => {
    const parts = { rawStartLine: lines[0] ?? '', headers, rawEmptyLine: lines.at(-1) ?? '', body };
    return 'method' in start
      ? new Request(start.method, start.url, parts)
      : new Response(start.status, start.reason, parts);
  };
  const message = complete(Buffer.alloc(0));
  if (start.version !== 'RTSP/1.0') throw new FramingError(505, 'the version is not RTSP/1.0', message.cseq);
  if (message.kind === 'request') {
    if (message.url.length > MAX_URL_BYTES) {
      throw new FramingError(414, `the URL is longer than ${MAX_URL_BYTES} bytes`, message.cseq);
    }
    // A server's odd lines are passed on, since its players evidently cope with them.
    if (!headers.every((header) => isToken(header.name))) {
      throw new FramingError(400, 'a header line is not of the form "name: value"', message.cseq);
    }
  }
  return { bodyBytes: bodyBytesOf(message), complete };
}
