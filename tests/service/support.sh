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

# Names root, and the programs that the test needs.
require_root_and() {
    ((EUID == 0)) || unavailable "root: run it with sudo"
    unshare --mount --net --pid --fork true || unavailable "the right to make namespaces"
    for program; do
        command -v "$program" >/dev/null || unavailable "$program, from \`tools/deps service\`"
    done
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

# satisfies FILTER COMMAND...: the command succeeds, and the jq filter holds for its output.
satisfies() {
    local filter=$1 document
    shift
    document=$("$@") || return
    [[ $(jq "def MiB: 1048576; def process(\$pid): .processes[] | select(.pid == \$pid); $filter" \
        <<<"$document") == true ]] || { echo "$document" && return 1; }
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
