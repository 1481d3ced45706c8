// An upgrade that fails leaves every stream with the old process.
import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Test } from 'tap';
import type { Lab } from '../../lab/lab.js';
import { sleep, until } from '../../lab/wait.js';
import { isWhole, thinProgramme } from './support/dialects.js';
import { cameFromCache, isUnbroken } from './support/expect.js';
import { untilCached } from './support/stage.js';
import { story } from './support/story.js';

/** A successor receives or sends six messages before it takes over, and the last step is just before the seventh. */
const STEPS = 13;
const STATE_RECEIVED = 5;
const ENGINE_RECEIVED = 11;

/** Viewers of a hit and of a miss watch a long title while `action` runs, and must get exactly its first packets. */
async function whileWatching(
  t: Test,
  lab: Lab,
  action: (fail: (step: number, how: string) => Promise<void>) => Promise<void>,
) {
  const film = thinProgramme(1, 140);
  const origin = await lab.scriptedOrigin({ film, other: film });
  const file = join(lab.directory, 'failure.json');
  const preload = `NODE_OPTIONS=--import=${import.meta.resolve('./support/failing-successor.mjs')}`;
  const daemon = await lab.launch([
    'env',
    preload,
    `FAILURE_FILE=${file}`,
    ...lab.gatewayCommand(await lab.declaringRecordings()),
  ]);
  const sessions = [];
  for (const [name, via] of [
    ['film', 'udp'],
    ['other', 'tcp'],
    ['film', 'udp'],
    ['film', 'tcp'],
  ] as const) {
    const session = await lab.viewer(undefined, { via }).open(origin.url(name));
    await session.play({ from: 0 });
    await session.receive(0.5);
    sessions.push(session);
  }

  await action((step, how) => writeFile(file, JSON.stringify({ step, how })));
  t.equal((await daemon.status()).pid, daemon.program.pid, 'the old process is still the daemon');
  await writeFile(file, '{}');
  await lab.configure({ origins: { content: 'recording' } });
  t.has(await daemon.upgrade(), { keptSessions: 4, closedSessions: 0 }, 'and a sound one can still take over');

  const wanted = film.from(0).packets.filter(({ track }) => track === 0);
  for (const session of sessions) {
    const [view] = session.views;
    await session.receive(view!.video.mediaSeconds + 0.5);
    await session.teardown();
    const { payloads } = view!.video;
    t.ok(
      payloads.every((payload, at) => payload.equals(wanted[at]!.payload)),
      `a viewer gets exactly the first ${payloads.length} packets`,
    );
    isUnbroken(t, view!, 'the viewer');
  }
}

for (const parity of [0, 1]) {
  story(`the new process is killed ${parity ? 'after' : 'before'} each message of the hand-over`, (t, lab) =>
    whileWatching(t, lab, async (fail) => {
      for (let step = parity; step < STEPS; step += 2) {
        await fail(step, 'SIGKILL');
        await t.rejects(lab.daemons[0]!.upgrade(), /it has ended.*carries on/, `at step ${step}`);
      }
    }),
  );
}

story('the new process hangs, cannot read the state, or rejects the settings', (t, lab) =>
  whileWatching(t, lab, async (fail) => {
    const isRefused = async (why: RegExp) =>
      t.match(await lab.ramreel('upgrade'), { status: 1, stderr: why }, why.source);
    await fail(STATE_RECEIVED, 'SIGSTOP').then(() => isRefused(/has not answered/));
    await fail(ENGINE_RECEIVED, 'SIGSTOP').then(() => isRefused(/has not answered for 1 s/));
    await fail(STATE_RECEIVED, 'garble').then(() => isRefused(/deserialize/));
    await fail(ENGINE_RECEIVED, 'garble').then(() => isRefused(/state is damaged/));
    await fail(-1, '');
    await lab.configure({ policy: 'none' }).then(() => isRefused(/policy/));
    await lab.configure({ disk: lab.directory }).then(() => isRefused(/a change of disk needs a stop and a start/));
  }),
);

story(
  'when a process that has taken over is killed, connections close, and the next start has the title',
  async (t, lab) => {
    const film = thinProgramme(1, 4);
    const origin = await lab.scriptedOrigin({ film });
    const flags = await lab.declaringRecordings();
    const daemon = await lab.startDaemon(flags);
    await lab.viewer().watch(origin.url('film'));
    await untilCached(daemon, origin.url('film'));
    const sessions = await Promise.all(
      (['udp', 'tcp'] as const).map((via) => lab.viewer(undefined, { via }).open(origin.url('film'))),
    );
    for (const session of sessions) await session.play({ from: 0 }).then(() => session.pause());
    await daemon.upgrade();

    const closed = Promise.all(sessions.map(({ connection }) => once(connection.socket, 'close')));
    await daemon.stop('SIGKILL');
    await t.resolves(closed, 'nobody is left waiting');
    await lab.startDaemon(flags);
    const hit = await lab.measure(() => lab.viewer().watch(origin.url('film')));
    isWhole(t, hit.result, film, 'a viewer who comes back');
    cameFromCache(t, hit, hit.result, 'that viewer');
  },
);

story('while a silent origin holds the upgrade up, a crowd arrives and a viewer hangs up', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: thinProgramme(1, 60) });
  const url = origin.url('film');
  const daemon = await lab.startDaemon();
  const [leaving, waiting] = await Promise.all([
    lab.viewer(undefined, { via: 'tcp' }).open(url),
    lab.viewer().connect(origin.url('silent')),
  ]);
  await leaving.play();
  await leaving.receive(0.5);
  origin.faults.rewrite = (text, request) => (request.url.endsWith('silent') ? '' : text);
  const cutOff = t.rejects(waiting.describe(), 'the viewer who waits for that origin is cut off');
  await until('the request to reach the origin', () => origin.requests.some((each) => each.url.endsWith('silent')));

  const upgraded = daemon.upgrade();
  const asks = async () => (await lab.viewer().connect(url)).describe();
  await until('requests to be held', () => Promise.race([asks().then(() => false), sleep(0.2).then(() => true)]));
  leaving.connection.socket.end();
  // This is just over the 64 that make a queue long. Whether a larger crowd is served in time depends on the machine.
  await t.resolves(Promise.all(Array.from({ length: 68 }, asks)), 'none of the crowd is refused');
  await cutOff;
  t.has(await upgraded, { closedSessions: 0 });
  await t.resolves(
    until('its session to end', async () => (await daemon.sessions()).length === 0),
    'the hang-up is not lost',
  );
});

story(
  'a reload that an upgrade overtakes is refused, and a log that cannot be written stops nothing',
  async (t, lab) => {
    const command = lab.gatewayCommand({ 'access-log': join(lab.directory, 'plays.jsonl') });
    const daemon = await lab.launch(['sh', '-c', 'exec "$@" 2>/dev/full', 'sh', ...command]);
    const exited = once(daemon.program.child, 'exit');
    t.has(await lab.ramreel('reload'), { status: 0 });

    const upgraded = daemon.upgrade();
    const children = `/proc/${daemon.program.pid}/task/${daemon.program.pid}/children`;
    const isSuccessor = (pid: string) =>
      readFile(`/proc/${pid}/environ`, 'utf8').then(
        (text) => text.includes('RAMREEL_HANDOVER'),
        () => false,
      );
    await until('the new process to start', async () =>
      (await Promise.all((await readFile(children, 'utf8')).split(' ').map(isSuccessor))).includes(true),
    );
    await t.rejects(daemon.post('/v1/reload'), /Try again/);
    await upgraded;
    t.same(await exited, [0, null], 'the old process exits in good order');
  },
);
