#!/bin/sh
# With no argument, prints 1 if the xdp port can be built here, and 0 if not. With one, compiles the XDP program to it.
set -eu

if [ $# -eq 1 ]; then
  exec clang -target bpf -O2 -g -Wall -Werror -I"/usr/include/$("${CC:-cc}" -dumpmachine)" \
    -c "$(dirname "$0")/steer.bpf.c" -o "$1"
fi

headers='#include <bpf/libbpf.h>
#include <xdp/xsk.h>'
if [ "${RAMREEL_XDP:-1}" != 0 ] && sh "$0" /dev/null 2>/dev/null && echo "$headers" | "${CC:-cc}" -E - >/dev/null 2>&1; then
  echo 1
else
  echo 0
fi
