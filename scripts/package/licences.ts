/** Prints the licence of each npm package whose code is shipped. Each argument is a metafile of esbuild, or a package's folder. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Metafile } from 'esbuild';

/** Shipped without passing through esbuild: the first is compiled into the addon, and the page loads the second. */
const UNBUNDLED = ['node_modules/node-addon-api', 'node_modules/uplot'];

interface Manifest {
  readonly name: string;
  readonly version: string;
  readonly license: string;
}

function packagesIn(metafile: string): string[] {
  const { outputs } = JSON.parse(readFileSync(metafile, 'utf8')) as Metafile;
  const sources = Object.values(outputs).flatMap(({ inputs }) => Object.keys(inputs));
  return sources.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
}

function noticeOf(folder: string): string {
  const read = (file: string): string => readFileSync(join(folder, file), 'utf8').trim();
  const { name, version, license } = JSON.parse(read('package.json')) as Manifest;
  const texts = readdirSync(folder).filter((file) => /^(licen[cs]e|copying|notice)/i.test(file));
  if (texts.length === 0) throw new Error(`${folder} has no licence file, so its code cannot be shipped`);
  // The Mozilla Public License asks that recipients are told where the source is.
  const source = `Its source is the npm package ${name}@${version}.`;
  return [`${'='.repeat(79)}\n${name} ${version} (${license})\n${source}`, ...texts.map(read)].join('\n\n');
}

const named = process.argv.slice(2).flatMap((path) => (path.endsWith('.json') ? packagesIn(path) : path));
const folders = new Set([...named, ...UNBUNDLED]);
const notices = new Set([...folders].sort().map(noticeOf));
console.log(['ramreel contains code from these packages, each under its own licence.', ...notices].join('\n\n'));
