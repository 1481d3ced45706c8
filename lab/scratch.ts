import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export interface Scratch {
  path: string;
  remove(): Promise<void>;
}

/** A temporary directory that goes when this process does, however it ends: a shell waits for its pipe to close. */
export async function makeScratch(): Promise<Scratch> {
  const path = await mkdtemp(join(tmpdir(), 'ramreel-lab-'));
  const sweeper = spawn('sh', ['-c', 'read -r _; rm -rf -- "$0"', path], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  });
  const swept = once(sweeper, 'close');
  return {
    path,
    async remove() {
      sweeper.stdin.end();
      await swept;
    },
  };
}
