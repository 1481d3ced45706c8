/** Talks to a running daemon. */
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { Command } from 'commander';
import type { Failure } from '../../admin/http.js';
import { CommandError } from '../failure.js';
import { adminOption } from '../options.js';

export interface AdminOptions {
  readonly admin: string;
  readonly json?: boolean;
}

export function adminCommand(name: string, description: string): Command {
  return new Command(name).description(description).addOption(adminOption()).option('--json', 'print JSON');
}

function unreachable(socketPath: string, cause: unknown): CommandError {
  const denied = (cause as NodeJS.ErrnoException | undefined)?.code === 'EACCES';
  const advice = denied ? "Run this as the daemon's user, with sudo." : 'Is it running? Give its socket with --admin.';
  return new CommandError('unreachable', `cannot reach the daemon at ${socketPath}.\n${advice}`);
}

async function call(socketPath: string, path: string, body?: unknown): Promise<IncomingMessage> {
  const sent = request({ socketPath, path, method: body === undefined ? 'GET' : 'POST', agent: false });
  if (body instanceof Readable) body.pipe(sent);
  else sent.end(JSON.stringify(body));
  const [response] = (await once(sent, 'response').catch((cause: unknown) => {
    throw unreachable(socketPath, cause);
  })) as [IncomingMessage];
  // A refusal may come before all has been sent.
  sent.on('error', () => undefined);
  return response;
}

function checked(answer: unknown): unknown {
  const { error, code } = answer as Partial<Failure>;
  if (error !== undefined) throw new CommandError(code ?? 'refused', error);
  return answer;
}

/** With a body it is a POST. */
export async function ask<Answer>({ admin }: AdminOptions, path: string, body?: unknown): Promise<Answer> {
  return checked(await json(await call(admin, path, body))) as Answer;
}

/** For an answer that comes in lines. It ends when the daemon does. */
export async function* follow<Line>({ admin }: AdminOptions, path: string, body?: unknown): AsyncGenerator<Line> {
  const response = await call(admin, path, body);
  try {
    for await (const line of createInterface({ input: response })) yield checked(JSON.parse(line)) as Line;
  } catch (error) {
    if (error instanceof CommandError) throw error;
  }
}
