import type { Command } from 'commander';
import { AdminClient } from '../../admin/client.js';
import { CommandError } from '../../base/command-error.js';
import { inPool } from '../../base/pool.js';
import { DECLARATIONS } from '../../config/declarations.js';
import { readUrlList } from '../../config/url-list.js';
import { numberBetween } from '../../config/values.js';
import { redactUrl } from '../../protocol/rtsp/url.js';
import type { Progress } from '../../rtsp/warm.js';
import { withContext } from '../failure.js';
import { adminCommand, type AdminFlags, argParser } from '../options.js';
import { showProgress } from './progress.js';

interface Flags extends AdminFlags {
  readonly seconds?: number;
  readonly home?: boolean;
  readonly file?: string;
  readonly concurrency: number;
}

type Step = Progress & { readonly node?: string };

async function warm(url: string, { admin, seconds, home }: Flags, onStep?: (step: Step) => void): Promise<void> {
  for await (const step of new AdminClient(admin).stream<Step>('/v1/warm', { url, seconds, home })) {
    onStep?.(step);
    if (step.done) return;
  }
  throw new CommandError('failed', 'the daemon has stopped or been upgraded');
}

function warmOne(url: string, flags: Flags): Promise<void> {
  const show = (step: Step): void => {
    if (flags.json) console.log(JSON.stringify(step));
    else if (step.node) console.log(`warmed at ${step.node}`);
    else showProgress(step);
  };
  return warm(url, flags, show).catch(withContext(`cannot warm ${redactUrl(url)}: `));
}

/** One title's failure does not stop the others. */
async function warmList(urls: readonly string[], flags: Flags): Promise<void> {
  let [count, failures] = [0, 0];
  await inPool(urls, flags.concurrency, async (given) => {
    const error = await warm(given, flags).then(
      () => undefined,
      (cause: unknown) => {
        if (!(cause instanceof CommandError) || cause.code === 'unreachable') throw cause;
        return cause.message;
      },
    );
    const url = redactUrl(given);
    if (error !== undefined) failures++;
    const text = `${++count} of ${urls.length}: ${error === undefined ? `warmed ${url}` : `cannot warm ${url}: ${error}`}`;
    console.log(flags.json ? JSON.stringify({ url, done: error === undefined, error }) : text);
  });
  if (failures > 0) throw new CommandError('failed', `${failures} of ${urls.length} titles could not be warmed.`);
}

export function warmCommand(): Command {
  const { parse, byDefault } = DECLARATIONS.warmConcurrency;
  return adminCommand('warm', 'fetch titles before anyone asks for them')
    .argument(
      '[url]',
      "rtsp://[USER:PASSWORD@]HOST/PATH as viewers write it, with the origin's password if its rule has none",
    )
    .option('--file <file>', 'fetch the titles of this file, which has one URL on each line')
    .option(
      '--concurrency <count>',
      'how many titles of --file are fetched at once',
      argParser(parse),
      parse(byDefault),
    )
    .option(
      '--seconds <seconds>',
      'fetch only this much of the start of each title',
      argParser(numberBetween(0.001, 1e7)),
    )
    .option('--home', 'in a cluster, fetch each title at the node that it belongs on')
    .action(async (url: string | undefined, flags: Flags) => {
      if (flags.file !== undefined && url === undefined) return warmList(await readUrlList(flags.file), flags);
      if (flags.file !== undefined || url === undefined)
        throw new CommandError('usage', 'give either one URL or --file.');
      return warmOne(url, flags);
    });
}
