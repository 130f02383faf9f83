# shellcheck shell=bash disable=SC2154,SC2034 # it shares variables with guest-checks-load.sh
# The guest's checks of what xgen changes on the NIC and the machine, and of putting it back.

# Sets $handed_over from the latest run.
count_handed_over() {
    local steering
    read -r steering handed_over < <(
        jq -r '"\(.backend.steering) \([.workers[].handed_off] | add)"' "$run.json"
    )
    step "$steering: $handed_over of $requests replies handed over"
}

# expect_steered METHOD: of the latest run.
expect_steered() {
    count_handed_over
    expect ".backend.steering == \"$1\""
    ((handed_over * 1000 < requests)) || die "steering left 0.1% of replies or more to hand over"
}

# Ports can be predicted only from the RSS key, which igb does not show on Linux 6.18.
default_steering() {
    if [[ $DRIVER == igb && $(ethtool --show-rxfh "$NIC") != *$'RSS hash key:\n'??:* ]]; then
        echo probe
    else
        echo rss
    fi
}

hashes_ports() { [[ $(ethtool --show-ntuple "$NIC" rx-flow-hash udp4) == *L4* ]]; }

check_steering() {
    remember_state
    load
    expect_steered "$(default_steering)"
    load --steering probe
    expect_steered probe
    load --steering hand-over
    count_handed_over
    ((handed_over * 10 > requests)) || die "without steering, over 10% should be handed over"
    expect_same_state "a run"
}

# Starts a run that must change the NIC before it can steer, and waits for its load. Sets $!.
# It sends only SETs, so that the server's count of GETs is left to the next run.
start_changing_run() {
    ethtool --config-ntuple "$NIC" rx-flow-hash udp4 sd
    remember_state
    mark_counters
    "${LOAD[@]}" --set workload.operations.operation=set &>"$run.log" &
    until ((counters[cmd_set] > marked[cmd_set])); do
        kill -0 $! || die "xgen failed: $(<"$run.log")"
        sleep 0.2
        read_counters
    done
    hashes_ports || die "the run changed nothing to restore"
}

check_recovery() {
    start_changing_run
    kill -KILL $!
    wait $! 2>/dev/null || true
    hashes_ports || die "the killed run left nothing to clean up"
    run_xgen
    expect_complete_and_counted
    expect_steered "$(default_steering)"
    expect_same_state "the run after a killed one"
}

check_faults() {
    start_changing_run
    ip link set "$NIC" down
    ! wait $! || die "the run did not fail"
    grep -q 'was set down' "$run.log" || die "the wrong failure: $(<"$run.log")"
    ip link set "$NIC" up
    expect_same_state "a run whose interface was set down"

    ! "${LOAD[@]}" --set experiment.requests=100 >/dev/full 2>"$run.log" ||
        die "the run did not fail"
    grep -q 'standard output' "$run.log" || die "the wrong failure: $(<"$run.log")"
    expect_same_state "a run whose output had no room"
}

check_tuning() {
    local report=$scratch/doctor path="$DEFAULT_PATH and .backend.huge_pages"
    ethtool --config-ntuple "$NIC" rx-flow-hash udp4 sd
    ethtool --set-channels "$NIC" combined 1
    remember_state
    xgen doctor --iface "$NIC" | tee "$report"
    grep -q 'fix: ' "$report" || die "doctor found nothing to fix"
    xgen tune --iface "$NIC" --dry-run >/dev/null
    expect_same_state "doctor or a dry run"

    mark_counters
    xgen tune --iface "$NIC"
    run_xgen
    expect_complete_and_counted
    expect_steered "$(default_steering)"
    hashes_ports || die "tune left ports out of the hash"
    (($(</proc/sys/vm/nr_hugepages) > 0)) || die "tune reserved no huge pages"
    xgen doctor --iface "$NIC" >"$report"
    ! grep 'fix: ' "$report" || die "tune left these undone"
    xgen tune --iface "$NIC" --restore
    expect_same_state "tune --restore"
}

check_link_types() {
    XGEN_REQUIRE_PRIVILEGED=1 e2e --ignored --test-threads 1 in_guest:: | tee "$scratch/tests"
    grep -q 'result: ok. [1-9]' "$scratch/tests" || die "no test ran"
}
