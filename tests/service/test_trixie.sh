#!/bin/bash
# What a user of Debian 13 does with a fresh clone: build, test, try the demo, package and install.
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/service/support.sh
. "$here/support.sh"

in_trixie() {
    "$clone/tools/trixie" "$@" </dev/null
}

it_builds_without_a_warning() {
    prints '^13\.' in_trixie cat /etc/debian_version
    in_trixie tools/build build-trixie -DVKMEM_WERROR=ON
}

the_unit_and_e2e_tiers_pass() {
    in_trixie tools/test unit e2e
}

the_demo_runs() {
    prints ' vkcube ' in_trixie tools/demo
}

the_packages_build_and_serve() {
    in_trixie tools/package --no-i386 /mnt/packages
    cp "$clone"/packages/*.deb "$clone/build-trixie/tests/actor" "$work/srv"
    boot trixie "$work/srv" \
        installing_starts_the_service \
        the_daemon_has_no_privilege_and_no_network \
        the_scanner_has_two_capabilities_and_no_network \
        vkcube_shows_and_is_in_history_after_a_restart \
        a_users_program_shows_with_no_variable_set \
        doctor_and_run_work_for_any_user \
        a_second_user_sees_totals_but_not_objects_or_history \
        a_command_line_is_as_private_as_in_proc \
        totals_and_history_survive_kill_9 \
        the_exporter_serves_once_enabled \
        purging_deletes_the_history
}

require_root_and git mmdebstrap systemd-nspawn
work=$(mktemp -d)
clone=$work/clone
trap 'rm -rf "$work"' EXIT
mkdir "$work/srv"
copy_source "$clone"

run_tests \
    it_builds_without_a_warning \
    the_unit_and_e2e_tiers_pass \
    the_demo_runs \
    the_packages_build_and_serve
