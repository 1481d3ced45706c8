/** `ramreel simulate`: its flags. */
import { Command, InvalidArgumentError, Option } from 'commander';
import {
  ADMISSION_NAMES,
  type AdmissionName,
  POLICY_NAMES,
  type PolicyName,
  SCHEME_NAMES,
  type SchemeName,
} from '../../cache/policy/choice.js';
import { type Shape, type Workload, WORKLOAD_NAMES } from '../../cache/simulator/workloads.js';
import { DECLARATIONS, type Options } from '../options.js';
import { numberBetween, oneOf, type Parse, parseSize, wholeBetween } from '../values.js';

const MAX_LIST_ITEMS = 32;

export interface Contender {
  readonly policy: PolicyName;
  readonly admission: AdmissionName;
  readonly layers: SchemeName;
}

export interface Wishes extends Shape, Pick<Options, 'exponents' | 'threshold' | 'prefix' | 'baseShare' | 'tolerance'> {
  readonly layerSizes: readonly number[];
  readonly baseViewers: number;
  readonly supply?: number;
  readonly workload: Workload;
  readonly memory: readonly ({ readonly bytes: number } | { readonly share: number })[];
  readonly policy: readonly Contender[];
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

function parseMemory(text: string): Wishes['memory'][number] {
  return text.endsWith('%')
    ? { share: numberBetween(0.001, 200)(text.slice(0, -1)) / 100 }
    : { bytes: parseSize(text) };
}

function parseContender(text: string): Contender {
  const [policy = '', ...rules] = text.split('+');
  const layers = SCHEME_NAMES.find((name) => name === rules.at(-1)?.toLowerCase());
  const admission = (layers ? rules.slice(0, -1) : rules).join('+') || 'all';
  const known = oneOf([...ADMISSION_NAMES, ...SCHEME_NAMES])(admission);
  return { policy: oneOf(POLICY_NAMES)(policy), admission: oneOf(ADMISSION_NAMES)(known), layers: layers ?? 'oioo' };
}

function option(flags: string, help: string, parse: Parse<unknown>, byDefault: string): Option {
  return new Option(flags, help).argParser(parse).default(parse(byDefault), byDefault);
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
      listOf(parseContender),
      POLICY_NAMES.join(),
    ),
    ...(['exponents', 'threshold', 'prefix', 'tolerance'] as const).map((name) => {
      const { unit, help, parse, byDefault } = DECLARATIONS[name];
      return option(`--${name} <${unit ?? ''}>`, help, parse, byDefault);
    }),
    new Option('--base-share <share>', DECLARATIONS.baseShare.help).argParser(DECLARATIONS.baseShare.parse),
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
    ).argParser(numberBetween(0, 1)),
    option('--workload <name>', `with no trace: ${WORKLOAD_NAMES.join(', ')}`, oneOf(WORKLOAD_NAMES), 'steady'),
    option('--titles <count>', "the workload's catalogue", wholeBetween(4, 100_000), '100'),
    option('--requests <count>', 'its requests, one each 20 s', wholeBetween(1, 15_000), '500'),
    option('--seed <number>', 'its seed', wholeBetween(0, 2 ** 31), '1'),
    new Option('--json', 'print JSON'),
    new Option('--svg <file>', 'also draw a chart'),
  ];
  for (const each of options) command.addOption(each);
  return command.action(async (path: string | undefined, wishes: Wishes) => {
    // Loaded here, so that the other commands start quickly.
    const { runSimulation } = await import('./run.js');
    await runSimulation(path, wishes);
  });
}
