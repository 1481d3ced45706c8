// npm run bench [-- [NAME...] [--repeats N] [--json FILE]]
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Argument, Command } from 'commander';
import { argParser } from '../src/cli/options.js';
import { numberBetween } from '../src/config/values.js';
import { agreement } from './agreement.js';
import { bommaiah } from './bommaiah.js';
import { channels } from './channels.js';
import { cooperation } from './cluster/cooperation.js';
import { directory } from './cluster/directory.js';
import { pooling } from './cluster/pooling.js';
import { cores } from './cores.js';
import { daemon } from './daemon.js';
import { forwarding } from './forwarding.js';
import { friendliness } from './friendliness.js';
import { http } from './http.js';
import { index } from './index-tables.js';
import { layers } from './layers.js';
import { paced } from './paced.js';
import { peers } from './peers.js';
import { policies } from './policies.js';
import { recording } from './recording.js';
import { replay } from './replay.js';
import { stalls } from './stalls.js';
import { storage } from './storage.js';
import { chartOf } from './support/chart.js';
import { type Benchmark, Figures } from './support/figures.js';
import { BUILD_DIRECTORY } from './support/native.js';
import { describeMachine, formatTable, type Outcome } from './support/report.js';
import { taniguchi } from './taniguchi.js';
import { upgrade } from './upgrade.js';

const BENCHMARKS: Benchmark[] = [
  peers,
  http,
  channels,
  replay,
  paced,
  cores,
  recording,
  daemon,
  stalls,
  upgrade,
  forwarding,
  index,
  storage,
  policies,
  agreement,
  layers,
  friendliness,
  bommaiah,
  taniguchi,
  cooperation,
  pooling,
  directory,
];
const MAX_REPEATS = 15;

async function main(names: string[], { repeats, json }: { repeats?: number; json: string }): Promise<void> {
  const machine = describeMachine();
  const outcomes: Outcome[] = [];
  const save = (): Promise<void> => writeFile(json, `${JSON.stringify({ machine, outcomes }, undefined, 2)}\n`);
  // Saving first shows a bad path before minutes of measuring, and saving often keeps what a failure would lose.
  await mkdir(dirname(json), { recursive: true });
  await save();
  console.log(Object.values(machine).join(', '));

  for (const benchmark of BENCHMARKS.filter(({ name }) => names.length === 0 || names.includes(name))) {
    console.log(`\n${benchmark.name}: ${benchmark.about}`);
    const figures = new Figures();
    await benchmark.run(figures, repeats ?? benchmark.repeats);
    const summaries = figures.summarise();
    outcomes.push({ name: benchmark.name, figures: summaries });
    console.log(formatTable(summaries));
    await save();
    if (summaries.some(({ met }) => met === false)) process.exitCode = 1;
  }
  const [rates, costs] = [json.replace(/(\.json)?$/, '.svg'), json.replace(/(\.json)?$/, '-peers.svg')];
  await writeFile(
    rates,
    chartOf(outcomes, 'million packets/CPU s', 'Million packets a CPU second; baselines are grey'),
  );
  const compared = outcomes.filter(({ name }) => name === peers.name);
  if (compared.length > 0)
    await writeFile(costs, chartOf(compared, 'ns a packet', 'Nanoseconds of CPU a packet; ramreel is blue'));
  console.log(`\nEvery sample is in ${json}, with charts beside it`);
}

const command = new Command('npm run bench --')
  .description('Runs the benchmarks. The status is 1 if a target is missed.')
  .addArgument(new Argument('[name...]', 'which to run; all if none').choices(BENCHMARKS.map(({ name }) => name)))
  .option(
    '--repeats <count>',
    'samples of each figure',
    argParser((text) => Math.floor(numberBetween(1, MAX_REPEATS)(text))),
  )
  .option('--json <file>', 'where the results go', join(BUILD_DIRECTORY, 'results.json'))
  .action(main);

try {
  await command.parseAsync();
} catch (error) {
  console.error(`bench: ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = 1;
}
