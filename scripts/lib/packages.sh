# shellcheck shell=bash disable=SC2154 # common.sh sets scratch
# Debian and Ubuntu packages.

as_root() {
    if is_root; then "$@"; else sudo "$@"; fi
}

is_installed() {
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) =~ (^|$'\n')installed ]]
}

# need_packages NAME...: installs those that are missing.
need_packages() {
    if ! has apt-get; then
        say "no apt here; assuming that the equivalents of these are installed: $*"
        return
    fi
    local package
    local -a missing=()
    for package; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    is_root || has sudo || die "packages are missing; as root, run: apt-get install ${missing[*]}"
    say "installing ${missing[*]}"
    as_root apt-get update -qq || say "some package lists could not be refreshed"
    forbid_service_starts
    as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
        apt-get install -qq --no-install-recommends --no-remove -o DPkg::Lock::Timeout=120 \
        "${missing[@]}" >&2
    allow_service_starts
    disable_services "${missing[@]}"
}

# Debian starts a server as it installs it, unless this program objects.
readonly SERVICE_POLICY=/usr/sbin/policy-rc.d
service_policy_is_ours=false

forbid_service_starts() {
    [[ ! -e $SERVICE_POLICY ]] || return 0
    service_policy_is_ours=true
    at_exit allow_service_starts
    printf '#!/bin/sh\nexit 101\n' >"$scratch/policy"
    as_root install -m 755 "$scratch/policy" "$SERVICE_POLICY"
}

allow_service_starts() {
    $service_policy_is_ours || return 0
    as_root rm -f "$SERVICE_POLICY"
    service_policy_is_ours=false
}

# Keeps the servers in newly installed packages from starting at the next boot.
disable_services() {
    has systemctl || return 0
    local unit
    for unit in $(dpkg-query -L "$@" | sed -n 's|.*/systemd/system/\([^/@]*\.service\)$|\1|p'); do
        as_root systemctl --quiet disable "$unit" || say "could not disable $unit"
    done
}
