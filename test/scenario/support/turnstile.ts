// Media plays in real time, so a story that is short of processor time loses packets whatever the daemon does. Stories
// of all test processes therefore start one by one, each when the machine has room for it.
import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { sleep, until } from '../../../lab/wait.js';

/** A file for each story that waits, named by its time and process. First come is first served, so none starves. */
const QUEUE = join(tmpdir(), `ramreel-stories-${userInfo().uid}`);
const SAMPLE_SECONDS = 0.3;
const MAX_BUSY_SHARE = 0.6;
// On a machine that is busy with something else, stories must still get their turn.
const MAX_SAMPLES = 12;
/** By then the story's own load shows. */
const SETTLE_SECONDS = 0.4;
const QUEUE_SECONDS = 300;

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

function firstInLine() {
  const waiting = readdirSync(QUEUE).sort();
  return waiting.find((ticket) => !isAbandoned(ticket));
}

export async function awaitTurn() {
  const ticket = `${Date.now()}-${process.pid}-${tickets++}`;
  mkdirSync(QUEUE, { recursive: true });
  writeFileSync(join(QUEUE, ticket), '');
  await until('a turn to start', () => firstInLine() === ticket, QUEUE_SECONDS);
  for (let sample = 0; sample < MAX_SAMPLES && !(await hasRoom()); sample++);
  void sleep(SETTLE_SECONDS).then(() => rmSync(join(QUEUE, ticket), { force: true }));
}
