#!/bin/bash
# Cross-builds for arm64, and runs the unit tests and the main job under qemu.
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/service/support.sh
. "$here/../service/support.sh"

ctest_on_arm64() {
    "$source/tools/arm64" ctest --test-dir build-arm64 --output-on-failure --no-tests=error \
        --parallel 2 "$@" </dev/null
}

it_builds_without_a_warning() {
    prints '^vkmemctl ' "$source/tools/arm64" build-arm64/bin/vkmemctl --version </dev/null
    prints AArch64 readelf --file-header "$source/build-arm64/lib/libVkLayer_vkmem.so"
}

the_unit_tier_passes() {
    local name with_devices='scanner_samples scanner_holders scanner_nvml'

    ctest_on_arm64 --label-regex '^unit$' --exclude-regex "${with_devices// /|}"
    # These make device files, which takes the machine's own root.
    for name in $with_devices; do
        "$source/tools/arm64" qemu-aarch64 "build-arm64/tests/$name" </dev/null
    done
}

the_layer_counts_and_shares_on_lavapipe() {
    ctest_on_arm64 --tests-regex '^e2e_(accounting|sharing)$'
}

the_packages_build() {
    "$source/tools/package" --arm64 "$work"
    prints '^arm64$' dpkg-deb --field "$work"/vkmem-scanner_*.deb Architecture
    prints '^arm64$' dpkg-deb --field "$work"/vkmem-layer_*.deb Architecture
}

require_root_and mmdebstrap systemd-nspawn
[[ $(uname -m) == x86_64 ]] || unavailable "an amd64 machine; on arm64, run the other tiers"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

run_tests \
    it_builds_without_a_warning \
    the_unit_tier_passes \
    the_layer_counts_and_shares_on_lavapipe \
    the_packages_build
