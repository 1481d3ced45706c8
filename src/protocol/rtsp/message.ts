import { parseUnsigned, printable } from '../text.js';
import { reasonPhrase } from './status.js';

const MAX_SHOWN_REASON_LENGTH = 80;

export interface Header {
  readonly name: string;
  readonly value: string;
  /** The header as it goes on the wire, line ends included. */
  readonly raw: string;
}

/** What requests and responses share. Every `raw` field is latin1 text: one character to a byte. */
export interface Parts {
  readonly rawStartLine: string;
  readonly headers: readonly Header[];
  readonly rawEmptyLine: string;
  readonly body: Buffer;
}

/** Headers to set, in order. An undefined value sets nothing. */
export type HeaderValues = Readonly<Record<string, string | number | undefined>>;

const VERSION = 'RTSP/1.0';
const CRLF = '\r\n';
const MAX_CSEQ = 0xffff_ffff;
const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;

export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

/** Characters above 0xFF are unsafe too: encoding keeps their low byte, which may be a line feed. */
export function isLineSafe(text: string): boolean {
  return !/[^\t -~\x80-\xff]/.test(text);
}

function buildHeader(name: string, value: string): Header {
  if (!isToken(name)) throw new TypeError(`"${printable(name)}" is not a valid header name`);
  if (!isLineSafe(value)) throw new TypeError(`the value of ${name} holds a line end or another forbidden character`);
  return { name, value, raw: `${name}: ${value}${CRLF}` };
}

function requestLine(method: string, url: string): string {
  if (!isToken(method)) throw new TypeError(`"${printable(method)}" is not a valid method`);
  if (url === '' || !isLineSafe(url)) throw new TypeError('the URL is empty or holds a forbidden character');
  return `${method} ${url} ${VERSION}${CRLF}`;
}

function bare(rawStartLine: string): Parts {
  return { rawStartLine, headers: [], rawEmptyLine: CRLF, body: Buffer.alloc(0) };
}

function named(name: string): (header: Header) => boolean {
  const wanted = name.toLowerCase();
  return (header) => header.name.toLowerCase() === wanted;
}

/** An immutable message. Whatever an edit does not touch is serialised exactly as it arrived. */
abstract class Editable<Self extends Editable<Self>> {
  constructor(protected readonly parts: Parts) {}

  protected abstract rebuild(parts: Parts): Self;

  get headers(): readonly Header[] {
    return this.parts.headers;
  }

  get body(): Buffer {
    return this.parts.body;
  }

  get cseq(): number | undefined {
    return parseUnsigned(this.get('CSeq'), MAX_CSEQ);
  }

  /** The value of the first header of that name, in any case. */
  get(name: string): string | undefined {
    return this.headers.find(named(name))?.value;
  }

  getAll(name: string): string[] {
    return this.headers.filter(named(name)).map((header) => header.value);
  }

  has(name: string): boolean {
    return this.headers.some(named(name));
  }

  /** Sets a header, keeping the place and spelling of the first of that name and dropping its repeats. */
  with(name: string, value: string | number): Self {
    return this.withHeaders({ [name]: value });
  }

  withHeaders(values: HeaderValues): Self {
    let headers = this.headers;
    for (const [name, value] of Object.entries(values)) {
      if (value === undefined) continue;
      const matches = named(name);
      const first = headers.find(matches);
      const header = first?.value === String(value) ? first : buildHeader(first?.name ?? name, String(value));
      const place = first ? headers.indexOf(first) : headers.length;
      headers = headers.filter((other) => !matches(other)).toSpliced(place, 0, header);
    }
    return this.rebuild({ ...this.parts, headers });
  }

  /** Adds a header after the others, also if there is one of that name. */
  withAdded(name: string, value: string): Self {
    return this.rebuild({ ...this.parts, headers: [...this.headers, buildHeader(name, value)] });
  }

  without(...names: string[]): Self {
    const unwanted = names.map(named);
    const headers = this.headers.filter((header) => !unwanted.some((matches) => matches(header)));
    return this.rebuild({ ...this.parts, headers });
  }

  withBody(body: Buffer, contentType?: string): Self {
    return this.rebuild({ ...this.parts, body }).withHeaders({
      'Content-Type': contentType,
      'Content-Length': body.length,
    });
  }

  toBuffer(): Buffer {
    const { rawStartLine, headers, rawEmptyLine, body } = this.parts;
    const head = rawStartLine + headers.map((header) => header.raw).join('') + rawEmptyLine;
    return Buffer.concat([Buffer.from(head, 'latin1'), body]);
  }
}

export class Request extends Editable<Request> {
  readonly kind = 'request';

  /** For the framer. Other code uses `Request.build`, which checks its input. */
  constructor(
    readonly method: string,
    readonly url: string,
    parts: Parts,
  ) {
    super(parts);
  }

  static build(method: string, url: string, headers: HeaderValues = {}): Request {
    return new Request(method, url, bare(requestLine(method, url))).withHeaders(headers);
  }

  withUrl(url: string): Request {
    return new Request(this.method, url, { ...this.parts, rawStartLine: requestLine(this.method, url) });
  }

  /** A response that bears this request's CSeq. */
  reply(status: number, headers: HeaderValues = {}): Response {
    return Response.build(status, { CSeq: this.get('CSeq') }).withHeaders(headers);
  }

  protected rebuild(parts: Parts): Request {
    return new Request(this.method, this.url, parts);
  }
}

export class Response extends Editable<Response> {
  readonly kind = 'response';

  /** For the framer. Other code uses `Response.build` or `request.reply`, which check their input. */
  constructor(
    readonly status: number,
    readonly reason: string,
    parts: Parts,
  ) {
    super(parts);
  }

  static build(status: number, headers: HeaderValues = {}): Response {
    if (!/^[1-9]\d\d$/.test(String(status))) throw new TypeError(`${status} is not a valid status`);
    const reason = reasonPhrase(status);
    return new Response(status, reason, bare(`${VERSION} ${status} ${reason}${CRLF}`)).withHeaders(headers);
  }

  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  /** Such as `404 Not Found`, and safe to show. */
  get statusText(): string {
    return `${this.status} ${printable(this.reason.slice(0, MAX_SHOWN_REASON_LENGTH))}`;
  }

  protected rebuild(parts: Parts): Response {
    return new Response(this.status, this.reason, parts);
  }
}

export type Message = Request | Response;
