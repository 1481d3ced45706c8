/** The store's part of the addon's surface. Every time is in seconds. */
import type { Codec } from '../protocol/payload-format.js';

export interface Format {
  readonly codec: Codec;
  readonly clockRate: number;
  readonly parametersInBand: boolean;
}

export interface Track {
  readonly bitstream: number;
  readonly format: Format;
}

/** A stretch of one bitstream that is held with nothing missing. */
export interface Run {
  readonly from: number;
  readonly to: number;
  /** The title starts here. */
  readonly first: boolean;
  /** The title ends here. */
  readonly last: boolean;
  /** The id of the fill that is writing at its end, or zero. */
  readonly writer?: number;
}

/** A random access point. `stamp` is its PTS as a system stream carries it. */
export interface Access {
  readonly time: number;
  readonly stamp?: number;
}

export interface Usage {
  readonly capacityBytes: number;
  readonly usedBytes: number;
  /** Free, and in pieces large enough to be worth a block. */
  readonly usableBytes: number;
  readonly blockLimitBytes: number;
  readonly blocks: number;
  readonly pins: number;
}

/** Which blocks to give up: those wholly between two times, until `bytes` are free or none is left. */
export interface Eviction {
  readonly from: number;
  readonly to: number;
  readonly bytes?: number;
  readonly latestFirst?: boolean;
  readonly pinnedToo?: boolean;
  /** It is enough that a block starts between the times. */
  readonly byStart?: boolean;
  /** Asks for a copy of each block that goes. */
  readonly copies?: boolean;
  /** The blocks of the first video track are peeled down to this many layers instead. */
  readonly keepLayers?: number;
}

export interface Block {
  /** Its name, wherever it is kept. */
  readonly serial: number;
  readonly from: number;
  readonly to: number;
  readonly bytes: number;
  /** How many it still holds, if it is thin. */
  readonly layers?: number;
}

export interface Copy extends Block {
  /** Which of the tracks that were named. */
  readonly track: number;
  /** Changes with the block's place and links. */
  readonly version: number;
  readonly image: Buffer;
}

/** What the last process left. native/store/adoption.hpp says what the counts mean. */
export interface Inheritance {
  readonly adoptedBlocks: number;
  readonly tornBlocks: number;
  readonly corruptBlocks: number;
  readonly surplusBlocks: number;
  readonly notes: readonly { readonly id: number; readonly text: string }[];
  readonly bitstreams: readonly number[];
}

export interface Store {
  usage(): Usage;
  /** Without `layers`, every thin block is a hole. */
  runs(track: Track, layers?: number): Run[];
  /** The bits a second in each layer. */
  layerRates(track: Track): number[];
  bytes(bitstream: number): number;
  /** Those that start between two times. */
  blocks(track: Track, from: number, to: number): Block[];
  locate(
    track: Track,
    time: number,
    how: { bySending?: boolean; live?: boolean; layers?: number | undefined },
  ): Access | undefined;
  evict(tracks: readonly Track[], eviction: Eviction): { readonly freedBytes: number; readonly copies: Copy[] };
  /** Puts a copy back. With `forgetEnd`, the title no longer ends where it did. */
  restore(track: Track, image: Uint8Array, forgetEnd: boolean): 'placed' | 'superseded' | 'no-room' | 'corrupt';
  forgetEnd(bitstream: number): void;
  drop(bitstream: number): void;

  inheritance(): Inheritance;
  /** False if there is no room. */
  keepNote(id: number, bytes: Uint8Array): boolean;
  dropNote(id: number): void;
}
