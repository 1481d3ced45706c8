import { Serial } from '../../base/serial.js';
import type { Title } from '../../cache/title.js';
import type { Answer, Landing } from '../../playback/source.js';
import type { Refusal } from '../../playback/viewer.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { originLegOf } from '../transport/legs.js';
import { punch } from '../transport/nat.js';
import { ClientSession, type ClientSessionState, DENIALS, SESSION_NOT_FOUND } from './session.js';

/** An origin that resumes further than this from where it paused has run on meanwhile. */
const MAX_RESUME_DRIFT_SECONDS = 1;
const [METHOD_NOT_VALID, UNAVAILABLE] = [455, 503];

/** A session at the origin as a source of fills: the cache starts, pauses, stops and revives it, one exchange at a time. */
export class OriginSource extends ClientSession {
  private readonly exchanges = new Serial();

  override get canPause(): boolean {
    return this.pauseRequest() !== undefined;
  }

  /** No exchange with the origin is under way. */
  get resting(): boolean {
    return this.exchanges.idle && this.connection.resting && this.receivers.resting;
  }

  request(_title: Title, fromSeconds: number, arm: (landing: Landing) => void): Promise<Answer> {
    const asker = this.onEvent;
    return this.exchanges.run(async () => {
      // The fill may have ended while it waited for its turn.
      if (this.onEvent !== asker) return 'failed';
      // A live source that has hung up has most likely restarted, and some hang up again on an id that they do not know.
      if (this.lost && this.ranges.live) this.lapse();
      // A PLAY during play may be queued behind the running one (RFC 2326, section 10.5).
      if (this.state.kind === 'streaming') await this.tryPause();
      // With no PAUSE and no RTP-Info, only a new session keeps the old play's packets apart from the new one's.
      if (this.state.kind === 'streaming' && !this.marksPlays && this.mayRepeatRequests) await this.tearDown();
      this.holdAfresh();
      const played = this.state.kind === 'streaming' || (this.state.kind === 'ready' && this.state.played);
      for (const range of this.ranges.toTry(fromSeconds, played)) {
        const before = await this.play(range);
        if (typeof before !== 'string' && this.playReply) arm(this.landingOf(this.playReply, range, before));
        if (typeof before !== 'string') return 'started';
        // Another range may be at another place, so it is tried only if the range can be what was refused.
        if (before === 'failed' || this.denied || this.id === undefined || this.playReply?.status === UNAVAILABLE)
          break;
      }
      for (const inlet of this.inlets.values()) inlet.stop();
      return this.playReply ? 'refused' : 'failed';
    });
  }

  /** Puts the viewer's PLAY to the origin, only to hear whether it is allowed. */
  async probe(fromSeconds: number): Promise<Answer> {
    const answer = await this.exchanges.run(() => this.tryProbe(fromSeconds));
    // The PAUSE behind the PLAY may have made the origin hang up before it answered. That has now been learnt.
    return answer === 'failed' && this.knows('pause-closes')
      ? this.exchanges.run(() => this.tryProbe(fromSeconds))
      : answer;
  }

  pause(): Promise<boolean> {
    return this.exchanges.run(() => this.tryPause());
  }

  resume(positionSeconds: number): Promise<boolean> {
    return this.exchanges.run(async () => {
      if (this.id === undefined) return false;
      for (const inlet of this.inlets.values()) inlet.hold();
      const started = typeof (await this.play(undefined)) !== 'string';
      const told = this.ranges.axis.read(this.playReply?.get('Range'))?.start;
      if (!started || (typeof told === 'number' && Math.abs(told - positionSeconds) > MAX_RESUME_DRIFT_SECONDS))
        return false;
      for (const inlet of this.inlets.values()) inlet.resume();
      return true;
    });
  }

  /** Tries each way that there is to make the origin stop, the gentlest first. */
  halt(): Promise<void> {
    return this.exchanges.run(async () => {
      if (this.state.kind !== 'streaming' || this.busy || this.inlets.size === 0 || (await this.tryPause())) return;
      if ((await this.tearDown()) || (await this.playBriefly())) return;
      if (this.connection.sessionCount === 1) this.connection.disconnect();
    });
  }

  async isAlive(): Promise<boolean> {
    const request = this.mayRepeatRequests ? this.models.keepAlive(this.canSign) : undefined;
    if (request && this.id !== undefined) await this.ask(request);
    return !this.lost && this.id !== undefined;
  }

  close(): Promise<void> {
    // Media that the kernel routes is the viewer's own affair, but only a TEARDOWN from here can stop any other.
    const ours = this.inlets.size > 0 || this.reliable || [...this.allSetups].some(({ direct }) => !direct);
    const farewell = async (): Promise<void> => {
      if (ours && !(await this.tearDown()) && this.state.kind === 'streaming') await this.playBriefly();
    };
    this.owner = undefined;
    // Nobody needs an answer that is still awaited, so the end does not wait for it either.
    return this.scope
      .within(
        this.tidyDeadlineMs,
        this.exchanges.run(() => Promise.resolve()),
      )
      .then(farewell)
      .finally(() => this.scope.close());
  }

  reviveInTurn(): Promise<unknown> {
    return this.exchanges.run(() => this.revive());
  }

  /** Sets the tracks up again if the origin no longer has the session. Returns its refusal, if there is one. */
  async revive(): Promise<Response | undefined> {
    for (const [track, setup] of this.state.kind === 'lapsed' ? this.setups : []) {
      const response = await this.ask(setup.request.without('Bandwidth'));
      const ends = response?.ok ? await this.connection.ends() : undefined;
      const origin = response && ends && originLegOf(setup.request, response, ends, this.rule.mediaHosts);
      if (!origin || origin.rtp !== setup.origin?.rtp || origin.lower !== setup.origin.lower || this.scope.closed) {
        // A session with only some of its tracks would play without the others.
        await this.tearDown();
        this.lapse();
        return response?.ok ? undefined : response;
      }
      setup.origin = origin;
      if (this.inlets.has(track) && this.connection.wire) this.receivers.open(track, origin, this.connection.wire);
      await punch(this.parts.network, setup, this.connection);
    }
    return undefined;
  }

  /** Returns the session's state before the PLAY if the origin accepts it, and otherwise a string that says why not. */
  private async play(range: string | undefined, onSent?: () => void): Promise<ClientSessionState | Refusal> {
    const plain = this.make('PLAY')?.without('Scale', 'Speed', 'Bandwidth');
    this.playReply = undefined;
    if (!plain) return 'failed';
    const request = range === undefined ? plain.without('Range') : plain.with('Range', range);
    // An origin may have lost the session unnoticed. Only a PLAY that names its place can then be made again.
    for (let tries = this.id === undefined || range === undefined ? 1 : 2; tries > 0 && !this.scope.closed; tries--) {
      const lapsed = this.state.kind === 'lapsed';
      this.playReply = await this.revive();
      if (lapsed && this.busy) this.holdAfresh();
      const before = this.state;
      if (this.id === undefined) break;
      this.receivers.expectPlay();
      const reply = this.ask(request);
      onSent?.();
      this.playReply = await reply;
      if (this.playReply?.ok) this.noteStarted(before);
      if (this.playReply?.ok) return before;
      if (this.state.kind !== 'lapsed') break;
    }
    return this.playReply ? 'refused' : 'failed';
  }

  /** Whatever the inlets still hold is of an earlier play, and must not be filed under the next. */
  private holdAfresh(): void {
    for (const inlet of this.inlets.values()) inlet.stop();
    for (const inlet of this.inlets.values()) inlet.hold();
  }

  private async tryProbe(fromSeconds: number): Promise<Answer> {
    // Sent in the same segment, a PAUSE is usually there before the first key picture has left.
    let paused: Promise<boolean> | undefined;
    const pauseAtOnce = (): void => void (paused = this.tryPause());
    // A Range makes some origins seek a live stream that others share.
    const brief = this.ranges.live ? undefined : this.ranges.brief(fromSeconds);
    const own = this.ranges.toTry(fromSeconds, this.state.kind === 'ready' && this.state.played).at(-1);
    let before = await this.play(brief ?? own, pauseAtOnce);
    if (typeof before !== 'string' && brief !== undefined) this.noteBrief();
    if (before === 'refused' && !this.denied && brief !== undefined) before = await this.play(own, pauseAtOnce);
    if (before === 'failed') await paused;
    // The viewer need not wait for the answer to PAUSE, but the next exchange must.
    else this.scope.spawn(this.exchanges.run(async () => paused));
    return typeof before === 'string' ? before : 'started';
  }

  /** A camera may have one pipeline for all its sessions, and a hang-up would cost other sessions their connection. */
  private pauseRequest(): Request | undefined {
    const risky = this.ranges.live || this.connection.sessionCount > 1;
    if (risky || this.id === undefined || this.knows('pause-closes') || this.knows('pause-fails')) return undefined;
    return this.make('PAUSE')?.without('Range');
  }

  private async tryPause(): Promise<boolean> {
    const request = this.pauseRequest();
    if (!request) return false;
    const { connection } = this;
    const wasLost = this.lost;
    const response = await this.ask(request);
    if (this.scope.closed || wasLost) return response?.ok === true;
    if (!response) this.learnLesson(connection.lost ? 'pause-closes' : 'pause-fails');
    else if (!response.ok && ![SESSION_NOT_FOUND, METHOD_NOT_VALID, ...DENIALS].includes(response.status))
      this.learnLesson('pause-fails');
    return response?.ok === true;
  }

  private async tearDown(): Promise<boolean> {
    const request = this.id === undefined ? undefined : this.make('TEARDOWN');
    if (request) await this.ask(request);
    return this.id === undefined;
  }

  /** Under Digest, PLAY may be the only request that the cache can send. A brief one ends the long one. */
  private async playBriefly(): Promise<boolean> {
    const able = !this.ranges.live && !this.lost && this.inlets.size > 0 && this.mayRepeatRequests;
    if (!able || typeof (await this.play(this.ranges.brief())) === 'string') return false;
    this.noteBrief();
    // Its packets are still on their way. With no RTP-Info, they would pass for the start of the next play.
    if (this.marksPlays) this.noteStopped();
    return true;
  }

  private noteBrief(): void {
    this.ranges.bounded = true;
    this.receivers.noteBriefPlay();
    // With no way to stop it, the origin is trusted to keep to the end of the range.
    if (!this.make('TEARDOWN')) this.noteStopped();
  }
}
