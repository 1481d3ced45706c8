/**
 * The declaration of the addon, continued in store.ts, survey.ts and kernel.ts. `npm run binding` generates the C++ structs and
 * method signatures from it, with each name in snake case, and native/binding/ defines the methods.
 */
import type { Subnet } from '../protocol/subnet.js';
import { loadAddon } from './addon.js';
import type { Handle, Int32, Int64, Seconds, Uint8, Uint16, Uint32, Uint64, UnixSeconds } from './scalars.js';
import type { Access, Carriage, Format, Store, Track } from './store.js';

export interface Endpoint {
  readonly address: string;
  readonly port: Uint16;
}

export interface Datagram {
  readonly kind: 'datagram';
  readonly bytes: Buffer;
  readonly from: Endpoint;
  readonly to: Endpoint;
  readonly flowLabel: Uint32;
  /** The DSCP, in the top six bits. */
  readonly trafficClass: Uint8;
}

/** native/engine/events.hpp says what each kind means. */
export type EventKind =
  | 'entered'
  | 'sealed'
  | 'joined'
  | 'mismatch'
  | 'stalled'
  | 'ended'
  | 'reached'
  | 'refused'
  | 'datagram'
  | 'bytes'
  | 'drained'
  | 'congested';

/** What a conduit has read that is not media. */
export interface StreamBytes {
  readonly kind: 'bytes';
  readonly bytes: Buffer;
}

/** An event that carries nothing but its kind. */
export interface Signal {
  readonly kind: Exclude<EventKind, 'datagram' | 'bytes'>;
}

export type Event = Datagram | StreamBytes | Signal;

interface Posted {
  readonly handle: Handle;
}
interface PostedDatagram extends Posted, Datagram {}
interface PostedBytes extends Posted, StreamBytes {}
interface PostedSignal extends Posted, Signal {}

/** An event, with the handle of the resource that it is about. */
export type PostedEvent = PostedDatagram | PostedBytes | PostedSignal;

/** What the engine found on this machine. */
export interface Ports {
  readonly xdp: boolean;
  readonly zeroCopy: boolean;
  /** False where the kernel cannot take a burst as one frame. */
  readonly segments: boolean;
  /** The instructions that payloads are summed with. */
  readonly sums: string;
  readonly pinned: boolean;
  readonly hugePages: boolean;
}

export interface Traffic {
  /** The CPU time of each worker. */
  readonly threadSeconds: readonly Seconds[];
  readonly receivedByXdpPackets: Uint64;
  readonly sentPackets: Uint64;
  readonly sentBytes: Uint64;
  readonly surplusBytes: Uint64;
  readonly sentBySocketPackets: Uint64;
  readonly unsentPackets: Uint64;
  readonly receivedPackets: Uint64;
  readonly receivedBytes: Uint64;
  readonly fromSiblingsBytes: Uint64;
  readonly toSiblingsBytes: Uint64;
  /** Received packets that the engine had no room for. */
  readonly droppedPackets: Uint64;
  readonly lostPackets: Uint64;
  readonly duplicatePackets: Uint64;
  readonly reorderedPackets: Uint64;
  /** What has gone through a bridge, in either direction. */
  readonly relayedBytes: Uint64;
  readonly remuxedPictures: Uint64;
}

export interface Multicast {
  readonly hops: Int32;
  /** Empty for the interface that has the local address. */
  readonly interface: string;
}

/** A UDP flow. A remote port of zero is not known yet. */
export interface UdpLeg {
  readonly local: Endpoint;
  readonly remote: Endpoint;
  readonly flowLabel?: Uint32;
  readonly otherSources?: readonly Subnet[] | undefined;
  readonly multicast?: Multicast | undefined;
}

/** An interleaved channel of an RTSP connection. */
export interface ConduitLeg {
  readonly conduit: Handle;
  readonly channel: Uint8;
}

export type Leg = ConduitLeg | UdpLeg;

export interface BridgeSide {
  readonly leg: Leg;
  readonly rtp: boolean;
  readonly latches: boolean;
}

export interface InletSettings {
  readonly leg: Leg;
  readonly rtp: boolean;
  readonly dsmcc?: boolean;
  /** The far end is another cluster node, whose bytes are counted apart. */
  readonly sibling?: boolean;
}

/** What a source said about where it would start. */
export interface Anchor {
  readonly start: Seconds;
  readonly first: boolean;
  readonly rtpTime?: Uint32 | undefined;
  readonly sequence?: Uint16 | undefined;
  /** `start` is when the first key picture is shown, not when the first packet is sent. */
  readonly atAccess?: boolean;
  readonly stamp?: Uint64 | undefined;
  /** The source sends only this many layers. */
  readonly layers?: Uint8 | undefined;
  /** The session has played before, so packets of that play may still be on their way. */
  readonly followsPlay?: boolean;
}

/** The bit of a fill's id that marks it as unpaced: `kUnpacedFill` in native/store/block.hpp. */
export const UNPACED_FILL = 2 ** 30;

export interface Recording extends Anchor {
  readonly fill: Uint32;
  readonly track: Track;
  readonly live: boolean;
  /** The time since 1970 at the title's zero, if it is a recording. */
  readonly clockZero?: UnixSeconds | undefined;
}

export interface InletStatus {
  readonly position?: Seconds;
  readonly recording: boolean;
  readonly merged: boolean;
  readonly endCode: boolean;
  /** The packets say that they were captured at another time than the origin claimed. */
  readonly misdated: boolean;
  readonly scrambled: boolean;
  /** Where the stream's own clock stopped keeping time, so that the rest was timed by arrival. */
  readonly retimedFrom?: Seconds;
  readonly nextSequence?: Uint16;
  readonly silentSeconds: Seconds;
}

/** What an inlet has had since it was last asked. */
export interface Intake {
  readonly packets: Uint64;
  readonly bytes: Uint64;
  readonly lostPackets: Uint64;
}

/** What a receiver report says of the packets that an inlet has had. */
export interface InletReception {
  readonly ssrc: Uint32;
  readonly received: Uint64;
  readonly lost: Int64;
  readonly highestSequence: Uint32;
  readonly jitterTicks: Int64;
}

/** How a multicast group is joined. */
export interface Membership {
  /** Empty for the interface that the group's route has. */
  readonly interface: string;
  /** The one sender to ask for. */
  readonly source?: string | undefined;
}

/** What has come from a multicast group. */
export interface GroupCounts {
  readonly packets: Uint64;
  /** Only RTP shows these. */
  readonly lostPackets: Uint64;
  /** Gaps in the Transport Stream's own counters. */
  readonly continuityErrors: Uint64;
}

export interface LaneSettings {
  readonly format: Format;
  /** With none, the lane's packets go nowhere until the cursor is connected. */
  readonly media?: Leg | undefined;
  readonly reports?: Leg | undefined;
  readonly dsmcc?: boolean;
  /** The far end is another cluster node, whose bytes are counted apart. */
  readonly sibling?: boolean;
  readonly rtp?: { readonly ssrc: Uint32; readonly sequence: Uint16; readonly timestamp: Uint32 } | undefined;
}

/** How a cursor deals with gaps. */
export interface Manner {
  /** A lost packet is gone for good, so every gap is crossed. */
  readonly live?: boolean;
  /** The viewer is on TCP, so what another viewer's fill has lost on UDP is a dead end. */
  readonly lossless?: boolean;
}

export interface Seek extends Manner {
  /** One bitstream for each lane. Zero leaves a lane out. */
  readonly bitstreams: readonly Uint32[];
  readonly from: Seconds;
  readonly scale: number;
  readonly bySending?: boolean;
  /** The id of a fill whose first packets are the place to start. */
  readonly awaits?: Uint32 | undefined;
  readonly seamless?: boolean;
  /** A Transport Stream's latest PAT and PMT are sent before anything else. */
  readonly tablesFirst?: boolean;
}

export interface Pacing {
  readonly pace: number;
  readonly fastSeconds: Seconds;
  readonly fastFactor: number;
  /** Ends the play this long after the start of the last seek. */
  readonly seconds?: Seconds | undefined;
  /** That end is only a pause, so no BYE is sent there. */
  readonly pausePoint?: boolean;
}

/** How far a lane can go on with what is held. `open`: no dead end lies within the distance searched. */
export interface Horizon {
  readonly position: Seconds;
  readonly end: Seconds;
  readonly writer: Uint32;
  readonly open: boolean;
}

export interface CursorStatus {
  readonly position: Seconds;
  readonly lanes: readonly { readonly sequence: Uint16; readonly timestamp: Uint32; readonly horizon?: Horizon }[];
  readonly sentBytes: Uint64;
  /** The time since the viewer last sent a datagram. */
  readonly silentSeconds: Seconds;
  /** The last random access point sent. */
  readonly access: Access;
}

/** What a viewer's last RTCP report said of the first lane. */
export interface Reception {
  readonly reports: Uint32;
  /** The share of packets lost since the report before. */
  readonly lostShare: number;
  readonly lost: Int32;
  readonly highestSequence: Uint32;
  readonly roundTripSeconds?: Seconds;
}

export interface QualityStatus {
  readonly position: Seconds;
  /** The bytes sent on all lanes, with their IP headers. */
  readonly sentBytes: Uint64;
  readonly sentPackets: Uint64;
  /** Frames are counted from the time that a target rate was first set. */
  readonly frames?: Uint64;
  readonly droppedFrames?: Uint64;
  readonly reception?: Reception;
}

/** Bytes and open descriptors, on their way from one process to another. */
export interface Parcel {
  readonly bytes: Buffer;
  readonly descriptors: readonly Int32[];
}

/**
 * One engine. Each method runs with the first worker's lock held, unless it is tagged as unlocked.
 * @locked
 */
export interface Native extends Store {
  /** @unlocked */
  close(): void;
  /** @unlocked */
  takeEvents(): PostedEvent[];
  traffic(): Traffic;
  ports(): Ports;
  release(handle: Handle): void;

  storeDescriptor(): Int32;
  /** Stops the workers, and returns all that another process needs to carry on. The descriptors stay open here. */
  suspend(): Parcel;
  /** Takes that into an engine that was opened on an inherited store. Returns the handles of what it has loaded. */
  load(bytes: Uint8Array, descriptors: readonly Int32[]): Handle[];
  resume(): void;

  openSocket(handle: Handle, local: Endpoint, remote?: Endpoint): Uint16;
  /** @unlocked */
  sayOnSocket(handle: Handle, bytes: Uint8Array, to: Endpoint): void;
  pollSocket(handle: Handle): void;

  /** One end of a `tunnel` is not read until `joinConduits`, and then passes all its bytes to the other. */
  openConduit(handle: Handle, fd: Int32, unread: Uint8Array, tunnel: boolean): void;
  joinConduits(one: Handle, other: Handle): void;
  /** Returns how many bytes are waiting to be sent. */
  sayOnConduit(handle: Handle, bytes: Uint8Array): Uint64;
  acknowledge(handle: Handle, bytes: Uint64): void;
  setReceivedClass(handle: Handle, trafficClass: Uint8): void;
  endConduit(handle: Handle): void;
  resetConduitOnClose(handle: Handle): void;

  openBridge(handle: Handle, one: BridgeSide, other: BridgeSide): void;
  holdBridge(handle: Handle, held: boolean): void;

  openInlet(handle: Handle, settings: InletSettings): void;
  moveInlet(handle: Handle, leg: Leg): void;
  /** For an inlet whose local end is a multicast group. Moving it ends the membership. */
  joinGroup(handle: Handle, membership: Membership): void;
  groupCounts(handle: Handle): GroupCounts;
  holdInlet(handle: Handle): void;
  record(handle: Handle, recording: Recording): void;
  pauseInlet(handle: Handle): void;
  resumeInlet(handle: Handle): void;
  endInlet(handle: Handle): void;
  stopInlet(handle: Handle): void;
  inletStatus(handle: Handle): InletStatus;
  takeIntake(handle: Handle): Intake;
  inletReception(handle: Handle): InletReception;
  timeOf(handle: Handle, rtpTime: Uint32): Seconds | undefined;
  /** @unlocked */
  sayOnInlet(handle: Handle, bytes: Uint8Array, flowLabel: Uint32): void;

  /** @unlocked */
  openCursor(handle: Handle, lanes: readonly LaneSettings[], cname: Uint64): void;
  seek(handle: Handle, seek: Seek): Seconds | undefined;
  play(handle: Handle, pacing: Pacing): void;
  pauseCursor(handle: Handle): void;
  finishCursor(handle: Handle): void;
  passThrough(handle: Handle, inlets: readonly Handle[]): void;
  takeOver(handle: Handle, inlets: readonly Handle[], manner: Manner): Seconds | undefined;
  switchTo(handle: Handle, bitstreams: readonly Uint32[], offset: Seconds, manner: Manner): Seconds | undefined;
  connectCursor(handle: Handle, conduit: Handle, carriages: readonly Carriage[]): void;
  countSent(handle: Handle, bytes: Uint64): void;
  /** `titleZero` is in seconds since 1970, and may lie before that. */
  setWallClock(handle: Handle, lane: Uint64, skew: Seconds, titleZero: number | undefined): void;
  sendReport(handle: Handle, lane: Uint64, bytes: Uint8Array, trafficClass: Uint8): void;
  aim(handle: Handle, lane: Uint64, port: Uint16, reportPort: Uint16): void;
  leaveFlow(handle: Handle): void;
  answer(handle: Handle, cseq: Uint8, discontinuity: boolean): void;
  cursorPosition(handle: Handle): Seconds;
  cursorStatus(handle: Handle, lookAheadSeconds: Seconds): CursorStatus;
  setQuality(handle: Handle, bitsPerSecond: number, layers: Uint8 | undefined, noMore: boolean): void;
  qualityStatus(handle: Handle): QualityStatus;
  hearReport(handle: Handle, bytes: Uint8Array): void;
  sayOnCursor(handle: Handle, bytes: Uint8Array): void;
}

export interface Settings {
  readonly storePath: string;
  readonly storeBytes: Uint64;
  /** The store's file as a running process has it open. The engine then starts suspended. */
  readonly inheritedStore?: Int32 | undefined;
  readonly packetPort: boolean;
  readonly xdp?: { readonly lan: string; readonly wan: string } | undefined;
  readonly programPath: string;
  readonly workers: Uint64;
  readonly cpus: readonly Int32[];
  readonly burstPackets: Uint64;
  readonly burstSeconds: Seconds;
  readonly tcpBurstSeconds: Seconds;
}

/** What the kernel knows of a connection that has just been accepted. */
export interface AcceptQueue {
  /** The time since its peer was last heard from, which it has spent in the queue. */
  readonly waitedSeconds: Seconds;
  /** How many more are in the queue. */
  readonly behind: Uint32;
}

interface Addon {
  openDataplane(settings: Settings, onEvents: () => void): Native;
  bindStream(local: Endpoint): Int32;
  /** Undefined if the local port is taken. */
  connectStream(local: Endpoint, remote: Endpoint): Int32 | undefined;
  acceptQueue(listener: Int32, accepted: Int32): AcceptQueue;
  socketPair(): [Int32, Int32];
  /** The copy has the lowest free number from `least` on. */
  duplicate(fd: Int32, least: Int32): Int32;
  /** These three block. Sending and receiving throw if the other process has ended, or takes longer than that. */
  sendParcel(socket: Int32, bytes: Uint8Array, descriptors: readonly Int32[], patience: Seconds): void;
  parcelArrives(socket: Int32, patience: Seconds): boolean;
  receiveParcel(socket: Int32, patience: Seconds): Parcel;
  /** False if another process has the lock. */
  lockFile(fd: Int32): boolean;
  /** Sends to a Unix datagram socket. False if it could not be sent. */
  sendLocal(path: string, text: string): boolean;
  portIsFree(local: Endpoint): boolean;
  sendOnce(from: Endpoint, to: Endpoint, bytes: Uint8Array, flowLabel: Uint32): void;
}

let loaded: Addon | undefined;

export function addon(): Addon {
  return (loaded ??= loadAddon() as Addon);
}
