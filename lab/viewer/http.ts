import { once } from 'node:events';
import { type IncomingHttpHeaders, type IncomingMessage, request } from 'node:http';
import type { Sockets } from '../network/sockets.js';
import { basicAuthorization, type Credentials } from '../rtsp/credentials.js';
import { nowSeconds } from '../wait.js';

/** An answer whose body is still coming. */
export class Download {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly ended: Promise<this>;
  /** How many bytes had come at each arrival. */
  readonly arrivals: { readonly atSeconds: number; readonly bytes: number }[] = [];
  bytes = 0;
  private readonly chunks: Buffer[] = [];

  constructor(
    readonly response: IncomingMessage,
    readonly askedAtSeconds: number,
  ) {
    [this.status, this.headers] = [response.statusCode ?? 0, response.headers];
    response.on('error', () => undefined);
    response.on('data', (chunk: Buffer) => {
      this.chunks.push(chunk);
      this.arrivals.push({ atSeconds: nowSeconds(), bytes: (this.bytes += chunk.length) });
    });
    this.ended = new Promise((resolve) => response.on('close', () => resolve(this)));
  }

  get body(): Buffer {
    return Buffer.concat(this.chunks);
  }

  get text(): string {
    return this.body.toString();
  }

  close(): this {
    this.response.destroy();
    return this;
  }
}

/** A viewer on HTTP, who makes each request on a connection of its own. */
export class HttpViewer {
  constructor(
    private readonly sockets: Sockets,
    readonly address: string,
    public credentials?: Credentials,
  ) {}

  /** Returns when the answer's head has come. The path is sent as it is written. */
  async open(url: string, headers: Record<string, string> = {}, method = 'GET'): Promise<Download> {
    const [, host = '', port = '', path] = /^http:\/\/([^/]+):(\d+)(.*)$/.exec(url) ?? [];
    const socket = await this.sockets.connect(this.address, host, Number(port));
    const login = this.credentials && { Authorization: basicAuthorization(this.credentials) };
    const askedAtSeconds = nowSeconds();
    const asking = request({
      host,
      port,
      path,
      method,
      headers: { ...login, ...headers },
      createConnection: () => socket,
    });
    const [response] = (await once(asking.end(), 'response')) as [IncomingMessage];
    return new Download(response, askedAtSeconds);
  }

  async get(...order: Parameters<HttpViewer['open']>): Promise<Download> {
    return (await this.open(...order)).ended;
  }

  /** Reads an HLS playlist, and returns its text and the URLs of its segments. */
  async playlist(url: string): Promise<{ text: string; segments: string[] }> {
    const { status, text } = await this.get(url);
    if (status !== 200) throw new Error(`${url} gave ${status}: ${text}`);
    return { text, segments: (text.match(/^[^#\n].*/gm) ?? []).map((path) => new URL(path, url).href) };
  }
}
