# shellcheck shell=bash
# What scripts/guest runs inside the guest. It retunes the machine that it runs on.

# shellcheck source-path=SCRIPTDIR
source "$(dirname "$0")/common.sh"
if ((PPID != 1)) || ! grep -q ' GUEST_IP=' /proc/cmdline; then
    die "this runs only in the guest; start it with scripts/guest"
fi
source scripts/lib/guest-checks-load.sh
source scripts/lib/guest-checks-traffic.sh
source scripts/lib/guest-checks-modes.sh
source scripts/lib/guest-checks-nic.sh

if [[ -n ${CHECKS:-} ]]; then
    IFS=, read -ra checks <<<"$CHECKS"
elif [[ $GUEST_NIC == virtio-copy ]]; then
    checks=(large_values refusal steering recovery faults tuning link_types)
else
    checks=(traffic large_values huge_pages back_to_back modes doctor steering recovery faults tuning)
fi

step "Linux $(uname -r) with $GUEST_NIC"
for check in "${checks[@]}"; do
    has "check_$check" || die "there is no check called $check; docs/guest.md lists them"
    step "$check"
    "check_$check"
done
say "all checks passed in $SECONDS s"
