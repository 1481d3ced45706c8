#!/usr/bin/env bash
# Runs the native tests under ThreadSanitizer.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh test

cmake-js build --directory native --out native/build/threads --CDSANITIZE=thread --debug --parallel "$(nproc)" --log-level warn
# The sanitizer cannot follow the address randomisation of newer kernels.
TSAN_OPTIONS=halt_on_error=1 setarch --addr-no-randomize native/build/threads/ramreel_tests "$@"
