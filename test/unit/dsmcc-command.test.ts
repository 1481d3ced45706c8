import { execFile, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import t from 'tap';
import {
  assignIds,
  parseDatagramBytes,
  parseListen,
  parseSeconds,
  parseServer,
} from '../../src/cli/dsmcc/arguments.js';
import { connect, makeClip, until } from './dsmcc-fixtures.js';

const clips = {
  1: makeClip('clip.ts', '-c:v libx264 -preset veryfast -x264-params open-gop=1:scenecut=0 -f mpegts'),
  7: makeClip('clip.mpg', '-c:v mpeg2video -bf 2 -q:v 2 -f vob'),
};

const command = new URL('../../src/cli/dsmcc/command.ts', import.meta.url);
const script = `import { dsmccCommand } from '${command}'; await dsmccCommand().parseAsync(process.argv.slice(1), { from: 'user' });`;
const dsmcc = (...words: string[]) => ['--import=tsx', '--input-type=module', '--eval', script, '--', ...words];
const run = async (...words: string[]) =>
  (await promisify(execFile)(process.execPath, dsmcc(...words), { encoding: 'buffer' })).stdout;
const failureOf = (...words: string[]) =>
  run(...words).then(
    () => 'no failure',
    ({ stderr }) => String(stderr),
  );

function serve(t, listen: string, ...words: string[]) {
  return listening(
    t,
    process.execPath,
    dsmcc('serve', '--listen', listen, ...words, `7=${clips[7].path}`, clips[1].path),
  );
}

async function listening(t, program: string, args: string[]) {
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  t.teardown(() => child.kill());
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  await until(() => output.includes('listening on'));
  const [, endpoint, port] = /listening on (\S+:(\d+))/.exec(output)!;
  return { child, endpoint, port: Number(port) };
}

/** A checksum for each picture, and whatever ffmpeg has to say against the stream. */
function decodePictures(input: Buffer, filter = 'null') {
  const args = `-v error -i - -an -vf ${filter} -fps_mode passthrough -f framecrc -`.split(' ');
  const { stdout, stderr } = spawnSync('ffmpeg', args, { input, encoding: 'utf8' });
  return { pictures: stdout.match(/0x\w{8}$/gm) ?? [], complaints: stderr };
}

t.jobs = 2;

for (const listen of ['127.0.0.1:0', '[::1]:0']) {
  t.test(`play writes the files that serve was given, on ${listen}`, async (t) => {
    const { child, endpoint } = await serve(t, listen);
    await Promise.all(
      Object.entries(clips).map(async ([id, { bytes }]) => t.ok((await run('play', endpoint, id)).equals(bytes))),
    );
    t.match(await failureOf('serve', '--listen', endpoint, clips[1].path), /another program is using that port/);
    child.kill();
    t.same(await once(child, 'exit'), [0, null]);
    t.match(await failureOf('play', endpoint, '1'), /nothing listens on that port/);
  });
}

t.test('by default it listens on every address, a new one too, and answers from the one that was asked', async (t) => {
  const isolated = ['-Urn', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh', process.execPath];
  const { child, endpoint } = await listening(t, 'unshare', [...isolated, ...dsmcc('serve', clips[1].path)]);
  t.equal(endpoint, '[::]:13819');
  const inside = (...words: string[]) =>
    execFileSync('nsenter', ['--user', '--net', '--preserve-credentials', `--target=${child.pid}`, ...words]);

  // The player's own address stays 127.0.0.1, which a reply from an unbound socket would bear.
  inside('ip', 'address', 'add', '127.0.0.2/8', 'dev', 'lo');
  await until(() => inside('ss', '-uln').includes('127.0.0.2:13819'));
  for (const host of ['127.0.0.2', '::1']) {
    t.ok(inside(process.execPath, ...dsmcc('play', host, '1', '--seconds', '0.1')).length > 0, host);
  }
});

t.test('fast and reverse play decode to the key pictures', async (t) => {
  const { endpoint } = await serve(t, '127.0.0.1:0');
  for (const [id, { bytes }] of Object.entries(clips)) {
    const keys = decodePictures(bytes, 'select=key').pictures;
    t.ok(keys.length >= 5);
    const plays = {
      '--fast': keys,
      '--fast --reverse': keys.toReversed(),
      '--reverse --from 1.3 --seconds 0.6': [keys[3], keys[2]],
    };
    for (const [flags, pictures] of Object.entries(plays)) {
      t.same(decodePictures(await run('play', endpoint, id, ...flags.split(' '))), { pictures, complaints: '' }, flags);
    }
  }
});

t.test('datagrams have the size that was asked for, and a closed pipe ends a play quietly', async (t) => {
  const { endpoint, port } = await serve(t, '127.0.0.1:0', '--datagram', '1000');
  const viewer = await connect(t, port);
  await viewer.ask({ type: 'select', bitstreamId: 7 });
  await viewer.ask({ type: 'play', direction: 'forward', speed: 'normal', durationTicks: 9000 });
  await viewer.nextAck();
  t.same([...new Set(viewer.media.map(({ length }) => length))], [1000]);

  t.match(await failureOf('play', endpoint, '2'), /refused bitstream 2/);
  const player = spawn(process.execPath, dsmcc('play', endpoint, '1'), { stdio: ['ignore', 'pipe', 'inherit'] });
  await once(player.stdout, 'data');
  player.stdout.destroy();
  t.same(await once(player, 'exit'), [0, null]);
});

t.test('a reader that is slower than the title misses nothing', async (t) => {
  const { endpoint } = await serve(t, '127.0.0.1:0');
  t.ok(clips[7].bytes.length > 2 * 65_536, 'the clip overfills a pipe');
  const slowly = ['-c', '"$@" | (sleep 4; cat)', 'sh', process.execPath, ...dsmcc('play', endpoint, '7')];
  const { stdout } = await promisify(execFile)('sh', slowly, { encoding: 'buffer' });
  t.ok(stdout.equals(clips[7].bytes));
});

t.test('arguments', async (t) => {
  t.same(parseServer('vod.example'), { address: 'vod.example', port: 13819 });
  t.same(parseServer('::1'), { address: '::1', port: 13819 });
  t.same(parseServer('[::1]:99'), { address: '::1', port: 99 });
  for (const bad of ['', ':1', 'host:', 'host:0', 'host:65536', '[host]:1', 'a:b:c'])
    t.throws(() => parseServer(bad), bad);
  t.throws(() => parseListen('localhost:1'), /IP address/);
  for (const bad of ['', '-1', 'soon', '1e3', '100000']) t.throws(() => parseSeconds(bad), /number of seconds/);
  t.throws(() => parseDatagramBytes('187'), /from 188 to 65507/);
  t.same(
    [...assignIds(['a=b.ts', '1=c.ts', '0x10=d=e.ts'])],
    [
      [1, 'c.ts'],
      [16, 'd=e.ts'],
      [2, 'a=b.ts'],
    ],
  );
  t.throws(() => assignIds(['1=a.ts', '1=b.ts']), /given twice/);
  t.throws(() => assignIds(['4294967296=a.ts']), /bitstream id/);
});
