# shellcheck shell=bash disable=SC2154 # common.sh sets scratch
# Runs xgen in the guest, and compares its results with the server's counters.

readonly NIC=eth0 TARGET=$SERVER_IP:11211
readonly -a LOAD=(
    xgen -P tests/e2e/lab/base.toml --iface "$NIC" --target "$TARGET"
    --set 'traffic_groups.0.threads=[0, 1]' --set traffic_groups.0.connections_per_thread=32
    --set traffic_groups.0.max_pending_per_connection=1 --duration 60s
)

# jq conditions on a result.
readonly ZERO_COPY='(.backend | .zero_copy and .mode == "zero-copy")'
readonly COPY='(.backend | .zero_copy == false and .mode == "native")'
readonly NO_STEP_DOWN='.backend.step_downs == []'
# What a run must get on this NIC when no flag chooses.
case $GUEST_NIC in
igb) readonly DRIVER=igb ;;
*) readonly DRIVER=virtio_net ;;
esac
case $GUEST_NIC in
virtio-copy) readonly DEFAULT_PATH=$COPY ;;
*) readonly DEFAULT_PATH="$ZERO_COPY and .backend.busy_poll and $NO_STEP_DOWN" ;;
esac

# A check changes these for its own runs with `local`.
requests=3000 workers=2 path=$DEFAULT_PATH

# The latest run's files are $run.json and $run.log.
run=$scratch/run
declare -A counters=() marked=()

step() { say "[$SECONDS s] $*"; }

# On igb, the link drops for a moment whenever XDP is attached or detached.
await_link() {
    local -i deadline=$((SECONDS + 30))
    until [[ $(<"/sys/class/net/$NIC/carrier") == 1 && $(<"/sys/class/net/$NIC/operstate") == up ]]; do
        ((SECONDS < deadline)) || die "$NIC's link did not come back"
        sleep 0.1
    done
}

# Fills $counters from memcached. It waits for the link, so a check of a run that starts straight
# after something else must not call it in between.
read_counters() {
    local stats kind name value
    await_link
    stats=$(timeout 20 nc "$SERVER_IP" 11211 <<<$'stats\r\nquit\r') ||
        die "memcached did not answer over TCP"
    counters=()
    while IFS=$' \r' read -r kind name value; do
        [[ $kind != STAT ]] || counters[$name]=$value
    done <<<"$stats"
}

# Notes the server's counters, for expect_counted.
mark_counters() {
    local name
    read_counters
    for name in cmd_get cmd_set get_hits; do
        marked[$name]=${counters[$name]}
    done
}

# expect_counted COUNTER NUMBER: how far it rose from mark_counters to the latest read_counters.
expect_counted() {
    local -i rise=$((counters[$1] - marked[$1]))
    ((rise == $2)) || die "memcached's $1 rose by $rise, not $2, in this run: $(<"$run.log")"
}

# expect JQ-CONDITION: of the latest run.
expect() {
    jq -e "$1" "$run.json" >/dev/null ||
        die "expected $1 of this run: $(<"$run.log") $(jq -cM .backend "$run.json")"
}

# run_xgen [ARGUMENT]...: sends $requests GETs from $workers workers.
run_xgen() {
    local threads='[0, 1]'
    ((workers == 2)) || threads='[0]'
    rm -f "$run.json"
    "${LOAD[@]}" --set "traffic_groups.0.threads=$threads" --set "experiment.requests=$requests" \
        -o "$run.json" "$@" &>"$run.log" || die "xgen failed with status $?: $(<"$run.log")"
}

# The latest run took $path, and each of its requests was answered.
expect_complete() {
    expect "(.backend | .name == \"xdp\" and .driver == \"$DRIVER\") and $path
        and .total.sent == $requests and .total.ok == $requests
        and (.workers | length == $workers and all(.ok > 0 and .local_drops == 0))"
}

# The same, and the server counted as many since mark_counters.
expect_complete_and_counted() {
    expect_complete
    read_counters
    expect_counted cmd_get "$requests"
}

# load [ARGUMENT]...: a run in which xgen and the server must count alike.
load() {
    mark_counters
    run_xgen "$@"
    expect_complete_and_counted
}

# All that xgen may change here, read without its help.
state() {
    await_link
    ip link show "$NIC"
    ethtool --show-features "$NIC"
    ethtool --show-coalesce "$NIC"
    ethtool --show-channels "$NIC"
    ethtool --show-ring "$NIC"
    ethtool --show-rxfh "$NIC"
    ethtool --show-ntuple "$NIC" rx-flow-hash udp4
    ethtool --show-ntuple "$NIC" rx-flow-hash tcp4
    grep . /sys/class/net/"$NIC"/{napi_defer_hard_irqs,gro_flush_timeout} \
        /proc/irq/*/smp_affinity_list /proc/sys/vm/nr_hugepages
}

remember_state() { state >"$scratch/state"; }

# expect_same_state WHAT
expect_same_state() {
    state | diff "$scratch/state" - || die "$1 left the machine changed"
}
