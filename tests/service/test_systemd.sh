#!/bin/bash
# Boots systemd in a container with no network, and has it run container.sh.
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/service/support.sh
. "$here/support.sh"
build=$1
source=$(cd "$here/../.." && pwd)

[[ $(uname -m) == x86_64 ]] || unavailable "an amd64 machine"
require_root_and dh lintian mmdebstrap systemd-nspawn

# The container sees this folder as /srv.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp "$build"/tests/service/packages/*.deb "$build"/tests/{actor,flood} "$here"/{container,support}.sh \
    "$work"
DESTDIR=$work/staged cmake --install "$build" --prefix /usr/local >/dev/null
chmod -R a+rX "$work"

"$source/tools/debian-root" build-i386 --bind-ro="$source:/mnt" --bind="$work:/srv" --chdir=/mnt \
    sh -c 'i686-linux-gnu-gcc -D_GNU_SOURCE -Wno-psabi -I. -o /srv/actor32 \
        tests/support/actor/*.c common/quantity.c -lvulkan' </dev/null

cat >"$work/check.service" <<'END'
[Unit]
Wants=multi-user.target dbus.service
After=multi-user.target dbus.service
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
Type=oneshot
TimeoutStartSec=600
ExecStart=/srv/container.sh
ExecStartPost=touch /srv/passed
ExecStopPost=sh -c 'journalctl --no-pager --lines=40 >/srv/journal'
StandardOutput=file:/srv/output
END
"$source/tools/debian-root" service --boot --console=passive --bind="$work:/srv" \
    --bind-ro="$work/check.service:/etc/systemd/system/check.service" \
    -- systemd.unit=check.service </dev/null >"$work/console" 2>&1 || echo "The container failed."

[[ -e $work/output ]] || fail "systemd did not boot:"$'\n'"$(cat "$work/console")"
cat "$work/output"
[[ -e $work/passed ]] || fail "in the container. Its journal ends:"$'\n'"$(cat "$work/journal")"
