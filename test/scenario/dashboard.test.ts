// The web page, in a real browser, with a title whose URL means mischief.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ramreelCommand } from '../../lab/daemon.js';
import { openPage } from '../../lab/browser.js';
import { startEtcd, startGateways } from '../../lab/cluster.js';
import { until } from '../../lab/wait.js';
import { thinProgramme } from './support/dialects.js';
import { get } from './support/http.js';
import { story } from './support/story.js';
import { isBetween } from './support/expect.js';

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
  t.match(await page.innerText('main'), /Uplink saved.*playing\s+miss: not-yet.*not-yet\s+No one had played/s);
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
  const asBrowser = async (headers = {}) =>
    (await get(lab, '/', { headers: { Accept: 'text/html', ...headers } })).body;
  t.match(
    [await asBrowser(), await asBrowser({ Authorization: 'Bearer wrong' })],
    [/^This page needs a token/, /^That is not the token/],
  );

  const { page, close } = await openPage(lab, 8080, [], token);
  t.teardown(close);
  await page.locator('#welcome').waitFor();
  await writeFile(file, 'another long token');
  await lab.ramreel('reload');
  t.same(
    await Promise.all([token, 'another long token'].map((each) => statusFor(`Bearer ${each}`))),
    [401, 200],
    'a reload reads it again',
  );
  await t.resolves(
    page.locator('#trouble', { hasText: 'The token has changed' }).waitFor(),
    'and an open page says so',
  );
});

story("a proxy's page says what to do first, finds any title, and shows what goes wrong", async (t, lab) => {
  const origin = await lab.scriptedOrigin({ clip: thinProgramme(1, 0.2), film: thinProgramme(1, 60) });
  const daemon = await lab.startProxy({ origin: origin.url(''), dashboard: '127.0.0.1:8080' });
  t.match(daemon.program.stdout, 'The dashboard is at http://127.0.0.1:8080/');
  const { page, close, complaints } = await openPage(lab, 8080);
  t.teardown(close);
  const shows = (id: string, hasText: string | RegExp, what: string) =>
    t.resolves(page.locator(id, { hasText }).waitFor(), what);
  await shows(
    '#welcome',
    /Give players rtsp:\/\/localhost:8554\/ in place of rtsp:\/\/198/,
    'it says where it listens, and for whom',
  );

  const list = await lab.configure(Array.from({ length: 80 }, (_, n) => origin.url(`clip?n=${n}\n`)).join(''));
  await lab.ramreel('warm', '--file', list, '--concurrency', '16');
  await shows('#count', '1 to 50 of 80', 'all titles are counted');
  t.equal(new Set(await page.locator('.title').allInnerTexts()).size, 50, 'and no two rows look alike');
  await shows('#figures', 'that was warmed', 'warming is set apart from the saving');
  await page.click('#later');
  await shows('#count', '51 to 80 of 80', 'there is a second page');
  await page.fill('#search', origin.url('clip?n=7'));
  await shows('#count', '1 to 1 of 1', 'a whole URL finds its title, although its query is hidden');

  await page.locator('.title .url').selectText();
  const chart = (await page.locator('#chart .u-over').boundingBox())!;
  await page.waitForTimeout(1500);
  t.match(await page.evaluate('String(getSelection())'), 'clip?n=', 'a refresh leaves selected text alone');
  await until('the chart to have points', async () => JSON.parse(await daemon.get('/v1/status')).uptimeSeconds > 7);
  await page.locator('#chart .u-over').hover({ position: { x: chart.width / 4, y: 50 } });
  await page.mouse.down();
  await page.locator('#chart .u-over').hover({ position: { x: chart.width / 2, y: 50 } });
  await page.mouse.up();
  await page.waitForTimeout(2500);
  t.equal(await page.getAttribute('#chart', 'data-zoomed'), 'true', 'and the zoom');
  await page.evaluate('getSelection().empty()');
  await page.setViewportSize({ width: 390, height: 800 });
  const overflow =
    "Math.max(...[...document.querySelectorAll('html, .url')].map((each) => each.scrollWidth - each.clientWidth))";
  await t.resolves(until('nothing to be cut off on a phone', async () => (await page.evaluate<number>(overflow)) <= 0));

  const [stalled, refused] = [lab.viewer(), lab.viewer()];
  await (await stalled.open(lab.proxyUrl('film'))).play();
  for (const playout of origin.sessions.values()) playout.pause();
  await shows('#sessions', /no media for \d+ s/, 'a stalled play is not said to be playing');
  origin.close();
  await t.rejects(refused.open(lab.proxyUrl('film')));
  await shows('#faults', /The origin 198\S+ is failing.*refused/, 'a dead origin is warned of');
  await shows('#ended', /refused.*has not answered/, 'and the viewer whom it has cost is listed');
  await page.fill('#viewer', '192.0.2.99');
  await shows('#ended', 'None', 'sessions can be filtered by viewer');
  t.same(complaints, []);

  await daemon.stop();
  await page.mouse.wheel(0, 5000);
  await shows('#trouble', /has not answered since \d/, 'a daemon that has gone is told of, with the time');
  isBetween(
    t,
    (await page.locator('#trouble').boundingBox())!.y,
    [0, 50],
    'in sight, however far the page is scrolled',
  );
});

story("a cluster node's page lists the other nodes", async (t, lab) => {
  await startEtcd(lab);
  const [node] = await startGateways(lab, 2, { dashboard: '127.0.0.1:8080' });
  const { page, close, complaints } = await openPage(node!.lab, 8080);
  t.teardown(close);
  await t.resolves(until('both nodes to be listed', async () => (await page.locator('#nodes tr').count()) === 3));
  t.same([await page.isVisible('#cluster'), complaints], [true, []]);
});
