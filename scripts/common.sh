# Sourced by the other scripts: stops at the first error and works from the project's root.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
PATH="$PWD/node_modules/.bin:$PATH"

# Node's own headers, where they came with it, save node-gyp and cmake-js a download.
node_prefix="$(dirname "$(dirname "$(readlink -f "$(command -v node)")")")"
if [[ -f $node_prefix/include/node/node_api.h ]]; then
  export npm_config_nodedir="${npm_config_nodedir:-$node_prefix}"
fi

# The addon is built again for each way of installing it.
if command -v ccache >/dev/null; then
  export CXX_target="${CXX_target:-ccache ${CXX:-g++}}" CCACHE_NOHASHDIR=1
fi

# stale TARGET PATH...: true if TARGET is missing, or older than anything under the paths.
stale() {
  [[ ! -e $1 || -n $(find "${@:2}" -newer "$1" -print -quit) ]]
}

# Every C and C++ file of the project, each followed by a NUL.
native_sources() {
  find . \( -name node_modules -o -name build -o -name '.?*' \) -prune -o \
    \( -name '*.[ch]pp' -o -name '*.[ch]' \) -print0
}

# beside_idle 'JOB' COMMAND...: runs both, and fails if either does. Scenarios mostly wait for media to play, so the
# job gets the time that they leave, and its output follows theirs.
beside_idle() {
  local log job status=0
  log=$(mktemp)
  nice -n 19 chrt --idle 0 bash -c "$1" >"$log" 2>&1 &
  job=$!
  "${@:2}" || status=$?
  wait "$job" || status=$?
  cat "$log"
  rm "$log"
  return "$status"
}
