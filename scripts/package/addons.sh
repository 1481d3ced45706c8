#!/usr/bin/env bash
# addons.sh ARCH PACKAGE PCAP: builds the addon with and without the xdp port into PACKAGE/prebuilds, where PACKAGE is
# an unpacked npm tarball. It also builds a copy of the `pcap` package in the new folder PCAP.
source "$(dirname "$0")/../common.sh"
source scripts/package/toolchain.sh

use_toolchain "$1"
package=$2 pcap=$3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CCACHE_BASEDIR=$work

# build FOLDER NAME [GYP FLAG...]
build() {
  node-gyp rebuild --directory "$1" --arch "$node_arch" --jobs "${JOBS:-max}" --loglevel=error -- "${@:3}" >/dev/null
  "$triplet-strip" --strip-unneeded "$1/build/Release/$2.node"
}

cp -r "$package"/{binding.gyp,native} "$work"
ln -s "$PWD/node_modules" "$work"
prebuilds=$package/prebuilds/linux-$node_arch

build "$work" ramreel -Dxdp=1
install -D -m 644 -t "$prebuilds-xdp" "$work"/build/Release/{ramreel.node,steer.bpf.o}
# This one loads on a machine that lacks libxdp.
build "$work" ramreel -Dxdp=0
install -D -m 644 -t "$prebuilds" "$work/build/Release/ramreel.node"

if [[ ! -d node_modules/pcap ]]; then
  echo "The optional npm package pcap is missing. Run: npm ci --ignore-scripts" >&2
  exit 1
fi
cp -r node_modules/pcap "$work"
CXXFLAGS=-w build "$work/pcap" pcap_binding
mkdir -p "$pcap"
(cd "$work/pcap" && cp -r --parents package.json pcap.js dns_cache.js tcp_tracker.js util.js decode build/Release/pcap_binding.node "$pcap")
