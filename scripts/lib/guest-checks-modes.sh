# shellcheck shell=bash disable=SC2154,SC2034 # it shares variables with guest-checks-load.sh
# The guest's checks of the flags that choose a path, and of doctor's trial of each.

# expect_path JQ-CONDITION FLAG...
expect_path() {
    local path="$1 and $NO_STEP_DOWN" requests=1000
    step "${*:2}"
    load "${@:2}"
}

check_modes() {
    remember_state
    expect_path "$ZERO_COPY and .backend.busy_poll" --xdp-mode zero-copy --busy-poll on
    expect_path "$ZERO_COPY and .backend.busy_poll == false" --busy-poll off
    expect_path "$COPY and .backend.busy_poll" --xdp-mode copy --busy-poll on
    expect_path '(.backend | .zero_copy == false and .mode == "generic")' --xdp-mode generic
    expect_same_state "a run with a chosen path"
}

# For a NIC without zero-copy.
check_refusal() {
    local -i status=0
    remember_state
    mark_counters
    "${LOAD[@]}" --set experiment.requests=100 --xdp-mode zero-copy &>"$run.log" || status=$?
    ((status == 2)) || die "forcing zero-copy gave status $status, not 2: $(<"$run.log")"
    grep -q '^error: .*zero-copy' "$run.log" || die "the wrong failure: $(<"$run.log")"
    read_counters
    expect_counted cmd_get 0
    expect_same_state "a refused run"
}

check_doctor() {
    remember_state
    mark_counters
    xgen doctor --iface "$NIC" --target "$TARGET" 2>&1 | tee "$run.log" || die "doctor failed"
    local line all='round trip .*; \([1-9][0-9]*\) of \1 small packets, \([1-9][0-9]*\) of \2 of 1500 bytes'
    for line in zero-copy 'zero-copy, busy polling'; do
        grep -q "^$line  *$all" "$run.log" || die "doctor did not get every packet back with $line"
    done
    read_counters
    expect_counted cmd_get 0
    expect_counted cmd_set 0
    expect_same_state "doctor --target"
}
