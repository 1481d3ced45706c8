/** The client of a running daemon's admin socket. */
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { CommandError } from '../base/command-error.js';
import type { Clip, ClipPart } from '../http/export.js';
import { readClip } from './clip-stream.js';
import type { Failure } from './http.js';

function unreachable(socketPath: string, cause: unknown): CommandError {
  const denied = (cause as NodeJS.ErrnoException | undefined)?.code === 'EACCES';
  const advice = denied ? "Run this as the daemon's user, with sudo." : 'Is it running? Give its socket with --admin.';
  return new CommandError('unreachable', `cannot reach the daemon at ${socketPath}.\n${advice}`);
}

async function send(socketPath: string, path: string, body?: unknown, signal?: AbortSignal): Promise<IncomingMessage> {
  const sent = request({ socketPath, path, method: body === undefined ? 'GET' : 'POST', agent: false, signal });
  if (body instanceof Readable) body.pipe(sent);
  else sent.end(JSON.stringify(body));
  const [response] = (await once(sent, 'response').catch((cause: unknown) => {
    if ((cause as NodeJS.ErrnoException).syscall === 'connect') throw unreachable(socketPath, cause);
    throw new CommandError(
      'failed',
      'the daemon has closed the connection without an answer, as when it stops or is upgraded',
    );
  })) as [IncomingMessage];
  // The daemon may refuse a request and close the socket before the whole body has been sent.
  sent.on('error', () => undefined);
  return response;
}

function throwIfFailure(result: unknown): unknown {
  const { error, code } = result as Partial<Failure>;
  if (error !== undefined) throw new CommandError(code ?? 'refused', error);
  return result;
}

export class AdminClient {
  constructor(private readonly socketPath: string) {}

  /** Returns the daemon's JSON response. The request is a POST if it has a body, and otherwise a GET. */
  async request<Result>(path: string, body?: unknown): Promise<Result> {
    return throwIfFailure(await json(await send(this.socketPath, path, body))) as Result;
  }

  /** Yields the parts of a clip. It ends without an error if the daemon stops. */
  async *clip(clip: Clip, signal: AbortSignal): AsyncGenerator<ClipPart> {
    const response = await send(this.socketPath, '/v1/export', clip, signal);
    try {
      for await (const part of readClip(response)) yield throwIfFailure(part) as ClipPart;
    } catch (error) {
      if (error instanceof CommandError) throw error;
    }
  }

  /** Yields each line of a response that has one JSON value per line. It ends without an error if the daemon stops. */
  async *stream<Line>(path: string, body?: unknown): AsyncGenerator<Line> {
    const response = await send(this.socketPath, path, body);
    try {
      for await (const line of createInterface({ input: response })) yield throwIfFailure(JSON.parse(line)) as Line;
    } catch (error) {
      if (error instanceof CommandError) throw error;
    }
  }
}
