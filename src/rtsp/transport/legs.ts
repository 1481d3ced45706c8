/** The two ways that one track travels: from the origin to here, and from here to the viewer. */
import type { Packing, Unpacking } from '../../base/handover.js';
import type { Ends } from '../../dataplane/network.js';
import type { Wire } from '../../dataplane/wire.js';
import type { Leg as NativeLeg, Multicast } from '../../dataplane/native.js';
import { messageIn } from '../../protocol/rtsp/framer.js';
import type { Request, Response } from '../../protocol/rtsp/message.js';
import { type Pair, parseTransports, type Transport } from '../../protocol/rtsp/transport.js';
import { isWithin, parseSubnet, plainAddress, type Subnet } from '../../protocol/subnet.js';

export interface UdpLeg {
  readonly lower: 'udp';
  /** False for a bare Transport Stream. */
  readonly rtp: boolean;
  readonly local: string;
  readonly localPorts: Pair;
  readonly remote: string;
  /** An origin need not tell them, and a NAT may change a viewer's. */
  remotePorts: Pair | undefined;
  readonly otherSources?: readonly Subnet[];
  readonly multicast?: Multicast;
}

export interface TcpLeg {
  readonly lower: 'tcp';
  readonly rtp: boolean;
  readonly channels: Pair;
}

export type Leg = UdpLeg | TcpLeg;

/** What a SETUP and its answer say about caching a track. */
export interface Terms {
  readonly lifetimeSeconds: number | undefined;
  /** No frames may be dropped. */
  readonly noTransform: boolean;
  /** The profile is RTP/AVPF. */
  readonly feedback: boolean;
}

/** One track that has been set up. */
export interface Setup {
  /** As the origin got it. */
  readonly request: Request;
  /** There is none if no origin was asked. */
  origin: Leg | undefined;
  /** There is none if the title is being warmed. */
  readonly viewer: Leg | undefined;
  readonly ssrc: number | undefined;
  /** The viewer and the origin agree on one way, so with the gateway out of it their media gets through. */
  direct: boolean;
  readonly terms?: Terms;
}

export type SavedSetup = Omit<Setup, 'request'> & { readonly request: Buffer };

export function saveSetup(setup: Setup, packing: Packing): SavedSetup {
  return packing.once(setup, () => ({ ...setup, request: setup.request.toBuffer() }));
}

export function restoreSetup(saved: SavedSetup, unpacking: Unpacking): Setup {
  return unpacking.once(saved, () => ({ ...saved, request: messageIn(saved.request, 'request') }));
}

export function chosenTransport(response: Response): Transport | undefined {
  return parseTransports(response.get('Transport'))[0];
}

/** How the origin says that it will send. Undefined unless that is unicast, in a way that can be followed. */
export function originLegOf(
  request: Request,
  response: Response,
  ends: Ends,
  otherSources: readonly Subnet[],
): Leg | undefined {
  const chosen = chosenTransport(response);
  if (!chosen || chosen.multicast) return undefined;
  const offer = parseTransports(request.get('Transport')).find(({ lower }) => lower === chosen.lower);
  const rtp = chosen.framing !== 'bare';
  if (chosen.lower === 'tcp') {
    const channels = chosen.interleaved ?? offer?.interleaved;
    return channels && { lower: 'tcp', rtp, channels };
  }
  const localPorts = offer?.clientPort ?? chosen.clientPort;
  // An origin behind a NAT names its private address, so only a listed one is believed.
  const source = plainAddress(chosen.source);
  const remote = source !== undefined && isWithin(source, otherSources) ? source : ends.remote;
  const sources = otherSources.length > 0 ? [...otherSources, parseSubnet(ends.remote) ?? []].flat() : [];
  const addresses = { local: ends.local.address, remote, otherSources: sources };
  return localPorts && { lower: 'udp', rtp, ...addresses, localPorts, remotePorts: chosen.serverPort };
}

/** One half of a leg as the engine takes it. Undefined if the leg has no RTCP. */
export function nativeLeg(leg: Leg, half: keyof Pair, wire: Wire | undefined): NativeLeg | undefined {
  if (half === 'rtcp' && !leg.rtp) return undefined;
  if (leg.lower === 'tcp') {
    const channel = leg.channels[half];
    if (!wire) throw new Error('the connection has closed');
    return channel === undefined ? undefined : { conduit: wire.conduit(), channel };
  }
  const { local, localPorts, remote, remotePorts, otherSources, multicast } = leg;
  const port = localPorts[half];
  if (port === undefined) return undefined;
  return {
    local: { address: local, port },
    remote: { address: remote, port: remotePorts?.[half] ?? 0 },
    otherSources,
    multicast,
  };
}

export function mediaLeg(leg: Leg, wire: Wire | undefined): NativeLeg {
  const media = nativeLeg(leg, 'rtp', wire);
  if (!media) throw new TypeError('a leg has no way for media');
  return media;
}
