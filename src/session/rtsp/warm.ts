import { setTimeout as sleep } from 'node:timers/promises';
import { RELAY_REASONS, type RelayReason } from '../../cache/reasons.js';
import { GatewayError } from '../../gateway/error.js';
import { isLineSafe, Request, type Response } from '../../protocol/rtsp/message.js';
import { formatUrl, loginOf, parseUrl, redactUrl } from '../../protocol/rtsp/url.js';
import { isWithin } from '../../protocol/subnet.js';
import { printable } from '../../protocol/text.js';
import type { Gateway } from '../gateway.js';
import type { Demand, Need } from '../need.js';
import type { Login } from '../rules.js';
import type { Supply } from '../supply.js';
import { Account } from './account.js';
import { Described, type Reading } from './described.js';
import { Dialogue } from './dialogue.js';
import { addressesOf, type Location } from './front.js';
import { punch } from './nat.js';
import { setUpOriginLeg } from './negotiation.js';
import { OriginLink } from './origin-link.js';
import { MAX_REDIRECTS, redirectOf, type RtspService } from './service.js';
import { Upstream } from './upstream.js';

const PROGRESS_MS = 250;
const HEADERS = { CSeq: 0, 'User-Agent': 'ramreel' };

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

  positionSeconds(): number {
    return 0;
  }

  needs(): Need[] {
    const { title } = this.supply;
    return this.tracks.flatMap((track) => {
      const prefix = title.runs(track).find(({ first }) => first);
      const deadEnd = prefix?.to ?? 0;
      const met = title.silent.has(track) || prefix?.last === true || deadEnd >= this.wantedSeconds;
      return met ? [] : [{ track, position: deadEnd, deadEnd, writer: prefix?.writer ?? 0 }];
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
  if (!response) throw new GatewayError(`the origin did not answer ${method}`);
  if (!response.ok) throw new GatewayError(`the origin answered ${method} with ${statusOf(response)}`);
  return response;
}

function uncacheable(reason: RelayReason): GatewayError {
  return new GatewayError(`it cannot be cached. ${RELAY_REASONS[reason]}`);
}

/** Opens an upstream session at the origin that describes the title, following redirects. */
async function describe(
  gateway: Gateway,
  place: Location,
  login: Login | undefined,
  redirects = 0,
): Promise<[Upstream, Described]> {
  const { url, target, rule } = place;
  const link = new OriginLink(target);
  link.account = login && new Account(login, true);
  link.probes = rule.zteProbe;
  const upstream = new Upstream(gateway, new Dialogue(link), rule);
  const request = Request.build('DESCRIBE', url, { ...HEADERS, Accept: 'application/sdp' });
  const response = await upstream.dialogue.ask(request);
  const described = response && Described.from(link.origin, request, response, rule);
  if (described && !described.reason && !described.identity.live) return [upstream, described];

  await upstream.close();
  const next = parseUrl((response && redirectOf(response)) ?? '');
  const [address] = next?.scheme === 'rtsp' && redirects < MAX_REDIRECTS ? await addressesOf(next.host) : [];
  if (next && address !== undefined) {
    const moved = { url: formatUrl(next), target: { origin: { address, port: next.port } }, rule };
    const trusted = !target.tls && (next.host === parseUrl(url)?.host || isWithin(address, rule.hosts));
    return describe(gateway, moved, trusted ? login : undefined, redirects + 1);
  }
  check(response, 'DESCRIBE');
  if (!described) throw new GatewayError('the origin gave no description that can be read');
  throw described.reason
    ? uncacheable(described.reason)
    : new GatewayError('it is live, so there is nothing to fetch ahead');
}

async function setUp(
  { gateway, ports }: RtspService,
  upstream: Upstream,
  described: Described,
  { rule }: Location,
): Promise<Reading> {
  const { dialogue, undo } = upstream;
  for (const [track, { codec }] of described.description.tracks.entries()) {
    if (described.objectionToTrack(track)) continue;
    const request = Request.build('SETUP', described.trackUrl(track), HEADERS);
    const upward = {
      link: dialogue.link,
      rule,
      ports,
      undo,
      system: codec === 'system',
      send: dialogue.ask.bind(dialogue),
    };
    const { response, setup } = await setUpOriginLeg(request, undefined, upward);
    check(response, 'SETUP');
    if (!setup) throw uncacheable('transport');
    upstream.add(setup, track);
    await punch(setup, dialogue.link);
  }
  if (upstream.setups.size === 0) throw uncacheable('track');
  const play = Request.build('PLAY', described.base, { ...HEADERS, Range: 'npt=0-' });
  const reading = described.readFor(play, gateway.catalogue);
  if (!reading) throw uncacheable('range');
  dialogue.remember(play);
  upstream.intercept(reading);
  return reading;
}

async function* fill(
  gateway: Gateway,
  upstream: Upstream,
  { identity }: Reading,
  seconds: number,
): AsyncGenerator<Progress> {
  const supply = gateway.supplyOf(gateway.catalogue.open(identity));
  const warming = new Warming(supply, upstream, [...upstream.setups.keys()], seconds);
  const wantedSeconds = Math.min(seconds, identity.durationSeconds ?? seconds);
  // What has been fetched must not be evicted to make room for the rest.
  const release = gateway.books.hold(supply.title);
  supply.demands.add(warming);
  supply.onChange();
  try {
    for (let needs = warming.needs(), most = 0; needs.length > 0; needs = warming.needs()) {
      const heldSeconds = Math.min(wantedSeconds, ...needs.map(({ deadEnd }) => deadEnd));
      if (heldSeconds < most - 1)
        throw new GatewayError('the store is too small to hold it. Raise --memory, or give --seconds');
      if (warming.failure !== undefined) throw new GatewayError(warming.failure);
      if (supply.title.retired) throw uncacheable('no-cache');
      most = Math.max(most, heldSeconds);
      yield { heldSeconds, wantedSeconds, done: false };
      await sleep(PROGRESS_MS);
    }
  } finally {
    release();
    if (!supply.leave(warming, true)) await upstream.close();
  }
  yield { heldSeconds: wantedSeconds, wantedSeconds, done: true };
}

/** Fetches a title, or its first `seconds`, under the gateway's own address. Ending the iteration stops it. */
export async function* warm(service: RtspService, url: string, seconds: number): AsyncGenerator<Progress> {
  const parsed = parseUrl(url);
  if (!parsed || !isLineSafe(url)) throw new GatewayError(`${redactUrl(url)} is not an rtsp:// URL`);
  const place = await service.front.locate(formatUrl(parsed));
  if (!place) throw new GatewayError(`the host ${printable(parsed.host)} is not known, or is not served here`);
  const [upstream, described] = await describe(service.gateway, place, loginOf(url) ?? place.rule.login);
  const reading = await setUp(service, upstream, described, place).catch(async (error: unknown) => {
    await upstream.close();
    throw error;
  });
  yield* fill(service.gateway, upstream, reading, seconds);
}
