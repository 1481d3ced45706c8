// What an operator has to look at when a viewer complains.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Lab } from '../../lab/lab.js';
import { makeClip } from '../../lab/media/clips.js';
import { LAN, WAN } from '../../lab/network/addresses.js';
import { dropAt } from '../../lab/origin/faults.js';
import { until } from '../../lab/wait.js';
import { thinProgramme } from './support/dialects.js';
import { watchUntilCached } from './support/stage.js';
import { story } from './support/story.js';

const ALICE = { user: 'alice', password: 'rabbit' };

async function jsonOf(lab: Lab, ...words: string[]) {
  return JSON.parse((await lab.ramreel(...words, '--json')).stdout);
}

story('explain tells what a viewer asked for, where it came from, and how it ended', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: thinProgramme(1, 3) });
  const daemon = await lab.startDaemon({ 'log-level': 'debug' });
  const url = origin.url('film?token=SECRET');
  await watchUntilCached(lab, { daemon, url });
  await lab.viewer().watch(url, { from: 2 });
  await t.rejects(lab.viewer().watch(origin.url('nothing')));
  origin.faults.challengeAtPlay = ALICE;
  await t.rejects(lab.viewer().watch(url));
  await daemon.endSessions();

  const ended = await jsonOf(lab, 'sessions', '--ended');
  t.match(ended, [
    { outcome: 'ended', delivery: 'miss', explanation: 'The viewer has ended the session.' },
    { outcome: 'ended' },
    { outcome: 'ended', delivery: 'hit' },
    { outcome: 'refused', url: origin.url('nothing'), explanation: /DESCRIBE got 404/ },
    { outcome: 'failed', explanation: /PLAY.* got 401/ },
  ]);
  const texts = await Promise.all([0, 2].map(async (at) => (await lab.ramreel('explain', `${ended[at].id}`)).stdout));
  t.match(texts, [
    /asked for .*film.*origin answered DESCRIBE with 200.*comes from the origin\. No one had asked.*viewer has ended/s,
    /play from 0:0[12] comes from the cache.*PLAY for npt=2.*end of the title/s,
  ]);
  const own = (await lab.ramreel('sessions', '--ended', '--viewer', LAN.host(3, 4))).stdout;
  t.match(own.trim().split('\n'), ['OUTCOME', /refused.*404/], "one viewer's sessions can be picked out");
  t.equal(own.trim().split('\n').length, 2);
  t.match(await lab.ramreel('explain', '999'), { status: 1, stderr: /no session 999/ });
  t.match(daemon.log, /"viewer":"192.0.2.13:\d+","url":"rtsp:.*nothing","cause":"The viewer's DESCRIBE got 404/);
  t.notMatch(daemon.log + texts.join() + JSON.stringify(ended), 'SECRET');
});

story('origins shows who answers, what is lost, and the last error, and the log is not flooded', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: thinProgramme(1, 2) });
  const dead = `${WAN.host(9, 4)}:554`;
  const config = await lab.configure({ origins: [{ url: origin.url('') }, { url: `rtsp://${dead}/`, path: '/dead' }] });
  const daemon = await lab.startProxy({ config });
  t.match((await lab.ramreel('origins')).stdout, /(not asked yet.*){2}/s);

  origin.faults.damage = dropAt(1);
  await lab.viewer().watch(lab.proxyUrl('film'));
  for (let count = 0; count < 30; count++)
    await lab
      .viewer()
      .watch(lab.proxyUrl('dead/film'))
      .catch(() => undefined);

  t.match(await jsonOf(lab, 'origins'), [
    { origin: dead, reachable: false, errors: 30, lastError: { text: /connection refused/ } },
    { origin: `${origin.address}:554`, reachable: true, lostPackets: 1, errors: 0, responseSeconds: Number },
  ]);
  t.match(await daemon.get('/metrics'), `ramreel_origin_up{origin="${dead}"} 0`);
  await daemon.stop();
  t.equal(daemon.log.match(/an origin does not answer/g)?.length, 1);
  const lines = daemon.log
    .split('\n')
    .filter((line) => line.includes('has been refused'))
    .map((line) => JSON.parse(line));
  t.ok(lines.length < 25, 'repeated lines are folded');
  t.equal(
    lines.reduce((sum, { repeated = 1 }) => sum + repeated, 0),
    30,
    'and each is counted once',
  );
});

story("a stalled origin, and one that refuses the proxy's password, are named as the cause", async (t, lab) => {
  const [stalling, guarded] = await Promise.all(
    [30, 2].map((seconds) => lab.scriptedOrigin({ film: thinProgramme(1, seconds) })),
  );
  stalling!.faults.damage = (datagrams) => datagrams.filter(({ atSeconds }) => atSeconds < 1.5 || atSeconds > 25);
  guarded!.faults.challengeAtPlay = ALICE;
  const origins = [
    { url: stalling!.url('') },
    { url: guarded!.url(''), path: '/guarded', ...ALICE, password: 'wrong' },
  ];
  const daemon = await lab.startProxy({ config: await lab.configure({ origins }) });
  await (await lab.viewer().open(lab.proxyUrl('film'))).play();
  await t.rejects(lab.viewer().watch(lab.proxyUrl('guarded/film')));
  await until('the stall to be noted', async () => (await lab.ramreel('explain', '1')).stdout.includes('No media'));
  await daemon.endSessions();

  const causes = (await jsonOf(lab, 'sessions', '--ended')).map(({ explanation }) => explanation).toSorted();
  t.match(causes, [/No media has come from the origin since .* 0:01/, /origin has refused the user and password/]);
  t.match((await lab.ramreel('origins')).stdout, 'refused the user and password');
});

story('a terminal gets a log that people can read', async (t, lab) => {
  const command = lab.gatewayCommand({ wan: 'absent0' }).join(' ');
  const terminal = lab.network.gateway.spawn(['script', '--quiet', '--command', `exec ${command}`, '/dev/null']);
  await terminal.printed(/ready/);
  t.match(terminal.stdout, /^\d\d:\d\d:\d\d warn {2}there is no interface named absent0/m);
  terminal.child.stdin!.write('\x03');
  await terminal.ended;
});

story("doctor tries each of a proxy's origins", async (t, lab) => {
  const origin = await lab.gstreamer({ film: await makeClip() }, { auth: { ...ALICE, scheme: 'Digest' } });
  const rule = (path: string, password: string) => ({ url: origin.url('film'), path, user: ALICE.user, password });
  const origins = [
    rule('/good', ALICE.password),
    rule('/bad', 'guess'),
    { url: `rtsp://${WAN.host(9, 4)}/`, path: '/dead' },
  ];
  const config = await lab.configure({ listen: '203.0.113.1:8554', memory: '16M', origins });

  const { status, stdout } = await lab.ramreel('doctor', '--config', config, '--json');

  t.equal(status, 1);
  t.match(JSON.parse(stdout), [
    { check: 'store', result: 'ok' },
    { check: 'listen', result: 'problem' },
    { result: 'ok', found: /answers in \d+ ms/ },
    { result: 'problem', found: /refuses the rule's user and password/ },
    { result: 'problem', found: /connection refused/ },
  ]);
});

story('a list is warmed a few titles at a time, by a command or in the hours that are set', async (t, lab) => {
  const clip = await makeClip({ seconds: 1 });
  const origin = await lab.gstreamer({ a: clip, b: clip, c: clip, d: clip, e: clip });
  const list = join(lab.directory, 'list.m3u');
  const write = (names: string[]) =>
    writeFile(
      list,
      Buffer.from(`\ufeff#EXTM3U\r\n${names.map((name) => `${origin.url(name)}\r\n`).join('')}`, 'utf16le'),
    );
  const hours = (from: number) =>
    [from, from + 2].map((later) => `${(new Date().getHours() + 24 + later) % 24}:30`).join('-');
  await write(['a', 'nothing', 'b', 'c']);
  const daemon = await lab.startDaemon({ config: await lab.configure({ 'warm-list': list, 'warm-hours': hours(3) }) });

  const outcome = await lab.ramreel('warm', '--file', list, '--concurrency', '1');
  t.match(outcome, {
    status: 1,
    stdout: /1 of 4: warmed.*2 of 4: cannot warm.*404.*4 of 4: warmed/s,
    stderr: /1 of 4 titles/,
  });
  const opened = origin.requests.filter(({ method, status }) => method === 'DESCRIBE' && status === 200);
  t.equal(opened.length, 3, 'outside its hours the daemon fetches nothing by itself');

  await write(['d', 'e']);
  await lab.configure({ 'warm-list': list, 'warm-hours': hours(-1) });
  await lab.ramreel('reload');
  await until('the list to be gone through', () => daemon.log.includes('"warmed":2'));
  t.match(await daemon.titles(), Array(5).fill({ complete: true, viewers: 0 }));
  const { counters } = await daemon.status();
  t.equal(counters.lostPackets, 0, 'no packet is counted as lost');
  t.ok(counters.warmedBytes! > 0.95 * counters.receivedBytes!);
});
