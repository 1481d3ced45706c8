/** The store's part of the addon's declaration. native.ts says how it becomes C++. */
import type { Codec } from '../protocol/payload-format.js';
import type { Seconds, Uint8, Uint32, Uint64 } from './scalars.js';

export interface Format {
  readonly codec: Codec;
  readonly clockRate: Uint64;
  readonly parametersInBand: boolean;
  /** These three are as in `Track` of protocol/sdp.ts. */
  readonly parameterSetDigests?: readonly Uint32[] | undefined;
  readonly singleNalUnits?: boolean | undefined;
  readonly decodingOrderNumbers?: boolean | undefined;
}

export interface Track {
  readonly bitstream: Uint32;
  readonly format: Format;
}

/** A stretch of one bitstream that is held with nothing missing. */
export interface Run {
  readonly from: Seconds;
  readonly to: Seconds;
  /** The title starts here. */
  readonly first: boolean;
  /** The title ends here. */
  readonly last: boolean;
  /** The id of the fill that is writing at its end, or zero. */
  readonly writer?: Uint32;
}

/** A random access point. `stamp` is its PTS as a system stream carries it. */
export interface Access {
  readonly time: Seconds;
  readonly stamp?: Uint64;
  /** When it is sent, which is before it is shown. */
  readonly sent?: Seconds;
}

export interface Usage {
  readonly capacityBytes: Uint64;
  readonly usedBytes: Uint64;
  /** The bytes that are free, and in pieces large enough to be worth a block. */
  readonly usableBytes: Uint64;
  readonly blockLimitBytes: Uint64;
  readonly blocks: Uint64;
  readonly pins: Uint64;
}

/** Which blocks to give up: those wholly between two times, until `bytes` are free or none is left. */
export interface Eviction {
  readonly from: Seconds;
  readonly to: Seconds;
  readonly bytes?: Uint64;
  readonly latestFirst?: boolean;
  readonly pinnedToo?: boolean;
  /** It is enough that a block starts between the times. */
  readonly byStart?: boolean;
  /** Asks for a copy of each block that goes. */
  readonly copies?: boolean;
  /** The blocks of the first video track are peeled down to this many layers instead. */
  readonly keepLayers?: Uint8;
}

export interface Block {
  /** Identifies the block, in RAM and on disk. */
  readonly serial: Uint64;
  readonly from: Seconds;
  readonly to: Seconds;
  readonly bytes: Uint64;
  /** How many layers the block still holds, if it is thin. */
  readonly layers?: Uint8;
}

export interface Copy extends Block {
  /** An index into the tracks that were passed to `evict`. */
  readonly track: Uint64;
  /** Changes with the block's place and links. */
  readonly version: Uint32;
  readonly image: Buffer;
}

/** What the last process left. native/store/adoption.hpp says what the counts mean. */
export interface Inheritance {
  readonly adoptedBlocks: Uint64;
  readonly tornBlocks: Uint64;
  readonly corruptBlocks: Uint64;
  readonly surplusBlocks: Uint64;
  readonly notes: readonly { readonly id: Uint32; readonly text: string }[];
  readonly bitstreams: readonly Uint32[];
}

export type RestoreOutcome = 'placed' | 'superseded' | 'no-room' | 'corrupt';

/** How the last packets of one copy of a track agree with another copy. */
export interface Agreement {
  /** The other copy's time at the first copy's zero. */
  readonly offset: Seconds;
  readonly records: Uint64;
  readonly bytes: Uint64;
  readonly severalFrames: boolean;
}

/** native/media/carriage.hpp says what each kind and field means. */
export type CarriageKind = 'none' | 'system' | 'video' | 'aac' | 'latm' | 'mpeg_audio';

/** How a track goes into a Transport Stream. */
export interface Carriage {
  readonly kind: CarriageKind;
  readonly config?: Uint8Array | undefined;
  readonly headerBits?: { readonly size: Uint8; readonly first: Uint8; readonly later: Uint8 } | undefined;
  readonly delaySeconds?: Seconds | undefined;
}

/** One end of a cut. It is moved back to the last key frame, if that lies within its reach. */
export interface Edge {
  readonly seconds: Seconds;
  readonly reachSeconds: Seconds;
}

/** A stretch of a title, to be given as one Transport Stream. native/engine/cut.hpp has the rules. */
export interface Cut {
  readonly lanes: readonly { readonly track: Track; readonly carriage: Carriage }[];
  readonly from: Edge;
  readonly to: Edge;
  readonly live: boolean;
  /** That of the cutting which this one is to carry on. */
  readonly state?: Uint8Array | undefined;
}

export interface Cutting {
  readonly packets: Buffer;
  readonly state: Buffer;
}

export interface Store {
  usage(): Usage;
  /** Without `layers`, every thin block is a hole. */
  runs(track: Track, layers?: Uint8): Run[];
  /** The bits a second in each layer. */
  layerRates(track: Track): number[];
  bytes(bitstream: Uint32): Uint64;
  /** The blocks that start between two times. */
  blocks(track: Track, from: Seconds, to: Seconds): Block[];
  locate(
    track: Track,
    time: Seconds,
    how: { bySending?: boolean; live?: boolean; layers?: Uint8 | undefined },
  ): Access | undefined;
  /** Undefined if the stretch is not held. */
  cut(cut: Cut): Cutting | undefined;
  /** Looks for the last packets of `own` in the bitstream `other`, within `reach` of the expected offset. */
  compare(own: Track, other: Uint32, offset: Seconds, reach: Seconds): Agreement | undefined;
  evict(tracks: readonly Track[], eviction: Eviction): { readonly freedBytes: Uint64; readonly copies: Copy[] };
  /**
   * Puts a copy back. With `forgetEnd`, the title no longer ends where it did.
   * @unlocked
   */
  restore(track: Track, image: Uint8Array, forgetEnd: boolean): RestoreOutcome;
  forgetEnd(bitstream: Uint32): void;
  drop(bitstream: Uint32): void;

  inheritance(): Inheritance;
  /** False if there is no room. */
  keepMetadata(id: Uint32, bytes: Uint8Array): boolean;
  dropMetadata(id: Uint32): void;
}
