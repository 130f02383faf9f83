# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# GETs of one stored key on 16 connections, with Redis on the other core.

redis_xgen() {
    xgen_figure .rate_per_s benches/redis.toml --target "$SERVER_IP:6379" \
        --set "traffic_groups.0.max_pending_per_connection=$pipeline" "$@"
}

redis_xgen_xdp() { redis_xgen --backend xdp --iface "$CLIENT_IFACE"; }

redis_xgen_socket() { redis_xgen --backend socket; }

# It has no limit on time, and notices its end only every 250 ms, so it gets a long enough count
# and Redis's own counter is timed instead.
redis_benchmark() {
    local pid before after
    "${IN_CLIENT[@]}" timeout $((seconds + 1)) taskset -c "$cpu" \
        "${1:-redis-benchmark}" "${@:2}" -h "$SERVER_IP" -c 16 -P "$pipeline" -n 1000000000 -q get key:000000000000 &>/dev/null &
    pid=$!
    sleep 0.3
    before=$(redis_progress)
    sleep "$seconds"
    after=$(redis_progress)
    wait "$pid" || true
    jq -n "($after.hits - $before.hits) / ($after.time - $before.time) * 1e6"
}

redis_valkey() { redis_benchmark valkey-benchmark; }

redis_progress() {
    "${IN_SERVER[@]}" redis-cli -h "$SERVER_IP" -p "${redis_port:-6379}" info server stats | tr -d '\r' |
        awk -F: '/^keyspace_hits/ { hits = $2 } /^server_time_usec/ { time = $2 }
            END { print "{hits: " hits ", time: " time "}" }'
}

bench_redis() {
    need_packages redis-server
    start_server "${IN_SERVER[@]}" taskset -c "$(other_cpu)" redis-server --bind "$SERVER_IP" \
        --protected-mode no --save '' --dir "$scratch"
    await_server "${IN_CLIENT[@]}" redis-cli -h "$SERVER_IP" set key:000000000000 "$(printf '%032d' 0)"
    local pipeline wanted
    local -a valkey=()
    ! has valkey-benchmark || valkey=(redis_valkey)
    for pipeline in 1 32; do
        take_turns redis_xgen_xdp redis_xgen_socket redis_benchmark "${valkey[@]}"
        printf '\nRedis GETs on 16 connections at depth %s, over veth\n' "$pipeline"
        print_rates redis_xgen_xdp 'xgen on XDP' redis_xgen_socket 'xgen on sockets' \
            redis_benchmark redis-benchmark ${valkey:+redis_valkey valkey-benchmark}
        if ((pipeline == 1)); then wanted=(1.3 1); else wanted=(0.95 0.95); fi
        print_ratio 'xgen on XDP / redis-benchmark' redis_xgen_xdp redis_benchmark "${wanted[0]}"
        print_ratio 'xgen on sockets / redis-benchmark' redis_xgen_socket redis_benchmark "${wanted[1]}"
        [[ -z ${valkey:-} ]] || print_ratio 'xgen on XDP / valkey-benchmark' redis_xgen_xdp redis_valkey 1
    done
    stop_server "$server_pid"
}
