# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# memcached GETs over UDP against the XDP responder, which is cheap enough to show a generator's
# own limit. On veth it runs on the sender's core, so every contender pays for it alike.

udp_bare_loop() {
    local server_mac client_mac
    client_mac=$("${IN_CLIENT[@]}" cat "/sys/class/net/$CLIENT_IFACE/address")
    server_mac=$("${IN_SERVER[@]}" cat "/sys/class/net/$SERVER_IFACE/address")
    # libxdp's dispatcher would need a BPF file system, and would add a step to every packet.
    LIBXDP_SKIP_DISPATCHER=1 generate "$bare_xdp" "$CLIENT_IFACE" \
        "$client_mac" "$CLIENT_IP:40000" "$server_mac" "$target" "$in_flight" "$seconds"
}

udp_xgen() {
    generate "$xgen" -P benches/udp.toml --target "$target" --duration "${seconds}s" \
        --set "traffic_groups.0.connections_per_thread=$connections" \
        --set "traffic_groups.0.max_pending_per_connection=$depth" \
        -o "$scratch/result.json" "$@" >/dev/null
    jq '.total | if .ok == .scheduled and .ok == .hits and .ok == .latency_us.count
        then .rate_per_s else error("not every request was a hit with its latency recorded") end' \
        "$scratch/result.json"
}

udp_xgen_xdp() { udp_xgen --backend xdp --iface "$CLIENT_IFACE"; }

udp_xgen_socket() { udp_xgen --backend socket; }

udp_memcaslap() {
    # Now and then it fails an assertion on its own request ids.
    for _ in 1 2 3; do
        (generate memcaslap -U -s "$target" -F benches/udp.cnf -T 1 -c "$in_flight" -w 1k \
            -t "${seconds}s" >"$scratch/memcaslap") && break
    done
    sed -n 's/^Run time: .* TPS: \([0-9]*\) .*/\1/p' "$scratch/memcaslap"
}

bench_udp() {
    need_packages libmemcached-tools
    local bare_xdp in_flight=$((connections * depth))
    bare_xdp=$(build_release bare-xdp)

    # veth drops XDP_TX frames unless the other end has an XDP program or GRO.
    "${IN_CLIENT[@]}" ethtool -K "$CLIENT_IFACE" gro on
    start_responder "${IN_SERVER[@]}" "$xgen" serve --iface "$SERVER_IFACE" \
        --listen "$SERVER_IP:11211" --duration "$((rounds * 4 * (seconds + 30)))s"
    target=$SERVER_IP:11211
    take_turns udp_bare_loop udp_xgen_xdp udp_xgen_socket udp_memcaslap
    stop_server "$server_pid"

    printf '\nmemcached GETs over UDP, 16-byte keys, %s in flight, XDP responder on veth\n' "$in_flight"
    print_rates udp_bare_loop 'bare AF_XDP loop' udp_xgen_xdp 'xgen on XDP' \
        udp_xgen_socket 'xgen on sockets' udp_memcaslap 'memcaslap -U'
    print_ratio 'xgen on XDP / bare loop' udp_xgen_xdp udp_bare_loop 0.85
    print_ratio 'xgen on XDP / memcaslap' udp_xgen_xdp udp_memcaslap 2.8
    print_ratio 'xgen on sockets / memcaslap' udp_xgen_socket udp_memcaslap 1
    print_target 'Peak MiB, one worker on XDP' "$(peak_mib udp_xgen_xdp)" '<' 64
    print_target 'Peak MiB, one worker on sockets' "$(peak_mib udp_xgen_socket)" '<' 64
}
