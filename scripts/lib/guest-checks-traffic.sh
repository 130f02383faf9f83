# shellcheck shell=bash disable=SC2154,SC2034 # it shares variables with guest-checks-load.sh
# The guest's checks of traffic, all with xgen's default path.

check_traffic() {
    local transport workers requests
    for transport in udp tcp; do
        for workers in 1 2; do
            # With one request at a time, no later packet can push a stuck one along.
            step "$transport, $workers worker(s), 100/s"
            requests=100
            load --set "target.transport=$transport" --rate 100
            step "$transport, $workers worker(s), closed loop"
            requests=3000
            load --set "target.transport=$transport"
        done
    done
}

# load_values TRANSPORT BYTES: stores every key, and reads and verifies the values. Values that are
# too long for a UDP request are stored over TCP.
load_values() {
    local requests=300 keys=50
    step "$1, values of $2 bytes"
    load --set "target.transport=$1" --set traffic_groups.0.connections_per_thread=4 \
        --set "workload.keys.max=$keys" --set "workload.keys.value_size=$2" \
        --set workload.keys.prefix=large: --set workload.preload=true --set workload.verify=1.0
    expect ".total | .verified == $requests and .verify_failed == 0 and .rx_bytes > $requests * $2"
    expect_counted cmd_set "$keys"
    expect_counted get_hits "$requests"
}

check_large_values() {
    local path="$DEFAULT_PATH and .backend.huge_pages == false"
    load_values udp 3000
    load_values tcp 20000
}

check_huge_pages() {
    local path="$DEFAULT_PATH and .backend.huge_pages"
    echo 64 >/proc/sys/vm/nr_hugepages
    load_values tcp 20000
    echo 0 >/proc/sys/vm/nr_hugepages
}

# Each run starts while the link may still be down from the one before.
check_back_to_back() {
    local run requests=500
    local -a runs=("$scratch"/run{1..5})
    mark_counters
    for run in "${runs[@]}"; do
        run_xgen
    done
    for run in "${runs[@]}"; do
        expect_complete
    done
    read_counters
    expect_counted cmd_get $((${#runs[@]} * requests))
}
