/** The flags of `capture` and `import`. Each loads libpcap only when it runs. */
import type { Command } from 'commander';
import { adminCommand, type AdminOptions } from '../admin/client.js';
import { numberBetween, parseSize } from '../values.js';
import type { CaptureOptions } from './capture.js';

export function captureCommands(): Command[] {
  return [
    adminCommand('capture', "write one session's traffic to a file for Wireshark, until the session ends")
      .argument('<session>', "an id from `sessions`, or a viewer's address, for the whole of its next session")
      .requiredOption('-w, --write <file>', 'the pcap file; it will hold any passwords that were sent')
      .option('--seconds <seconds>', 'stop after this long', numberBetween(0.1, 86_400), 3600)
      .option('--size <size>', 'or at this size (default: 1G)', parseSize)
      .action(async (session: string, options: CaptureOptions) =>
        (await import('./capture.js')).capture(session, options),
      ),
    adminCommand('import', 'warm the cache from a capture of RTSP or DSM-CC sessions')
      .argument('<file>', 'pcap or pcapng, with each session from its beginning')
      .action(async (file: string, options: AdminOptions) =>
        (await import('./import.js')).importCapture(file, options),
      ),
  ];
}
