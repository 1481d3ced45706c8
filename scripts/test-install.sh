#!/usr/bin/env bash
# Installs the package outside the checkout, from a tarball with a prebuilt addon, and has it serve a hit. The argument
# `git` adds the last commit from a git URL, which is compiled, and `misfit` adds a tarball whose addon does not load.
# Those such as 22 and 24 add versions of Node, from the registry's `node` package.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh test

project=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export CCACHE_BASEDIR=$work

install() {
  mkdir "$work/$1"
  (cd "$work/$1" && echo {} >package.json && npm install --prefer-offline --no-audit --no-fund --loglevel warn "${@:2}" >log 2>&1)
}

serves() {
  echo "$1:"
  LAB_DAEMON=$work/$1/node_modules/.bin/ramreel LAB_NODE=${2:-node} node --import tsx test/install/hit.ts
}

# pack NAME FILE: makes NAME.tgz, laid out as by package.sh, with that file as its prebuilt addon.
pack() {
  command install -D -m 644 "$2" "$work/package/prebuilds/linux-$(node -p process.arch)/ramreel.node"
  tar -czf "$work/$1.tgz" -C "$work" package
}

tar -xf "$work/$(npm pack --ignore-scripts --silent --pack-destination "$work" | tail -n 1)" -C "$work"
pack prebuilt build/Release/ramreel.node
pack misfit LICENSE
tarball=$work/prebuilt.tgz

CXX=no-such-compiler install bare --omit=optional "$work/misfit.tgz" && exit 1
grep 'prebuilt addon does not fit' "$work/bare/log"
grep 'this machine lacks: no-such-compiler' "$work/bare/log"

# This one has no compiler and no libpcap.
CXX=no-such-compiler install tarball --omit=optional "$tarball" || { cat "$work/tarball/log"; exit 1; }
WITHOUT_PCAP=1 serves tarball

for version; do
  if [[ $version == git ]]; then
    install git "git+file://$project#$(git rev-parse HEAD)" || { cat "$work/git/log"; exit 1; }
    serves git
    continue
  elif [[ $version == misfit ]]; then
    install misfit "$work/misfit.tgz" || { cat "$work/misfit/log"; exit 1; }
    serves misfit
    continue
  fi
  install "node-$version" "node@$version"
  bin=$work/node-$version/node_modules/node/bin
  headers=$(dirname "$(find "$work/node-$version" -path '*/include/node' -print -quit)")/..
  PATH=$bin:$PATH npm_config_nodedir=$headers install "on-$version" "$tarball" || { cat "$work/on-$version/log"; exit 1; }
  serves "on-$version" "$bin/node"
done
