#!/bin/bash
# Boots systemd in a container with no network, and has it run container.sh.
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/service/support.sh
. "$here/support.sh"
build=$1

[[ $(uname -m) == x86_64 ]] || unavailable "an amd64 machine"
require_root_and dh lintian mmdebstrap systemd-nspawn

# The container sees this folder as /srv.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$build"/tests/service/packages/*.deb "$build"/tests/{actor,flood} "$work"
DESTDIR=$work/staged cmake --install "$build" --prefix /usr/local >/dev/null

"$source/tools/debian-root" build-i386 --bind-ro="$source:/mnt" --bind="$work:/srv" --chdir=/mnt \
    sh -c 'i686-linux-gnu-gcc -D_GNU_SOURCE -Wno-psabi -I. -o /srv/actor32 \
        tests/support/actor/*.c common/quantity.c common/text.c -lvulkan' </dev/null

boot service "$work"
