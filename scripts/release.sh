#!/bin/sh
# Builds release archives and their checksums.
#
#   scripts/release.sh VERSION [OS/ARCH...]
#
# The default is Linux and macOS, on amd64 and arm64. The files go to $DIST, or dist/.
set -eu
usage() { echo "usage: $0 VERSION [OS/ARCH...], with a version such as 1.2.3" >&2; exit 2; }
[ $# -ge 1 ] || usage
version=${1#v}
shift
case $version in '' | [!0-9]* | *[!0-9A-Za-z.+-]*) usage ;; esac
[ $# -ge 1 ] || set -- linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

root=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${DIST:=$root/dist}"
dist=$(cd "$DIST" && pwd)
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
cd "$root"

for target; do
	name=sluice-$version-${target%/*}-${target#*/}
	CGO_ENABLED=0 GOOS=${target%/*} GOARCH=${target#*/} go build -trimpath \
		-ldflags "-s -w -X $(go list -m)/internal/base/version.release=$version" -o "$stage/$name/sluice" ./cmd/sluice
	for item in README.md CONTRIBUTING.md LICENSE docs examples; do
		[ ! -e "$item" ] || cp -R "$item" "$stage/$name/"
	done
	tar -czf "$dist/$name.tar.gz" -C "$stage" "$name"
	echo "$dist/$name.tar.gz"
done

cd "$dist"
if command -v sha256sum >/dev/null; then
	sha256sum sluice-"$version"-*.tar.gz
else
	shasum -a 256 sluice-"$version"-*.tar.gz
fi >SHA256SUMS
