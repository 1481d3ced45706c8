#!/usr/bin/env bash
# Checks the imports, types, style and formatting of all code, the quickest checks first.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh lint

node --import tsx scripts/binding/main.ts --check
node --import tsx scripts/reference.ts --check
native_sources | xargs -0 clang-format --dry-run --Werror
prettier --check --log-level warn .
depcruise src
tsc
tsc --project page
eslint --max-warnings 0 .

cmake-js configure --directory native --out native/build/lint --debug --log-level warn
run-clang-tidy -quiet -p native/build/lint -j "$(nproc)"
printf '%s\0' bench/native/*.cpp | xargs -0 -P "$(nproc)" -I {} clang-tidy -quiet {} -- -std=c++20 -Inative
