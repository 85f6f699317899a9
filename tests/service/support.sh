# shellcheck shell=bash
# What the scripts of the service tier share. A test is a function; any failing command fails it.
set -Eeuo pipefail
trap 'echo "FAILED at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

unavailable() {
    [[ ${CI:-} != true ]] || fail "this test needs $1"
    echo "Skipped: this test needs $1."
    exit 77
}

source=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

require_programs() {
    for program; do
        command -v "$program" >/dev/null || unavailable "$program, from \`tools/deps service\`"
    done
}

require_root_and() {
    ((EUID == 0)) || unavailable "root: run it with sudo"
    unshare --mount --net --pid --fork true || unavailable "the right to make namespaces"
    require_programs "$@"
}

# Fills a new folder with what a clone would have, were the present changes committed.
copy_source() {
    git -C "$source" -c safe.directory='*' rev-parse 2>/dev/null || unavailable "a git checkout"
    mkdir -m 755 "$1"
    git -C "$source" -c safe.directory='*' ls-files -z --cached --others --exclude-standard |
        tar -C "$source" --null --ignore-failed-read -T - -c | tar -C "$1" -x
}

# boot ROOT FOLDER [TEST...]: boots systemd in a container with no network, where the folder is
# /srv, and has it run these tests of container.sh, or all of them.
boot() {
    local srv=$2
    cp "$source"/tests/service/{container,support}.sh "$srv"
    chmod -R a+rX "$srv"
    cat >"$srv/check.service" <<END
[Unit]
Wants=multi-user.target dbus.service
After=multi-user.target dbus.service
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
Type=oneshot
TimeoutStartSec=600
ExecStart=/srv/container.sh ${*:3}
ExecStartPost=touch /srv/passed
ExecStopPost=sh -c 'journalctl --no-pager --lines=40 >/srv/journal'
StandardOutput=file:/srv/output
END
    "$source/tools/debian-root" "$1" --boot --console=passive --bind="$srv:/srv" \
        --bind-ro="$srv/check.service:/etc/systemd/system/check.service" \
        -- systemd.unit=check.service </dev/null >"$srv/console" 2>&1 || echo "The container failed."

    [[ -e $srv/output ]] || fail "systemd did not boot:"$'\n'"$(cat "$srv/console")"
    cat "$srv/output"
    [[ -e $srv/passed ]] || fail "in the container. Its journal ends:"$'\n'"$(cat "$srv/journal")"
}

# Ends what the script started in the background.
stop_jobs() {
    local pids
    mapfile -t pids < <(jobs -p)
    ((${#pids[@]} == 0)) || kill "${pids[@]}" 2>/dev/null || true
    wait
}

run_tests() {
    local test
    for test; do
        echo "[ RUN ] $test"
        "$test"
    done
    echo "[ PASSED ] $# tests"
}

# For a command that must fail: `!` alone would not end the script.
refute() {
    if "$@"; then fail "this should not have succeeded: $*"; fi
}

# refused PATTERN COMMAND...: the command fails, and says why.
refused() {
    local pattern=$1 output
    shift
    if output=$("$@" 2>&1); then fail "this should not have succeeded: $*"$'\n'"$output"; fi
    grep -qE -- "$pattern" <<<"$output" || fail "this failed for another reason: $*"$'\n'"$output"
}

# Repeats a command until it succeeds, and shows its last output if it never does.
eventually() {
    local deadline=$((SECONDS + 30)) output
    until output=$("$@" 2>&1); do
        ((SECONDS < deadline)) || fail "never came true: $*"$'\n'"$output"
        sleep 0.05
    done
}

# holds FILTER: it gives true for the JSON on standard input.
holds() {
    [[ $(jq "def MiB: 1048576; def process(\$pid): .processes[] | select(.pid == \$pid); $1") == true ]]
}

# satisfies FILTER COMMAND...: the command succeeds, and the jq filter holds for its output. To jq a
# missing member is null, so a filter about null must also hold with false for every null.
satisfies() {
    local filter=$1 document
    shift
    document=$("$@") || return
    if ! holds "$filter" <<<"$document" ||
        { [[ $filter == *null* ]] && ! holds "${filter//null/false}" <<<"${document//null/false}"; }; then
        echo "$document"
        return 1
    fi
}

# prints PATTERN COMMAND...: the command succeeds, and a line of its output matches.
prints() {
    local pattern=$1 output
    shift
    output=$("$@") || return
    grep -qE -- "$pattern" <<<"$output" || { echo "$output" && return 1; }
}

# omits PATTERN COMMAND...: the command succeeds, and no line of its output matches.
omits() {
    local pattern=$1 output
    shift
    output=$("$@") || return
    ! grep -E -- "$pattern" <<<"$output"
}
