#!/usr/bin/env bash
# Rewrites all code in the project's format.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh lint

native_sources | xargs -0 clang-format -i
prettier --write --log-level warn .
