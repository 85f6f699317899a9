#!/bin/bash
# Makes the Debian root that test_systemd.sh boots, unless it is cached.
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/service/support.sh
. "$here/support.sh"

a_container_starts_with_no_network() {
    satisfies '. == "lo"' "$here/../../tools/debian-root" service \
        sh -c 'ls /sys/class/net | jq --raw-input .' </dev/null
}

[[ $(uname -m) == x86_64 ]] || unavailable "an amd64 machine"
require_root_and jq mmdebstrap systemd-nspawn
run_tests a_container_starts_with_no_network
