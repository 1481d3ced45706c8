import type { Socket } from 'node:net';
import { authorization, type Credentials } from '../rtsp/credentials.js';
import { formatMessage, type Headers, type Message, onMessages } from '../rtsp/message.js';
import { until } from '../wait.js';

export interface Response extends Message {
  status: number;
}

/** An answer other than 200 to a request that had to succeed. */
export class Refusal extends Error {
  readonly status: number;

  constructor(
    readonly method: string,
    readonly response: Response,
  ) {
    super(`${method} was answered with ${response.startLine}`);
    this.status = response.status;
  }
}

/** A viewer's RTSP connection: one request at a time, answering challenges if it has credentials. */
export class Connection {
  closed = false;
  /** What the server has asked. Each is answered with 200. */
  readonly notices: Message[] = [];
  readonly channels = new Map<number, (payload: Buffer) => void>();
  /** Channels on which frames came that were not set up. */
  readonly strayChannels = new Set<number>();
  private readonly responses: Response[] = [];
  private challenge?: string;
  private cseq = 0;

  constructor(
    readonly socket: Socket,
    private readonly credentials?: Credentials,
  ) {
    socket.setNoDelay().on('close', () => (this.closed = true));
    const receive = (message: Message): void => {
      const status = /^RTSP\/1\.0 (\d{3})/.exec(message.startLine)?.[1];
      if (status) this.responses.push({ ...message, status: Number(status) });
      else this.notices.push(message);
      if (!status) socket.write(formatMessage('RTSP/1.0 200 OK', { CSeq: message.headers.cseq ?? '' }));
    };
    onMessages(socket, receive, (channel, payload) => {
      if (this.channels.has(channel)) this.channels.get(channel)?.(payload);
      else this.strayChannels.add(channel);
    });
  }

  async request(method: string, url: string, headers: Headers = {}): Promise<Response> {
    const response = await this.exchange(method, url, headers);
    if (response.status !== 401 || !this.credentials) return response;
    this.challenge = response.headers['www-authenticate'];
    return this.exchange(method, url, headers);
  }

  /** Sends any bytes at all, and returns the answer. */
  send(bytes: string | Buffer): Promise<Response> {
    this.socket.write(bytes);
    return until('an RTSP response', () => {
      if (this.closed && this.responses.length === 0) throw new Error('the connection closed without a response');
      return this.responses.shift();
    });
  }

  close(): void {
    this.socket.destroy();
  }

  private async exchange(method: string, url: string, headers: Headers): Promise<Response> {
    const all: Headers = { CSeq: String(++this.cseq), 'User-Agent': 'ramreel-lab', ...headers };
    if (this.challenge && this.credentials) {
      all.Authorization = authorization(this.challenge, this.credentials, method, url);
    }
    const response = await this.send(formatMessage(`${method} ${url} RTSP/1.0`, all));
    if (response.headers.cseq !== all.CSeq) {
      throw new Error(`${method} with CSeq ${this.cseq} was answered with CSeq ${response.headers.cseq ?? 'missing'}`);
    }
    return response;
  }
}
