#!/usr/bin/env bash
# Builds native/build/ramreel_tests, with sanitizers.
source "$(dirname "$0")/common.sh"

cmake-js build --directory native --out native/build --debug --parallel "$(nproc)" --log-level warn
