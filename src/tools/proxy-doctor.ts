/** The checks of `ramreel doctor` for a proxy: whether it can listen, and whether each of its origins answers. */
import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { type Endpoint, formatEndpoint } from '../base/endpoint.js';
import { causeOf } from '../base/text-file.js';
import type { Options } from '../config/options.js';
import type { Rule } from '../config/rules.js';
import { certificateOf } from '../daemon/proxy.js';
import { dial } from '../dataplane/network.js';
import { Framer } from '../protocol/rtsp/framer.js';
import { Request, type Response } from '../protocol/rtsp/message.js';
import { formatUrl, redactUrl, type RtspUrl } from '../protocol/rtsp/url.js';
import { printable } from '../protocol/text.js';
import { Account } from '../rtsp/client/account.js';
import { targetOf } from '../rtsp/routing/translation.js';
import { type Finding, findingOf, type Verdict } from './finding.js';

const PATIENCE_SECONDS = 5;

async function* answersOn(socket: Socket): AsyncGenerator<Response, undefined> {
  const framer = new Framer();
  for await (const chunk of socket)
    for (const item of framer.push(chunk as Buffer)) if (item.kind === 'response') yield item;
  return undefined;
}

async function tryOrigin(url: RtspUrl, rule: Rule): Promise<Verdict> {
  const startMs = performance.now();
  const socket = dial(targetOf(url, rule));
  const timer = setTimeout(
    () => socket.destroy(new Error(`nothing came for ${PATIENCE_SECONDS} s`)),
    1000 * PATIENCE_SECONDS,
  );
  const [answers, account] = [answersOn(socket), rule.login && new Account(rule.login, true)];
  const ask = async (CSeq: number): Promise<Response> => {
    const request = Request.build('DESCRIBE', formatUrl(url), {
      CSeq,
      'User-Agent': 'ramreel',
      Accept: 'application/sdp',
    });
    socket.write((account?.sign(request) ?? request).toBuffer());
    const { value } = await answers.next();
    if (!value) throw new Error('it hung up, so it may not speak RTSP there');
    return value;
  };
  try {
    const first = await ask(1);
    const found = `it answers in ${Math.ceil(performance.now() - startMs)} ms`;
    const answer = account?.learn(first) ? await ask(2) : first;
    if (answer.status >= 500)
      return [
        'warning',
        `${found}, with ${answer.statusText}`,
        'It may be full or failing. Try a title with a player.',
      ];
    const unchecked =
      account && first.status !== 401 ? ", and asks for no password there, so the rule's is not checked" : '';
    if (answer.status !== 401) return ['ok', found + unchecked];
    if (account)
      return ['problem', "it refuses the rule's user and password", 'Correct them in the configuration file.'];
    if (rule.viewers)
      return ['problem', 'it asks for a password, and its rule has none', 'Give the rule a user and a password.'];
    return ['ok', `${found}, and asks each viewer for a password`];
  } catch (error) {
    return [
      'problem',
      `it does not answer: ${printable(causeOf(error))}`,
      'Check its address and port, and the route and firewalls on the way.',
    ];
  } finally {
    clearTimeout(timer);
    socket.destroy();
  }
}

async function tryListening(place: Endpoint): Promise<Verdict> {
  const server = createServer().listen(place.port, place.address);
  try {
    await once(server, 'listening');
    return ['ok', `${formatEndpoint(place)} is free`];
  } catch (error) {
    const found = `cannot listen on ${formatEndpoint(place)}: ${causeOf(error)}`;
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE')
      return ['warning', found, 'That is as it should be if the proxy is running.'];
    return ['problem', found, "Choose one of this machine's addresses, and a port above 1023."];
  } finally {
    server.close();
  }
}

export function diagnoseProxy(options: Options, rules: readonly Rule[]): Promise<Finding[]> {
  const { listen, tlsListen, http, dashboard } = options;
  const certificate = (): Promise<Verdict> =>
    certificateOf(options).then(
      () => ['ok', 'it fits its key'],
      (error: unknown) => ['problem', causeOf(error)],
    );
  const checks = [
    ...Object.entries({ listen, 'tls-listen': tlsListen, http, dashboard }).flatMap(([name, place]) =>
      place ? [[name, tryListening(place)] as const] : [],
    ),
    ...(tlsListen ? [['certificate', certificate()] as const] : []),
    ...rules.flatMap((rule) =>
      rule.url ? [[redactUrl(formatUrl(rule.url)), tryOrigin(rule.url, rule)] as const] : [],
    ),
  ];
  return Promise.all(checks.map(async ([name, verdict]) => findingOf(name, await verdict)));
}
