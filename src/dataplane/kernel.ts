/** The part of the addon through which the gateway talks to the kernel. It needs no engine. */
import { loadAddon } from './addon.js';
import type { Endpoint, Membership } from './native.js';
import type { Int32, Seconds, Uint8, Uint16, Uint32, Uint64 } from './scalars.js';

export interface NetlinkSocket {
  send(message: Uint8Array): void;
  /** The next datagram, or undefined if none is waiting. Only after that is `onReadable` called again. */
  receive(): Buffer | undefined;
  descriptor(): Int32;
  close(): void;
}

export interface FrameSocket {
  /** Sends an Ethernet frame with that `meta priority`. False if the device did not take it. */
  send(interfaceIndex: Int32, frame: Uint8Array, protocol: Uint16, priority: Uint32): boolean;
  close(): void;
}

export interface Probe {
  readonly fd: Int32;
  readonly port: Uint16;
}

/** A multicast group's packets have been seen coming in, ahead of any firewall. */
export interface Sighting {
  readonly interface: string;
  readonly sender: string;
  readonly port: Uint16;
}

export interface GroupTrial {
  /** Those that reached the socket. */
  readonly packets: Uint64;
  /** False without the privilege to see the wires, and then nothing below is known. */
  readonly watched: boolean;
  readonly sightings: readonly Sighting[];
  /** The type of the first IGMP or MLD message that went out. */
  readonly reportType?: Uint8;
}

export interface Kernel {
  /** Blocks until some packets have come, or for that long. */
  tryGroup(group: Endpoint, membership: Membership, patience: Seconds): GroupTrial;
  /** With `inherited`, it takes that socket and opens none. */
  openNetlink(protocol: Int32, groups: readonly Uint32[], onReadable: () => void, inherited?: Int32): NetlinkSocket;
  FrameSocket: new () => FrameSocket;
  /** A connected UDP socket like those that carry media, or with `tcp` a raw one to which segments are written. */
  openProbe(tcp: boolean, local: Endpoint, remote: Endpoint): Probe;
}

export function kernel(): Kernel {
  return loadAddon() as Kernel;
}
