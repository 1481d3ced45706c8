#!/usr/bin/env bash
# Runs the native tests and tap.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh test

# Nothing here leaves the machine, and reading these is most of the time that Node takes to start.
unset NODE_EXTRA_CA_CERTS
beside_idle 'npm run test:native && npm run fuzz 5' tap
