import { randomInt } from 'node:crypto';
import type { Scope } from '../../base/scope.js';
import { Cursor } from '../../dataplane/cursor.js';
import type { Engine } from '../../dataplane/dataplane.js';
import type { Datagram, Event, LaneSettings } from '../../dataplane/native.js';
import type { Network } from '../../dataplane/network.js';
import type { Format } from '../../dataplane/store.js';
import type { Wire } from '../../dataplane/wire.js';
import type { RtpInfo } from '../../protocol/rtsp/rtp-info.js';
import type { ClientSession } from '../client/session.js';
import { inPlayOrder, type Reading } from '../description.js';
import { type Leg, mediaLeg, nativeLeg, type Setup } from '../transport/legs.js';
import { sendAlong } from '../transport/nat.js';

export interface OutletsParts {
  readonly engine: Engine;
  readonly network: Pick<Network, 'sendAs'>;
}

interface Lane {
  readonly track: number;
  readonly format: Format;
  readonly setup: Setup;
  readonly leg: Leg;
}

/** The ways by which one viewer's tracks go out to it, and by which its RTCP comes back. */
export class Outlets {
  /** Tracks of the title, in the order of the cursor's lanes. Video leads. */
  readonly tracks: readonly number[];

  private readonly lanes: readonly Lane[];
  private openCursor: Cursor | undefined;
  private heardMs = -Infinity;

  constructor(
    private readonly scope: Scope,
    private readonly parts: OutletsParts,
    private readonly upstream: ClientSession,
    reading: Reading,
    private readonly wire: Wire,
    private readonly onEvent: (event: Event) => void,
  ) {
    this.lanes = inPlayOrder([...upstream.setups.keys()], reading).flatMap((track) => {
      const [setup, format] = [upstream.setups.get(track), reading.identity.formats[track]];
      return setup?.viewer && format ? { track, format, setup, leg: setup.viewer } : [];
    });
    this.tracks = this.lanes.map(({ track }) => track);
  }

  get lead(): Leg | undefined {
    return this.lanes[0]?.leg;
  }

  get multicast(): boolean {
    return this.lanes.some(({ leg }) => leg.lower === 'udp' && leg.multicast);
  }

  /** Every packet of the origin's can go to the viewer just as it is. */
  get transparent(): boolean {
    const alike = ({ leg, setup: { origin } }: Lane): boolean => leg.lower === origin?.lower && leg.rtp === origin.rtp;
    return this.lanes.every(alike) && !this.multicast;
  }

  /** The viewer may ask the origin for lost packets or for key frames (RTP/AVPF, RFC 4585). */
  get takesFeedback(): boolean {
    return this.transparent && this.lanes.some(({ leg, setup }) => leg.lower === 'udp' && setup.terms?.feedback);
  }

  get viewerSilentSeconds(): number {
    return Math.min(this.openCursor?.status().silentSeconds ?? Infinity, (this.scope.nowMs() - this.heardMs) / 1000);
  }

  get cursorHandle(): number | undefined {
    return this.openCursor?.handle;
  }

  /** Opens the sockets the first time, unless it is given the handle of an inherited cursor. */
  cursor(inherited?: number): Cursor {
    if (this.openCursor) return this.openCursor;
    if (inherited !== undefined) this.heardMs = this.scope.nowMs();
    const lanes = inherited ?? this.lanes.map((lane) => this.settingsOf(lane));
    const cursor = new Cursor(this.parts.engine, lanes, (event) =>
      event.kind === 'datagram' ? this.passDatagram(event) : this.onEvent(event),
    );
    this.openCursor = cursor;
    this.scope.own(() => {
      this.openCursor = undefined;
      cursor.close();
    });
    for (const { track, leg } of this.lanes) {
      if (leg.lower !== 'tcp') continue;
      for (const channel of [leg.channels.rtp, leg.channels.rtcp ?? []].flat()) {
        const hear = (bytes: Buffer): void => {
          this.heardMs = this.scope.nowMs();
          cursor.hearReport(bytes);
          this.upstream.passRtcp(track, bytes);
        };
        this.wire.channels.set(channel, hear);
        this.scope.own(() => this.wire.channels.get(channel) === hear && this.wire.channels.delete(channel));
      }
    }
    return cursor;
  }

  /** Passes on one of the origin's RTCP packets. */
  sendReport(track: number, bytes: Buffer, trafficClass: number): void {
    if (this.tracks.includes(track)) this.openCursor?.sendReport(this.tracks.indexOf(track), bytes, trafficClass);
  }

  aim(moved: Setup): void {
    for (const [lane, { setup, leg }] of this.lanes.entries()) {
      const ports = setup === moved && leg.lower === 'udp' ? leg.remotePorts : undefined;
      if (ports) this.openCursor?.aim(lane, ports.rtp, ports.rtcp);
    }
  }

  /** The next packet of each track, under the URLs of these setups. */
  rtpInfo(setups: ReadonlyMap<number, Setup>): RtpInfo[] {
    const { lanes = [] } = this.openCursor?.status() ?? {};
    return this.tracks
      .toSorted((a, b) => a - b)
      .flatMap((track) => {
        const [setup, numbers] = [setups.get(track), lanes[this.tracks.indexOf(track)]];
        return setup?.viewer?.rtp
          ? { url: setup.request.url, seq: numbers?.sequence, rtptime: numbers?.timestamp }
          : [];
      });
  }

  /** The engine tells of the viewer's datagrams only while its play is passed through. */
  private passDatagram({ from, bytes }: Datagram): void {
    for (const { track, leg, setup } of this.lanes) {
      const ports = leg.lower === 'udp' ? leg.remotePorts : undefined;
      if (from.port === ports?.rtcp) this.upstream.passRtcp(track, bytes);
      else if (from.port === ports?.rtp) sendAlong(this.parts.network, setup.origin, 'rtp', bytes);
    }
  }

  /** The origin's own numbers are taken where it has given them, so that the stream looks like the one it announced. */
  private settingsOf({ track, format, setup, leg }: Lane): LaneSettings {
    const { seq = randomInt(2 ** 16), rtptime = randomInt(2 ** 32) } = this.upstream.announced(track) ?? {};
    const silent = leg.lower === 'udp' && leg.remotePorts?.rtcp === undefined;
    return {
      format,
      media: mediaLeg(leg, this.wire),
      reports: silent ? undefined : nativeLeg(leg, 'rtcp', this.wire),
      rtp: leg.rtp ? { ssrc: setup.ssrc ?? randomInt(2 ** 32), sequence: seq, timestamp: rtptime } : undefined,
    };
  }
}
