/** Finds the C++ addon: the one that was built on this machine, or else a prebuilt one that fits it. */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../base/error.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const BUILT = 'build/Release';
/** In order of preference. The one with the xdp port loads only where libxdp and libbpf are installed. */
const FOLDERS = [BUILT, `prebuilds/linux-${process.arch}-xdp`, `prebuilds/linux-${process.arch}`];

export type Search =
  | { readonly kind: 'loaded'; readonly folder: string; readonly addon: unknown }
  | { readonly kind: 'failed'; readonly cause: string };

export function findAddon(root: string): Search {
  let cause = `there is none for ${process.arch} in ${root}`;
  for (const folder of FOLDERS.map((each) => join(root, each))) {
    const path = join(folder, 'ramreel.node');
    if (!existsSync(path)) continue;
    try {
      return { kind: 'loaded', folder, addon: createRequire(import.meta.url)(path) };
    } catch (error) {
      cause = messageOf(error);
    }
  }
  return { kind: 'failed', cause };
}

const search = findAddon(ROOT);

/** The file exists only if the addon has the xdp port. */
export const XDP_PROGRAM = join(search.kind === 'loaded' ? search.folder : join(ROOT, BUILT), 'steer.bpf.o');

/** Returns the C++ addon. Each file here that uses a part of it declares that part's type. */
export function loadAddon(): unknown {
  if (search.kind === 'loaded') return search.addon;
  throw new Error(
    `cannot load the native addon: ${search.cause}\n` +
      'Install ramreel again, or in a checkout run `npm run build`, which needs g++, make and python3.',
  );
}
