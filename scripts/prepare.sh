#!/usr/bin/env bash
# Installs and builds whatever a task lacks: Debian packages, npm packages, the addon and the daemon.
source "$(dirname "$0")/common.sh"

build=(g++ make python3)
lab=(
  util-linux etcd-server iproute2 nftables ethtool ffmpeg python3-gi gir1.2-gst-rtsp-server-1.0
  gstreamer1.0-plugins-base gstreamer1.0-plugins-good gstreamer1.0-plugins-bad
)
xdp=(clang libbpf-dev libxdp-dev)
native_tests=(cmake doctest-dev "${xdp[@]}")
fuzzers=(clang libclang-rt-dev)
peers=(tshark gstreamer1.0-tools glib-networking openssl chromium prometheus faketime etcd-client mpv)
cross=(g++-aarch64-linux-gnu ccache)
[[ $(uname -m) != aarch64 ]] || cross=(g++-x86-64-linux-gnu ccache)

case "${1:-}" in
  demo) packages=("${build[@]}" "${lab[@]}") ;;
  bench) packages=("${build[@]}" "${lab[@]}" "${xdp[@]}" netsniff-ng tshark nginx-light) ;;
  kernel) packages=("${build[@]}" "${lab[@]}" qemu-system-x86 busybox-static cpio kmod wireguard-tools ppp pppoe) ;;
  test) packages=("${build[@]}" "${lab[@]}" "${native_tests[@]}" "${peers[@]}" "${fuzzers[@]}" libpcap-dev ccache git) ;;
  lint) packages=("${build[@]}" "${native_tests[@]}" libpcap-dev clang-format clang-tidy) ;;
  package) packages=("${build[@]}" "${cross[@]}" clang build-essential debhelper lintian) ;;
  arm64) packages=("${build[@]}" "${cross[@]}" cmake doctest-dev qemu-user) ;;
  container) packages=("${build[@]}" "${lab[@]}" systemd-container mmdebstrap) ;;
  *)
    echo "usage: $0 demo|bench|kernel|test|lint|package|arm64|container" >&2
    exit 2
    ;;
esac

install_system_packages() {
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian, so nothing is installed for you. You need the equivalents of: $*" >&2
    return
  fi

  local package missing=() as_root=()
  for package; do
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0

  if ((EUID != 0)); then
    if ! command -v sudo >/dev/null; then
      echo "Some packages are missing, and there is no sudo. As root, run: apt-get install ${missing[*]}" >&2
      exit 1
    fi
    as_root=(sudo)
  fi
  echo "Installing ${missing[*]}"
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

install_system_packages "${packages[@]}"

# A checkout touches the lock file without changing it, so ask npm before starting afresh.
if stale node_modules/.package-lock.json package-lock.json; then
  npm ls --include=dev >/dev/null 2>&1 || npm ci --include=dev --ignore-scripts --no-audit --no-fund
  touch node_modules/.package-lock.json
fi

[[ $1 == lint ]] || scripts/build.sh
[[ $1 != test || -e node_modules/pcap/build/Release/pcap_binding.node ]] || npm rebuild pcap
[[ $1 != bench || -e node_modules/raw-socket/build/Release/raw.node ]] || npm rebuild raw-socket
