# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# The XDP responder, which is cheap enough to show a generator's own limit, and the bare AF_XDP loop
# that is the yardstick against it. On veth the responder runs on the sender's core, so every
# contender pays for it alike.

# with_responder CONTENDER...: has them take turns against it.
with_responder() {
    bare_xdp=$(build_release bare-xdp)
    # veth drops XDP_TX frames unless the other end has an XDP program or GRO.
    "${IN_CLIENT[@]}" ethtool -K "$CLIENT_IFACE" gro on
    start_responder "${IN_SERVER[@]}" "$xgen" serve --iface "$SERVER_IFACE" \
        --listen "$SERVER_IP:11211" --duration "$((rounds * $# * (seconds + 30)))s"
    target=$SERVER_IP:11211
    take_turns "$@"
    stop_server "$server_pid"
    "${IN_CLIENT[@]}" ethtool -K "$CLIENT_IFACE" gro off
}

bare_loop() {
    local server_mac client_mac
    client_mac=$("${IN_CLIENT[@]}" cat "/sys/class/net/$CLIENT_IFACE/address")
    server_mac=$("${IN_SERVER[@]}" cat "/sys/class/net/$SERVER_IFACE/address")
    # libxdp's dispatcher would need a BPF file system, and would add a step to every packet.
    LIBXDP_SKIP_DISPATCHER=1 generate "$bare_xdp" "$CLIENT_IFACE" \
        "$client_mac" "$CLIENT_IP:40000" "$server_mac" "$target" $((connections * depth)) "$seconds"
}

# xgen_figure FILTER PROFILE ARGUMENT...: runs xgen, and applies a jq filter to its totals.
xgen_figure() {
    generate "$xgen" -P "$2" --duration "${seconds}s" -o "$scratch/result.json" "${@:3}" >/dev/null
    jq ".total | if .ok == .sent and .ok + .unsent == .latency_us.count and .misses == 0
        then $1 else error(\"not every request was answered, a hit, and recorded\") end" \
        "$scratch/result.json"
}
