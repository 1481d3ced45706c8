#!/bin/sh
# For each folder named, writes a file that includes all its sources, and prints that file's path. Reading the standard
# headers is most of a compiler's time, so this builds the addon three times sooner.
set -eu
cd "$(dirname "$0")"
mkdir -p ../build/unified
for folder; do
  path=../build/unified/$folder.cpp
  text=$(printf '#include "%s"\n' "$folder"/*.cpp)
  [ "$text" = "$(cat "$path" 2>/dev/null)" ] || echo "$text" >"$path"
  echo "${path#../}"
done
