#!/usr/bin/env bash
# Runs the native tests and tap.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh test

beside_idle 'npm run test:native' tap
