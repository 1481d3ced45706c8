/** Follows the RTSP sessions in a capture, on any port, and puts each play on a reel. */
import { remember } from '../../cache/remember.js';
import type { Endpoint } from '../../dataplane/native.js';
import { formatEndpoint } from '../../dataplane/sockets.js';
import { type Segment, splitBurst } from '../../protocol/capture/packet.js';
import { TcpStream } from '../../protocol/capture/reassembly.js';
import { lacksTail, parseRtcp } from '../../protocol/rtcp.js';
import { type Framed, Framer, FramingError } from '../../protocol/rtsp/framer.js';
import { encodeFrame } from '../../protocol/rtsp/interleaved.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { findRtpInfo, parseRtpInfo } from '../../protocol/rtsp/rtp-info.js';
import { parseSession } from '../../protocol/rtsp/session.js';
import { parseTransports } from '../../protocol/rtsp/transport.js';
import { redactUrl } from '../../protocol/rtsp/url.js';
import type { Reel, Reels } from './reel.js';

const MAX_CONNECTIONS = 16_384;
const MAX_OPEN_REQUESTS = 64;
const MAX_TRACKS = 32;

interface Track {
  readonly url: string;
  readonly rtp: boolean;
  /** As announced for the first play, and as last seen. */
  firstSequence?: number | undefined;
  lastSequence?: number;
}

interface Session {
  readonly description: readonly [Request, Response] | undefined;
  readonly tracks: Track[];
  play?: { readonly reel: Reel; readonly ended: Set<Track> } | undefined;
  played: boolean;
}

interface Direction {
  readonly stream: TcpStream;
  readonly framer: Framer;
  readonly outgoing: boolean;
  /** That came this way, the oldest first. */
  readonly requests: { readonly request: Request; readonly play: Session['play']; readonly resumes: boolean }[];
}

export class RtspPlays {
  /** Null once it has proved to be something else, or has lost bytes. */
  private readonly directions = new Map<string, Direction | null>();
  private readonly descriptions = new Map<string, [Request, Response]>();
  private readonly sessions = new Map<string, Session>();
  /** By flow, or by connection and channel. */
  private readonly takers = new Map<string, (packet: Buffer) => void>();

  constructor(private readonly reels: Reels) {}

  takeDatagram({ from, to, payload }: Segment, outgoing: boolean): void {
    const take = this.takers.get(flowOf(from, to, outgoing));
    if (take) splitBurst(payload).forEach(take);
  }

  takeSegment(segment: Segment, outgoing: boolean): void {
    const key = wayOf(segment.from, segment.to);
    if (segment.syn || !this.directions.has(key))
      remember(
        this.directions,
        key,
        { stream: new TcpStream(), framer: new Framer(), outgoing, requests: [] },
        2 * MAX_CONNECTIONS,
      );
    const direction = this.directions.get(key);
    const chunks = direction?.stream.take(segment);
    if (!direction || !chunks) return void this.directions.set(key, null);
    try {
      for (const chunk of chunks)
        for (const item of direction.framer.push(chunk)) this.takeItem(item, direction, segment);
    } catch (error) {
      if (!(error instanceof FramingError)) throw error;
      this.directions.set(key, null);
    }
  }

  private takeItem(item: Framed, direction: Direction, { from, to }: Segment): void {
    if (item.kind === 'foreign') this.directions.set(wayOf(from, to), null);
    if (item.kind === 'frame') this.takers.get(`${wayOf(from, to)} ${item.channel}`)?.(item.payload);
    if (item.kind === 'request') this.takeRequest(item, direction, from, to);
    if (item.kind !== 'response') return;
    const requests = this.directions.get(wayOf(to, from))?.requests ?? [];
    const [asked] = requests.splice(
      Math.max(
        0,
        requests.findIndex(({ request }) => request.cseq === item.cseq),
      ),
      1,
    );
    if (asked && item.ok) this.takeAnswer(asked, item, to, from);
  }

  /** Media may overtake the answer to PLAY, so its reel begins with the request. */
  private takeRequest(request: Request, { requests }: Direction, viewer: Endpoint, origin: Endpoint): void {
    const session =
      request.method === 'PLAY'
        ? keysOf(request, viewer, origin)
            .map((key) => this.sessions.get(key))
            .find(Boolean)
        : undefined;
    const resumes = session?.played === true && !request.has('Range');
    if (session) {
      session.play?.reel.flush();
      session.play = {
        reel: this.reels.open(redactUrl(session.description?.[0].url ?? request.url), true),
        ended: new Set(),
      };
    }
    if (requests.push({ request, play: session?.play, resumes }) > MAX_OPEN_REQUESTS) requests.shift();
  }

  private takeAnswer(
    { request, play, resumes }: Direction['requests'][number],
    answer: Response,
    viewer: Endpoint,
    origin: Endpoint,
  ): void {
    const party = `${viewer.address} ${formatEndpoint(origin)}`;
    if (request.method === 'DESCRIBE') remember(this.descriptions, party, [request, answer], MAX_CONNECTIONS);
    const keys = keysOf(request.has('Session') ? request : answer, viewer, origin);
    const session = this.sessions.get(keys[0]) ??
      (play && this.sessions.get(keys[1])) ?? { description: this.descriptions.get(party), tracks: [], played: false };
    if (request.method === 'TEARDOWN') this.sessions.delete(keys[0]);
    if (request.method === 'SETUP' && session.tracks.length < MAX_TRACKS) {
      for (const key of keys) remember(this.sessions, key, session, 2 * MAX_CONNECTIONS);
      this.setUp(session, request, answer, viewer, origin);
    }
    if (!play) return;
    const announced = session.played ? [] : parseRtpInfo(answer.get('RTP-Info'));
    for (const track of session.tracks)
      track.firstSequence ??= findRtpInfo(announced, track.url, session.tracks.length)?.seq;
    session.played = true;
    play.reel.describe = () => {
      if (!session.description) throw new Error('its DESCRIBE is not in the capture');
      if (request.has('Bandwidth')) throw new Error('its viewer asked for a thinner stream');
      if (resumes && !answer.has('Range')) throw new Error('the origin did not say where it went on');
      const messages = [...session.description, request, answer].map((message) =>
        message.without('Authorization').toBuffer().toString('base64'),
      );
      const tracks = session.tracks.map((track) => ({ url: track.url, rtp: track.rtp, ended: play.ended.has(track) }));
      return { protocol: 'rtsp', origin, messages, tracks };
    };
  }

  private setUp(session: Session, request: Request, answer: Response, viewer: Endpoint, origin: Endpoint): void {
    const [chosen] = parseTransports(answer.get('Transport'));
    const offer = parseTransports(request.get('Transport')).find(({ lower }) => lower === chosen?.lower);
    const pair =
      chosen?.lower === 'tcp' ? (chosen.interleaved ?? offer?.interleaved) : (offer?.clientPort ?? chosen?.clientPort);
    if (!chosen || !pair || chosen.framing === 'unknown') return;
    const track: Track = { url: request.url, rtp: chosen.framing === 'rtp' };
    const channel = session.tracks.push(track) - 1;
    const keyOf = (port: number): string =>
      chosen.lower === 'tcp'
        ? `${wayOf(origin, viewer)} ${port}`
        : flowOf(origin, { ...viewer, port }, this.directions.get(wayOf(origin, viewer))?.outgoing === true);
    remember(this.takers, keyOf(pair.rtp), (payload) => {
      if (payload.length >= 4) track.lastSequence = payload.readUInt16BE(2);
      session.play?.reel.add(encodeFrame({ channel, payload }));
    });
    remember(this.takers, keyOf(pair.rtcp ?? pair.rtp + 1), (payload) => {
      const packets = parseRtcp(payload);
      const sent = packets.find((packet) => packet.kind === 'sender-report')?.packetCount;
      const whole = !lacksTail(track.firstSequence, sent, (track.lastSequence ?? NaN) + 1);
      if (packets.some(({ kind }) => kind === 'bye') && whole) session.play?.ended.add(track);
    });
  }
}

function wayOf(from: Endpoint, to: Endpoint): string {
  return `${formatEndpoint(from)} ${formatEndpoint(to)}`;
}

function flowOf(from: Endpoint, to: Endpoint, outgoing: boolean): string {
  return `${from.address} ${formatEndpoint(to)} ${outgoing ? 'out' : 'in'}`;
}

/** By its connection, and by its viewer alone, since a session may be played over a later connection. */
function keysOf(message: Request | Response, viewer: Endpoint, origin: Endpoint): [string, string] {
  const key = `${viewer.address} ${formatEndpoint(origin)} ${parseSession(message.get('Session'))?.id ?? ''}`;
  return [`${viewer.port} ${key}`, key];
}
