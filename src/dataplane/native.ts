/** The addon's surface, as native/binding/ defines it. Every time is in seconds. */
import type { Subnet } from '../protocol/subnet.js';
import { loadAddon } from './addon.js';
import type { Access, Format, Store, Track } from './store.js';

export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

export interface Datagram {
  readonly kind: 'datagram';
  readonly bytes: Buffer;
  readonly from: Endpoint;
  readonly to: Endpoint;
  readonly flowLabel: number;
}

/** native/engine/events.hpp says what each kind means. */
export type Event =
  | Datagram
  | { readonly kind: 'bytes'; readonly bytes: Buffer }
  | { readonly kind: 'drained' | 'congested' }
  | { readonly kind: 'entered' | 'sealed' | 'joined' | 'mismatch' | 'stalled' | 'ended' | 'reached' | 'refused' };

/** What the engine found on this machine. */
export interface Ports {
  readonly xdp: boolean;
  readonly zeroCopy: boolean;
  /** Why there is no xdp port, if one was wished for. */
  readonly xdpTrouble: string;
  /** False where the kernel cannot take a burst as one frame. */
  readonly segments: boolean;
  /** The instructions that payloads are summed with. */
  readonly sums: string;
  readonly pinned: boolean;
  readonly hugePages: boolean;
}

export interface Traffic {
  /** The CPU time of the engine's thread, and of each worker. */
  readonly threadSeconds: readonly number[];
  readonly receivedByXdpPackets: number;
  readonly sentPackets: number;
  readonly sentBytes: number;
  readonly sentBySocketPackets: number;
  readonly unsentPackets: number;
  readonly receivedPackets: number;
  readonly receivedBytes: number;
  readonly fromSiblingsBytes: number;
  readonly toSiblingsBytes: number;
  readonly lostPackets: number;
  readonly duplicatePackets: number;
  readonly reorderedPackets: number;
}

export interface Multicast {
  readonly hops: number;
  /** Empty for the one that has the local address. */
  readonly interface: string;
}

/** A UDP flow, in which a remote port of zero is not known, or a channel of the conduit with that handle. */
export type Leg =
  | {
      readonly local: Endpoint;
      readonly remote: Endpoint;
      readonly flowLabel?: number;
      readonly otherSources?: readonly Subnet[] | undefined;
      readonly multicast?: Multicast | undefined;
    }
  | { readonly conduit: number; readonly channel: number };

export interface BridgeSide {
  readonly leg: Leg;
  readonly rtp: boolean;
  readonly latches: boolean;
}

export interface InletSettings {
  readonly leg: Leg;
  readonly rtp: boolean;
  readonly dsmcc?: boolean;
  /** Its bytes are counted apart. */
  readonly sibling?: boolean;
}

/** What a source said about where it would start. */
export interface Anchor {
  readonly start: number;
  readonly first: boolean;
  readonly rtpTime?: number | undefined;
  readonly sequence?: number | undefined;
  /** `start` is when the first key picture is shown, not when the first packet is sent. */
  readonly atAccess?: boolean;
  readonly stamp?: number | undefined;
  /** It sends only this many. */
  readonly layers?: number | undefined;
}

/** As in native/store/block.hpp. */
export const HASTY_FILL = 2 ** 30;

export interface Recording extends Anchor {
  readonly fill: number;
  readonly track: Track;
  readonly live: boolean;
  /** The time since 1970 at the title's zero, if it is a recording. */
  readonly clockZero?: number | undefined;
}

export interface InletStatus {
  readonly position?: number;
  readonly recording: boolean;
  readonly merged: boolean;
  readonly endCode: boolean;
  /** The packets say that they were captured at another time than the origin claimed. */
  readonly astray: boolean;
  readonly nextSequence?: number;
  readonly silentSeconds: number;
}

export interface LaneSettings {
  readonly format: Format;
  readonly media: Leg;
  readonly reports?: Leg | undefined;
  readonly dsmcc?: boolean;
  /** Its bytes are counted apart. */
  readonly sibling?: boolean;
  readonly rtp?: { readonly ssrc: number; readonly sequence: number; readonly timestamp: number } | undefined;
}

export interface Seek {
  /** One for each lane. Zero leaves a lane out. */
  readonly bitstreams: readonly number[];
  readonly from: number;
  readonly scale: number;
  readonly bySending?: boolean;
  /** The id of a fill whose first packets are the place to start. */
  readonly awaits?: number | undefined;
  readonly live?: boolean;
  readonly seamless?: boolean;
}

export interface Tempo {
  readonly pace: number;
  readonly fastSeconds: number;
  readonly fastFactor: number;
  /** Ends the play this long after the start of the last seek. */
  readonly seconds?: number | undefined;
}

/** How far a lane can go on with what is held. `open`: no dead end lies within the distance searched. */
export interface Horizon {
  readonly position: number;
  readonly end: number;
  readonly writer: number;
  readonly open: boolean;
}

export interface CursorStatus {
  readonly position: number;
  readonly lanes: readonly { readonly sequence: number; readonly timestamp: number; readonly horizon?: Horizon }[];
  readonly sentBytes: number;
  /** Since the viewer last sent a datagram. */
  readonly silentSeconds: number;
  /** The last random access point sent. */
  readonly access: Access;
}

/** What a viewer's last RTCP report said of the first lane. */
export interface Reception {
  readonly reports: number;
  /** Since the report before. */
  readonly lostShare: number;
  readonly lost: number;
  readonly highestSequence: number;
  readonly roundTripSeconds?: number;
}

export interface QualityStatus {
  readonly position: number;
  /** Of all lanes, with IP headers. */
  readonly sentBytes: number;
  readonly sentPackets: number;
  /** Counted since there has been a target. */
  readonly frames?: number;
  readonly droppedFrames?: number;
  readonly reception?: Reception;
}

export interface Native extends Store {
  close(): void;
  takeEvents(): (Event & { readonly handle: number })[];
  refreshPaths(): void;
  traffic(): Traffic;
  ports(): Ports;
  release(handle: number): void;

  openSocket(handle: number, local: Endpoint, remote?: Endpoint): number;
  sayOnSocket(handle: number, bytes: Uint8Array, to: Endpoint): void;
  pollSocket(handle: number): void;

  openConduit(handle: number, fd: number, unread: Uint8Array): void;
  /** Returns how many bytes are waiting to be sent. */
  sayOnConduit(handle: number, bytes: Uint8Array): number;
  acknowledge(handle: number, bytes: number): void;
  endConduit(handle: number): void;

  openBridge(handle: number, one: BridgeSide, other: BridgeSide): void;
  holdBridge(handle: number, held: boolean): void;

  openInlet(handle: number, settings: InletSettings): void;
  moveInlet(handle: number, leg: Leg): void;
  holdInlet(handle: number): void;
  record(handle: number, recording: Recording): void;
  pauseInlet(handle: number): void;
  resumeInlet(handle: number): void;
  endInlet(handle: number): void;
  stopInlet(handle: number): void;
  inletStatus(handle: number): InletStatus;
  timeOf(handle: number, rtpTime: number): number | undefined;
  sayOnInlet(handle: number, bytes: Uint8Array, flowLabel: number): void;

  openCursor(handle: number, lanes: readonly LaneSettings[], cname: number): void;
  seek(handle: number, seek: Seek): number | undefined;
  play(handle: number, tempo: Tempo): void;
  pauseCursor(handle: number): void;
  finishCursor(handle: number): void;
  setSkew(handle: number, lane: number, seconds: number): void;
  aim(handle: number, lane: number, port: number, reportPort: number): void;
  answer(handle: number, cseq: number, discontinuity: boolean): void;
  cursorStatus(handle: number, lookAheadSeconds: number): CursorStatus;
  setQuality(handle: number, bitsPerSecond: number, layers: number | undefined, noMore: boolean): void;
  qualityStatus(handle: number): QualityStatus;
  hearReport(handle: number, bytes: Uint8Array): void;
  sayOnCursor(handle: number, bytes: Uint8Array): void;
}

export interface Settings {
  readonly storePath: string;
  readonly storeBytes: number;
  readonly packetPort: boolean;
  /** With `zeroCopyOnly`, the port is left out where a driver lacks that. */
  readonly xdp?: { readonly lan: string; readonly wan: string; readonly zeroCopyOnly: boolean } | undefined;
  readonly programPath: string;
  readonly workers: number;
  readonly cpus: readonly number[];
  readonly burstPackets: number;
  readonly burstSeconds: number;
}

interface Addon {
  openDataplane(settings: Settings, onEvents: () => void): Native;
  bindStream(local: Endpoint): number;
  connectStream(local: Endpoint, remote: Endpoint): number;
  socketPair(): [number, number];
  /** False if another process has the lock. */
  lockFile(fd: number): boolean;
  /** To a Unix datagram socket. False if it could not be sent. */
  sendLocal(path: string, text: string): boolean;
  portIsFree(local: Endpoint): boolean;
  sendOnce(from: Endpoint, to: Endpoint, bytes: Uint8Array, flowLabel: number): void;
}

let loaded: Addon | undefined;

export function addon(): Addon {
  return (loaded ??= loadAddon() as Addon);
}
