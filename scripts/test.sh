#!/usr/bin/env bash
# Runs the native tests and tap.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh test

# Nothing here leaves the machine, and reading these is most of the time that Node takes to start.
unset NODE_EXTRA_CA_CERTS

# Stories play in real time, with real players and servers, so a machine that stalls can spoil one. Up to this many
# files that fail are named, and run once more when the rest are done.
readonly MAX_RERUNS=3

run_tap() {
  local failed=.tap/failed
  mkdir -p .tap && rm -f "$failed"
  tap --save="$failed" && return
  [[ -s $failed && $(grep -c . "$failed") -le $MAX_RERUNS ]] || return 1
  printf '\nFAILED ONCE, and now run again:\n%s\n\n' "$(<"$failed")"
  tap --save="$failed"
}

beside_idle 'npm run test:native && npm run fuzz 5' run_tap
