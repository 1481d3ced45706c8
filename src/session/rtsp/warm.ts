import { randomBytes, randomInt } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { RELAY_REASONS, type RelayReason } from '../../cache/reasons.js';
import { answerChallenges, type Challenge, parseChallenges } from '../../protocol/rtsp/authorization.js';
import { Request, type Response } from '../../protocol/rtsp/message.js';
import { buildTransport, formatTransports } from '../../protocol/rtsp/transport.js';
import { parseUrl, redactUrl } from '../../protocol/rtsp/url.js';
import { printable } from '../../protocol/text.js';
import type { Gateway } from '../gateway.js';
import type { Demand, Need } from '../need.js';
import type { Supply } from '../supply.js';
import { Described, readSetup } from './described.js';
import { Dialogue, type Signer } from './dialogue.js';
import { OriginLink } from './origin-link.js';
import { Upstream } from './upstream.js';

const PROGRESS_MS = 250;
/** Below the kernel's own range of ephemeral ports. */
const PORTS = { from: 20_000, to: 32_000 };

/** Something the operator can mend. */
export class WarmError extends Error {}

export interface Progress {
  readonly heldSeconds: number;
  readonly wantedSeconds: number;
  readonly done: boolean;
}

/** A demand with no viewer: it needs whatever follows the title's cached prefix. */
class Warming implements Demand {
  readonly paused = false;
  readonly pace = 1;
  failure: string | undefined;

  constructor(
    private readonly supply: Supply,
    readonly source: Upstream,
    readonly tracks: readonly number[],
    private readonly wantedSeconds: number,
  ) {}

  /** What has been fetched must not be evicted to make room for the rest. */
  positionSeconds(): number {
    return 0;
  }

  needs(): Need[] {
    const { title } = this.supply;
    return this.tracks.flatMap((track) => {
      const prefix = title.runs(track).find(({ first }) => first);
      const deadEnd = prefix?.to ?? 0;
      const met = title.silent.has(track) || prefix?.last === true || deadEnd >= this.wantedSeconds;
      return met ? [] : [{ track, position: deadEnd, deadEnd, writer: 0 }];
    });
  }

  recover(): void {
    this.failure = 'the origin now sends other content than was cached. Warm it again to start afresh';
  }

  giveUp(): void {
    const refusal = this.source.playReply?.ok === false ? `: ${statusOf(this.source.playReply)}` : '';
    this.failure = `the origin stopped sending, or the store is too small to hold it${refusal}`;
  }

  bypass(): boolean {
    this.failure = "no media arrived. Does the router's firewall let UDP from the origin in?";
    return false;
  }
}

function statusOf({ status, reason }: Response): string {
  return `${status} ${printable(reason)}`;
}

function check(response: Response | undefined, method: string): Response {
  if (!response) throw new WarmError(`the origin did not answer ${method}`);
  if (!response.ok) throw new WarmError(`the origin answered ${method} with ${statusOf(response)}`);
  return response;
}

function uncacheable(reason: RelayReason): WarmError {
  return new WarmError(`it cannot be cached. ${RELAY_REASONS[reason]}`);
}

/** Signs with the password in the URL, once the origin has asked for one. */
function signerFor(url: string, challenges: Challenge[]): Signer {
  const { username, password } = new URL(url);
  const account = { user: decodeURIComponent(username), password: decodeURIComponent(password) };
  let nonceCount = 0;
  return (method, uri) => {
    if (username === '' || challenges.length === 0) return undefined;
    const cnonce = randomBytes(8).toString('hex');
    return answerChallenges(challenges, { ...account, method, url: uri, cnonce, nonceCount: ++nonceCount });
  };
}

async function describe(dialogue: Dialogue, url: string, challenges: Challenge[]): Promise<Described> {
  const request = Request.build('DESCRIBE', url, { CSeq: 0, Accept: 'application/sdp', 'User-Agent': 'ramreel' });
  let response = await dialogue.ask(request);
  if (response?.status === 401) {
    challenges.push(...parseChallenges(response.getAll('WWW-Authenticate')));
    response = await dialogue.ask(request);
  }
  const described = Described.from(dialogue.link.origin, request, check(response, 'DESCRIBE'));
  if (!described) throw new WarmError('the origin gave no description that can be read');
  if (described.reason) throw uncacheable(described.reason);
  if (described.identity.live) throw new WarmError('it is live, so there is nothing to fetch ahead');
  return described;
}

async function setUp(upstream: Upstream, described: Described): Promise<void> {
  const firstPort = 2 * randomInt(PORTS.from / 2, PORTS.to / 2);
  for (const track of described.description.tracks.keys()) {
    if (described.objectionToTrack(track)) continue;
    const clientPort = { rtp: firstPort + 2 * track, rtcp: firstPort + 2 * track + 1 };
    const transport = formatTransports(buildTransport('RTP/AVP', { clientPort }));
    const request = Request.build('SETUP', described.trackUrl(track), { CSeq: 0, Transport: transport });
    const setup = readSetup(track, request, check(await upstream.dialogue.ask(request), 'SETUP'), upstream.addresses);
    if (!setup) throw uncacheable('transport');
    upstream.setups.set(track, setup);
  }
  if (upstream.setups.size === 0) throw uncacheable('track');
  upstream.dialogue.remember(
    Request.build('PLAY', described.base, { CSeq: 0, Range: 'npt=0-', 'User-Agent': 'ramreel' }),
  );
  upstream.intercept(false);
}

async function* fill(
  gateway: Gateway,
  upstream: Upstream,
  described: Described,
  seconds: number,
): AsyncGenerator<Progress> {
  const supply = gateway.supplyOf(gateway.catalogue.open(described.identity));
  const warming = new Warming(supply, upstream, [...upstream.setups.keys()], seconds);
  const wantedSeconds = Math.min(seconds, described.identity.durationSeconds ?? seconds);
  supply.demands.add(warming);
  supply.onChange();
  try {
    for (let needs = warming.needs(), most = 0; needs.length > 0; needs = warming.needs()) {
      const heldSeconds = Math.min(wantedSeconds, ...needs.map(({ deadEnd }) => deadEnd));
      if (heldSeconds < most - 1)
        throw new WarmError('the store is too small to hold it. Raise --memory, or give --seconds');
      if (warming.failure !== undefined) throw new WarmError(warming.failure);
      if (supply.title.retired) throw uncacheable('no-cache');
      most = Math.max(most, heldSeconds);
      yield { heldSeconds, wantedSeconds, done: false };
      await sleep(PROGRESS_MS);
    }
  } finally {
    if (!supply.leave(warming, true)) await upstream.close();
  }
  yield { heldSeconds: wantedSeconds, wantedSeconds, done: true };
}

/** Fetches a title, or its first `seconds`, under the gateway's own address. Ending the iteration stops it. */
export async function* warm(gateway: Gateway, url: string, seconds: number): AsyncGenerator<Progress> {
  const parsed = parseUrl(url);
  if (parsed?.scheme !== 'rtsp' || !URL.canParse(url)) throw new WarmError(`${redactUrl(url)} is not an rtsp:// URL`);
  const { address } = await lookup(parsed.host.replace(/^\[|\]$/g, '')).catch(() => {
    throw new WarmError(`the host ${printable(parsed.host)} is not known`);
  });
  const challenges: Challenge[] = [];
  const dialogue = new Dialogue(new OriginLink(undefined, { address, port: parsed.port }), signerFor(url, challenges));
  let upstream: Upstream | undefined;
  let described: Described;
  try {
    described = await describe(dialogue, url.replace(/^(rtsp:\/\/)[^/?]*@/i, '$1'), challenges);
    upstream = new Upstream(gateway, dialogue, { viewer: dialogue.link.localAddress ?? '', origin: address });
    await setUp(upstream, described);
  } catch (error) {
    if (upstream) await upstream.close();
    else dialogue.close();
    throw error;
  }
  yield* fill(gateway, upstream, described, seconds);
}
