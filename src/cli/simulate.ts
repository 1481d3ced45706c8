/** The flags and output of `ramreel simulate`. */
import { Command, InvalidArgumentError, Option } from 'commander';
import { formatTime } from '../base/format.js';
import { DECLARATIONS } from '../config/declarations.js';
import { ADMISSION_NAMES, POLICY_NAMES, SCHEME_NAMES } from '../config/policy-choice.js';
import { numberBetween, oneOf, type Parse, parseSize, wholeBetween } from '../config/values.js';
import type { ComparisonOptions, MemorySize, PolicyVariant } from '../tools/simulate/compare.js';
import { synthesise, type Workload, WORKLOAD_NAMES, type WorkloadParameters } from '../tools/simulate/workloads.js';
import { argParser } from './options.js';

const MAX_LIST_ITEMS = 32;
const [QUIET_MS, TERMINAL_PROGRESS_MS, LOG_PROGRESS_MS] = [2000, 500, 10_000];
const CLEAR_LINE = '\r\x1b[K';

interface SimulateFlags extends WorkloadParameters, ComparisonOptions {
  readonly workload: Workload;
  readonly json?: boolean;
  readonly svg?: string;
}

function listOf<Item>(parse: Parse<Item>): Parse<Item[]> {
  return (text) => {
    const items = text.split(',').map((item) => parse(item.trim()));
    if (items.length > MAX_LIST_ITEMS) throw new InvalidArgumentError(`Give at most ${MAX_LIST_ITEMS}.`);
    return items;
  };
}

function parseMemory(text: string): MemorySize {
  return text.endsWith('%')
    ? { share: numberBetween(0.001, 200)(text.slice(0, -1)) / 100 }
    : { bytes: parseSize(text) };
}

function parsePolicyVariant(text: string): PolicyVariant {
  const [policy = '', ...rules] = text.split('+');
  const layers = SCHEME_NAMES.find((name) => name === rules.at(-1)?.toLowerCase());
  const admission = (layers ? rules.slice(0, -1) : rules).join('+') || 'all';
  const known = oneOf([...ADMISSION_NAMES, ...SCHEME_NAMES])(admission);
  return { policy: oneOf(POLICY_NAMES)(policy), admission: oneOf(ADMISSION_NAMES)(known), layers: layers ?? 'oioo' };
}

function option(flags: string, help: string, parse: Parse<unknown>, byDefault: string): Option {
  return new Option(flags, help).argParser(argParser(parse)).default(parse(byDefault), byDefault);
}

/** Says nothing of a short run. A terminal gets one line that is rewritten, and a log gets a line now and then. */
function progressPrinter(): (share: number) => void {
  const { isTTY } = process.stderr;
  const startMs = performance.now();
  let dueMs = startMs + QUIET_MS;
  return (share) => {
    const nowMs = performance.now();
    if (nowMs < dueMs) return;
    dueMs = nowMs + (isTTY ? TERMINAL_PROGRESS_MS : LOG_PROGRESS_MS);
    const left = formatTime(((nowMs - startMs) / 1000) * (1 / share - 1));
    const line = `${Math.floor(100 * share)}% simulated, about ${left} to go`;
    process.stderr.write(isTTY ? `${CLEAR_LINE}${line}` : `${line}\n`);
  };
}

async function simulate(path: string | undefined, flags: SimulateFlags): Promise<void> {
  // The simulator is loaded only now, so that the other commands start quickly.
  const { compare } = await import('../tools/simulate/compare.js');
  const { tableOf, writeChart } = await import('../tools/simulate/report.js');
  const { readTrace } = await import('../tools/simulate/trace-file.js');
  const trace = path === undefined ? synthesise(flags.workload, flags) : await readTrace(path);
  const report = compare(trace, flags, progressPrinter());
  if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
  console.log(flags.json ? JSON.stringify(report, undefined, 2) : tableOf(report));
  if (flags.svg !== undefined) await writeChart(flags.svg, report);
}

export function simulateCommand(): Command {
  const command = new Command('simulate')
    .description('compare policies and sizes of RAM, on your own trace or on a synthetic workload')
    .argument(
      '[trace]',
      "the daemon's access log, or CSV with the columns time, title, seconds, and perhaps from, length, kbps, viewer",
    );
  const options = [
    option('--memory <list>', 'sizes, or shares of the catalogue', listOf(parseMemory), '2%,10%,25%'),
    option(
      '--policy <list>',
      'policies, each perhaps with an admission rule and then a layered scheme, as in lfu+weight or lru+oilo',
      listOf(parsePolicyVariant),
      POLICY_NAMES.join(),
    ),
    ...(['exponents', 'threshold', 'prefix', 'tolerance'] as const).map((name) => {
      const { unit, help, parse, byDefault } = DECLARATIONS[name];
      return option(`--${name} <${unit ?? ''}>`, help, parse, byDefault);
    }),
    new Option('--base-share <share>', DECLARATIONS.baseShare.help).argParser(argParser(DECLARATIONS.baseShare.parse)),
    option(
      '--layer-sizes <list>',
      "of each title's layers, in proportion, the base first",
      listOf(numberBetween(0.001, 1e9)),
      '25,45,30',
    ),
    option('--base-viewers <share>', 'of the requests, those that can take only the base', numberBetween(0, 1), '0'),
    new Option(
      '--supply <share>',
      "makes the source one that can thin, and send this much of a title's rate in time",
    ).argParser(argParser(numberBetween(0, 1))),
    option('--workload <name>', `with no trace: ${WORKLOAD_NAMES.join(', ')}`, oneOf(WORKLOAD_NAMES), 'steady'),
    option('--titles <count>', "the workload's catalogue", wholeBetween(4, 100_000), '100'),
    option('--requests <count>', 'its requests, one each 20 s', wholeBetween(1, 15_000), '500'),
    option('--seed <number>', 'its seed', wholeBetween(0, 2 ** 31), '1'),
    new Option('--json', 'print JSON'),
    new Option('--svg <file>', 'also draw a chart'),
  ];
  for (const each of options) command.addOption(each);
  return command.action(simulate);
}
