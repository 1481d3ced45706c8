import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { findAddon } from '../../src/dataplane/addon.js';

const listing = execFileSync('objdump', ['-dC', '--no-show-raw-insn', 'build/Release/ramreel.node'], {
  encoding: 'utf8',
  maxBuffer: 1 << 28,
});

// A compiler may drop the call to a function that only prefetches, and nothing but the speed would show it.
for (const [caller, callee] of [
  ['Cursor::prefetch', 'Lane::Forecast::prefetch'],
  ['Inlet::receive', 'Fill::prefetch'],
]) {
  const code = listing
    .split('\n\n')
    .filter((each) => new RegExp(`^\\w+ <ramreel::${caller}\\(`).test(each))
    .join('\n');
  const inlined = (code.match(/\t(prefetch|prfm)/g) ?? []).length > 1;
  tap.ok(inlined || code.includes(`<ramreel::${callee}(`), `the built ${caller} still prefetches`);
}

void tap.test('the first addon that loads is taken, and a failure names its cause', async (t) => {
  const good = () => ({ 'ramreel.node': readFileSync('build/Release/ramreel.node') });
  const bad = () => ({ 'ramreel.node': 'no addon' });
  const [plain, xdp] = [`linux-${process.arch}`, `linux-${process.arch}-xdp`];
  const root = t.testdir({
    built: { build: { Release: good() }, prebuilds: { [xdp]: good() } },
    both: { prebuilds: { [plain]: good(), [xdp]: good() } },
    withoutLibxdp: { prebuilds: { [plain]: good(), [xdp]: bad() } },
    misfit: { prebuilds: { [plain]: bad() } },
    foreign: { prebuilds: { 'linux-other': good() } },
  });
  const find = (name: string) => findAddon(join(root, name));
  t.has(find('built'), { folder: join(root, 'built/build/Release') });
  t.has(find('both'), { folder: join(root, 'both/prebuilds', xdp) });
  t.has(find('withoutLibxdp'), { folder: join(root, 'withoutLibxdp/prebuilds', plain) });
  t.match(find('misfit'), { kind: 'failed', cause: /ramreel\.node: file too short/ });
  t.match(find('foreign'), { kind: 'failed', cause: `there is none for ${process.arch}` });
});
