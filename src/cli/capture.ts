/** The flags and output of `capture` and `import`. Each command loads its tool, and libpcap, only when it runs. */
import type { Command } from 'commander';
import { AdminClient } from '../admin/client.js';
import { formatBytes, formatTime } from '../base/format.js';
import { numberBetween, parseSize } from '../config/values.js';
import type { ImportOutcome } from '../tools/capture/import.js';
import { adminCommand, type AdminFlags, argParser } from './options.js';
import { abortOnSignal } from './signals.js';

const DEFAULT_SIZE_BYTES = 2 ** 30;

interface CaptureFlags extends AdminFlags {
  readonly write: string;
  readonly seconds: number;
  readonly size?: number;
}

async function capture(target: string, flags: CaptureFlags): Promise<void> {
  const { captureSession } = await import('../tools/capture/capture.js');
  const stop = new AbortController();
  const summary = await captureSession(new AdminClient(flags.admin), {
    target,
    path: flags.write,
    maxSeconds: flags.seconds,
    maxBytes: flags.size ?? DEFAULT_SIZE_BYTES,
    signal: stop.signal,
    onStart: (hosts) => {
      abortOnSignal(stop);
      console.error(`capturing ${hosts.join(' and ')}`);
    },
  });
  const { session, packets, bytes, missedPackets } = summary;
  const text = `session ${session}: ${packets} packets, ${formatBytes(bytes)}, in ${flags.write}; ${missedPackets} missed`;
  console.log(flags.json ? JSON.stringify(summary) : text);
  // The pcap package lets go of its socket only when another packet comes.
  process.exit();
}

function showOutcome(outcome: ImportOutcome): string {
  if ('skipped' in outcome) return `skipped ${outcome.url}: ${outcome.skipped}`;
  const { url, fromSeconds, toSeconds, complete, storedBytes } = outcome;
  const stored = storedBytes > 0 ? `${formatBytes(storedBytes)} stored` : 'nothing new stored';
  return `imported ${url}: ${formatTime(fromSeconds)}-${formatTime(toSeconds)}${complete ? ', and it is now whole' : ''}; ${stored}`;
}

async function importFile(path: string, flags: AdminFlags): Promise<void> {
  const { importCapture } = await import('../tools/capture/import.js');
  for await (const outcome of importCapture(new AdminClient(flags.admin), path))
    console.log(flags.json ? JSON.stringify(outcome) : showOutcome(outcome));
}

export function captureCommands(): Command[] {
  return [
    adminCommand('capture', "write one session's traffic to a file for Wireshark, until the session ends")
      .argument('<session>', "an id from `sessions`, or a viewer's address, for the whole of its next session")
      .requiredOption('-w, --write <file>', 'the pcap file to write, which will hold any passwords that were sent')
      .option('--seconds <seconds>', 'stop after this long', argParser(numberBetween(0.1, 86_400)), 3600)
      .option('--size <size>', 'stop when the file has this size (default: 1G)', argParser(parseSize))
      .action(capture),
    adminCommand('import', 'warm the cache from a capture of RTSP or DSM-CC sessions')
      .argument('<file>', 'pcap or pcapng, with each session from its beginning')
      .action(importFile),
  ];
}
