/** Opens a title at its origin for someone who sends no RTSP: the operator, or a viewer on HTTP. */
import { formatEndpoint } from '../base/endpoint.js';
import { OperatorError } from '../base/error.js';
import type { Scope } from '../base/scope.js';
import type { Catalogue } from '../cache/catalogue.js';
import type { Login } from '../config/rules.js';
import { type Network, NO_ANSWER } from '../dataplane/network.js';
import type { OriginHistory } from '../playback/origin-history.js';
import { isLineSafe, Request, type Response } from '../protocol/rtsp/message.js';
import type { Transport } from '../protocol/rtsp/transport.js';
import { formatUrl, parseUrl, redactUrl, type RtspUrl } from '../protocol/rtsp/url.js';
import { isWithin } from '../protocol/subnet.js';
import { printable } from '../protocol/text.js';
import { RELAY_REASONS, type RelayReason } from '../telemetry/reasons.js';
import { Account } from './client/account.js';
import { ClientConnection } from './client/connection.js';
import type { ClientSessionParts } from './client/session.js';
import { OriginSource } from './client/source.js';
import { Described, objectionTo, type Reading, termsOf } from './description.js';
import { type Location, MAX_REDIRECTS, redirectOf, type Router } from './routing/router.js';
import { punch } from './transport/nat.js';
import { setUpOriginLeg, type Upward } from './transport/negotiation.js';
import type { Ports } from './transport/ports.js';

const HEADERS = { CSeq: 0, 'User-Agent': 'ramreel' };

export interface OpenerParts extends ClientSessionParts {
  readonly network: Network;
  readonly history: OriginHistory;
  readonly router: Pick<Router, 'locate'>;
  readonly catalogue: Pick<Catalogue, 'find'>;
  readonly ports: Ports;
}

/** Says where a redirect leads. It may throw, and with undefined the redirect is not followed. */
export type Follow = (url: RtspUrl, from: Location) => Promise<Location | undefined>;

export function uncacheable(reason: RelayReason): OperatorError {
  return new OperatorError(`it cannot be cached. ${RELAY_REASONS[reason]}`);
}

/** The origin has refused a request, or has not answered it. */
export class OriginError extends OperatorError {
  /** The origin's status, or how it failed to give one. */
  readonly outcome: number | 'unreachable' | 'silent';

  constructor(method: string, response: Response | undefined, { lost, failure, origin }: ClientConnection) {
    const silent = !lost || failure === NO_ANSWER;
    const cause = silent ? 'in time' : `(${printable(formatEndpoint(origin))}: ${printable(failure ?? 'it hung up')})`;
    super(
      `the origin ${response ? `answered ${method} with ${response.statusText}` : `did not answer ${method} ${cause}`}`,
    );
    this.outcome = response?.status ?? (silent ? 'silent' : 'unreachable');
  }
}

export class TitleOpener {
  constructor(
    private readonly scope: Scope,
    private readonly parts: OpenerParts,
  ) {}

  /** Finds the origin of a URL that the operator has given. */
  async locate(url: string): Promise<Location> {
    const parsed = parseUrl(url);
    if (!parsed || !isLineSafe(url)) throw new OperatorError(`${redactUrl(url)} is not an rtsp:// URL`);
    const place = await this.parts.router.locate(formatUrl(parsed));
    if (!place) throw new OperatorError(`the host ${printable(parsed.host)} is not known, or is not served here`);
    return place;
  }

  /** Opens a session at the origin that describes the title, following redirects. */
  async describe(
    place: Location,
    login: Login | undefined,
    follow: Follow = (url, from) => this.followAnywhere(url, from),
    redirects = 0,
  ): Promise<[OriginSource, Described]> {
    const { network, history } = this.parts;
    const { url, target, rule } = place;
    const connection = new ClientConnection(this.scope, network, target);
    connection.account = login && new Account(login, true);
    connection.wantsProbe = rule.zteProbe;
    const session = new OriginSource(this.scope, this.parts, connection, rule);
    const request = Request.build('DESCRIBE', url, { ...HEADERS, Accept: 'application/sdp' });
    const response = await session.ask(request);
    const known = { nowMs: this.scope.unixMs(), history };
    const described = response && Described.from(connection.origin, request, response, rule, known);
    if (described) return [session, described];
    const refusal = response?.ok ? undefined : new OriginError('DESCRIBE', response, connection);
    await session.close();

    const next = parseUrl((response && redirectOf(response)) ?? '');
    const moved = next?.scheme === 'rtsp' && redirects < MAX_REDIRECTS ? await follow(next, place) : undefined;
    if (!moved) throw refusal ?? new OperatorError('the origin gave no description that can be read');
    // A password goes only to the host that it was given for, and never from TLS into the clear.
    const trusted = next?.host === parseUrl(url)?.host || isWithin(moved.target.origin.address, rule.hosts);
    return this.describe(moved, trusted && !target.tls ? login : undefined, follow, redirects + 1);
  }

  /** Sets up every track that can be cached, unless `check` throws. The session is closed if either fails. */
  async setUp(session: OriginSource, described: Described, check: () => void, wanted?: Transport): Promise<Reading> {
    try {
      check();
      for (const track of described.description.tracks.keys())
        if (!described.objectionToTrack(track)) await this.setUpTrack(session, described, track, wanted);
      if (session.setups.size === 0) throw uncacheable('track');
      const play = Request.build('PLAY', described.base, { ...HEADERS, Range: 'npt=0-' });
      const reading = described.readFor(play, this.parts.catalogue);
      if (!reading) throw uncacheable('range');
      session.models.remember(play);
      session.intercept(reading);
      return reading;
    } catch (error) {
      await session.close();
      throw error;
    }
  }

  private async setUpTrack(
    session: OriginSource,
    described: Described,
    track: number,
    wanted?: Transport,
  ): Promise<void> {
    const { connection, rule } = session;
    const { ports, network } = this.parts;
    const upward: Upward = {
      ...{ connection, rule, ports, owner: session.scope },
      system: described.identity.formats[track]?.codec === 'system',
      send: (request) => session.ask(request),
      ends: () => connection.ends(),
    };
    const request = Request.build('SETUP', described.trackUrl(track), HEADERS);
    const { response, setup } = await setUpOriginLeg(request, wanted, upward);
    if (!response?.ok) throw new OriginError('SETUP', response, connection);
    if (!setup) throw uncacheable('transport');
    const nowMs = this.scope.unixMs();
    const terms = termsOf(request, response, rule, nowMs);
    const forbidden = objectionTo(response, rule, nowMs) !== undefined;
    session.add({ ...setup, terms: forbidden ? { ...terms, lifetimeSeconds: 0 } : terms }, track);
    await punch(network, setup, connection);
  }

  private async followAnywhere(url: RtspUrl, { rule }: Location): Promise<Location | undefined> {
    const [address] = await this.parts.network.addressesOf(url.host);
    return address === undefined
      ? undefined
      : { url: formatUrl(url), target: { origin: { address, port: url.port } }, rule };
  }
}
