/** What a DESCRIBE told one viewer, and whether what it then sets up may be cached. */
import type { RelayReason } from '../../cache/reasons.js';
import type { Identity } from '../../cache/title.js';
import type { Endpoint, Format } from '../../dataplane/native.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import { freshnessOf } from '../../protocol/rtsp/freshness.js';
import type { Message, Request, Response } from '../../protocol/rtsp/message.js';
import { parseTransports, type Transport } from '../../protocol/rtsp/transport.js';
import { baseUrl, joinControl, redactUrl, titleKey } from '../../protocol/rtsp/url.js';
import { type Description, parseSdp, type Track } from '../../protocol/sdp.js';

/** Each changes what the origin sends, so the same URL no longer means the same packets. */
const OPTIONS_THAT_CHANGE_MEDIA = ['Require', 'Proxy-Require', 'Blocksize', 'Rate-Control', 'Frames'];
const SYSTEM_CLOCK_RATE_HZ = 90_000;

export class Described {
  private constructor(
    private readonly url: string,
    readonly base: string,
    readonly description: Description,
    readonly identity: Identity,
    readonly reason: RelayReason | undefined,
  ) {}

  static from(origin: Endpoint, request: Request, response: Response): Described | undefined {
    const description = response.ok ? parseSdp(response.body) : undefined;
    const key = titleKey(request.url);
    if (!description || key === undefined) return undefined;
    const { live, durationSeconds, fingerprint, tracks, control } = description;
    const freshness = freshnessOf(response, Date.now());
    const identity: Identity = {
      // The URL's host is only the viewer's word. The address is where the description came from.
      key: `${formatEndpoint(origin)} ${key}`,
      url: redactUrl(key),
      origin: formatEndpoint(origin),
      fingerprint: [fingerprint, response.get('ETag'), response.get('Last-Modified')].join('\n'),
      formats: tracks.map(formatOf),
      live,
      durationSeconds,
      lifetimeSeconds: freshness.cacheable ? freshness.lifetimeSeconds : 0,
    };
    const base = baseUrl(request.url, response.get('Content-Base') ?? response.get('Content-Location'), control);
    const otherUnit = description.range !== undefined && description.range.unit !== 'npt';
    const reason = objectionTo(request) ?? objectionTo(response) ?? (otherUnit ? 'range' : undefined);
    return new Described(request.url, base, description, identity, reason);
  }

  trackUrl(index: number): string {
    return joinControl(this.base, this.description.tracks[index]?.control);
  }

  /** Only an exact match counts: a near one would let a viewer describe one title and be checked for another. */
  trackAt(url: string): number | undefined {
    const { tracks } = this.description;
    const index = tracks.findIndex((_, at) => sameUrl(this.trackUrl(at), url));
    return index >= 0 ? index : tracks.length === 1 && this.isWhole(url) ? 0 : undefined;
  }

  /** Whether a URL names the title as a whole. */
  isWhole(url: string): boolean {
    return [this.url, this.base, joinControl(this.base, this.description.control)].some((own) => sameUrl(own, url));
  }

  objectionToTrack(index: number): RelayReason | undefined {
    const track = this.description.tracks[index];
    return !track || track.talkBack || track.encrypted || track.clockRateHz === undefined ? 'track' : undefined;
  }
}

function sameUrl(a: string, b: string): boolean {
  return (titleKey(a) ?? a) === (titleKey(b) ?? b);
}

function formatOf({ codec, clockRateHz, hasParameterSets }: Track): Format {
  const clockRate = codec === 'system' ? SYSTEM_CLOCK_RATE_HZ : (clockRateHz ?? SYSTEM_CLOCK_RATE_HZ);
  return { codec, clockRate, parametersInBand: !hasParameterSets };
}

/** Why the session that a message belongs to must not be cached, if there is a reason in its headers. */
export function objectionTo(message: Message): RelayReason | undefined {
  if (message.kind === 'response') return freshnessOf(message, Date.now()).cacheable ? undefined : 'no-cache';
  if (/no-cache|no-store/i.test(message.get('Cache-Control') ?? '')) return 'no-cache';
  return OPTIONS_THAT_CHANGE_MEDIA.some((name) => message.has(name)) ? 'option' : undefined;
}

/** One track that a viewer has set up as unicast RTP over UDP. */
export interface Setup {
  readonly track: number;
  readonly request: Request;
  readonly viewerPort: number;
  readonly viewerReportPort: number | undefined;
  readonly originPort: number;
  readonly originReportPort: number | undefined;
  readonly ssrc: number | undefined;
}

export function chosenTransport(response: Response): Transport | undefined {
  return parseTransports(response.get('Transport'))[0];
}

/** Undefined unless the media will go as RTP over UDP from the origin's address to the viewer's. */
export function readSetup(
  track: number,
  request: Request,
  response: Response,
  addresses: { readonly viewer: string; readonly origin: string },
): Setup | undefined {
  const chosen = chosenTransport(response);
  if (chosen?.framing !== 'rtp' || chosen.lower !== 'udp' || chosen.multicast || chosen.mode !== 'play')
    return undefined;
  const { source = addresses.origin, destination = addresses.viewer, serverPort, ssrc } = chosen;
  const clientPort = chosen.clientPort ?? parseTransports(request.get('Transport'))[0]?.clientPort;
  if (source !== addresses.origin || destination !== addresses.viewer || !clientPort || !serverPort) return undefined;
  const reports = clientPort.rtcp !== undefined && serverPort.rtcp !== undefined;
  return {
    track,
    request,
    viewerPort: clientPort.rtp,
    viewerReportPort: reports ? clientPort.rtcp : undefined,
    originPort: serverPort.rtp,
    originReportPort: reports ? serverPort.rtcp : undefined,
    ssrc,
  };
}
