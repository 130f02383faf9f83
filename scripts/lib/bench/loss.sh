# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# SETs of 100 kB on one connection while 1% of their segments are lost: smoltcp beside the kernel.

loss_xgen() {
    seconds=$((3 * seconds)) xgen_figure .rate_per_s benches/redis.toml --target "$SERVER_IP:6379" \
        --set 'workload.operations={ strategy = "fixed", operation = "set" }' --set workload.keys.value_size=100000 \
        --set traffic_groups.0.connections_per_thread=1 "$@"
}

loss_xdp() { loss_xgen --backend xdp --iface "$CLIENT_IFACE"; }

loss_socket() { loss_xgen --backend socket; }

bench_loss() {
    need_packages nftables redis-server
    start_server "${IN_SERVER[@]}" taskset -c "$(other_cpu)" redis-server --bind "$SERVER_IP" \
        --protected-mode no --save '' --dir "$scratch"
    await_server "${IN_CLIENT[@]}" redis-cli -h "$SERVER_IP" ping
    # With offload, the filter would drop or pass the kernel's segments 64 KiB at a time.
    "${IN_CLIENT[@]}" ethtool -K "$CLIENT_IFACE" tso off
    "${IN_SERVER[@]}" nft 'table ip loss { chain input { type filter hook input priority 0;
        tcp dport 6379 ip length > 100 numgen random mod 100 0 drop; }; }'
    take_turns loss_xdp loss_socket
    "${IN_SERVER[@]}" nft delete table ip loss
    "${IN_CLIENT[@]}" ethtool -K "$CLIENT_IFACE" tso on
    stop_server "$server_pid"

    printf '\nRedis SETs of 100 kB on one connection over veth, with 1%% of their segments lost\n'
    print_rates loss_xdp 'xgen on XDP' loss_socket 'xgen on sockets'
    print_ratio 'XDP / sockets' loss_xdp loss_socket 0.5
}
