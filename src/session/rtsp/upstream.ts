import { setTimeout as sleep } from 'node:timers/promises';
import type { Title } from '../../cache/title.js';
import { Inlet } from '../../dataplane/inlet.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { formatRange, parseRange } from '../../protocol/rtsp/range.js';
import { findRtpInfo, parseRtpInfo, type RtpInfo } from '../../protocol/rtsp/rtp-info.js';
import type { Gateway } from '../gateway.js';
import { type Answer, type Arm, Source } from '../source.js';
import { objectionTo, readSetup, type Setup } from './described.js';
import type { Dialogue } from './dialogue.js';
import { Reports } from './reports.js';

const REPORT_INTERVAL_MS = 2500;
/** BYE travels to another socket, and may overtake the last packets. */
const BYE_GRACE_MS = 80;
/** As short as a range can safely be: GStreamer's server aborts on an empty one. */
const BRIEF_RANGE = formatRange({ start: 0, end: 0.01 });
/** A BYE this soon after a brief play is that play's, whatever has been asked for since. */
const BRIEF_BYE_MS = 1000;
/** Announced durations are rounded, and some leave out the last frame. */
const END_SLACK_SECONDS = 1;
const DENIALS = new Set([401, 402, 403, 407]);

/** One viewer's RTSP session at the origin, as a source of fills. */
export class Upstream extends Source {
  readonly setups = new Map<number, Setup>();
  /** The session has been set up anew, under another id. */
  revived = false;
  /** The answer to the last PLAY. */
  playReply: Response | undefined;
  onClosed: (() => void) | undefined;

  private readonly reports = new Map<number, Reports>();
  /** The origin is sending, as far as is known. */
  private streaming = false;
  private played = false;
  private live = false;
  private lastReportMs = performance.now();
  private lastBriefMs = -Infinity;
  private closed = false;

  constructor(
    private readonly gateway: Gateway,
    readonly dialogue: Dialogue,
    readonly addresses: { readonly viewer: string; readonly origin: string },
  ) {
    super();
  }

  get lost(): boolean {
    return this.dialogue.link.lost;
  }

  /** From here on the origin's media comes to the gateway, and no longer to the viewer. */
  intercept(live: boolean): void {
    this.live = live;
    this.gateway.upstreams.set(this, () => this.keepAlive());
    for (const { track, viewerPort } of this.setups.values()) {
      if (this.inlets.has(track)) continue;
      const viewer = { address: this.addresses.viewer, port: viewerPort };
      const settings = { viewer, origin: { address: this.addresses.origin, port: 0 }, rtp: true };
      this.inlets.set(
        track,
        new Inlet(this.gateway.dataplane, settings, (event) => this.listener?.onInletEvent(event)),
      );
      this.listenForReports(track);
    }
  }

  /** Lets the kernel route the origin's media to the viewer. */
  letThrough(): void {
    this.gateway.upstreams.delete(this);
    for (const reports of this.reports.values()) reports.close();
    this.reports.clear();
    this.closeInlets();
  }

  /** The viewer has started or paused the origin itself. */
  noteRelayed(playing: boolean): void {
    this.streaming = playing;
    this.played ||= playing;
  }

  announced(track: number): RtpInfo | undefined {
    const entries = parseRtpInfo(this.playReply?.get('RTP-Info'));
    return findRtpInfo(entries, this.setups.get(track)?.request.url ?? '', this.setups.size);
  }

  request(title: Title, fromSeconds: number, arm: Arm): Promise<Answer> {
    return this.inTurn(async () => {
      // A PLAY during play may be queued behind the running one (RFC 2326, section 10.5).
      if (this.streaming) await this.askToPause();
      for (const inlet of this.inlets.values()) inlet.hold();
      const { durationSeconds } = title.identity;
      const beyondEnd = this.beyondEnd(fromSeconds, durationSeconds);
      let answer = beyondEnd === undefined ? 'refused' : await this.play(beyondEnd);
      if (answer === 'refused') answer = await this.play(this.live ? this.liveRange() : this.rangeFrom(fromSeconds));
      if (answer !== 'started' || !this.playReply) {
        for (const inlet of this.inlets.values()) inlet.stop();
        return answer;
      }

      const range = parseRange(this.playReply.get('Range'));
      const stated = range?.unit === 'npt' ? range : undefined;
      // What was described as live and is played with an end is a recording, which each viewer sees from its start.
      if (objectionTo(this.playReply) || (this.live && stated?.end)) this.gateway.catalogue.retire(title);
      const start = typeof stated?.start === 'number' && !this.live ? stated.start : fromSeconds;
      const first = !this.live && (fromSeconds === 0 || start === 0);
      arm(start, (track) => {
        const { seq, rtptime } = this.announced(track) ?? {};
        return { start, first, sequence: seq, rtpTime: rtptime };
      });
      return answer;
    });
  }

  /** Whether `probe` could stop what it starts. */
  get canProbe(): boolean {
    return !this.live || this.dialogue.make('PAUSE') !== undefined;
  }

  /** Puts the viewer's PLAY to the origin, only to hear the answer. */
  probe(fromSeconds: number): Promise<Answer> {
    return this.inTurn(async () => {
      // Sent in the same segment, a PAUSE is usually there before the first key picture has left.
      const pause = this.dialogue.make('PAUSE')?.without('Range');
      let paused: Promise<Response | undefined> | undefined;
      const pauseAtOnce = (): void => void (paused = pause && this.dialogue.ask(pause));
      // A Range makes some origins seek a live stream that others share.
      const [frugal, own] = this.live ? [undefined, this.liveRange()] : [BRIEF_RANGE, this.rangeFrom(fromSeconds)];
      let answer = await this.play(frugal, pauseAtOnce);
      if (answer === 'refused' && !this.denied && own !== frugal) answer = await this.play(own, pauseAtOnce);
      else if (!pause) this.streaming = false;
      if ((await paused)?.ok) this.streaming = false;
      return answer;
    });
  }

  /** The last PLAY was refused for who asked, not for what was asked. */
  get denied(): boolean {
    return DENIALS.has(this.playReply?.status ?? 0);
  }

  pause(): Promise<boolean> {
    return this.inTurn(() => this.askToPause());
  }

  resume(): Promise<boolean> {
    return this.inTurn(async () => this.dialogue.id !== undefined && (await this.play(undefined)) === 'started');
  }

  /** Tries each way there is to make the origin stop, the gentlest first. */
  halt(): Promise<void> {
    return this.inTurn(async () => {
      if (!this.streaming || this.listener || this.inlets.size === 0 || (await this.askToPause())) return;
      if (this.lost || !(await this.tearDown())) await this.playBriefly();
      this.streaming = false;
    });
  }

  async confirmEnd(): Promise<boolean> {
    const request = this.dialogue.keepAlive();
    if (request) await this.dialogue.ask(request);
    return !this.lost && this.dialogue.id !== undefined;
  }

  close(): Promise<void> {
    return this.inTurn(async () => {
      if (this.closed) return;
      if (this.inlets.size > 0 && !(await this.tearDown()) && this.streaming) await this.playBriefly();
      this.closed = true;
      this.letThrough();
      this.dialogue.close();
      this.onClosed?.();
    });
  }

  /** Sets the tracks up again if the origin has lost the session, or was asked to end it. */
  async revive(): Promise<Response | undefined> {
    for (const [track, { request }] of this.dialogue.id === undefined ? this.setups : []) {
      const response = await this.dialogue.ask(request);
      const setup = response?.ok ? readSetup(track, request, response, this.addresses) : undefined;
      if (!setup) return response;
      this.setups.set(track, setup);
      this.listenForReports(track);
      this.played = false;
      this.revived = true;
    }
    return undefined;
  }

  /** GStreamer's server keeps the end of a brief play until another end is named. Undefined if there was none. */
  beyondEnd(start: number, durationSeconds: number | undefined): string | undefined {
    if (this.lastBriefMs === -Infinity || durationSeconds === undefined) return undefined;
    return formatRange({ start, end: durationSeconds + END_SLACK_SECONDS });
  }

  /** A viewer's own form is kept where it says the same: some origins need a Range, and some refuse one. */
  private rangeFrom(fromSeconds: number): string | undefined {
    const own = this.dialogue.make('PLAY')?.get('Range');
    const range = parseRange(own);
    if (range ? range.start === fromSeconds && range.end === undefined : fromSeconds === 0 && !this.played) return own;
    return formatRange({ start: fromSeconds });
  }

  private liveRange(): string | undefined {
    const own = this.dialogue.make('PLAY')?.get('Range');
    return parseRange(own)?.start === 0 || parseRange(own)?.start === 'now' ? own : undefined;
  }

  private async play(range: string | undefined, onSent?: () => void): Promise<Answer> {
    const model = this.dialogue.make('PLAY');
    if (!model || this.closed) return 'failed';
    const plain = model.without('Scale', 'Speed');
    const request: Request = range === undefined ? plain.without('Range') : plain.with('Range', range);
    for (const reports of this.reports.values()) reports.saidBye = false;
    const attempt = async (): Promise<Response | undefined> => {
      const refusal = await this.revive();
      if (this.dialogue.id === undefined) return refusal;
      const reply = this.dialogue.ask(request);
      onSent?.();
      return reply;
    };
    const hadSession = this.dialogue.id !== undefined;
    this.playReply = await attempt();
    if (hadSession && this.dialogue.id === undefined && range !== undefined) this.playReply = await attempt();
    if (!this.playReply?.ok) return this.playReply ? 'refused' : 'failed';

    if (range === BRIEF_RANGE) this.lastBriefMs = performance.now();
    if (!this.played) for (const [track, reports] of this.reports) reports.firstSequence = this.announced(track)?.seq;
    this.streaming = this.played = this.cleared = true;
    return 'started';
  }

  private async askToPause(): Promise<boolean> {
    const request = this.dialogue.id === undefined ? undefined : this.dialogue.make('PAUSE');
    const paused = request !== undefined && (await this.dialogue.ask(request.without('Range')))?.ok === true;
    if (paused || this.dialogue.id === undefined) this.streaming = false;
    return paused;
  }

  private async tearDown(): Promise<boolean> {
    const request = this.dialogue.id === undefined ? undefined : this.dialogue.make('TEARDOWN');
    if (request) await this.dialogue.ask(request);
    return this.dialogue.id === undefined;
  }

  /** Under Digest, PLAY may be the only request that the gateway can send. A brief one ends the long one. */
  private async playBriefly(): Promise<void> {
    if (!this.live && !this.lost) await this.play(BRIEF_RANGE);
  }

  private listenForReports(track: number): void {
    this.reports.get(track)?.close();
    const { viewerReportPort, originReportPort } = this.setups.get(track) ?? {};
    const inlet = this.inlets.get(track);
    if (!inlet || viewerReportPort === undefined || originReportPort === undefined) return;
    const viewer = { address: this.addresses.viewer, port: viewerReportPort };
    const origin = { address: this.addresses.origin, port: originReportPort };
    const reports = new Reports(this.gateway.dataplane, viewer, origin, inlet, {
      onClock: (titleSeconds, wallSeconds) => this.listener?.onClock(track, titleSeconds, wallSeconds),
      onBye: () => this.gateway.spawn(this.endIfAllSaidBye()),
    });
    this.reports.set(track, reports);
  }

  private async endIfAllSaidBye(): Promise<void> {
    const { listener } = this;
    if (performance.now() - this.lastBriefMs < BRIEF_BYE_MS) {
      for (const reports of this.reports.values()) reports.saidBye = false;
      return;
    }
    await sleep(BYE_GRACE_MS);
    if (listener !== this.listener || ![...this.reports.values()].every(({ saidBye }) => saidBye)) return;
    listener?.onEnd(new Set([...this.reports].filter(([, reports]) => reports.lostTail).map(([track]) => track)));
  }

  private keepAlive(): void {
    if (this.dialogue.id === undefined) return;
    const nowMs = performance.now();
    const halfTimeoutMs = this.dialogue.timeoutSeconds * 500;
    if (nowMs - this.lastReportMs >= Math.min(REPORT_INTERVAL_MS, halfTimeoutMs)) {
      this.lastReportMs = nowMs;
      for (const reports of this.reports.values()) reports.send();
    }
    const request = nowMs - this.dialogue.lastSpokeMs >= halfTimeoutMs ? this.dialogue.keepAlive() : undefined;
    if (request) this.gateway.spawn(this.dialogue.ask(request));
  }
}
