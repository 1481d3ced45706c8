/** The numbers by which the daemon and its nftables rules know each other's packets. */
import { randomInt } from 'node:crypto';

export const RTSP_PORT = 554;
export const DSMCC_PORT = 13819;

/**
 * The one bit of the packet mark that is the gateway's. A packet that comes in with it is delivered locally, and all
 * that the gateway sends for a viewer has it too, so one firewall rule covers each direction.
 */
export const MARK = '0x10000000';

/** The nflog group through which the rules report packets to the daemon. */
export const LOG_GROUP = 55_413;

/**
 * Values of `meta priority`, which tell the rules what to do with a packet that the daemon has made or put back. The
 * mark would not do, because the operator's own rules may overwrite it first.
 */
export const PRIORITY = {
  /** Divert it to the daemon's listener. */
  take: 0x0554_0001,
  /** Route it, as if there were no gateway. */
  pass: 0x0554_0002,
  /** A bridge has sent it up to this machine's own stack. */
  lifted: 0x0554_0003,
} as const;

/**
 * The tag is the self-test's TCP sequence number, and the payload of its datagrams. No other host can guess it. The
 * rules hold it, so a process that inherits them takes it over.
 */
export const selfTest = { tag: randomInt(0x1000_0000, 0xf000_0000) };

/** Why the rules have reported a packet. It is the prefix of the log entry. */
export type Report =
  /** A viewer's first packet has come in. The gateway's own route to its origin is through that WAN interface. */
  | `arrived ${string}`
  /** That packet has got through the firewall and NAT, and has been dropped in place of being sent. */
  | 'crossed'
  /** The same, for one that IPsec was about to encrypt. */
  | 'crossed-encrypted'
  /** A viewer's SYN has been dropped to end the TIME_WAIT of its last connection, and is to arrive again. */
  | 'reused'
  /** A viewer's first packet has got through the firewall of a bridge, and has been dropped. */
  | 'bridged'
  /** The listener's SYN-ACK, which has been dropped so that it can cross the firewall as the origin's would. */
  | 'accepted'
  /** That SYN-ACK cannot cross, because it also matches a connection from the gateway to the origin. */
  | 'collided'
  /** An origin's connection has a DSCP that it did not have before. */
  | 'dscp-seen'
  /** One of the self-test's packets has reached the input hook, or the end of the postrouting hook. */
  | 'probe-in'
  | 'probe-out'
  /** The same as `probe-out`, for a packet that IPsec was about to encrypt. */
  | 'probe-encrypted';
