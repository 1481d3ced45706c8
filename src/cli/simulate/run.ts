import { writeFile } from 'node:fs/promises';
import { type Layering, simulate } from '../../cache/simulator/simulate.js';
import { type Step, stepsOf } from '../../cache/simulator/steps.js';
import { catalogueBytes, type Trace } from '../../cache/simulator/trace.js';
import { type Shape, synthesise } from '../../cache/simulator/workloads.js';
import { choiceOf } from '../options.js';
import { causeOf } from '../text-file.js';
import type { Wishes } from './command.js';
import { CEILING, chartOf, type Report, type Result, tableOf } from './report.js';
import { readTrace } from './trace-file.js';

function cut(trace: Trace): Step[] {
  try {
    return stepsOf(trace);
  } catch (cause) {
    throw new Error(`cannot simulate the ${trace.label}: ${causeOf(cause)}.\nGive a part of it.`, { cause });
  }
}

export type Terms = Omit<Wishes, keyof Shape | 'workload' | 'json' | 'svg'>;

function layeringOf({ layerSizes, tolerance, baseViewers, supply }: Terms): Layering {
  let sum = 0;
  const rates = layerSizes.map((size) => (sum += size)).map((rate) => rate / sum);
  return { rates, tolerance, baseViewers, supply };
}

export function compare(trace: Trace, wishes: Terms): Report {
  const layering = layeringOf(wishes);
  const [steps, allBytes] = [cut(trace), Math.round(catalogueBytes(trace))];
  const sizes = wishes.memory.map((size) => ('bytes' in size ? size.bytes : Math.ceil(size.share * allBytes)));
  const results = [...new Set(sizes)]
    .sort((a, b) => a - b)
    .flatMap((memoryBytes): Result[] => [
      ...wishes.policy.map((contender) => ({
        policy: [contender.policy, contender.admission, contender.layers]
          .filter((name) => name !== 'all' && name !== 'oioo')
          .join('+'),
        memoryBytes,
        ...simulate(trace, steps, { memoryBytes, choice: choiceOf({ ...wishes, ...contender }), layering }),
      })),
      {
        policy: CEILING,
        memoryBytes,
        ...simulate(trace, steps, {
          memoryBytes,
          choice: choiceOf({ ...wishes, policy: 'lru', admission: 'all', layers: 'oioo' }),
          layering,
          clairvoyant: true,
        }),
      },
    ]);
  const { label, synthetic, titles, plays } = trace;
  return { source: label, synthetic, titles: titles.size, plays: plays.length, catalogueBytes: allBytes, results };
}

export async function runSimulation(path: string | undefined, wishes: Wishes): Promise<void> {
  const report = compare(path === undefined ? synthesise(wishes.workload, wishes) : await readTrace(path), wishes);
  console.log(wishes.json ? JSON.stringify(report, undefined, 2) : tableOf(report));
  if (wishes.svg === undefined) return;
  await writeFile(wishes.svg, chartOf(report)).catch((cause: unknown) => {
    throw new Error(`cannot write the chart to ${wishes.svg ?? ''}: ${causeOf(cause)}.`, { cause });
  });
}
