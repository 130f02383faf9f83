# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# What a TCP request costs as connections grow: smoltcp over rings in memory. It measures no NIC.

with_connections() {
    xgen_figure .rate_per_s benches/peak.toml --backend mirror --set target.transport=tcp \
        --set traffic_groups.0.max_pending_per_connection=1 \
        --set "traffic_groups.0.connections_per_thread=$1"
}

connections_few() { with_connections 10; }

connections_many() { with_connections 10000; }

bench_connections() {
    take_turns connections_few connections_many

    printf '\nTCP on rings in memory, not a NIC measurement: text GETs at depth 1, one worker\n'
    print_rates connections_few '10 connections' connections_many '10,000 connections'
    print_ratio 'Cost of a request, 10,000 / 10' connections_few connections_many 3 '<='
    print_target 'KiB for each further connection' \
        "$(jq -n "($(peak_mib connections_many) - $(peak_mib connections_few)) * 1024 / 9990")" '<' 64
}
