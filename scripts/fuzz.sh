#!/usr/bin/env bash
# fuzz.sh [SECONDS [TARGET...]]: runs each fuzzer for that long, by default ten minutes. Its findings stay in native/build/fuzz.
source "$(dirname "$0")/common.sh"
scripts/prepare.sh test

out=native/build/fuzz
seconds=${1:-600}
targets=("${@:2}")
((${#targets[@]})) || targets=(media packets store)
# Optimising takes longer than a brief run would gain by it.
cmake-js configure --directory native --out $out --debug --cc clang --cxx clang++ --log-level warn \
  "--CDCMAKE_CXX_FLAGS=-O$((seconds > 60 ? 2 : 0))" >/dev/null
cmake-js build --directory native --out $out --target ramreel_fuzz --debug --parallel "$(nproc)" --log-level warn

# Real streams to begin with, after the two bytes that choose the system reader and its cuts.
mkdir -p $out/{media,packets,store}
for recipe in libx264:mpegts libx265:mpegts mpeg4:mpegts mpeg2video:mpegts mpeg2video:vob libx264:vob; do
  {
    printf '\7\6'
    ffmpeg -nostdin -v error -f lavfi -i testsrc2=s=32x32:r=5:d=2 -g 4 -bf 2 -c:v "${recipe%:*}" -x265-params log-level=none -f "${recipe#*:}" -
  } >"$out/media/$recipe"
done

for target in "${targets[@]}"; do
  log=$out/$target.log
  TMPDIR=/dev/shm $out/ramreel_fuzz "--$target" -max_total_time="$seconds" -max_len=8192 -timeout=60 -artifact_prefix=$out/ "$out/$target" 2>"$log" ||
    { tail -n 60 "$log"; exit 1; }
  echo "$target: $(grep DONE "$log")"
done
