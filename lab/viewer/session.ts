import type { RemoteInfo, Socket as UdpSocket } from 'node:dgram';
import { addressOf } from '../network/addresses.js';
import { closeSocket } from '../network/sockets.js';
import { type Headers, parameter, parseRange } from '../rtsp/message.js';
import { formatReceiverReport, parseRtcp, parseRtp } from '../rtsp/rtp.js';
import { nowSeconds, sleep, until } from '../wait.js';
import { type Connection, Refusal, type Response } from './connection.js';
import { type Arrival, TrackView, View } from './view.js';

// Longer than any stall of a busy machine. It ends plays from origins that send no BYE.
const END_SILENCE_SECONDS = 3;
// BYE comes through another socket, so it can overtake the last packets.
const STRAGGLER_SECONDS = 0.2;
const LONGEST_PLAY_SECONDS = 600;
const VIEWER_SSRC = 0x1ab;

export interface PlayOptions {
  /** Left out, play goes on from where it is. */
  from?: number;
  to?: number;
  scale?: number;
  headers?: Headers;
}

interface Track {
  sockets: [rtp: UdpSocket, rtcp: UdpSocket];
  view: TrackView;
}

function arrival({ address, port }: RemoteInfo): Arrival {
  return { arrivedAtSeconds: nowSeconds(), sourceAddress: address, sourcePort: port };
}

/** One viewer's RTSP session with RTP over UDP, a request at a time. Refusals are thrown. */
export class Session {
  id?: string;
  timeoutSeconds?: number;
  /** One for each PLAY. */
  readonly views: View[] = [];
  private sdp = '';
  private readonly tracks: Track[] = [];

  constructor(
    readonly url: string,
    readonly connection: Connection,
    private readonly openPorts: () => Promise<[UdpSocket, UdpSocket]>,
  ) {}

  /** Returns the tracks that the description offers. */
  async describe(): Promise<{ url: string; clockRate: number }[]> {
    const { headers, body } = await this.request('DESCRIBE', this.url, { Accept: 'application/sdp' });
    this.sdp = body;
    const base = (headers['content-base'] ?? this.url).replace(/\/$/, '');
    return body
      .split(/^m=/m)
      .slice(1)
      .map((media) => {
        const control = /^a=control:(\S+)/m.exec(media)?.[1] ?? '';
        const clockRate = Number(/^a=rtpmap:\d+ [^/]+\/(\d+)/m.exec(media)?.[1] ?? 90_000);
        return { url: control.startsWith('rtsp://') ? control : `${base}/${control}`, clockRate };
      });
  }

  async setup(url: string, clockRate = 90_000): Promise<void> {
    const sockets = await this.openPorts();
    const [rtp, rtcp] = sockets;
    const Transport = `RTP/AVP;unicast;client_port=${rtp.address().port}-${rtcp.address().port}`;
    const { headers } = await this.request('SETUP', url, { Transport });
    this.id = headers.session?.split(';')[0];
    this.timeoutSeconds = Number(parameter(headers.session, 'timeout') ?? 60);

    const track = { sockets, view: new TrackView(url, clockRate, headers.transport ?? '') };
    this.tracks.push(track);
    rtp.on('message', (datagram, source) => track.view.packets.push({ ...parseRtp(datagram), ...arrival(source) }));
    rtcp.on('message', (datagram, source) => {
      const { reports, byes } = parseRtcp(datagram);
      track.view.reports.push(...reports.map((report) => ({ ...report, ...arrival(source) })));
      track.view.byes.push(...byes.map((ssrc) => ({ ssrc, ...arrival(source) })));
    });
  }

  /** Returns a view that goes on filling until the next PLAY. Pause first, to keep the two cleanly apart. */
  async play({ from, to, scale, headers = {} }: PlayOptions = {}): Promise<View> {
    const tracks = this.tracks.map((track) => {
      return (track.view = new TrackView(track.view.url, track.view.clockRate, track.view.transport));
    });
    const view = new View(this.sdp, tracks, nowSeconds());
    this.views.push(view);
    const answer = await this.request('PLAY', this.url, {
      ...(from !== undefined && { Range: `npt=${from}-${to ?? ''}` }),
      ...(scale !== undefined && { Scale: String(scale) }),
      ...headers,
    });
    view.range = parseRange(answer.headers.range);
    view.scale = Number(answer.headers.scale ?? 1);
    for (const entry of answer.headers['rtp-info']?.split(',') ?? []) {
      const track = tracks.find(({ url }) => url.endsWith(parameter(entry, 'url') ?? '\n'));
      const [sequence, timestamp] = [Number(parameter(entry, 'seq')), Number(parameter(entry, 'rtptime'))];
      if (track) track.rtpInfo = { sequence, timestamp };
    }
    return view;
  }

  /** Waits until the latest PLAY has brought this many seconds of media, or has ended by BYE or by silence. */
  async receive(seconds = Infinity): Promise<void> {
    const view = this.views.at(-1);
    if (!view) throw new Error('there is nothing to receive before PLAY');
    const listeningSince = nowSeconds();
    const silent = (): boolean =>
      nowSeconds() - Math.max(listeningSince, view.lastArrivalAtSeconds) > END_SILENCE_SECONDS;
    const done = (): boolean => view.video.mediaSeconds >= seconds || view.saidBye || silent();
    await until(`the end of ${this.url}`, done, LONGEST_PLAY_SECONDS);
    if (view.saidBye) await sleep(STRAGGLER_SECONDS);
  }

  /** Pauses, and lets the packets already on their way arrive. */
  async pause(): Promise<void> {
    await this.request('PAUSE');
    await sleep(STRAGGLER_SECONDS);
  }

  /** Shows that the viewer is still there, in any of the ways that players do. */
  async keepAlive(by: 'GET_PARAMETER' | 'OPTIONS' | 'RTCP' = 'GET_PARAMETER'): Promise<void> {
    if (by !== 'RTCP') {
      await this.request(by);
      return;
    }
    for (const { sockets, view } of this.tracks) {
      const port = Number(parameter(view.transport, 'server_port')?.split('-')[1]);
      sockets[1].send(formatReceiverReport(VIEWER_SSRC), port, addressOf(this.url));
    }
  }

  async teardown(): Promise<void> {
    try {
      if (!this.connection.closed) await this.request('TEARDOWN');
    } finally {
      this.close();
    }
  }

  /** Leaves without a word. */
  close(): void {
    this.connection.close();
    for (const { sockets } of this.tracks) sockets.forEach(closeSocket);
  }

  private async request(method: string, url = this.url, headers: Headers = {}): Promise<Response> {
    const response = await this.connection.request(method, url, this.id ? { Session: this.id, ...headers } : headers);
    if (response.status !== 200) throw new Refusal(method, response);
    return response;
  }
}
