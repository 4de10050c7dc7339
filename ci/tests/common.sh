# shellcheck shell=bash
# What the slow tests share: a scratch folder that any user may read, and assertions.
set -euo pipefail

# shellcheck disable=SC2034
root=$(realpath "$(dirname "$0")/../..")
scratch=$(mktemp -d)
chmod 755 "$scratch"
trap 'rm -rf "$scratch"' EXIT

fail() {
    echo "$0: $*" >&2
    exit 1
}

# expect STATUS COMMAND...
expect() {
    local wanted=$1 status=0
    shift
    "$@" || status=$?
    ((status == wanted)) || fail "status $status, not $wanted: $*"
}

# await COMMAND...: until it succeeds. The limit is only a guard against hangs.
await() {
    for _ in {1..1500}; do
        "$@" && return
        sleep 0.2
    done
    fail "gave up waiting for: $*"
}
