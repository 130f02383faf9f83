# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# memcached GETs over UDP against the XDP responder.

udp_xgen() {
    xgen_figure .rate_per_s benches/udp.toml --target "$target" \
        --set "traffic_groups.0.connections_per_thread=$connections" \
        --set "traffic_groups.0.max_pending_per_connection=$depth" "$@"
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
    local in_flight=$((connections * depth))
    with_responder bare_loop udp_xgen_xdp udp_xgen_socket udp_memcaslap

    printf '\nmemcached GETs over UDP, 16-byte keys, %s in flight, XDP responder on veth\n' "$in_flight"
    print_rates bare_loop 'bare AF_XDP loop' udp_xgen_xdp 'xgen on XDP' \
        udp_xgen_socket 'xgen on sockets' udp_memcaslap 'memcaslap -U'
    print_ratio 'xgen on XDP / bare loop' udp_xgen_xdp bare_loop 0.85
    print_ratio 'Bare loop / xgen, as it is a limit' bare_loop udp_xgen_xdp 1
    print_ratio 'xgen on XDP / memcaslap' udp_xgen_xdp udp_memcaslap 2.8
    print_ratio 'xgen on sockets / memcaslap' udp_xgen_socket udp_memcaslap 2
    print_target 'Peak MiB, one worker on XDP' "$(peak_mib udp_xgen_xdp)" '<' 64
    print_target 'Peak MiB, one worker on sockets' "$(peak_mib udp_xgen_socket)" '<' 64
}
