#!/usr/bin/env bash
# Runs the native tests, the fuzzers and every test file. Each file's output stays in .tap/logs.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh test

# Nothing here leaves the machine, and reading these is most of the time that Node takes to start.
unset NODE_EXTRA_CA_CERTS

# tap's own limit for a file is 30 s, which a busy machine can pass.
export TAP_TIMEOUT=300

# Stories mostly wait for media to play.
readonly JOBS=8

# tap's own runner takes a second more for each file.
run_file() {
  local log=.tap/logs/${1//\//-}
  timeout 1000 node --import tsx "$1" >"$log" 2>&1 && echo "ok $1 $(grep '^# {' "$log") in $SECONDS s" && return
  printf 'FAILED %s\n%s\n' "$1" "$(grep -vE '^ *ok ' "$log")"
  echo "$1" >>.tap/failed
}
export -f run_file

run_all() {
  mkdir -p .tap/logs
  : >.tap/failed
  # The largest files start first, so that no long one is left to run alone at the end.
  ls -S test/*/*.test.ts | xargs -n 1 -P $JOBS bash -c 'run_file "$1"' -
  [[ ! -s .tap/failed ]]
}

beside_idle 'npm run test:native && npm run fuzz 5' run_all
