#!/bin/bash
# test_released.sh BUILD VERSION
# Each part of that build against the other parts of a release, which is built from git history.
here=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=tests/service/support.sh
. "$here/support.sh"
new=$1
version=$2
actor=$new/tests/actor
hold='sleep 600000'

start() {
    "$@" >>"$work/log" 2>&1 &
}

# start_daemon BUILD NAME-OF-HISTORY
start_daemon() {
    stop_jobs
    start "$1/bin/vkmemd" --db "$work/$2.db"
    eventually "$1/bin/vkmemctl" top --once
}

# A game on the first build's layer shares 6 MiB with a viewer on the second's, and fails once.
start_scene() {
    rm -f "$work/frame"
    start env XDG_DATA_DIRS="$1/share" "$actor" 'allocate own 2M' 'name own Atlas' \
        'allocate frame 6M exportable' "export frame $work/frame" 'fail 64G' "$hold"
    game=$!
    start env XDG_DATA_DIRS="$2/share" "$actor" "import frame $work/frame" "$hold"
    viewer=$!
    eventually grep -qF "$1/lib/libVkLayer_vkmem.so" "/proc/$game/maps"
    eventually grep -qF "$2/lib/libVkLayer_vkmem.so" "/proc/$viewer/maps"
}

# The commands that every release has, by the vkmemctl of that build.
commands_are_right() {
    local ctl=$1/bin/vkmemctl
    eventually satisfies ".used == 8 * MiB and (.gpus | length) == 1 and
        (process($game) | [.rss, .pss, .failures] == [8 * MiB, 5 * MiB, 1]) and
        process($viewer).pss == 3 * MiB" "$ctl" top --json
    satisfies '[.groups[].rss] == [8 * MiB]' "$ctl" top --by user --json
    satisfies '[.objects[] | [.size, .name]] == [[6 * MiB, null], [2 * MiB, "Atlas"]]' \
        "$ctl" objects "$game" --json
    eventually satisfies "any(.runs[]; .pid == $game and .peak == 8 * MiB)" "$ctl" history --json
    eventually satisfies "[.failures[] | [.pid, .gpu_used]] == [[$game, 8 * MiB]]" \
        "$ctl" failures --json
    satisfies '.total == 6 * MiB' "$ctl" android dmabuf --json
    prints '^vkmem_used_bytes\{gpu="0"\} 8388608$' "$ctl" metrics
    "$ctl" trace --since 1h -o "$work/trace"
    satisfies '.peak == 3 * MiB' "$ctl" run --max 3M --report - -- \
        sh -c '"$@" >/dev/null' - "$actor" 'allocate a 3M' 2>>"$work/log"
    refused '--max 2M' "$ctl" run --max 2M -- "$actor" 'allocate a 3M'
    XDG_DATA_DIRS=$1/share satisfies '.ok' "$ctl" doctor --json
}

the_release_builds() {
    "$source/tools/release" "$version" "$old" -DCMAKE_BUILD_TYPE=None
}

the_old_daemon_serves_both_layers_and_the_new_client() {
    start_daemon "$old" old
    start_scene "$new" "$old"
    commands_are_right "$new"
}

what_the_old_daemon_cannot_tell_is_unknown() {
    refused 'too old for attach' "$new/bin/vkmemctl" attach "$game"
    satisfies '.peak == MiB and .timeline == null' "$new/bin/vkmemctl" run --report - -- \
        sh -c '"$@" >/dev/null' - "$actor" 'allocate a 1M' 2>>"$work/log"
    satisfies "[.gpus[0].spilled, process($game).spilled] == [null, null]" \
        "$new/bin/vkmemctl" top --json
    [[ $version == 1.0 ]] || return 0
    satisfies ".scanner == null and .gpus[0].kernel_used == null and
        (process($game) | [.other, .device_local, .host, .unused, .command] | all(. == null))" \
        "$new/bin/vkmemctl" top --json
    omits 'process_(other|unused|device_local|host)_bytes' "$new/bin/vkmemctl" metrics
    refused 'vkmemd|daemon' "$new/bin/vkmemctl" resources "$game"
}

the_old_daemon_turns_the_scanner_away_unharmed() {
    start "$new/libexec/vkmem-scanner" --no-bpf
    eventually grep -q "closed the connection of pid $! " "$work/log"
    satisfies '.scanner == null and .used == 8 * MiB' "$new/bin/vkmemctl" top --json
}

the_old_daemon_takes_the_new_scanners_figures() {
    start "$new/libexec/vkmem-scanner" --replay "$source/tests/machines/amdgpu-7.3-spill.capture"
    eventually satisfies '[.processes[] | select(.source == "kernel") | .device_local, .host] ==
        [1000 * MiB, 3300 * MiB]' "$old/bin/vkmemctl" top --json
}

the_new_daemon_takes_the_old_scanners_figures() {
    printf 'gpu 171 67108864 8589934592\ncompute %d 67108864\n' $$ >"$work/nvml"
    start env LD_LIBRARY_PATH="$new/tests/nvml" TEST_NVML="$work/nvml" \
        "$old/libexec/vkmem-scanner" --no-bpf
    eventually satisfies "process($$) | .device_local == 64 * MiB and .spilled == null" \
        "$new/bin/vkmemctl" top --json
    XDG_DATA_DIRS=$new/share satisfies '.ok' "$new/bin/vkmemctl" doctor --json
}

# The runs, the highest total and the failures, by the vkmemctl of that build.
past() {
    { "$1/bin/vkmemctl" history --json && "$1/bin/vkmemctl" failures --json; } |
        jq --compact-output --slurp '[(.[0].runs[] | [.pid, .name, .started, .peak]),
            ([.[0].samples[].peak] | max), (.[1].failures[] | [.pid, .time, .size])]'
}

the_new_daemon_opens_the_old_ones_history() {
    local before
    before=$(past "$old")
    start_daemon "$new" old
    satisfies ". == $before" past "$new"
    # Version 1.0 had no scanner, and 1.1 did not record whether one ran.
    satisfies ".scanned == $([[ $version == 1.0 ]] && echo false || echo null)" \
        "$new/bin/vkmemctl" top --json --at "$(jq --raw-output '.[-1][1]' <<<"$before")"
}

the_new_daemon_serves_both_layers_and_the_old_client() {
    start_daemon "$new" new
    start_scene "$old" "$new"
    commands_are_right "$old"
    # The layer of version 1.0 follows no resources.
    satisfies "(process($game).unused == null) == (\"$version\" == \"1.0\")" \
        "$new/bin/vkmemctl" top --json
}

# Released versions gave kernel_rss as 0 whatever it was. With no scanner, as here, it is unknown.
every_field_of_the_old_json_is_in_the_new() {
    local command
    satisfies 'has("kernel_rss") and .kernel_rss == null' "$new/bin/vkmemctl" android dmabuf --json
    for command in top "top --by unit" "objects $game" history failures "android gpumem" \
        "android dmabuf" "android memtrack"; do
        # shellcheck disable=SC2086,SC2016 # a list of words, and a variable of jq
        { "$old/bin/vkmemctl" $command --json && "$new/bin/vkmemctl" $command --json; } |
            satisfies '. == []' jq --slurp 'map([paths(. != null) as $path |
                [($path[] | strings), (getpath($path) | type)]] | unique) |
                .[0] - .[1] - [["kernel_rss", "number"]]'
    done
}

an_old_report_serves_in_diff_and_as_a_baseline() {
    local scene=("$actor" 'allocate m 8M') ctl=$new/bin/vkmemctl changes=null
    "$old/bin/vkmemctl" run --report "$work/old.json" -- "${scene[@]}" \
        'buffer Mesh1 1M m 0 named' >>"$work/log" 2>&1
    "$ctl" run --baseline "$work/old.json" --tolerance 100 --report "$work/new.json" -- \
        "${scene[@]}" 'allocate n 1M' 'buffer Mesh2 2M m 0 named' >>"$work/log" 2>&1
    [[ $version == 1.0 ]] || changes='[["Mesh#", MiB]]'
    satisfies ".peak == MiB and (.changes | if . then map([.name, .size]) else . end) == $changes" \
        "$ctl" diff --json "$work/old.json" "$work/new.json"
}

attach_says_why_an_old_layer_gives_no_stacks() {
    local attach=("$new/bin/vkmemctl" attach --for 0.1 --stacks /dev/null --json "$game")
    satisfies '.peak == 8 * MiB and .growth == 0' "${attach[@]}" 2>"$work/notes"
    grep -q 'older than version 1.2' "$work/notes"
    satisfies "process($game).rss == 8 * MiB" "$new/bin/vkmemctl" top --json
}

a_program_built_against_the_old_library_runs_on_the_new() {
    cc -o "$work/watcher" -I"$old/source/client/lib" \
        "$old/source/client/examples/low_memory_watcher.c" -L"$old/lib" -lvkmem
    diff <(nm -D --defined-only --format=just-symbols "$old/lib/libvkmem.so.1") \
        <(nm -D --defined-only --format=just-symbols "$new/lib/libvkmem.so.1" |
            grep "VKMEM_1\.[0-${version#1.}]$")

    start env LD_LIBRARY_PATH="$new/lib" "$work/watcher" 50
    eventually grep -qF "$new/lib/libvkmem.so" "/proc/$!/maps"
    start env XDG_DATA_DIRS="$new/share" "$actor" 'allocate a 5G' "$hold"
    eventually grep -qF "the largest is actor (pid $!) with 5120 MiB" "$work/log"
}

require_programs git jq nm
[[ $(git -C "$source" -c safe.directory='*' rev-parse --is-shallow-repository) == false ]] ||
    unavailable "git history"
work=$(mktemp -d)
old=$work/old
trap 'stop_jobs; rm -rf "$work"' EXIT
export VKMEM_SOCKET=$work/socket VK_DRIVER_FILES=$new/tests/test_icd.json HOME=$work

old_daemon_and_scanner=the_old_daemon_turns_the_scanner_away_unharmed
new_daemon_and_scanner=()
if [[ $version != 1.0 ]]; then
    old_daemon_and_scanner=the_old_daemon_takes_the_new_scanners_figures
    new_daemon_and_scanner=(the_new_daemon_takes_the_old_scanners_figures)
fi

run_tests \
    the_release_builds \
    the_old_daemon_serves_both_layers_and_the_new_client \
    what_the_old_daemon_cannot_tell_is_unknown \
    "$old_daemon_and_scanner" \
    the_new_daemon_opens_the_old_ones_history \
    the_new_daemon_serves_both_layers_and_the_old_client \
    every_field_of_the_old_json_is_in_the_new \
    attach_says_why_an_old_layer_gives_no_stacks \
    an_old_report_serves_in_diff_and_as_a_baseline \
    "${new_daemon_and_scanner[@]}" \
    a_program_built_against_the_old_library_runs_on_the_new
