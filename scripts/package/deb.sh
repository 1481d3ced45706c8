#!/usr/bin/env bash
# deb.sh ARCH PACKAGE PCAP OUT: makes the Debian package in the folder OUT, from what addons.sh has built.
source "$(dirname "$0")/../common.sh"
source scripts/package/toolchain.sh

arch=$1 package=$2 pcap=$3 out=$4
use_toolchain "$arch"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022

source=$work/ramreel
debian=$source/debian
mkdir "$source"
cp -r packaging/debian "$source"

# debian/install takes these files as they lie.
lib=$source/files/usr/lib/ramreel
mkdir -p "$lib/prebuilds" "$lib/node_modules"
cp -r "$package"/{package.json,dist,page} "$lib"
cp -r "$package/prebuilds/linux-$node_arch-xdp" "$lib/prebuilds"
cp -r "$pcap" "$lib/node_modules/pcap"
cp --parents node_modules/uplot/{package.json,dist/uPlot.iife.min.js,dist/uPlot.min.css} "$lib"
install -D -m 644 -t "$source/files/etc/ramreel" packaging/ramreel.yaml
cp -r "$package"/{README.md,docs,ramreel.1} packaging/grafana.json "$source"
cp packaging/ramreel.sysusers "$debian"

# Neither another Node nor a ramreel from npm may take the place of the packaged one by coming first in PATH.
sed -i '1s|/usr/bin/env node|/usr/bin/node|' "$lib/dist/cli/main.js"
sed 's|/usr/bin/env ramreel|/usr/bin/ramreel|' packaging/ramreel.service >"$debian/ramreel.service"

rm "$lib/dist/third-party-licences.txt"
node --import tsx scripts/package/licences.ts build/{cli,page,hls}.json node_modules/{pcap,nan} >"$source/third-party-licences.txt"
cat LICENSE - >"$debian/copyright" <<END

The package also contains these npm packages. Their copyright notices and
licences are in /usr/share/doc/ramreel/third-party-licences.txt. The Apache
License is also in /usr/share/common-licenses/Apache-2.0.

$(sed -n '/^=\{79\}$/ { n; s/^/  /p }' "$source/third-party-licences.txt")
END

# Debian sorts a version with a tilde before the release, as npm does one with a hyphen.
version=$(node -p 'require(process.argv[1]).version.replaceAll("-", "~")' "$package/package.json")
maintainer=$(sed -n 's/^Maintainer: //p' "$debian/control")
cat >"$debian/changelog" <<END
ramreel ($version) unstable; urgency=medium

  * Version $version. The git history has the changes.

 -- $maintainer  $(date --rfc-email --utc --date "@$SOURCE_DATE_EPOCH")
END

(cd "$source" && DH_QUIET=1 SYSROOT=$sysroot dpkg-buildpackage --build=binary --host-arch "$arch" --no-sign >"$work/log" 2>&1) ||
  { cat "$work/log" >&2; exit 1; }
deb=ramreel_${version}_$arch.deb
lintian --allow-root --fail-on error "$work/$deb"
mv "$work/$deb" "$out"
echo "$out/$deb"
