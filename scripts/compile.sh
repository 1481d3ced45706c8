#!/usr/bin/env bash
# Compiles the daemon and the dashboard's script into dist/. Types are checked by lint.sh.
source "$(dirname "$0")/common.sh"

rm -rf dist
# A few large modules load sooner than hundreds of small ones. They lie two folders down, as do the sources that find
# the addon and the page from their own place.
esbuild src/cli/main.ts --bundle --splitting --packages=external --platform=node --target=node20 --format=esm \
  --log-level=warning --outdir=dist/cli
esbuild page/main.ts --bundle --format=esm --log-level=warning --outfile=dist/page.js
# The page loads its player only when something is played.
esbuild node_modules/hls.js/dist/hls.light.mjs --minify --log-level=error --outfile=dist/hls.js
