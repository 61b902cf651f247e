#!/bin/bash
# Makes a Docker image from Debian's packages alone, for machines that can pull none.
# Usage, as root on Debian: base-image.sh TAG PACKAGE...
set -euo pipefail

tag=$1
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
mkdir -p "$work/debs/partial" "$work/root/usr/local/bin" "$work/root/tmp"

# With an empty status file, apt fetches every dependency.
: >"$work/status"
apt-get install -qq --download-only --no-install-recommends \
    -o Dir::State::status="$work/status" -o Dir::Cache::archives="$work/debs" \
    -o Dir::Cache::pkgcache= busybox libgcc-s1 "$@" >/dev/null
for package in "$work"/debs/*.deb; do
    dpkg-deb --extract "$package" "$work/root"
done

busybox=$(cd "$work/root" && find . -type f -path '*/bin/busybox')
for tool in cp mkdir wget; do
    ln -s "${busybox#.}" "$work/root/usr/local/bin/$tool"
done
[ -e "$work/root/bin/sh" ] || install -D "$work/root/$busybox" "$work/root/bin/sh"

tar -C "$work/root" --exclude=./usr/share/{doc,locale,man} -c . |
    docker import --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/bin' - "$tag"
