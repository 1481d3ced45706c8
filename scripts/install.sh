#!/bin/sh
# Builds the addon when the package is installed and no prebuilt one fits, or says in plain words what that needs.
set -eu

# Only loading it shows whether this machine's C and C++ libraries will do. The one with xdp needs those and more.
prebuilt=./prebuilds/linux-$(node -p process.arch)/ramreel.node
if [ -f "$prebuilt" ]; then
  cause=$(node -e 'try { require(process.argv[1]) } catch (error) { console.log(error.message); process.exit(1) }' "$prebuilt") && exit 0
  echo "The prebuilt addon does not fit this machine: $cause" >&2
fi

missing=
for tool in "${CXX:-g++}" make python3; do
  command -v "${tool%% *}" >/dev/null || missing="$missing $tool"
done
if [ -n "$missing" ]; then
  echo "ramreel must be compiled here, and this machine lacks:$missing" >&2
  echo "On Debian, run: apt install g++ make python3" >&2
  exit 1
fi
if ! echo 'int main() { return std::span<int>().size(); }' | ${CXX:-g++} -std=c++20 -include span -fsyntax-only -x c++ - 2>/dev/null; then
  echo "ramreel needs a compiler for C++20, such as g++ 12, and ${CXX:-g++} is not one." >&2
  exit 1
fi

# Node's own headers, where they came with it, save a download.
prefix=$(node -p 'path.resolve(process.execPath, "../..")')
[ ! -f "$prefix/include/node/node_api.h" ] || export npm_config_nodedir="${npm_config_nodedir:-$prefix}"
exec node-gyp rebuild --jobs "${JOBS:-max}"
