import type { Cancel } from '../../base/clock.js';
import type { Scope } from '../../base/scope.js';
import type { Engine } from '../../dataplane/dataplane.js';
import { Inlet } from '../../dataplane/inlet.js';
import type { Leg as NativeLeg } from '../../dataplane/native.js';
import type { Wire } from '../../dataplane/wire.js';
import type { SourceEvent } from '../../playback/source.js';
import type { Notice } from '../../protocol/rtsp/notice.js';
import { type Leg, mediaLeg } from '../transport/legs.js';
import { OriginRtcp, type SavedRtcp } from './rtcp.js';

/** BYE travels to another socket, and may overtake the last packets. */
const BYE_GRACE_MS = 80;
/** A BYE this soon after a brief play is that play's, whatever has been asked for since. */
const BRIEF_BYE_MS = 1000;
/** How long goodbyes are doubted, and how long the silence must be that then shows one to be true. */
const DOUBT_MS = 1000;

export interface RtcpPacket {
  readonly kind: 'rtcp';
  readonly track: number;
  readonly bytes: Buffer;
  readonly trafficClass: number;
}

export type ReceiverEvent = SourceEvent | RtcpPacket;

export interface SavedReceiver {
  readonly track: number;
  readonly inlet: number;
  readonly rtcp: SavedRtcp | undefined;
}

/** The sockets at which one session's media and RTCP come in from the origin, track by track. */
export class Receivers {
  private readonly rtcp = new Map<number, OriginRtcp>();
  private lastBriefMs = -Infinity;
  private doubtUntilMs = -Infinity;
  /** Set while a goodbye that is doubted waits for the media to stop or go on. */
  private cancelDoubt: Cancel | undefined;
  /** Every track has said goodbye, and their last packets are being waited for. */
  private ending: { readonly notice: Notice | undefined; readonly cancel: Cancel } | undefined;

  /** It fills `inlets` by track of the title. */
  constructor(
    private readonly scope: Scope,
    private readonly engine: Engine,
    private readonly inlets: Map<number, Inlet>,
    private readonly emit: (event: ReceiverEvent) => void,
  ) {}

  get resting(): boolean {
    return !this.ending && !this.cancelDoubt;
  }

  save(): SavedReceiver[] {
    return [...this.inlets].map(([track, { handle }]) => ({
      track,
      inlet: handle,
      rtcp: this.rtcp.get(track)?.save(),
    }));
  }

  /** Opens a track's sockets, takes `saved` ones, or moves them after the track has been set up again. */
  open(track: number, leg: Leg, wire: Wire | undefined, saved?: SavedReceiver): void {
    const known = this.inlets.get(track);
    const media = (): NativeLeg => mediaLeg(leg, wire);
    const inlet =
      known ??
      new Inlet(this.engine, saved?.inlet ?? { leg: media(), rtp: leg.rtp }, (event) =>
        this.emit({ kind: 'inlet', event }),
      );
    known?.move(media());
    this.inlets.set(track, inlet);

    this.rtcp.get(track)?.close();
    const rtcp = new OriginRtcp(this.scope, inlet, (event) => {
      if (event.kind === 'bye') this.hearBye();
      else this.emit(event.kind === 'packet' ? { ...event, kind: 'rtcp', track } : { ...event, track });
    });
    if (rtcp.open(this.engine, leg, wire, saved?.rtcp)) this.rtcp.set(track, rtcp);
  }

  /** A PLAY is about to be sent, so no goodbye so far is about it. */
  expectPlay(): void {
    this.cancelEnd();
    for (const rtcp of this.rtcp.values()) rtcp.saidBye = false;
  }

  noteFirstSequences(sequenceOf: (track: number) => number | undefined): void {
    for (const [track, rtcp] of this.rtcp) rtcp.firstSequence = sequenceOf(track);
  }

  noteBriefPlay(): void {
    this.lastBriefMs = this.scope.nowMs();
  }

  /** A goodbye that has just come, or comes in the next moment, may be that of an earlier play. */
  doubtByes(): void {
    this.doubtUntilMs = this.scope.nowMs() + DOUBT_MS;
    if ([...this.rtcp.values()].some(({ saidBye }) => saidBye)) this.hearBye();
  }

  noteEndNotice(notice: Notice): void {
    for (const rtcp of this.rtcp.values()) rtcp.saidBye = true;
    this.endIfAllSaidBye(notice);
  }

  flushEnd(): void {
    const { ending } = this;
    if (!ending) return;
    this.cancelEnd();
    const damaged = new Set([...this.rtcp].filter(([, rtcp]) => rtcp.lostTail).map(([track]) => track));
    this.emit({ kind: 'ended', damaged, notice: ending.notice });
  }

  passRtcp(track: number, bytes: Buffer): void {
    this.rtcp.get(track)?.pass(bytes);
  }

  sendReports(): void {
    for (const rtcp of this.rtcp.values()) rtcp.sendReport();
  }

  close(): void {
    this.cancelEnd();
    for (const each of [...this.rtcp.values(), ...this.inlets.values()]) each.close();
    this.rtcp.clear();
    this.inlets.clear();
  }

  private hearBye(): void {
    const nowMs = this.scope.nowMs();
    if (nowMs >= this.doubtUntilMs || nowMs - this.lastBriefMs < BRIEF_BYE_MS) return this.endIfAllSaidBye(undefined);
    this.cancelEnd();
    this.cancelDoubt = this.scope.after(DOUBT_MS, () => {
      this.cancelDoubt = undefined;
      const sinceMs = this.scope.nowMs() - nowMs - 2 * BYE_GRACE_MS;
      const goesOn = [...this.inlets.values()].some((inlet) => 1000 * inlet.status().silentSeconds < sinceMs);
      if (goesOn) this.expectPlay();
      else this.endIfAllSaidBye(undefined);
    });
  }

  private endIfAllSaidBye(notice: Notice | undefined): void {
    if (this.scope.nowMs() - this.lastBriefMs < BRIEF_BYE_MS) return this.expectPlay();
    if (![...this.rtcp.values()].every(({ saidBye }) => saidBye) || (this.ending && !notice)) return;
    this.cancelEnd();
    this.ending = { notice, cancel: this.scope.after(BYE_GRACE_MS, () => this.flushEnd()) };
  }

  private cancelEnd(): void {
    this.ending?.cancel();
    this.cancelDoubt?.();
    this.ending = this.cancelDoubt = undefined;
  }
}
