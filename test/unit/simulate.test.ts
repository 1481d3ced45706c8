import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { ramreelCommand } from '../../lab/daemon.js';
import { Program } from '../../lab/program.js';
import { readTrace } from '../../src/tools/simulate/trace-file.js';

const directory = t.testdir();
const simulate = (...words: string[]) => new Program([...ramreelCommand(), 'simulate', ...words]).ended;
let files = 0;
async function file(content: string | Buffer) {
  const path = join(directory, `${++files}.csv`);
  await writeFile(path, content);
  return path;
}
const read = async (content: string | Buffer) => {
  const { plays, titles } = await readTrace(await file(content));
  return {
    titles,
    plays: plays.map(({ atSeconds, title, seconds }) => [atSeconds - plays[0]!.atSeconds, title, seconds]),
  };
};

t.test('traces as spreadsheets save them read like a clean one', async (t) => {
  const clean = 'time,title,seconds,kbps\n0,news,12.5,4000\n90.25,"Tea, and café",1200,2500\n';
  const wanted = await read(clean);
  t.same(wanted.plays, [
    [0, 'news', 12.5],
    [90.25, 'Tea, and café', 1200],
  ]);
  const variants = {
    'UTF-16 and CRLF': Buffer.from(`\ufeff${clean.replaceAll('\n', '\r\n')}`, 'utf16le'),
    'a BOM, a title row, semicolons and decimal commas':
      '\ufeffViewing "March";;;\n;;;\nTIME;Title;Seconds;kbps\n0;news;12,5;4.000\n90,25;Tea, and café;1.200;2.500\n;;;\n',
    'Windows-1252 and a no-break space': Buffer.from(clean.replace(' and', '\u00a0and'), 'latin1'),
    'quoted decimal commas': 'time,title,seconds,kbps\n0,news,"12,5",4000\n"90,25","Tea, and café",1200,2500',
    'tabs, other names and grouped digits':
      'Bit rate (kbit/s)\tStart\tURL\tWatched [s]\n4,000\t0\tnews\t12.5\n2,500\t90.25\tTea, and café\t1,200\n',
    'months by name':
      'time,title,seconds,kbps\n1 Mar 2026 20:00,news,12.5,4000\n"March 1, 2026 20:01:30.25","Tea, and café",1200,2500\n',
    'a day that cannot be a month':
      'time,title,seconds,kbps\n25/03/2026 20:00,news,12.5,4000\n25/03/2026 20:01:30.25,"Tea, and café",1200,2500\n',
    'dates and clock times':
      'time;title;seconds;kbps\n01.03.2026 20:00;news;0:00:12,5;4000\n2026-03-01T20:01:30.25Z;Tea, and café;0:20:00;2500\n',
  };
  for (const [name, content] of Object.entries(variants)) t.same(await read(content), wanted, name);
});

t.test('a bad row is named by its line', async (t) => {
  const faults = {
    '5,b,soon': /line 5: "soon" under seconds/,
    '5,b,-1': /line 5: "-1" under seconds/,
    '5,,1': /line 5: it has nothing under title/,
    '5,b,1,5': /line 5: it has 4 cells/,
    '5,"b,1': /line 5: its quotes/,
    '01/02/2026 10:00,b,1': /line 5: .* such as 2026-03-01/,
    '5,b,\u001b[2J': /line 5: "\P{Cc}+"/u,
  };
  for (const [row, message] of Object.entries(faults))
    await t.rejects(read(`Report\ntime,title,seconds\n\n0,a,1\n${row}\n`), message);
  await t.rejects(read('time,title,seconds\n46082.833333,a,1\n'), /line 2: .*day numbers/);
  await t.rejects(read('when,what\n1,a\n'), /names the columns time, title, seconds/);
  await t.rejects(read('time,title,seconds\n'), /no plays/);
  t.match(await simulate(await file('time,title,seconds\n0,a,900000000\n')), {
    status: 1,
    stderr: /more hours of viewing than the limit/,
  });
});

t.test('a case small enough to work out', async (t) => {
  // Each title takes 20 MB, and two fit. LRU always evicts the next one wanted, and Belady keeps a and b.
  const rows = [...'abcabc'].map((title, at) => `${100 * at},${title},40,4000`);
  const { stdout } = await simulate(
    await file(['time,title,seconds,kbps', ...rows].join('\n')),
    '--memory',
    '42105264',
    '--policy',
    'lru',
    '--json',
  );
  t.has(JSON.parse(stdout), {
    synthetic: false,
    results: [
      { policy: 'lru', hitRatio: 0, delayedStartRatio: 1, originBytes: 120e6, peakOriginBitsPerSecond: 4e6 },
      { policy: 'belady', originBytes: 80e6, delayedStartRatio: 4 / 6 },
    ],
  });
});

t.test('a synthetic workload says so, repeats by its seed, and stays under the ceiling', async (t) => {
  const words = ['--requests', '80', '--titles', '12', '--memory', '10%', '--workload', 'seeking'];
  const chart = join(directory, 'chart.svg');
  const [one, again, other] = await Promise.all(
    [['--json', '--svg', chart], ['--json'], ['--seed', '2', '--policy', 'lfu+weight']].map((more) =>
      simulate(...words, ...more),
    ),
  );
  t.equal(one!.stdout, again!.stdout);
  t.match(other!.stdout, /^synthetic workload "seeking", seed 2[^]*lfu\+weight +\d/);
  const { results } = JSON.parse(one!.stdout) as { results: { policy: string; originBytes: number }[] };
  t.equal(results.toSorted((a, b) => a.originBytes - b.originBytes)[0]!.policy, 'belady');
  t.equal((await readFile(chart, 'utf8')).match(/<polyline/g)?.length, results.length);
});

t.test('the blocks that a fill is writing take room, as they do in the daemon', async (t) => {
  // 16 MiB, less 5% for headers, four spare blocks of 128 KiB and two that are half written, is 14.575 MiB.
  const hitRatio = async (mebibytes: number) => {
    const rows = [0, 1000].map((time) => `${time},film,100,${Math.round(mebibytes * 2 ** 20)}`);
    const trace = await file(['time,title,seconds,bytes', ...rows].join('\n'));
    const { stdout } = await simulate(trace, '--memory', '16M', '--policy', 'lru', '--json');
    return JSON.parse(stdout).results[0].hitRatio;
  };
  t.equal(await hitRatio(14.5), 0.5);
  t.equal(await hitRatio(14.65), 0);
});
