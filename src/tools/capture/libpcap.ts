/** Reads frames from a file or from all interfaces. The `pcap` package is optional, and only this file loads it. */
import { createRequire } from 'node:module';
import type * as Pcap from 'pcap';
import { knowsLink } from '../../protocol/capture/packet.js';

const LINK_NUMBERS: Readonly<Record<string, number>> = {
  LINKTYPE_NULL: 0,
  LINKTYPE_ETHERNET: 1,
  LINKTYPE_RAW: 12,
  LINKTYPE_LINUX_SLL: 113,
};
const LIVE = { promiscuous: false, buffer_size: 64 << 20, buffer_timeout: 50, snap_length: 1 << 17 };

export interface Frame {
  readonly link: number;
  /** The pcap record header: seconds, microseconds, the captured length and the original length. */
  readonly header: Buffer;
  /** libpcap reuses its buffers, so `header` and `bytes` are valid only during the callback. */
  readonly bytes: Buffer;
}

export interface LiveCapture {
  readonly link: number;
  /** Stops the capture, and returns how many frames the kernel dropped. */
  close(): number;
}

function libpcap(): typeof Pcap {
  try {
    return createRequire(import.meta.url)('pcap') as typeof Pcap;
  } catch (cause) {
    if (String(cause).includes('NODE_MODULE_VERSION'))
      throw new Error(
        'this command needs the major version of Node that ramreel was built for.\nBuild the package, or install from npm, under this version.',
        { cause },
      );
    const advice =
      'Install its headers (on Debian, `apt install libpcap-dev`), and then ramreel again. All other commands work without it.';
    throw new Error(`this command needs libpcap, which ramreel was installed without.\n${advice}`, { cause });
  }
}

function listen(session: Pcap.PcapSession, onFrame: (frame: Frame) => void): number {
  const link = LINK_NUMBERS[session.link_type] ?? Number(/\d+$/.exec(session.link_type)?.[0]);
  if (!knowsLink(link)) throw new Error('its link type is none of Ethernet, Linux cooked and raw IP');
  session.on('packet', ({ header, buf }: Pcap.PacketWithHeader) =>
    onFrame({ link, header, bytes: buf.subarray(0, header.readUInt32LE(8)) }),
  );
  return link;
}

export async function readFrames(path: string, onFrame: (frame: Frame) => void): Promise<void> {
  const pcap = libpcap();
  try {
    const session = pcap.createOfflineSession(path);
    await new Promise((resolve, reject) => {
      session.on('complete', resolve);
      // An exception must not pass through libpcap.
      listen(session, (frame) => {
        try {
          onFrame(frame);
        } catch (error) {
          session.removeAllListeners('packet');
          reject(new Error((error as Error).message));
        }
      });
    });
  } catch (cause) {
    throw new Error(`cannot import ${path}: ${(cause as Error).message.replace(`${path}: `, '')}.`, { cause });
  }
}

export function captureLive(filter: string, onFrame: (frame: Frame) => void): LiveCapture {
  const pcap = libpcap();
  try {
    const session = pcap.createSession('any', { ...LIVE, filter });
    const close = (): number => {
      const { ps_drop: dropped } = session.stats();
      session.close();
      return dropped;
    };
    return { link: listen(session, onFrame), close };
  } catch (cause) {
    throw new Error(`cannot capture: ${(cause as Error).message}.\nIt needs CAP_NET_RAW: run it with sudo.`, { cause });
  }
}
