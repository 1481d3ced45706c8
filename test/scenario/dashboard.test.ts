// The web page, in a real browser, with a title whose URL means mischief.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ramreelCommand } from '../../lab/daemon.js';
import { openPage } from '../../lab/browser.js';
import { until } from '../../lab/wait.js';
import { thinProgramme } from './support/dialects.js';
import { get } from './support/http.js';
import { story } from './support/story.js';

const MARKUP = '<script>alert(1)</script><img><b>';
const MISCHIEF = `${MARKUP},@cmd|'calc'!A0"%1b[31m`;

story('the page shows traffic, titles, viewers and reasons, and a URL stays text everywhere', async (t, lab) => {
  const origin = await lab.scriptedOrigin({ film: thinProgramme(1, 90) });
  const log = join(lab.directory, 'plays');
  const daemon = await lab.startDaemon({ dashboard: '127.0.0.1:8080', 'access-log': log });
  const events = lab.network.gateway.spawn([...ramreelCommand(), 'events', '--admin', daemon.adminSocket]);
  await events.printed(/watching/);
  const url = origin.url(`film/${MISCHIEF}`);
  await lab.viewer().watch(url, { from: 60, seconds: 1 });
  await (await lab.viewer().open(url)).play({ from: 0 });

  const { page, close, complaints } = await openPage(lab, 8080);
  t.teardown(close);
  const left = async () => parseFloat((await page.locator('.timeline .viewer').getAttribute('style'))!.slice(5));
  const before = await left();
  await t.resolves(until('the viewer to move along', async () => (await left()) > before));
  t.equal(await page.locator('.timeline .held').count(), 2, 'both stretches are drawn');
  t.match(await page.innerText('main'), /Uplink saved.*not-yet\s+No one had played.*playing\s+miss: not-yet/s);
  t.ok(await page.locator('#chart canvas').isVisible());
  t.match(await page.innerText('.url'), MARKUP);
  t.same(
    [await page.locator('main img, main b').count(), complaints],
    [0, []],
    'it makes no markup, and loads nothing from elsewhere',
  );

  const commands = [['titles'], ['sessions'], ['top', '--count', '1'], ['titles', '--json']];
  const outputs = await Promise.all(commands.map(async (words) => (await lab.ramreel(...words)).stdout));
  for (const text of [...outputs, events.stdout, await readFile(log, 'utf8')]) {
    t.ok(text.includes(MARKUP) && /^[ -~\n]*$/.test(text), 'the URL is shown, in printable ASCII');
    t.notMatch(text, /(^|\s)"?@cmd/, 'and no field begins as a formula');
  }
  t.notMatch(await daemon.get('/metrics'), 'img');
  const raw = await lab.viewer().connect(url);
  await raw.setup(origin.url('film/\x9b2J\u202e'));
  t.match((await lab.ramreel('sessions')).stdout, /^[ -~\n]*2J[ -~\n]*$/, 'control characters are spelt out');
  await raw.connection.send(`DESCRIBE ${origin.url('film/\x1b[2J')} RTSP/1.0\r\nCSeq: 9\r\n\r\n`);
  t.notOk((daemon.log + events.stdout).includes('\x1b'), 'and reach neither the log nor the events');

  t.has(await get(lab, '/v1/status', { headers: { Host: 'rebound.example' } }), { status: 403 });
  t.has(await get(lab, '/v1/purge', { method: 'POST' }), { status: 404 }, 'nothing can be changed from it');
  await daemon.stop();
  await page.locator('#trouble').waitFor();
});

story('beyond loopback it needs a token', async (t, lab) => {
  const refused = await lab.network.gateway.spawn(lab.gatewayCommand({ dashboard: '0.0.0.0:8080' })).ended;
  t.match(refused, { status: 1, stderr: /Give --dashboard-token-file/ });

  const [file, token] = [join(lab.directory, 'token'), 'correct horse battery'];
  await writeFile(file, Buffer.from(`\ufeff${token}\r\n`, 'utf16le'));
  const daemon = await lab.startDaemon({ dashboard: '0.0.0.0:8080', 'dashboard-token-file': file });
  const statusFor = async (Authorization: string) =>
    (await get(lab, '/metrics', { headers: { Authorization } })).status;
  const tries = ['', 'Bearer wrong', `Bearer ${token}`, `Basic ${btoa(`anyone:${token}`)}`];
  t.same(await Promise.all(tries.map(statusFor)), [401, 401, 200, 200]);
  t.notMatch(daemon.log + daemon.program.stdout, token);
});
