#!/usr/bin/env bash
# Compiles the daemon and the dashboard's script into dist/. Types are checked by lint.sh.
source "$(dirname "$0")/common.sh"

rm -rf dist
mkdir -p build
# A few large modules, with the npm packages inside, load sooner than hundreds of small ones. They lie two folders down,
# as do the sources that find the addon and the page from their own place. The banner is for packages that call `require`.
esbuild src/cli/main.ts --bundle --splitting --platform=node --target=node20 --format=esm \
  --banner:js="import { createRequire as requireFrom } from 'node:module'; const require = requireFrom(import.meta.url);" \
  --log-level=warning --outdir=dist/cli --metafile=build/cli.json
esbuild page/main.ts --bundle --format=esm --log-level=warning --outfile=dist/page.js --metafile=build/page.json
# The page loads its player only when something is played.
esbuild node_modules/hls.js/dist/hls.mjs --minify --log-level=error --outfile=dist/hls.js --metafile=build/hls.json
node --import tsx scripts/package/licences.ts build/{cli,page,hls}.json >dist/third-party-licences.txt
