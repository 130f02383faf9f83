# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# Instructions per request, by callgrind, against the reflector. Unlike a rate, this figure does not
# depend on what else the machine is doing.
#
# It is the difference between a short run and a long one, so set-up cancels out. Only the worker's
# thread counts, since the others work by the clock. No case ever waits for a request to be due, so
# batches are as full under callgrind as without it.

readonly SHORT_RUN=10000

# counted_run REQUESTS PROFILE ARGUMENT...: prints the worker's instructions, the reflector's part
# of them, and the number of batches that the reflector was given.
counted_run() {
    rm -f "$scratch"/callgrind.out*
    timeout --foreground -k 2 900 valgrind --tool=callgrind --fair-sched=yes --separate-threads=yes \
        --compress-strings=no --callgrind-out-file="$scratch/callgrind.out" \
        "$xgen" -P "${@:2}" --backend mirror --duration 1h --set target.timeout=1h \
        --set experiment.seed=1 --set "experiment.requests=$1" -o "$scratch/result.json" \
        >/dev/null 2>"$scratch/stderr" || die "xgen failed under callgrind: $(<"$scratch/stderr")"
    jq -e ".total | .ok == $1 and .unsent == 0 and .misses == 0" "$scratch/result.json" >/dev/null ||
        die "not every request was sent and answered: xgen -P ${*:2}"
    # A call takes three lines: the function, the number of calls, and their whole cost.
    awk '/^cfn=.*Reflector>?::answer_sent/ {
            getline; batches += substr($1, length("calls=") + 1)
            getline; reflector += $2; is_worker[FILENAME] = 1 }
        /^totals:/ && is_worker[FILENAME] { total += $2 }
        END { if (!total) exit 1; printf "%.0f %.0f %.0f\n", total, reflector, batches }' \
        "$scratch"/callgrind.out-* || die "callgrind saw no reflector; is $xgen stripped?"
}

# count_case LABEL PROFILE ARGUMENT...: prints a row, and sets $per_request.
count_case() {
    local short long reflector batch
    [[ $1 =~ ${XGEN_BENCH_CASES:-.} ]] || { per_request= && return; }
    short=$(counted_run "$SHORT_RUN" "${@:2}")
    long=$(counted_run $((SHORT_RUN + requests)) "${@:2}")
    read -r per_request reflector batch < <(awk -v n="$requests" \
        '{ print ($4 - $1) / n, ($5 - $2) / n, n / ($6 - $3) }' <<<"$short $long")
    printf '%-36s %10.0f %10.0f %10.1f\n' "$1" "$per_request" "$reflector" "$batch"
}

# sharded_target SERVERS: prints a value for --set.
sharded_target() {
    printf 'target={ addresses = [%s], placement = "shard", timeout = "1h", %s }' \
        "$(seq -s, -f '"127.0.0.%g:11211"' "$1")" 'protocol = "memcached-ascii", transport = "udp"'
}

# cluster_target NODES: the same for Redis. The reflector gives each node an equal part of the slots.
cluster_target() {
    printf 'target={ addresses = [%s], placement = "cluster", timeout = "1h", protocol = "redis" }' \
        "$(seq -s, -f '"127.0.0.%g:6379"' "$1")"
}

sharded_peak_mib() {
    command time -f %M -o "$scratch/sharded.usage" "$xgen" -P benches/peak.toml --backend mirror \
        --duration 2s --set "$(sharded_target 64)" \
        --set 'workload.operations={ strategy = "weighted", commands = [{ name = "get" }, { name = "set" }] }' \
        >/dev/null 2>"$scratch/stderr" || die "xgen failed with 64 servers: $(<"$scratch/stderr")"
    peak_mib sharded
}

bench_instructions() {
    need_packages valgrind
    local per_request one_server on_tcp one_redis cluster peak paced=benches/ceiling.toml
    local -a tcp=(--set target.transport=tcp --set traffic_groups.0.connections_per_thread=64
        --set traffic_groups.0.max_pending_per_connection=1)

    printf '\nOne worker against the reflector, by callgrind, over %s requests\n' "$requests"
    printf '\n%-36s %10s %10s %10s\n' 'Instructions per request' 'in all' reflector 'per batch'
    count_case 'Text GETs over UDP, Poisson' $paced
    count_case 'Text GETs over UDP, closed loop' benches/peak.toml
    count_case 'Binary GETs over UDP' $paced --protocol memcached-binary
    count_case 'Meta GETs over UDP' $paced --protocol memcached-meta
    # A preload would take the same time in both runs, and the reflector's gets hit without one.
    count_case 'profiles/memcached-udp.toml' profiles/memcached-udp.toml --rate 100M \
        --set workload.preload=false --set traffic_groups.0.max_pending_per_connection=16
    count_case 'Text GETs over TCP, depth 1' $paced "${tcp[@]}"
    on_tcp=$per_request
    count_case 'Redis GETs over TCP, depth 1' $paced "${tcp[@]}" --protocol redis
    one_redis=$per_request
    count_case 'The same to a cluster of 64 nodes' $paced "${tcp[@]}" --set "$(cluster_target 64)" -c 1
    cluster=$per_request
    count_case 'Text GETs over UDP, 1 shard' $paced --set "$(sharded_target 1)"
    one_server=$per_request
    count_case 'Text GETs over UDP, 8 shards' $paced --set "$(sharded_target 8)"
    count_case 'Text GETs over UDP, 64 shards' $paced --set "$(sharded_target 64)"

    [[ $one_server && $per_request ]] || return 0
    peak=$(sharded_peak_mib)
    printf '\n%-36s %10s %10s\n' Goal measured wanted
    print_target 'Instructions, 64 shards / 1' "$(jq -n "$per_request / $one_server")" '<=' 1.5
    [[ -z $on_tcp ]] || print_target 'Instructions over TCP' "$on_tcp" '<=' 3000
    [[ ! $cluster || ! $one_redis ]] ||
        print_target 'Instructions, 64 nodes / 1 server' "$(jq -n "$cluster / $one_redis")" '<=' 1.5
    print_target 'Peak MiB, 64 shards, get and set' "$peak" '<' 64
}
