#!/usr/bin/env bash
# Compiles the native tests for arm64 and runs them under qemu-user. Arguments go to doctest.
source "$(dirname "$0")/common.sh"
source scripts/package/toolchain.sh
scripts/prepare.sh arm64

use_toolchain arm64
out=native/build/arm64
libraries=$sysroot/root/usr/lib/$triplet:$sysroot/root/lib/$triplet
LDFLAGS+=" -Wl,-rpath-link,$libraries"
# Optimised code is closer to what is shipped, and AddressSanitizer is too slow under emulation. One test counts
# allocations through a sanitizer, so the lightest is linked. Its own check needs ptrace, which qemu-user lacks.
cmake -S native -B $out --log-level=warning -DSANITIZE=leak -DCMAKE_CXX_FLAGS=-O2 \
  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER_LAUNCHER=ccache
cmake --build $out --target ramreel_tests --parallel "${JOBS:-$(nproc)}"

# qemu-user 7.2 aborts when a process that has had threads forks and starts another, so each file has its own process.
failed=()
for file in native/test/*_test.cpp; do
  if [[ $file == */packet_port_test.cpp ]]; then
    echo "$file is left out, because qemu-user does not pass the socket option PACKET_VNET_HDR to the kernel."
    continue
  fi
  echo "$file"
  LSAN_OPTIONS=detect_leaks=0 timeout --signal KILL 300 \
    qemu-aarch64 -L "$sysroot/root" -E "LD_LIBRARY_PATH=$libraries:/usr/$triplet/lib" \
    $out/ramreel_tests --no-intro --source-file="*/$file" "$@" || failed+=("$file")
done
((${#failed[@]} == 0)) || { echo "These have failed: ${failed[*]}" >&2; exit 1; }
