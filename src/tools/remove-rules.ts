import { uninstall } from '../intercept/installation.js';
import { isLocked, lockNamespace } from '../intercept/lock.js';

/** Clears what a gateway that was killed has left in the kernel. */
export async function removeLeftRules(): Promise<void> {
  if (await isLocked())
    throw new Error('a gateway is running, and needs its rules.\nIt removes them when you stop it.');
  // No gateway may start meanwhile.
  await lockNamespace();
  await uninstall();
}
