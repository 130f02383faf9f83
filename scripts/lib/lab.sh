# shellcheck shell=bash disable=SC2154 # common.sh sets scratch
# Two network namespaces joined by veth, and servers. All of it goes when the script ends.

readonly CLIENT_NS=xgen-$$-client CLIENT_IFACE=client0 CLIENT_IP=192.0.2.1
readonly SERVER_NS=xgen-$$-server SERVER_IFACE=server0 SERVER_IP=192.0.2.2

# Prefixes for commands. Unlike a function, they keep one process id from start to end.
# shellcheck disable=SC2034 # for the caller
readonly -a IN_CLIENT=(ip netns exec "$CLIENT_NS") IN_SERVER=(ip netns exec "$SERVER_NS")

# make_namespace NAME
make_namespace() {
    ip netns add "$1" ||
        die "cannot make a network namespace; a container needs --privileged for that"
    at_exit ip netns delete "$1"
}

# make_lab QUEUES
make_lab() {
    make_namespace "$CLIENT_NS"
    make_namespace "$SERVER_NS"
    local -a queues=(numrxqueues "$1" numtxqueues "$1")
    ip -n "$CLIENT_NS" link add "$CLIENT_IFACE" "${queues[@]}" type veth \
        peer name "$SERVER_IFACE" "${queues[@]}" netns "$SERVER_NS"
    bring_up "$CLIENT_NS" "$CLIENT_IFACE" "$CLIENT_IP"
    bring_up "$SERVER_NS" "$SERVER_IFACE" "$SERVER_IP"
    # Like a wire, the link then carries finished checksums.
    "${IN_SERVER[@]}" ethtool -K "$SERVER_IFACE" tx off >/dev/null
}

# bring_up NAMESPACE INTERFACE ADDRESS
bring_up() {
    ip -n "$1" address add "$3/24" dev "$2"
    ip -n "$1" link set lo up
    ip -n "$1" link set "$2" up
}

# start_server COMMAND...: runs it in the background, with its output in $server_log.
start_server() {
    server_log=$(mktemp -p "$scratch")
    # The signal covers the one ending that no trap sees.
    setpriv --pdeathsig KILL "$@" &>"$server_log" &
    server_pid=$!
    at_exit stop_server "$server_pid"
}

# stop_server PID
stop_server() {
    # The id of a server that has ended may be another process's by now.
    grep -qx "$1" <<<"$(jobs -pr)" || return 0
    kill -KILL "$1"
    wait "$1" 2>/dev/null || true
}

# await_server COMMAND...: waits until it succeeds, for as long as the latest server may need.
await_server() {
    local -i deadline=$((SECONDS + 20))
    until "$@" &>/dev/null; do
        if ! kill -0 "$server_pid" 2>/dev/null || ((SECONDS > deadline)); then
            die "the server did not start: $(<"$server_log")"
        fi
        sleep 0.05
    done
}

# start_responder COMMAND...: starts an `xgen serve`, and sets $target.
start_responder() {
    start_server "$@"
    await_server grep -q 'listening on ' "$server_log"
    target=$(sed -n 's/.*listening on \([^ ,]*\).*/\1/p' "$server_log" | head -1)
}

# start_memcached ADDRESS [PREFIX]...: starts it on a free UDP port, and sets $target.
start_memcached() {
    local address=$1 ports=$scratch/memcached-ports
    shift
    rm -f "$ports"
    start_server "$@" env MEMCACHED_PORT_FILENAME="$ports" \
        memcached -u "$(id -un)" -l "$address" -p 0 -U -1 -t 1 -m 256
    await_server grep -q '^UDP INET: ' "$ports"
    # shellcheck disable=SC2034 # for the caller
    target=$address:$(sed -n 's/^UDP INET: //p' "$ports" | head -1)
}
