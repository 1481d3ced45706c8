import { readdir, readFile } from 'node:fs/promises';
import type { Program } from '../../lab/program.js';
import { until } from '../../lab/wait.js';
import { sum } from './figures.js';

async function ofEachThread({ pid }: Pick<Program, 'pid'>, file: string): Promise<string[]> {
  const threads = await readdir(`/proc/${pid}/task`);
  return Promise.all(threads.map((thread) => readFile(`/proc/${pid}/task/${thread}/${file}`, 'utf8').catch(() => '0')));
}

/** The time that a program's threads have run, in the kernel too. Over veth that includes the far end's receiving. */
export async function cpuSeconds(program: Pick<Program, 'pid'>): Promise<number> {
  return sum((await ofEachThread(program, 'schedstat')).map((text) => parseInt(text))) / 1e9;
}

/** Stops every thread, so that counters and CPU time can be read for the same moment. */
export async function freeze(program: Program): Promise<void> {
  program.child.kill('SIGSTOP');
  await until(`${program.command.join(' ')} to stop`, async () => {
    if (!program.running) throw new Error(`${program.command.join(' ')} ended\n${program.stderr}`);
    return (await ofEachThread(program, 'status')).every((text) => /^State:\s+T/m.test(text));
  });
}

export function thaw(program: Program): void {
  program.child.kill('SIGCONT');
}

/** Of its children, living or waited for. */
export async function childSeconds({ pid }: Program): Promise<number> {
  const fields = (await readFile(`/proc/${pid}/stat`, 'utf8')).replace(/^.*\) /, '').split(' ');
  const living = (await readFile(`/proc/${pid}/task/${pid}/children`, 'utf8')).match(/\d+/g) ?? [];
  const livingSeconds = await Promise.all(living.map((child) => cpuSeconds({ pid: Number(child) })));
  return (Number(fields[13]) + Number(fields[14])) / 100 + sum(livingSeconds);
}

/** Resident memory, less the store. The kernel's own, for sockets, is not in it. */
export async function ownMemoryKib({ pid }: Program): Promise<number> {
  const status = await readFile(`/proc/${pid}/status`, 'utf8');
  return sum(Array.from(status.matchAll(/^Rss(?:Anon|File):\s+(\d+)/gm), ([, kib]) => Number(kib)));
}
