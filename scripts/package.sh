#!/usr/bin/env bash
# package.sh [ARCH...]: builds a Debian package for each architecture, by default amd64 and arm64, and an npm tarball
# with the same addons. They go into release/.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh package

architectures=("$@")
(($#)) || architectures=(amd64 arm64)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH
mkdir -p release

# The addons are added to a copy, so that the checkout never has an old one to load or to pack.
scripts/compile.sh
tarball=$(npm pack --ignore-scripts --silent --pack-destination "$work" | tail -n 1)
tar -xf "$work/$tarball" -C "$work"
node --import tsx scripts/package/manual.ts >"$work/package/ramreel.1"

for arch in "${architectures[@]}"; do
  echo "Building for $arch"
  scripts/package/addons.sh "$arch" "$work/package" "$work/pcap-$arch"
  scripts/package/deb.sh "$arch" "$work/package" "$work/pcap-$arch" release
done
tar -czf "release/$tarball" -C "$work" --sort=name --owner=0 --group=0 --mtime "@$SOURCE_DATE_EPOCH" package
echo "release/$tarball"
