import type { Command } from 'commander';
import { AdminClient } from '../../admin/client.js';
import { InvalidValueError, parseTime } from '../../config/values.js';
import type { ClipPart } from '../../http/export.js';
import { parseGroupUrl } from '../../protocol/group.js';
import { redactUrl } from '../../protocol/rtsp/url.js';
import { saveClip } from '../../tools/export.js';
import { withContext } from '../failure.js';
import { adminCommand, type AdminFlags, argParser } from '../options.js';
import { showProgress } from './progress.js';

interface Flags extends AdminFlags {
  readonly from?: number;
  readonly to?: number;
  readonly output: string;
}

function parseOutput(path: string): string {
  if (!/\.(mp4|ts)$/i.test(path)) throw new InvalidValueError('Give a file name that ends in .mp4 or .ts.');
  return path;
}

async function exportClip(url: string, { admin, json, from, to, output }: Flags): Promise<void> {
  const interruption = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interruption.abort());
  const parts = new AdminClient(admin).clip({ url, fromSeconds: from, toSeconds: to }, interruption.signal);
  const show = ({ heldSeconds, wantedSeconds, done }: ClipPart): void =>
    json
      ? console.log(JSON.stringify({ heldSeconds, wantedSeconds }))
      : showProgress({ heldSeconds, wantedSeconds, done });
  const leftOut = await saveClip(parts, output, show, interruption.signal);
  const note = leftOut.length > 0 ? `, without the tracks that it cannot hold: ${leftOut.join(', ')}` : '';
  console.log(json ? JSON.stringify({ done: true, file: output, leftOut }) : `saved ${output}${note}`);
}

export function exportCommand(): Command {
  const time = argParser(parseTime);
  return adminCommand('export', 'save a stretch of a recording or of a live window as a file')
    .argument('<url>', 'rtsp://[USER:PASSWORD@]HOST/PATH as viewers write it, or rtp://GROUP:PORT')
    .option('--from <time>', 'where to begin, such as 90 or 1:30; -60 is a minute before the end, or before now', time)
    .option('--to <time>', 'where to stop; without this, at the end of a recording, or now in a live title', time)
    .requiredOption('-o, --output <file>', 'the file to write, whose name ends in .mp4 or .ts', argParser(parseOutput))
    .action((url: string, flags: Flags) =>
      exportClip(url, flags).catch(withContext(`cannot export ${parseGroupUrl(url) ? url : redactUrl(url)}: `)),
    );
}
