# shellcheck shell=sh
# What the scripts in tools/ share.

# fail MESSAGE [STATUS]
fail() {
    echo "tools/${0##*/}: $1" >&2
    exit "${2:-1}"
}

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        fail "there is no sudo here. As root, run: $*"
    fi
}

# Prints the address of the Debian mirror that this machine's apt uses, or fails.
debian_mirror() {
    set -- apt-get indextargets --format "\$(REPO_URI)" 'Origin: Debian' 'Label: Debian'
    [ -n "$("$@")" ] || as_root apt-get -qq -o DPkg::Lock::Timeout=300 update >&2
    "$@" | sed -n 1p | grep . || fail "apt knows of no Debian mirror: this works only on Debian"
}
