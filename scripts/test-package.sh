#!/usr/bin/env bash
# test-package.sh [SUITE...]: installs, upgrades, removes and purges the package from `npm run package` under systemd,
# in a container of each Debian release, by default trixie and bookworm. It needs root.
source "$(dirname "$0")/common.sh"

deb=$PWD/release/ramreel_$(node -p 'require("./package.json").version.replaceAll("-", "~")')_$(dpkg --print-architecture).deb
((EUID == 0)) || { echo "systemd-nspawn needs root. Run this with sudo." >&2; exit 1; }
[[ -f $deb ]] || { echo "There is no $deb. Run: npm run package" >&2; exit 1; }
scripts/prepare.sh container

suites=("$@")
(($#)) || suites=(trixie bookworm)
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT

# Debian 12's own Node is too old, so there this machine's is made into a package.
install_own_node() {
  install -D "$(command -v node)" "$work/node/usr/bin/node"
  install -d "$work/node/DEBIAN"
  printf '%s\n' 'Package: nodejs' "Version: $(node -p process.versions.node)" "Architecture: $(dpkg --print-architecture)" \
    "Maintainer: $(dpkg-deb --field "$deb" Maintainer)" 'Description: Node for a test' >"$work/node/DEBIAN/control"
  dpkg-deb -Znone --build "$work/node" "$1/nodejs.deb" >/dev/null
  chroot "$1" dpkg --install /nodejs.deb >/dev/null
}

# The container cannot download anything, so it starts with what the package says that it depends on, and no more.
depends=$(dpkg-deb --field "$deb" Depends | sed -E 's/ *\([^)]*\)//g; s/ \|[^,]*//g; s/ //g')
for suite in "${suites[@]}"; do
  root=$work/$suite
  packages=systemd-sysv,dbus,$depends
  [[ $suite != bookworm ]] || packages=${packages/,nodejs/}
  nice -n 19 chrt --idle 0 mmdebstrap --quiet --variant=apt --include="$packages" "$suite" "$root"
  [[ $suite != bookworm ]] || install_own_node "$root"
  echo "$suite:"
  CONTAINER_ROOT=$root PACKAGE=$deb node --import tsx test/install/service.ts
done
