import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../base/error.js';

export const XDP_PROGRAM = fileURLToPath(new URL('../../build/Release/steer.bpf.o', import.meta.url));

/** Loads the C++ addon. Each file here that uses a part of it declares that part's type. */
export function loadAddon(): unknown {
  try {
    return createRequire(import.meta.url)('../../build/Release/ramreel.node');
  } catch (cause) {
    const detail = messageOf(cause).split('\n')[0] ?? '';
    throw new Error(
      `cannot load the native addon: ${detail}\nBuild it with \`npm run build\`, which needs g++, make and python3.`,
      { cause },
    );
  }
}
