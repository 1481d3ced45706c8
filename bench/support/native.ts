import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { run } from '../../lab/program.js';

const BENCH_DIRECTORY = fileURLToPath(new URL('..', import.meta.url));
export const BUILD_DIRECTORY = join(BENCH_DIRECTORY, 'build');

/** Builds bench/native/NAME.cpp if it has changed, and returns the program's path. */
export async function nativeProgram(name: string): Promise<string> {
  await run('make', `--directory=${BENCH_DIRECTORY}`, `--jobs=${availableParallelism()}`, `build/${name}`);
  return join(BUILD_DIRECTORY, name);
}
