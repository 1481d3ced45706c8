import { randomBytes } from 'node:crypto';
import type { Server, Socket } from 'node:net';
import { familyOf, RTSP_PORT, rtspUrl } from '../network/addresses.js';
import { closeSocket, type Sockets } from '../network/sockets.js';
import { basicAuthorization } from '../rtsp/credentials.js';
import { formatMessage, type Headers, type Message, onMessages, parameter, parseRange } from '../rtsp/message.js';
import { sleep } from '../wait.js';
import type { Faults } from './faults.js';
import { Playout } from './playout.js';
import type { Programme } from './programme.js';
import type { LoggedRequest } from './request-log.js';

const REASONS = {
  200: 'OK',
  401: 'Unauthorized',
  404: 'Not Found',
  453: 'Not Enough Bandwidth',
  454: 'Session Not Found',
  457: 'Invalid Range',
  461: 'Unsupported Transport',
  501: 'Not Implemented',
};

interface Request {
  method: string;
  url: string;
  address: string;
  headers: Message['headers'];
}

interface Answer {
  status: keyof typeof REASONS;
  headers?: Headers;
  body?: string;
}

/** A small RTSP server that misbehaves on demand. It ignores Speed and Scale, and its sessions never time out. */
export class ScriptedOrigin {
  faults: Faults = {};
  readonly requests: LoggedRequest[] = [];
  readonly sessions = new Map<string, Playout>();
  private readonly connections = new Set<Socket>();

  /** Assigning to `titles` replaces content: sessions set up from then on get the new programme. */
  constructor(
    private readonly sockets: Sockets,
    private readonly server: Server,
    readonly address: string,
    readonly titles: Record<string, Programme>,
  ) {
    server.on('connection', (socket) => this.serve(socket));
  }

  static async start(sockets: Sockets, address: string, titles: Record<string, Programme>): Promise<ScriptedOrigin> {
    return new ScriptedOrigin(sockets, await sockets.listen(address, RTSP_PORT), address, titles);
  }

  url(name: string): string {
    return rtspUrl(this.address, name);
  }

  /** Loses every session and connection, as a restart does. */
  crash(): void {
    for (const playout of this.sessions.values()) playout.close();
    this.sessions.clear();
    this.connections.forEach(closeSocket);
  }

  close(): void {
    this.crash();
    closeSocket(this.server);
  }

  private serve(socket: Socket): void {
    const address = socket.remoteAddress ?? '';
    this.connections.add(socket.setNoDelay());
    socket.on('close', () => this.connections.delete(socket));
    let turn = Promise.resolve();
    onMessages(socket, ({ startLine, headers }) => {
      const [method = '', url = ''] = startLine.split(' ');
      const reply = async (): Promise<void> => {
        if (this.faults.answerDelaySeconds) await sleep(this.faults.answerDelaySeconds);
        if (socket.destroyed) return;
        const { status, body, ...answer } = await this.answer({ method, url, address, headers });
        this.requests.push({ method, url, address, range: headers.range, status });
        const all = { CSeq: headers.cseq ?? '0', ...answer.headers };
        socket.write(formatMessage(`RTSP/1.0 ${status} ${REASONS[status]}`, all, body));
      };
      turn = turn.then(reply).catch(() => closeSocket(socket));
    });
  }

  private async answer(request: Request): Promise<Answer> {
    const id = request.headers.session?.split(';')[0];
    const playout = this.sessions.get(id ?? '');
    if (id !== undefined && !playout) return { status: 454 };
    const headers: Headers = id === undefined ? {} : { Session: id };

    switch (request.method) {
      case 'OPTIONS':
        return { status: 200, headers: { Public: 'OPTIONS, DESCRIBE, SETUP, PLAY, PAUSE, GET_PARAMETER, TEARDOWN' } };
      case 'GET_PARAMETER':
        return { status: 200, headers };
      case 'DESCRIBE':
        return this.describe(request);
      case 'SETUP':
        return this.setup(request, id);
      case 'PLAY':
        return playout ? this.play(request, playout, headers) : { status: 454 };
      case 'PAUSE':
        playout?.pause();
        return { status: playout ? 200 : 454, headers };
      case 'TEARDOWN':
        playout?.close();
        return { status: this.sessions.delete(id ?? '') ? 200 : 454 };
      default:
        return { status: 501 };
    }
  }

  private programmeAt(url: string): Programme | undefined {
    return this.titles[new URL(url).pathname.split('/')[1] ?? ''];
  }

  private describe({ url }: Request): Answer {
    const programme = this.programmeAt(url);
    if (!programme) return { status: 404 };
    const lines = [
      'v=0',
      `o=- ${Date.now()} 1 IN IP${familyOf(this.address)} ${this.address}`,
      's=Scripted origin',
      't=0 0',
      'a=control:*',
      `a=range:npt=0-${programme.durationSeconds.toFixed(3)}`,
      ...programme.tracks.flatMap(({ sdp }, track) => [...sdp, `a=control:track${track}`]),
    ];
    const headers = { 'Content-Base': `${url}/`, 'Content-Type': 'application/sdp' };
    return { status: 200, headers, body: `${lines.join('\r\n')}\r\n` };
  }

  private async setup({ url, address, headers }: Request, id = randomBytes(4).toString('hex')): Promise<Answer> {
    const programme = this.programmeAt(url);
    const track = Number(/track(\d+)$/.exec(url)?.[1]);
    if (!programme?.tracks[track]) return { status: 404 };
    const clientPorts = parameter(headers.transport, 'client_port');
    if (!clientPorts) return { status: 461 };
    if (!this.sessions.has(id) && this.sessions.size >= (this.faults.maxSessions ?? Infinity)) return { status: 453 };

    const playout = this.sessions.get(id) ?? new Playout(programme, (seconds) => this.crashIfDue(seconds));
    this.sessions.set(id, playout);
    const sockets = await this.sockets.udpPair(this.address);
    playout.addTrack(track, { url, sockets, address, rtpPort: parseInt(clientPorts) });
    const serverPorts = sockets.map((socket) => socket.address().port).join('-');
    const ends = `destination=${address};source=${this.address};client_port=${clientPorts};server_port=${serverPorts}`;
    return { status: 200, headers: { Transport: `RTP/AVP;unicast;${ends}`, Session: `${id};timeout=65` } };
  }

  private play(request: Request, playout: Playout, headers: Headers): Answer {
    const { challengeAtPlay, seek, damage } = this.faults;
    if (challengeAtPlay && request.headers.authorization !== basicAuthorization(challengeAtPlay)) {
      return { status: 401, headers: { 'WWW-Authenticate': 'Basic realm="recorder"' } };
    }
    const { durationSeconds } = playout.programme;
    const { from, to } = parseRange(request.headers.range);
    if (from && (seek === 'refuse' || from > durationSeconds)) return { status: 457, headers };
    if (from !== undefined || !playout.started) playout.seek(seek ? 0 : (from ?? 0), to, damage);

    const { fromSeconds, rtpInfo } = playout.play();
    const claimedSeconds = seek === 'ignore-and-claim' ? (from ?? fromSeconds) : fromSeconds;
    const Range = `npt=${claimedSeconds.toFixed(3)}-${(to ?? durationSeconds).toFixed(3)}`;
    return { status: 200, headers: { ...headers, Range, 'RTP-Info': rtpInfo } };
  }

  private crashIfDue(positionSeconds: number): void {
    if (positionSeconds < (this.faults.crashAtSeconds ?? Infinity)) return;
    this.faults.crashAtSeconds = undefined;
    if (this.faults.stayDown) this.close();
    else this.crash();
  }
}
