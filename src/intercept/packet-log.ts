/** Hears the packets that the gateway's rules report through nflog, and hears when anyone changes the ruleset. */
import { getSystemErrorName } from 'node:util';
import { OperatorError } from '../base/error.js';
import { kernel, type NetlinkSocket } from '../dataplane/kernel.js';
import { type IpPacket, parseIpPacket } from '../protocol/ip.js';
import * as netlink from '../protocol/netlink.js';
import { LOG_GROUP, type Report } from './marks.js';

// These names and numbers are those of linux/netfilter/nfnetlink_log.h and nf_tables.h.
const [NETLINK_NETFILTER, NFNLGRP_NFTABLES] = [12, 7];
const [NFULNL_MSG_PACKET, NFULNL_MSG_CONFIG] = [0x400, 0x401];
const [NFULA_CFG_CMD, NFULA_CFG_MODE, NFULNL_CFG_CMD_BIND, NFULNL_COPY_PACKET] = [1, 2, 1, 2];
const NFULA = { INDEV: 4, OUTDEV: 5, PHYSINDEV: 6, PHYSOUTDEV: 7, PAYLOAD: 9, PREFIX: 10, HWHEADER: 16 };
/** Tables, chains and rules have the messages from NFT_MSG_NEWTABLE to NFT_MSG_DELRULE. */
const [NFT_MSG_NEWTABLE, NFT_MSG_DELRULE] = [0xa00, 0xa08];
const NFGENMSG_BYTES = 4;
const AF_BRIDGE = 7;

/** After this many reports, the event loop gets on with other work before it reads more. */
const MAX_READS_PER_TURN = 256;

export interface Reported {
  readonly why: Report;
  readonly packet: IpPacket;
  /** The indexes of the interfaces, or on a bridge of its ports. They are zero where the packet has none. */
  readonly input: number;
  readonly output: number;
  readonly ethernetHeader: Buffer | undefined;
}

export interface PacketLogListener {
  onReport(reported: Reported): void;
  onRulesetChanged(): void;
}

function reportedIn(body: Buffer): Reported | undefined {
  const fields = netlink.attributesIn(body.subarray(NFGENMSG_BYTES));
  const packet = parseIpPacket(fields.get(NFULA.PAYLOAD) ?? Buffer.alloc(0));
  const index = (device: number, port: number): number =>
    ((body[0] === AF_BRIDGE ? fields.get(port) : undefined) ?? fields.get(device))?.readUInt32BE() ?? 0;
  const header = fields.get(NFULA.HWHEADER);
  return (
    packet && {
      why: fields.get(NFULA.PREFIX)?.toString('latin1').replace(/\0+$/, '') as Report,
      packet,
      input: index(NFULA.INDEV, NFULA.PHYSINDEV),
      output: index(NFULA.OUTDEV, NFULA.PHYSOUTDEV),
      ethernetHeader: header?.length === 14 ? header : undefined,
    }
  );
}

export class PacketLog {
  private readonly socket: NetlinkSocket;

  private constructor(
    private readonly listener: PacketLogListener,
    inherited?: number,
  ) {
    this.socket = kernel().openNetlink(NETLINK_NETFILTER, [NFNLGRP_NFTABLES], () => this.poll(), inherited);
  }

  get descriptor(): number {
    return this.socket.descriptor();
  }

  /** An `inherited` socket is bound already, and holds the reports that its last owner has not read. */
  static open(listener: PacketLogListener, inherited?: number): PacketLog {
    const log = new PacketLog(listener, inherited);
    const errno = inherited === undefined ? log.bind() : 0;
    if (errno === 0) return log;
    log.close();
    throw new OperatorError(`cannot listen to nflog group ${LOG_GROUP} (${getSystemErrorName(errno)})`);
  }

  /** Has what has come so far heard at once. */
  poll(): void {
    for (let reads = 0; reads < MAX_READS_PER_TURN; reads++) {
      const datagram = this.socket.receive();
      if (!datagram) return;
      for (const { type, body } of netlink.messagesIn(datagram)) {
        const reported = type === NFULNL_MSG_PACKET ? reportedIn(body) : undefined;
        if (reported) this.listener.onReport(reported);
        else if (type >= NFT_MSG_NEWTABLE && type <= NFT_MSG_DELRULE) this.listener.onRulesetChanged();
      }
    }
    setImmediate(() => this.poll());
  }

  close(): void {
    this.socket.close();
  }

  /** Returns zero, or the kernel's negative error number. */
  private bind(): number {
    const group = Buffer.from([0, 0, LOG_GROUP >> 8, LOG_GROUP & 0xff]);
    const command = netlink.attribute(NFULA_CFG_CMD, Buffer.from([NFULNL_CFG_CMD_BIND]));
    const wholePackets = netlink.attribute(NFULA_CFG_MODE, Buffer.from([0, 0, 0xff, 0xff, NFULNL_COPY_PACKET, 0]));
    const flags = netlink.NLM_F_REQUEST | netlink.NLM_F_ACK;
    this.socket.send(netlink.buildMessage(NFULNL_MSG_CONFIG, flags, 1, group, command, wholePackets));
    for (let datagram; (datagram = this.socket.receive());) {
      for (const { type, body } of netlink.messagesIn(datagram))
        if (type === netlink.NLMSG_ERROR) return body.readInt32LE();
    }
    return 0;
  }
}
