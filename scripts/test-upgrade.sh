#!/usr/bin/env bash
# test-upgrade.sh COMMIT: runs the stories of upgrades with a daemon that starts as COMMIT and hands over to this checkout.
source "$(dirname "$0")/common.sh"

commit=${1:?give the commit of an earlier release}
earlier=$(mktemp -d)
trap 'rm -rf "$earlier"' EXIT
git archive "$commit" | tar -x -C "$earlier"
(cd "$earlier" && npm ci --silent && scripts/build.sh)
scripts/build.sh

cat >"$earlier/either.mjs" <<END
await import(process.env.RAMREEL_HANDOVER ? '$PWD/dist/cli/main.js' : '$earlier/dist/cli/main.js');
END
for stories in upgrade upgrade-features; do
  LAB_DAEMON=$earlier/either.mjs TAP_TIMEOUT=300 node --import tsx "test/scenario/$stories.test.ts"
done
