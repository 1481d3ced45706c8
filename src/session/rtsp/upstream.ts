import { setTimeout as sleep } from 'node:timers/promises';
import type { Title } from '../../cache/title.js';
import { Inlet } from '../../dataplane/inlet.js';
import type { Leg as NativeLeg } from '../../dataplane/native.js';
import { Axis } from '../../protocol/rtsp/axis.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { endNoticeOf } from '../../protocol/rtsp/notice.js';
import { findRtpInfo, parseRtpInfo, type RtpInfo } from '../../protocol/rtsp/rtp-info.js';
import type { Gateway } from '../gateway.js';
import type { Rule } from '../rules.js';
import { type Answer, type Arm, Source } from '../source.js';
import { objectionTo, type Reading } from './described.js';
import type { Dialogue } from './dialogue.js';
import { type Leg, mediaLeg, originLegOf, type Setup } from './legs.js';
import { punch } from './nat.js';
import { Ranges } from './ranges.js';
import { Reports } from './reports.js';

const REPORT_INTERVAL_MS = 2500;
/** BYE travels to another socket, and may overtake the last packets. */
const BYE_GRACE_MS = 80;
/** A BYE this soon after a brief play is that play's, whatever has been asked for since. */
const BRIEF_BYE_MS = 1000;
const LIVE_START = { start: 0, first: false, confirmed: true };
const DENIALS = new Set([401, 402, 403, 407]);

/** One viewer's RTSP session at the origin, as a source of fills. */
export class Upstream extends Source {
  /** By track of the title. */
  readonly setups = new Map<number, Setup>();
  /** What must be given back when it closes. */
  readonly undo: (() => void)[] = [];
  ranges = new Ranges(new Axis(), undefined, () => undefined);
  /** The answer to the last PLAY. */
  playReply: Response | undefined;

  private readonly reports = new Map<number, Reports>();
  /** The origin is sending, as far as is known. */
  private streaming = false;
  private played = false;
  private live = false;
  private title: Title | undefined;
  /** Only a TEARDOWN from here can stop its media. */
  private ours = false;
  private lastReportMs = performance.now();
  private lastBriefMs = -Infinity;
  private closed = false;

  constructor(
    private readonly gateway: Gateway,
    readonly dialogue: Dialogue,
    private readonly rule: Rule,
  ) {
    super();
    this.dispensable = rule.check !== 'always';
    dialogue.onOriginRequest = (request) => this.takeEndNotice(request);
  }

  get lost(): boolean {
    return this.dialogue.link.lost;
  }

  add(setup: Setup, track: number | undefined): void {
    if (track !== undefined) this.setups.set(track, setup);
    this.dialogue.interleaved ||= setup.origin?.lower === 'tcp';
    this.ours ||= !setup.direct || this.dialogue.interleaved;
  }

  /** From here on the origin's media comes to the gateway, and no longer to the viewer. */
  intercept({ identity, axis }: Reading): void {
    this.live = identity.live;
    const { probed } = this.ranges;
    this.ranges = new Ranges(axis, identity.durationSeconds, () => this.dialogue.make('PLAY')?.get('Range'));
    this.ranges.probed = probed;
    this.gateway.upstreams.set(this, () => this.keepAlive());
    for (const [track, { origin }] of this.setups) {
      if (this.inlets.has(track) || !origin) continue;
      const settings = { leg: this.nativeLeg(origin), rtp: origin.rtp };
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
      this.title = title;
      let answer: Answer = 'refused';
      for (const range of this.live ? [this.ranges.live()] : this.ranges.from(fromSeconds, this.played)) {
        if (answer === 'refused') answer = await this.play(range);
      }
      if (answer !== 'started' || !this.playReply) {
        for (const inlet of this.inlets.values()) inlet.stop();
        return answer;
      }

      const told = this.playReply.get('Range');
      // What was described as live and is played with an end is a recording, which each viewer sees from its start.
      const recording = this.live && this.ranges.axis.read(told)?.end;
      if (objectionTo(this.playReply, this.rule) || recording) this.gateway.catalogue.retire(title);
      const { start, first, confirmed } = this.live ? LIVE_START : this.ranges.landing(fromSeconds, told);
      const anchorOf: Parameters<Arm>[1] = (track) => {
        const { seq, rtptime } = this.announced(track) ?? {};
        return { start, first, sequence: seq, rtpTime: rtptime };
      };
      arm(start, anchorOf, confirmed);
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
      const frugal = this.live ? undefined : this.ranges.brief(fromSeconds);
      const own = this.live ? this.ranges.live() : this.ranges.from(fromSeconds, this.played).at(-1);
      let answer = await this.play(frugal, pauseAtOnce);
      if (answer === 'started' && frugal !== undefined) this.noteBrief();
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
      if ((this.inlets.size > 0 || this.ours) && !(await this.tearDown()) && this.streaming) await this.playBriefly();
      this.closed = true;
      this.letThrough();
      this.dialogue.close();
      for (const step of this.undo.splice(0)) step();
    });
  }

  /** Sets the tracks up again if the origin has lost the session, or was asked to end it. */
  async revive(): Promise<Response | undefined> {
    const { link } = this.dialogue;
    for (const [track, setup] of this.dialogue.id === undefined ? this.setups : []) {
      const response = await this.dialogue.ask(setup.request.without('Bandwidth'));
      const ends = response?.ok ? await link.ends() : undefined;
      const origin = response && ends && originLegOf(setup.request, response, ends, this.rule.mediaHosts);
      if (!origin || origin.rtp !== setup.origin?.rtp) return response;
      if (origin.lower === 'tcp' || setup.origin.lower === 'tcp') this.inlets.get(track)?.move(this.nativeLeg(origin));
      setup.origin = origin;
      this.listenForReports(track);
      await punch(setup, link);
      this.played = false;
    }
    return undefined;
  }

  private nativeLeg(leg: Leg): NativeLeg {
    return mediaLeg(leg, () => {
      const { wire } = this.dialogue.link;
      if (!wire) throw new Error('the origin has closed the connection');
      return wire.conduit(this.gateway.dataplane);
    });
  }

  private async play(range: string | undefined, onSent?: () => void): Promise<Answer> {
    const model = this.dialogue.make('PLAY');
    if (!model || this.closed) return 'failed';
    const plain = model.without('Scale', 'Speed', 'Bandwidth');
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
    const able = !this.live && !this.lost && this.inlets.size > 0;
    if (able && (await this.play(this.ranges.brief())) === 'started') this.noteBrief();
  }

  private noteBrief(): void {
    this.ranges.probed = true;
    this.lastBriefMs = performance.now();
  }

  private listenForReports(track: number): void {
    this.reports.get(track)?.close();
    const [leg, inlet] = [this.setups.get(track)?.origin, this.inlets.get(track)];
    if (!leg || !inlet) return;
    const reports = Reports.open(this.gateway.dataplane, leg, this.dialogue.link.wire, inlet, {
      onClock: (titleSeconds, wallSeconds) => this.listener?.onClock(track, titleSeconds, wallSeconds),
      onBye: () => this.gateway.spawn(this.endIfAllSaidBye()),
    });
    if (reports) this.reports.set(track, reports);
  }

  /** The end of a fill is not the end for its viewers, who are told when they get there. */
  private takeEndNotice(request: Request): boolean {
    const notice = this.inlets.size > 0 ? endNoticeOf(request) : undefined;
    if (!notice) return false;
    if (this.title) this.title.endNotice = notice;
    for (const reports of this.reports.values()) reports.saidBye = true;
    this.gateway.spawn(this.endIfAllSaidBye());
    return true;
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
      for (const setup of this.setups.values()) this.gateway.spawn(punch(setup, this.dialogue.link));
    }
    const request = nowMs - this.dialogue.lastSpokeMs >= halfTimeoutMs ? this.dialogue.keepAlive() : undefined;
    if (request) this.gateway.spawn(this.dialogue.ask(request));
  }
}
