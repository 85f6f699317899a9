#!/bin/bash
# A plain `cmake --install` of a fresh copy of the source, into a prefix with an awkward name,
# on a machine that has neither clang nor libbpf.
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/service/support.sh
. "$here/support.sh"
actor=$1/tests/actor

# Runs a command with all but the build folder and the prefix read-only, with no network, and
# with clang and libbpf hidden.
confined() {
    # shellcheck disable=SC2016 # for the inner shell
    TMPDIR=$build unshare --mount --net bash -ec '
        mount --bind "$1" "$1"
        mount --bind "$2" "$2"
        for file in /usr/bin/clang /usr/lib/*/pkgconfig/libbpf.pc /usr/include/bpf/*; do
            [[ ! -e $file ]] || mount --bind /dev/null "$file"
        done
        findmnt --raw --noheadings --output TARGET | while read -r escaped; do
            printf -v target %b "$escaped"
            [[ $target == "$1" || $target == "$2" || $target =~ ^/(proc|sys|dev)(/|$) ]] ||
                mount -o remount,bind,ro "$target"
        done
        exec "${@:3}"' - "$build" "$prefix" "$@"
}

it_builds_and_installs_writing_nothing_elsewhere() {
    copy_source "$work/source"
    refused 'Read-only' confined env LC_ALL=C touch "$work/source/written"
    refute confined clang --version 2>/dev/null
    prints 'without BPF' confined cmake -S "$work/source" -B "$build" -GNinja -DCMAKE_INSTALL_PREFIX="$prefix" \
        -DBUILD_TESTING=OFF -DCMAKE_BUILD_TYPE=Debug
    confined cmake --build "$build" -- --quiet
    confined cmake --install "$build" >/dev/null
    grep -qxF "$prefix/bin/vkmemd" "$build/install_manifest.txt"
    refute grep -vF "$prefix/" "$build/install_manifest.txt"
}

the_units_name_the_installed_programs() {
    systemd-analyze verify --man=no "$prefix"/lib/systemd/system/*
}

the_prefix_may_be_chosen_at_install_time() {
    DESTDIR=$work/staged cmake --install "$build" --prefix /opt/other >/dev/null
    grep -qx 'ExecStart="/opt/other/bin/vkmemd"' \
        "$work/staged/opt/other/lib/systemd/system/vkmemd.service"
}

run_needs_nothing_but_the_prefix() {
    rm -rf "${build:?}"/* "$work/source"
    satisfies '.peak == 3 * MiB' env -i VKMEM_SOCKET="$work/none" "$prefix/bin/vkmemctl" run \
        --report - -- sh -c 'exec "$@" >/dev/null' - "$actor" 'allocate a 3M'
}

the_layer_loads_with_the_prefix_in_xdg_data_dirs() {
    local clean=(env -i VKMEM_SOCKET="$work/socket" XDG_DATA_DIRS="$prefix/share:/usr/share")
    "${clean[@]}" "$prefix/bin/vkmemd" --db "$work/history.db" &
    eventually "${clean[@]}" "$prefix/bin/vkmemctl" doctor
}

the_scanner_works_without_bpf() {
    omits libbpf ldd "$prefix/libexec/vkmem-scanner"
    "$prefix/libexec/vkmem-scanner" --socket "$work/socket" &
    eventually satisfies '.scanner.method == "procfs"' \
        "$prefix/bin/vkmemctl" top --json --socket "$work/socket"
}

the_example_builds_with_the_flags_from_pkg_config() {
    local flags
    flags=$(PKG_CONFIG_PATH=$(dirname "$(find "$prefix" -name vkmem.pc)") \
        pkg-config --cflags --libs vkmem)
    # pkg-config quotes with backslashes, as xargs expects.
    xargs cc -o "$work/example" "$prefix/share/doc/vkmem/examples/low_memory_watcher.c" <<<"$flags"
}

require_root_and git systemd-analyze jq
work=$(mktemp -d)
build=$work/build
prefix="$work/an odd 100% préfix"
trap 'stop_jobs; rm -rf "$work"' EXIT
mkdir "$build" "$prefix"

run_tests \
    it_builds_and_installs_writing_nothing_elsewhere \
    the_units_name_the_installed_programs \
    the_prefix_may_be_chosen_at_install_time \
    run_needs_nothing_but_the_prefix \
    the_layer_loads_with_the_prefix_in_xdg_data_dirs \
    the_scanner_works_without_bpf \
    the_example_builds_with_the_flags_from_pkg_config
