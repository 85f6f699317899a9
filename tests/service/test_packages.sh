#!/bin/bash
# Builds the Debian packages and inspects them. test_systemd.sh then installs them.
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/service/support.sh
. "$here/support.sh"
packages=$1/tests/service/packages

tools_package_builds_six_packages() {
    "$source/tools/package" "$packages"
    diff <(basename -a "$packages"/*.deb | sed 's/_.*_/ /' | LC_ALL=C sort) - <<END
libvkmem-dev amd64.deb
libvkmem1 amd64.deb
vkmem amd64.deb
vkmem-layer amd64.deb
vkmem-layer i386.deb
vkmem-scanner amd64.deb
END
    prints '^vkmem-scanner ' dpkg-deb --field "$packages"/vkmem_*.deb Recommends
}

lintian_finds_no_error_and_no_warning() {
    lintian --allow-root --fail-on error,warning "$packages"/*.deb
}

the_layer_needs_only_libc() {
    for package in "$packages"/vkmem-layer_*.deb; do
        prints '^libc6 \([^,]*$' dpkg-deb --field "$package" Depends
    done
}

manuals_completion_and_development_files_are_packaged() {
    local files file
    files=$(for package in "$packages"/*.deb; do dpkg-deb --contents "$package"; done)
    for file in "$source"/docs/{,internals/}*.md "$source"/docs/man/* vkmem.h vkmem.pc _vkmemctl \
        vkmem.json; do
        grep -qE "/${file##*/}(\.gz)?\$" <<<"$files" || fail "no package has ${file##*/}"
    done
    grep -q '/bash-completion/completions/vkmemctl$' <<<"$files"
}

no_link_is_dead_in_the_packaged_manual() {
    rm -rf "$packages/unpacked"
    dpkg-deb --extract "$packages"/vkmem_*.deb "$packages/unpacked"
    "$source/tools/links" "$packages/unpacked"
}

[[ $(uname -m) == x86_64 ]] || unavailable "an amd64 machine"
require_root_and dh lintian mmdebstrap systemd-nspawn
run_tests \
    tools_package_builds_six_packages \
    lintian_finds_no_error_and_no_warning \
    the_layer_needs_only_libc \
    manuals_completion_and_development_files_are_packaged \
    no_link_is_dead_in_the_packaged_manual
