#!/bin/bash
# The life of the packages under a real systemd. Each test builds on those before it.
# Usage: container.sh [TEST...]
# shellcheck source=tests/service/support.sh
. /srv/support.sh
[[ $(systemd-detect-virt --container) == systemd-nspawn ]] || fail "this is for a container"

as() {
    setpriv --reuid="$1" --regid="$1" --init-groups env -i PATH="$PATH" "${@:2}"
}

# start UNIT USER COMMAND...: a program in a unit of its own, with no variable of ours set.
start() {
    systemd-run --quiet --collect --service-type=exec --unit="$1" --uid="$2" "${@:3}"
}

property() {
    systemctl show --property="$1" --value "$2"
}

pid_of() {
    property MainPID "$1"
}

top_shows() {
    eventually satisfies "$1" as neighbour vkmemctl top --json "${@:2}"
}

# The totals while the game alone runs.
only_the_game_shows() {
    top_shows ".used == 8 * MiB and [.processes[].pid] == [$game]"
}

apt_get() {
    apt-get -qq --yes "$@" >/tmp/apt.log 2>&1 || { cat /tmp/apt.log && return 1; }
}

hold='sleep 600000'

installing_starts_the_service() {
    apt_get install /srv/*.deb
    systemctl is-active --quiet vkmemd.socket
    systemctl is-enabled --quiet vkmemd.socket
    eventually systemctl is-active --quiet vkmemd.service
    refused '^inactive$' systemctl is-active vkmem-exporter.service
    refused '^disabled$' systemctl is-enabled vkmem-exporter.service
    prints '^notify$' property Type vkmemd
    prints '^0.0 MiB held by 0 processes$' property StatusText vkmemd
}

the_daemon_has_no_privilege_and_no_network() {
    local daemon
    daemon=$(pid_of vkmemd)
    prints '^vkmem$' ps -o user= -p "$daemon"
    prints '^CapBnd:\s0+$' cat "/proc/$daemon/status"
    prints '^Seccomp:\s2$' cat "/proc/$daemon/status"
    [[ $(readlink "/proc/$daemon/ns/net") != "$(readlink /proc/1/ns/net)" ]]
    prints '^vkmem vkmem 750$' stat --format='%U %G %a' /var/lib/vkmem
    # The threshold is in tenths.
    systemd-analyze security --threshold=15 vkmemd.service | tail -n 1
    systemd-analyze security --threshold=15 vkmem-exporter.service | tail -n 1
}

the_scanner_has_two_capabilities_and_no_network() {
    local scanner
    top_shows '.scanner != null'
    systemctl is-enabled --quiet vkmem-scanner
    scanner=$(pid_of vkmem-scanner)
    prints '^vkmem-scanner$' ps -o user:20= -p "$scanner"
    # CAP_SYS_PTRACE and CAP_DAC_READ_SEARCH
    prints '^CapPrm:\s0+80004$' cat "/proc/$scanner/status"
    prints '^Seccomp:\s2$' cat "/proc/$scanner/status"
    prints '^NoNewPrivs:\s1$' cat "/proc/$scanner/status"
    [[ $(readlink "/proc/$scanner/ns/net") != "$(readlink /proc/1/ns/net)" ]]
    systemd-analyze security --threshold=15 vkmem-scanner.service | tail -n 1
}

the_scanner_and_the_daemon_restart_apart() {
    systemctl stop vkmem-scanner
    top_shows '.scanner == null'
    refused 'installed but stopped' vkmemctl doctor
    systemctl start vkmem-scanner
    top_shows '.scanner != null'
    prints '^ok +scanner ' vkmemctl doctor
    systemctl restart vkmemd
    top_shows '.scanner != null'
}

vkcube_shows_and_is_in_history_after_a_restart() {
    local cube
    start display owner Xvfb :7 -nolisten tcp
    eventually test -S /tmp/.X11-unix/X7
    start cube owner --setenv=DISPLAY=:7 vkcube --width 100 --height 100
    cube=$(pid_of cube)
    top_shows "process($cube).rss > 0"
    prints "^ *$cube +owner +vkcube " as neighbour vkmemctl top
    systemctl stop cube display
    top_shows '.processes == []'
    systemctl restart vkmemd
    satisfies "any(.runs[]; .pid == $cube and .peak > 0 and .ended)" as owner vkmemctl history --json
    prints "$cube .*vkcube" as owner vkmemctl history
}

a_users_program_shows_with_no_variable_set() {
    start game owner /srv/actor 'allocate a 8M' 'name a Secret map' "$hold"
    game=$(pid_of game)
    top_shows "process($game) | [.rss, .uid, .unit] == [8 * MiB, $(id -u owner), \"game.service\"]"
    prints "^ *$game +owner +actor +8.0M" as neighbour vkmemctl top
    eventually prints '^8.0 MiB held by 1 process$' property StatusText vkmemd
}

doctor_and_run_work_for_any_user() {
    satisfies '.ok and .checks[0].detail == "connected to /run/vkmem/vkmemd.sock" and
        [.gpus[].source] == ["api"]' as neighbour vkmemctl doctor --json
    # The game is left out, and a descendant counts even with its environment cleared.
    satisfies '.peak == 2 * MiB' as neighbour vkmemctl run --report - -- \
        sh -c "env -i /srv/actor 'allocate a 2M' >/dev/null" 2>/dev/null
}

a_second_user_sees_totals_but_not_objects_or_history() {
    usermod --append --groups vkmem auditor
    eventually prints 'Secret map' as owner vkmemctl objects "$game"
    prints 'Secret map' as auditor vkmemctl objects "$game"
    refused 'permission denied' as neighbour vkmemctl objects "$game"
    refused 'permission denied' as neighbour vkmemctl addr "$game" 0
    satisfies '.growth == 0' as auditor vkmemctl attach --for 0.1 --json "$game"
    refused 'may turn its stacks on' as auditor vkmemctl attach --for 0.1 --stacks /dev/null "$game"
    satisfies '.made == []' as owner vkmemctl attach --for 0.1 --stacks /dev/null --json "$game"
    satisfies "[.runs[].uid] | unique == [$(id -u neighbour)]" as neighbour vkmemctl history --json
    satisfies "any(.runs[]; .pid == $game)" as auditor vkmemctl history --json
    refused 'Permission denied' as neighbour cat /var/lib/vkmem/history.db
    prints '^ok$' as auditor sqlite3 -readonly /var/lib/vkmem/history.db 'PRAGMA integrity_check'
}

a_command_line_is_as_private_as_in_proc() {
    local command="/srv/actor allocate a 8M name a Secret map $hold"
    top_shows "process($game).command == \"$command\""
    mount -o remount,hidepid=invisible /proc
    refute as neighbour test -e "/proc/$game"
    systemctl restart vkmemd
    top_shows "process($game) | .rss > 0 and .command == null"
    satisfies "process($game).command == null" as auditor vkmemctl top --json
    satisfies "process($game).command == \"$command\"" as owner vkmemctl top --json
    mount -o remount,hidepid=off /proc
}

sharing_within_a_unit_or_user_counts_once() {
    start studio owner sh -c "/srv/actor 'import a /tmp/frame' '$hold' &
        exec /srv/actor 'allocate a 6M exportable' 'export a /tmp/frame' '$hold'"
    top_shows '[.processes[] | select(.unit == "studio.service").rss] == [6 * MiB, 6 * MiB]'
    top_shows '[.groups[] | [.unit, .rss]] | sort ==
        [["game.service", 8 * MiB], ["studio.service", 6 * MiB]]' --by unit
    top_shows "[.groups[] | [.uid, .rss]] == [[$(id -u owner), 14 * MiB]]" --by user
    systemctl stop studio
    only_the_game_shows
}

# As a desktop starts its programs.
a_program_under_a_users_manager_shows_in_its_own_unit() {
    local uid
    uid=$(id -u owner)
    systemctl start "user@$uid"
    as owner XDG_RUNTIME_DIR="/run/user/$uid" systemd-run --user --quiet --unit=app-editor \
        /srv/actor 'allocate a 7M' "$hold"
    top_shows '[.processes[] | select(.unit == "app-editor.service").rss] == [7 * MiB]'
    systemctl stop "user@$uid"
    only_the_game_shows
}

an_alert_is_in_the_journal_and_reaches_a_desktop() {
    local uid name='<b>\n&-x'
    uid=$(id -u owner)
    local session=(as owner XDG_RUNTIME_DIR="/run/user/$uid"
        DBUS_SESSION_BUS_ADDRESS="unix:path=/run/user/$uid/bus")
    mkdir /run/systemd/system/vkmemd.service.d
    printf '[Service]\nExecStart=\nExecStart=vkmemd --alert-user 20M\n' \
        >/run/systemd/system/vkmemd.service.d/limit.conf
    systemctl daemon-reload
    systemctl restart vkmemd
    systemctl start "user@$uid"
    start screen owner Xvfb :7
    eventually test -S /tmp/.X11-unix/X7
    "${session[@]}" systemctl --user set-environment DISPLAY=:7
    refused '^disabled$' "${session[@]}" systemctl --user is-enabled vkmem-notify
    "${session[@]}" systemctl --user --quiet enable --now vkmem-notify
    eventually prints 'waiting for alerts' journalctl _UID="$uid"

    ln -s /srv/actor "/tmp/$name"
    # shellcheck disable=SC2016 # for the inner shell
    start hog owner sh -c 'exec /tmp/?b* "$$@"' - 'allocate a 32M' "$hold"
    eventually satisfies ".VKMEM_PID == \"$(pid_of hog)\" and .VKMEM_UID == \"$uid\" and
        ._SYSTEMD_UNIT == \"vkmemd.service\" and (.MESSAGE | contains(\"past the limit of 20.0 MiB\"))" \
        journalctl --output=json VKMEM_ALERT=user
    eventually prints '^1$' "${session[@]}" dunstctl count displayed
    "${session[@]}" dunstctl close-all
    satisfies '.data[0][0].body.data | contains("owner holds 40.0 MiB") and
        contains("&lt;b&gt;\\n&amp;-x (pid")' "${session[@]}" dunstctl history

    systemctl stop hog "user@$uid" screen
    rm -r /run/systemd/system/vkmemd.service.d
    systemctl daemon-reload
    systemctl restart vkmemd
    only_the_game_shows
}

# As a container engine that leaves systemd out makes its cgroups.
a_program_in_a_containers_cgroup_shows_under_the_container() {
    local id
    id=$(printf '0123456789abcdef%.0s' {1..4})
    (
        for tree in /sys/fs/cgroup{,/unified,/systemd}; do
            [[ -e $tree/cgroup.procs ]] || continue
            mkdir -p "$tree/engine/$id"
            echo 0 >"$tree/engine/$id/cgroup.procs"
        done
        exec /srv/actor 'allocate a 9M' "$hold" >/dev/null
    ) &
    top_shows "process($!) | .rss == 9 * MiB and .unit == \"container-${id:0:12}\" and
        .container == \"${id:0:12}\""
    kill "$!"
    only_the_game_shows
}

a_32_bit_program_shows() {
    if /srv/actor32 --help >/dev/null 2>&1; then
        start old owner /srv/actor32 'allocate a 5M' "$hold"
    else
        echo "This kernel runs no i386 programs, so this one is emulated."
        # An emulated 32-bit readdir() overflows on most file systems, but not on /run.
        cp -r /usr/share/vulkan /run/vulkan
        start old owner --property=BindPaths=/run/vulkan:/usr/share/vulkan \
            qemu-i386 /srv/actor32 'allocate a 5M' "$hold"
    fi
    top_shows "process($(pid_of old)).rss == 5 * MiB"
    grep -q i386-linux-gnu/libVkLayer_vkmem.so "/proc/$(pid_of old)/maps"
    grep -q i386-linux-gnu/libvulkan_lvp.so "/proc/$(pid_of old)/maps"
    systemctl kill --signal=KILL old
    only_the_game_shows
}

a_process_in_another_pid_namespace_shows_under_our_pid() {
    start boxed root unshare --pid --fork --kill-child /srv/actor 'allocate a 3M' "$hold"
    eventually pgrep --parent "$(pid_of boxed)"
    local pid
    pid=$(pgrep --parent "$(pid_of boxed)")
    prints "^NSpid:\s$pid\s1$" cat "/proc/$pid/status"
    top_shows "process($pid) | .rss == 3 * MiB and .unit == \"boxed.service\""
    systemctl kill --signal=KILL boxed
    only_the_game_shows
}

# As in Steam's container, where a user namespace also hides that the listener is root's.
a_sandbox_with_its_own_run_reaches_the_abstract_address() {
    start steam owner unshare --map-root-user --mount sh -c \
        "mount -t tmpfs tmpfs /run && exec /srv/actor 'allocate a 4M' '$hold'"
    top_shows "process($(pid_of steam)) | .rss == 4 * MiB and .uid == $(id -u owner)"
    prints 'connected to @vkmem$' nsenter --target "$(pid_of steam)" --user --mount \
        env MESA_SHADER_CACHE_DISABLE=true vkmemctl doctor
    systemctl stop steam
    only_the_game_shows
}

# Every run, and the highest total. It fails if there is no ended run to compare.
past() {
    vkmemctl history --json | jq --compact-output --exit-status 'select(any(.runs[]; .ended)) |
        [([.runs[] | [.pid, .started, .ended, .peak]] | sort), ([.samples[].peak] | max)]'
}

# survives COMMAND...: a new daemon follows, with the same totals and the same runs.
survives() {
    local before daemon
    before=$(past)
    daemon=$(pid_of vkmemd)
    "$@"
    eventually refute kill -0 "$daemon"
    only_the_game_shows
    eventually satisfies ". == $before" past
    prints '^ok$' as vkmem sqlite3 -readonly /var/lib/vkmem/history.db 'PRAGMA integrity_check'
}

totals_and_history_survive_a_restart() {
    survives systemctl restart vkmemd
}

totals_and_history_survive_kill_9() {
    survives kill -9 "$(pid_of vkmemd)"
    # It was restarted for having failed, not because somebody connected.
    prints '^1$' property NRestarts vkmemd
}

either_address_starts_a_stopped_daemon() {
    # Or else the game's layer, or the scanner, would start it.
    kill -STOP "$game" "$(pid_of vkmem-scanner)"
    for address in /run/vkmem/vkmemd.sock @vkmem; do
        systemctl stop --quiet vkmemd.service
        prints '^[1-9]' as auditor sqlite3 -readonly /var/lib/vkmem/history.db \
            'SELECT count(*) FROM run_history'
        refused '^inactive$' systemctl is-active vkmemd.service
        satisfies '.processes == []' as neighbour vkmemctl top --json --socket "$address"
        systemctl is-active --quiet vkmemd.service
    done
    kill -CONT "$game" "$(pid_of vkmem-scanner)"
    only_the_game_shows
}

doctors_fix_for_a_stopped_service_works() {
    local fix
    systemctl disable --quiet --now vkmemd.socket vkmemd.service
    refused '^failed +socket' as neighbour vkmemctl doctor
    fix=$({ as neighbour vkmemctl doctor 2>&1 || true; } | sed -n "s/.*'sudo \([^']*\)'.*/\1/p")
    sh -c "$fix" 2>/dev/null
    prints '^Everything works' as neighbour vkmemctl doctor
    systemctl is-enabled --quiet vkmemd.socket
    only_the_game_shows
}

the_watchdog_replaces_a_stuck_daemon_and_spares_a_sound_one() {
    systemctl is-active --quiet vkmemd
    mkdir -p /run/systemd/system/vkmemd.service.d
    printf '[Service]\nWatchdogSec=3\nWatchdogSignal=KILL\n' \
        >/run/systemd/system/vkmemd.service.d/quick.conf
    systemctl daemon-reload
    survives systemctl restart vkmemd

    local daemon first
    daemon=$(pid_of vkmemd)
    first=$(property WatchdogTimestampMonotonic vkmemd)
    eventually satisfies ". > $first + 3e6" property WatchdogTimestampMonotonic vkmemd
    [[ $(pid_of vkmemd) == "$daemon" ]]
    survives kill -STOP "$daemon"

    rm -r /run/systemd/system/vkmemd.service.d
    systemctl daemon-reload
    survives systemctl restart vkmemd
}

while_one_user_floods_anothers_top_answers_and_is_right() {
    local daemon
    daemon=$(pid_of vkmemd)
    start flood flooder /srv/flood 120
    top_shows ".incomplete and process($(pid_of flood)).incomplete"
    eventually prints 'past the limit on connections' journalctl --unit=vkmemd
    # One byte each: it holds as many objects as a user may.
    top_shows "process($(pid_of flood)).rss == 2000000"
    start late owner /srv/actor 'allocate a 2M' "$hold"
    top_shows "process($(pid_of late)).rss == 2 * MiB"
    for _ in {1..20}; do
        satisfies "[.processes[] | select(.uid == $(id -u owner)) | [.rss, .pss, .incomplete]] |
            sort == [[2 * MiB, 2 * MiB, false], [8 * MiB, 8 * MiB, false]]" \
            as neighbour timeout 2 vkmemctl top --json
    done
    refused '^failed +daemon +a user is past a limit' as neighbour vkmemctl doctor
    systemctl is-active --quiet flood
    systemctl stop flood late
    only_the_game_shows
    [[ $(pid_of vkmemd) == "$daemon" ]]
}

the_exporter_serves_once_enabled() {
    systemctl enable --quiet --now vkmem-exporter
    eventually prints '^vkmem_used_bytes\{.*\} 8388608$' curl --silent http://127.0.0.1:9842/metrics
}

an_upgrade_keeps_running_programs_and_history() {
    survives apt_get install --reinstall /srv/*.deb
    systemctl is-active --quiet vkmem-exporter
}

removal_keeps_the_history_and_nothing_else() {
    local before
    before=$(past)
    apt_get remove "${packages[@]}"
    omits '^(vkmemd|vkmemctl|vkmem-scanner)$' ps -e -o comm=
    refute test -e /run/vkmem/vkmemd.sock
    omits . find /usr /lib/ -iname '*vkmem*'
    kill -0 "$game"
    prints '^ok' as owner /srv/actor 'allocate a 1M'

    apt_get install /srv/*.deb
    only_the_game_shows
    eventually satisfies ". == $before" past
}

purging_deletes_the_history() {
    # As `doctor --try-drivers` makes it.
    mkdir -p /var/lib/vkmem-drivers
    apt_get purge "${packages[@]}"
    omits . find /etc /usr /lib/ /var/lib -iname '*vkmem*'
    omits vkmem systemctl list-units --all --no-legend
}

# The steps that follow `cmake --install` in docs/install.md.
an_install_from_source_into_usr_local_is_a_service_too() {
    usermod --groups "" auditor
    userdel vkmem
    userdel vkmem-scanner
    cp -r /srv/staged/usr/local /usr
    hash -r
    ldconfig
    systemd-sysusers 2>/dev/null
    systemctl enable --quiet --now vkmemd vkmem-scanner
    prints '^/usr/local/bin/vkmemd$' readlink "/proc/$(pid_of vkmemd)/exe"
    only_the_game_shows
    top_shows '.scanner != null'
    prints '^Everything works' as neighbour vkmemctl doctor
}

packages=(vkmem vkmem-scanner 'vkmem-layer:*' libvkmem1 libvkmem-dev)
for user in owner neighbour flooder auditor; do
    useradd --create-home --user-group "$user"
done
(($# > 0)) || set -- \
    installing_starts_the_service \
    the_daemon_has_no_privilege_and_no_network \
    the_scanner_has_two_capabilities_and_no_network \
    the_scanner_and_the_daemon_restart_apart \
    vkcube_shows_and_is_in_history_after_a_restart \
    a_users_program_shows_with_no_variable_set \
    doctor_and_run_work_for_any_user \
    a_second_user_sees_totals_but_not_objects_or_history \
    a_command_line_is_as_private_as_in_proc \
    sharing_within_a_unit_or_user_counts_once \
    a_program_under_a_users_manager_shows_in_its_own_unit \
    an_alert_is_in_the_journal_and_reaches_a_desktop \
    a_program_in_a_containers_cgroup_shows_under_the_container \
    a_32_bit_program_shows \
    a_process_in_another_pid_namespace_shows_under_our_pid \
    a_sandbox_with_its_own_run_reaches_the_abstract_address \
    totals_and_history_survive_a_restart \
    totals_and_history_survive_kill_9 \
    either_address_starts_a_stopped_daemon \
    doctors_fix_for_a_stopped_service_works \
    the_watchdog_replaces_a_stuck_daemon_and_spares_a_sound_one \
    while_one_user_floods_anothers_top_answers_and_is_right \
    the_exporter_serves_once_enabled \
    an_upgrade_keeps_running_programs_and_history \
    removal_keeps_the_history_and_nothing_else \
    purging_deletes_the_history \
    an_install_from_source_into_usr_local_is_a_service_too
run_tests "$@"
