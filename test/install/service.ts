// Run by scripts/test-package.sh. The lab's router is a container, in which the Debian package lives its whole life.
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import tap, { type Test } from 'tap';
import type { Status } from '../../lab/daemon.js';
import { Lab } from '../../lab/lab.js';
import { LAN } from '../../lab/network/addresses.js';
import { LAN_DEVICE, WAN_DEVICE } from '../../lab/network/network.js';
import type { ScriptedOrigin } from '../../lab/origin/scripted.js';
import { nowSeconds, sleep, until } from '../../lab/wait.js';
import { declarations, spell } from '../../src/config/options.js';
import { isWhole, thinProgramme } from '../scenario/support/dialects.js';
import { isBetween } from '../scenario/support/expect.js';
import { get } from '../scenario/support/http.js';
import { costOfWatching } from '../scenario/support/storage.js';
import { Container } from './container.js';

const CONFIG = '/etc/ramreel/ramreel.yaml';
const STORE = '/dev/shm/ramreel.store';
/** WatchdogSec in the unit. */
const WATCHDOG_SECONDS = 20;
const LONG_SECONDS = 20;

interface Scene {
  t: Test;
  lab: Lab;
  box: Container;
  origin: ScriptedOrigin;
}

const install = (box: Container, name: string) => box.run(`apt-get install --yes --reinstall /root/${name}.deb`);
const statusOf = async (box: Container) => JSON.parse(await box.run('ramreel status --json')) as Status;
const unit = (box: Container, property: string) => box.run(`systemctl show --value --property ${property} ramreel`);
const exists = async (box: Container, path: string) => (await box.attempt(`test -e ${path}`)).status === 0;

/** All that a gateway can add to the kernel. */
const kernelState = (box: Container) =>
  box.run(`nft list ruleset; tc qdisc show dev lo; tc filter show dev lo egress
    for family in -4 -6; do ip $family rule; ip $family route show table all | grep 'table [0-9]' || true; done`);

/** Packs the same files as a later version, as /root/NAME.deb, and returns that version. */
async function makeLater(box: Container, name: string): Promise<string> {
  const version = `${await box.run('dpkg-deb --field /root/first.deb Version')}+${name}`;
  await box.run(`cd /root; dpkg-deb --raw-extract first.deb ${name}
    sed -i 's/^Version: .*/Version: ${version}/' ${name}/DEBIAN/control
    sed -i 's/"version": ".*"/"version": "${version}"/' ${name}/usr/lib/ramreel/package.json
    dpkg-deb -Znone --build ${name}`);
  return version;
}

/** Starts a viewer on each transport. The function that it returns checks that they got all of the title. */
async function startViewers({ t, lab, origin }: Scene, name: string) {
  const sessions = await Promise.all(
    (['udp', 'tcp'] as const).map((via) => lab.viewer(undefined, { via }).open(origin.url(name))),
  );
  const views = await Promise.all(sessions.map((session) => session.play({ from: 0 })));
  await Promise.all(sessions.map((session) => session.receive(1)));
  return async () => {
    t.notOk(
      views.some((view) => view.saidBye),
      `"${name}" was still playing`,
    );
    await Promise.all(sessions.map((session) => session.receive().then(() => session.teardown())));
    for (const view of views) isWhole(t, view, origin.titles[name]!, `a viewer of "${name}"`);
  };
}

async function installs({ t, box }: Scene) {
  t.equal(await box.run('for tool in cc g++ make npm python3; do command -v $tool || true; done'), '', 'no tools');
  t.match(await install(box, 'first'), /systemctl enable --now ramreel/, 'it says what to do next');
  t.same([await unit(box, 'ActiveState'), await unit(box, 'UnitFileState')], ['inactive', 'disabled']);
  t.equal(await box.run(`stat -c '%U:%G %a' ${CONFIG}`), 'root:ramreel 640', 'passwords in the settings are private');
  const manual = (await box.run('zcat /usr/share/man/man1/ramreel.1.gz')).replaceAll('\\-', '-');
  t.same(
    declarations().filter(([name]) => !manual.includes(`\\fB--${spell(name)}`)),
    [],
    'the manual page has every setting',
  );
  const licences = await box.run('cat /usr/share/doc/ramreel/third-party-licences.txt');
  t.match(licences, /^mediabunny [^]*^Mozilla Public License[^]*^pcap /m, 'bundled code has its licences');
}

async function serves({ t, lab, box, origin }: Scene) {
  await box.run(`sed -i -E 's/^lan:.*/lan: ${LAN_DEVICE}/; s/^wan:.*/wan: ${WAN_DEVICE}/; s/^memory:.*/memory: 64M/
    s/^# (dashboard|access-log|disk):/\\1:/' ${CONFIG}`);
  await t.resolves(box.run(`ramreel doctor --config ${CONFIG}`), 'doctor finds no fault');
  t.match((await box.attempt(`ramreel doctor --config ${CONFIG} --io xdp`)).stdout, /zero-copy/, 'xdp is built in');
  await box.run('systemctl enable --now ramreel');
  t.equal(await box.run(`stat -c %U /proc/${await unit(box, 'MainPID')}`), 'ramreel', 'it runs as its own user');

  const capture = box.spawn(`ramreel capture ${LAN.host(0, 4)} --write /root/film.pcap`);
  await capture.printed(/capturing/, 'stderr');
  isBetween(t, await costOfWatching(t, lab, origin, 'film', 'the first viewer'), [1, 1.1], 'is a miss');
  t.match(await capture.output(), /session \d+: \d+ packets/);
  await costOfWatching(t, lab, origin, 'film', 'the second');
  isBetween(t, await costOfWatching(t, lab, origin, 'film', 'the third'), [0, 0.2], 'is a hit');
  await box.run(`ramreel purge ${origin.url('film')}`);
  t.match(await box.run('ramreel import /root/film.pcap'), /imported .*film/, 'captures can be written and read');

  for (const path of ['/', '/page.css', '/page.js', '/hls.js', '/uplot.js', '/uplot.css', '/metrics'])
    t.equal((await get(lab, path)).status, 200, path);
  await t.resolves(box.run('systemctl reload ramreel'), 'it reloads');
  t.match(await box.attempt('ramreel remove-rules'), { status: 1, stderr: /a gateway is running/ });
}

async function upgrades(scene: Scene) {
  const { t, lab, box, origin } = scene;
  const version = await makeLater(box, 'second');
  await Promise.all([0, 1].map(() => lab.viewer(undefined, { via: 'tcp' }).watch(origin.url('cached'))));
  const before = await statusOf(box);
  const checks = await Promise.all(['cached', 'new'].map((name) => startViewers(scene, name)));
  t.match(await install(box, 'second'), /Sessions kept: 4\. Sessions closed: 0/);
  const after = await statusOf(box);
  t.equal(after.version, version, 'the new version serves');
  t.not(after.pid, before.pid);
  t.equal(await unit(box, 'MainPID'), String(after.pid), 'the unit follows the new process');
  await Promise.all(checks.map((check) => check()));
  await t.resolves(box.run('systemctl reload ramreel'), 'it still reloads');
}

async function keepsItsWatchdog({ t, box }: Scene) {
  // None of these processes lives for long, and the watchdog must be fed all the same.
  for (const end = nowSeconds() + WATCHDOG_SECONDS + 5; nowSeconds() < end; await sleep(1))
    await box.run('ramreel upgrade');
  const { pid } = await statusOf(box);
  await sleep(WATCHDOG_SECONDS + 5);
  t.same(
    [await unit(box, 'MainPID'), await unit(box, 'NRestarts')],
    [String(pid), '0'],
    'a sound daemon is left alone',
  );

  await box.run(`kill -STOP ${pid}`);
  const restarted = async () => (await unit(box, 'NRestarts')) === '1' && (await unit(box, 'SubState')) === 'running';
  await until('the watchdog to restart a hung daemon', restarted, 2 * WATCHDOG_SECONDS);
  t.match(await box.run('journalctl --unit ramreel'), /Watchdog timeout/);

  await box.run('ramreel upgrade');
  await box.run(`kill -KILL ${(await statusOf(box)).pid}`);
  const again = async () => (await unit(box, 'NRestarts')) === '2' && (await unit(box, 'SubState')) === 'running';
  await t.resolves(until('a restart', again, WATCHDOG_SECONDS / 2), 'a crash after an upgrade is noticed at once');
}

async function survivesFailedUpgrade(scene: Scene) {
  const { t, box } = scene;
  const version = await makeLater(box, 'third');
  const { pid, version: earlier } = await statusOf(box);
  await box.run(`echo 'no-such-key: 1' >>${CONFIG}`);
  const check = await startViewers(scene, 'cached');
  t.match(await install(box, 'third'), /no-such-key[^]*has not changed over/, 'the cause and the remedy are printed');
  t.has(await statusOf(box), { pid, version: earlier }, 'the old process carries on');
  t.equal(await unit(box, 'MainPID'), String(pid));
  await box.run(`sed -i /no-such-key/d ${CONFIG}; ramreel upgrade`);
  t.has(await statusOf(box), { version }, 'the remedy works');
  await check();
}

async function drains(scene: Scene, pristine: string) {
  const { t, box } = scene;
  // The drain takes longer than this, so the daemon must ask for more time.
  await box.run(`mkdir /run/systemd/system/ramreel.service.d; cd /run/systemd/system/ramreel.service.d
    printf '[Service]\\nTimeoutStopSec=5\\n' >short.conf; systemctl daemon-reload; ramreel upgrade`);
  const check = await startViewers(scene, 'cached');
  await Promise.all([box.run('systemctl stop ramreel'), check()]);
  t.equal(await unit(box, 'Result'), 'success');
  t.equal(await kernelState(box), pristine, 'it has removed its rules');
  await box.run('rm -r /run/systemd/system/ramreel.service.d');
}

async function leavesStoppedServiceAlone({ t, box }: Scene) {
  t.match(await install(box, 'third'), /enabled and not running/);
  t.equal(await unit(box, 'ActiveState'), 'inactive');
}

async function removes({ t, lab, box, origin }: Scene, pristine: string) {
  await box.run('systemctl start ramreel');
  t.not(await kernelState(box), pristine, 'a running gateway has rules');
  await box.run('apt-get remove --yes ramreel');
  t.equal(await unit(box, 'ActiveState'), 'inactive');
  t.equal(await kernelState(box), pristine, 'removal leaves none');
  t.ok((await exists(box, STORE)) && (await exists(box, CONFIG)), 'and keeps the store and the settings');
  t.equal(await costOfWatching(t, lab, origin, 'film', 'a viewer'), 1, 'video is routed');

  await install(box, 'third');
  await box.run(`echo 'store: /dev/shm/other' >>${CONFIG}; systemctl start ramreel`);
  await box.run(`kill -KILL ${(await statusOf(box)).pid}; systemctl stop ramreel`);
  t.not(await kernelState(box), pristine, 'a killed gateway leaves its rules');
}

async function purges({ t, box }: Scene, pristine: string) {
  const leftovers = () => box.run(`find /etc /usr /var /run /dev/shm -name '*ramreel*' -o -user ramreel`);
  t.match(await leftovers(), /^\/dev\/shm\/other$/m);
  await box.run('apt-get purge --yes ramreel');
  t.equal(await kernelState(box), pristine, 'no rule is left');
  t.equal(await leftovers(), '', 'and no file, neither store among them');
}

tap.setTimeout(900_000);
const { CONTAINER_ROOT: root = '', PACKAGE: deb = '' } = process.env;
await copyFile(deb, join(root, 'root/first.deb'));
const lab = await Lab.open();
const box = await Container.boot(root, lab.network.gateway);
try {
  const origin = await lab.scriptedOrigin({
    film: thinProgramme(1),
    cached: thinProgramme(2, LONG_SECONDS),
    new: thinProgramme(3, LONG_SECONDS),
  });
  const pristine = await kernelState(box);
  tap.comment(await box.run('echo Node $(node --version), $(systemctl --version | head -n 1)'));
  for (const [name, step] of Object.entries({
    'it installs with no compiler, and waits to be set up': installs,
    'the service serves a hit, its page and captures': serves,
    'a package upgrade keeps the streams': upgrades,
    'systemd watches the new process': keepsItsWatchdog,
    'a failed hand-over keeps the old process and its streams': survivesFailedUpgrade,
    'an upgraded daemon drains before it stops': drains,
    'an upgrade does not start a stopped service': leavesStoppedServiceAlone,
    'removal leaves no rules': removes,
    "a purge removes the store, and a killed gateway's rules": purges,
  })) {
    await tap.test(name, { timeout: 120_000 }, (t) => step({ t, lab, box, origin }, pristine));
    // Each step builds on the last.
    if (!tap.passing()) break;
  }
  if (!tap.passing()) console.error(await box.run('journalctl --unit ramreel --lines 60'));
} finally {
  await box.shutDown();
  await lab.close();
}
