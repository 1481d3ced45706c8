import { Lab } from '../../lab/lab.js';
import type { NetworkOptions } from '../../lab/network/network.js';

/** Runs `action` in a lab of its own. A daemon that dies spoils the figures, so that is a failure. */
export async function inLab<T>(options: NetworkOptions, action: (lab: Lab) => Promise<T>): Promise<T> {
  const lab = await Lab.open(options);
  try {
    const result = await action(lab);
    if (lab.daemons.some((daemon) => daemon.crashed)) throw new Error('the daemon crashed');
    return result;
  } catch (error) {
    for (const daemon of lab.daemons) process.stderr.write(daemon.log);
    throw error;
  } finally {
    await lab.close();
  }
}

/** Like Promise.all, but a failure waits for the others, so that no lab is closed under its users. */
export async function sideBySide<T>(tasks: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}
