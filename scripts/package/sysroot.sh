#!/usr/bin/env bash
# sysroot.sh ARCH: unpacks the libraries that the addons link with, for that Debian architecture, and prints their folder.
# The machine's own packages and apt's lists stay as they are. FOLDER/root has all the files, and FOLDER/packages has
# each package apart, with the list of symbols from which dpkg-shlibdeps works out versions.
source "$(dirname "$0")/../common.sh"

readonly PACKAGES=(
  libc6 libgcc-s1 libstdc++6 linux-libc-dev libbpf1 libbpf-dev libxdp1 libxdp-dev libelf1 zlib1g libpcap0.8 libpcap0.8-dev
)
arch=$1
folder=$PWD/native/build/sysroot-$arch

if stale "$folder/complete" scripts/package/sysroot.sh; then
  rm -rf "$folder"
  mkdir -p "$folder"/{lists/partial,packages}
  cd "$folder"
  apt=(
    apt-get -qq -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "APT::Sandbox::User=$(id -un)"
    -o "Dir::State::lists=$folder/lists" -o Dir::State::status=/dev/null -o "Dir::Cache=$folder/lists"
  )
  "${apt[@]}" update >&2
  "${apt[@]}" download "${PACKAGES[@]}" >&2
  for file in *.deb; do
    dpkg-deb --extract "$file" root
    dpkg-deb --raw-extract "$file" "packages/${file%%_*}"
  done
  rm -r ./*.deb lists
  touch complete
fi
echo "$folder"
