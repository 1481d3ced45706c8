import { once } from 'node:events';
import { type IncomingMessage, request, type RequestOptions } from 'node:http';
import { text } from 'node:stream/consumers';
import type { Lab } from '../../../lab/lab.js';

export async function fetchText(options: RequestOptions, body?: string) {
  const [response] = (await once(request(options).end(body), 'response')) as [IncomingMessage];
  return { status: response.statusCode, body: await text(response) };
}

/** Asks a dashboard on the gateway's loopback, port 8080. */
export async function get(lab: Lab, path: string, options: RequestOptions = {}) {
  const socket = await lab.network.gateway.sockets.connect('127.0.0.1', '127.0.0.1', 8080);
  return fetchText({ path, createConnection: () => socket, ...options });
}
