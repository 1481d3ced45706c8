#!/usr/bin/env bash
# Builds the addon into build/ and the daemon into dist/, redoing only what changed.
source "$(dirname "$0")/common.sh"

if stale build/binding-checked src/dataplane src/protocol scripts/binding native/binding/generated; then
  node --import tsx scripts/binding/main.ts --check
  mkdir -p build
  touch build/binding-checked
fi

# The xdp port's libraries may have come or gone, and a folder is newer when a source file has.
xdp=build/xdp-$(sh native/xdp/build.sh)
if [[ ! -e $xdp ]] || stale build/Makefile binding.gyp package-lock.json || [[ $(find native/* -maxdepth 0 -type d -not -name build -newer build/Makefile) ]]; then
  node-gyp configure --loglevel=warn
  rm -f build/xdp-?
  touch "$xdp"
fi
MAKEFLAGS=--silent node-gyp build --jobs "${JOBS:-max}" --loglevel=warn

if stale dist/cli/main.js src page tsconfig.json scripts/compile.sh package-lock.json; then
  scripts/compile.sh
fi
