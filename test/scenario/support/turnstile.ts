// Media plays in real time, so a story that is short of processor time loses packets whatever the daemon does. Stories
// of all test processes therefore start one by one, each when the machine has room for it.
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { sleep, until } from '../../../lab/wait.js';

/** A file for each story that waits, named by its time and process. First come is first served, so none starves. */
const QUEUE = join(tmpdir(), `ramreel-stories-${userInfo().uid}`);
/** The same files, of the stories that have started. */
const RUNNING = `${QUEUE}-running`;
const SAMPLE_SECONDS = 0.3;
const MAX_BUSY_SHARE = 0.6;
/** By then the story's own load shows. */
const SETTLE_SECONDS = 0.4;
const QUEUE_SECONDS = 600;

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

let tickets = 0;

function isAbandoned(ticket: string) {
  const [sinceMs, pid] = ticket.split('-');
  return Date.now() - Number(sinceMs) > QUEUE_SECONDS * 1000 || !existsSync(`/proc/${pid}`);
}

function ticketsIn(folder: string) {
  mkdirSync(folder, { recursive: true });
  return readdirSync(folder)
    .filter((ticket) => !isAbandoned(ticket))
    .sort();
}

/** Returns the function that says that the story has ended. */
export async function awaitTurn() {
  const ticket = `${Date.now()}-${process.pid}-${tickets++}`;
  mkdirSync(QUEUE, { recursive: true });
  writeFileSync(join(QUEUE, ticket), '');
  await until('a turn to start', () => ticketsIn(QUEUE)[0] === ticket, QUEUE_SECONDS);
  // A machine that is busy with something else never has room, so there the stories run one at a time.
  while (ticketsIn(RUNNING).length > 0 && !(await hasRoom()));
  writeFileSync(join(RUNNING, ticket), '');
  void sleep(SETTLE_SECONDS).then(() => rmSync(join(QUEUE, ticket), { force: true }));
  return () => rmSync(join(RUNNING, ticket), { force: true });
}
