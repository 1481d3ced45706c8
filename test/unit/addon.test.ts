import { execFileSync } from 'node:child_process';
import tap from 'tap';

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
