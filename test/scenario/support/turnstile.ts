// Media plays in real time, so a story that is short of processor time loses packets whatever the daemon does. Stories
// of all test processes therefore start one by one, each when the machine has room for it.
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:net';
import { sleep, until } from '../../../lab/wait.js';

const LOCK = '\0ramreel-stories';
const SAMPLE_SECONDS = 0.3;
const MAX_BUSY_SHARE = 0.6;
// On a machine that is busy with something else, stories must still get their turn.
const MAX_SAMPLES = 12;
/** By then the story's own load shows. */
const SETTLE_SECONDS = 0.4;
export const QUEUE_SECONDS = 300;

/** Work at a low priority, such as the linters', gives way, so it counts as room. */
async function ticks() {
  const [user, nice, system, ...rest] = (await readFile('/proc/stat', 'utf8')).match(/\d+/g)!.slice(0, 8).map(Number);
  const all = user! + nice! + system! + rest.reduce((sum, each) => sum + each);
  return { all, busy: all - nice! - rest[0]! - rest[1]! };
}

async function hasRoom() {
  const before = await ticks();
  await sleep(SAMPLE_SECONDS);
  const after = await ticks();
  return after.busy - before.busy <= MAX_BUSY_SHARE * (after.all - before.all);
}

async function tryLock() {
  const lock = createServer().listen(LOCK);
  return once(lock, 'listening').then(
    () => lock,
    () => undefined,
  );
}

export async function awaitTurn() {
  const lock = await until('a turn to start', tryLock, QUEUE_SECONDS);
  for (let sample = 0; sample < MAX_SAMPLES && !(await hasRoom()); sample++);
  void sleep(SETTLE_SECONDS).then(() => lock.close());
}
