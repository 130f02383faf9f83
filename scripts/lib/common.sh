# shellcheck shell=bash
# What every script starts with: strict mode, messages, a scratch folder and clean-up.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
PATH=$PATH:/usr/sbin:/sbin

say() { printf '==> %s\n' "$*" >&2; }

die() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

is_root() { ((EUID == 0)); }

has() { command -v "$1" >/dev/null; }

declare -a exit_actions=()

# at_exit COMMAND...: runs it however the script ends, the latest first.
at_exit() { exit_actions=("$(printf '%q ' "$@")" "${exit_actions[@]}"); }

run_exit_actions() {
    # A second Ctrl-C must not leave the job half done.
    trap '' INT TERM HUP PIPE
    local action
    for action in "${exit_actions[@]}"; do
        eval "$action" || true
    done
}

trap run_exit_actions EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 141' PIPE
trap 'exit 143' TERM

scratch=$(mktemp -d)
at_exit rm -rf "$scratch"
