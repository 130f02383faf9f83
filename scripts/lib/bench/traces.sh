# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# How fast one reader and one worker replay a trace against the reflector, and in how much memory.

# make_trace NAME PERL: ten million requests over 100 s, for keys of which a few are hot.
make_trace() {
    perl -e 'srand 1; for $n (0 .. 9_999_999) { $time = int $n / 1e5; $id = int 1e7 ** rand; '"$2"' }' |
        zstd -qf -o "$scratch/$1.zst"
}

# trace_rate NAME COUNT ARGUMENT...
trace_rate() {
    seconds=300 cpus=$cpu,$(other_cpu) generate "$xgen" replay "$scratch/$1.zst" \
        "memcached+udp://$SERVER_IP" --backend mirror -t 1 -c 8 --pipeline 32 --timeout 5m \
        -o "$scratch/result.json" "${@:3}" >/dev/null
    jq ".total | if .ok == $2 then .rate_per_s else error(\"not all were answered\") end" \
        "$scratch/result.json"
}

trace_twitter() { trace_rate twitter 1e7 --speed max; }
trace_oracle() { trace_rate oracle 1e7 --speed max --set workload.cache_aside=false; }
# On the trace's own schedule, for which the reader holds each second's requests.
trace_short() { trace_rate twitter 1e7 --speed 1000; }
trace_long() { trace_rate long 1e8 --speed 1000; }

bench_traces() {
    local digit
    need_packages zstd
    # shellcheck disable=SC2016 # perl's variables
    make_trace twitter '$size = 20 + $id % 400; $op = rand() < 0.9 ? "get,0" : "set,3600";
        printf "%02d,ns:u:%015x,20,%d,%d,%s\n", $time, $id * 2654435761, $size, $n % 64, $op'
    # shellcheck disable=SC2016
    make_trace oracle 'print pack "L<Q<L<q<", $time, $id, 20 + $id % 400, -1'
    # A digit in front moves each copy's times on by 100 s.
    for digit in {0..9}; do zstdcat "$scratch/twitter.zst" | sed "s/^/$digit/"; done |
        zstd -qf -o "$scratch/long.zst"
    take_turns trace_twitter trace_oracle
    rounds=3 take_turns trace_short trace_long
    printf '\nTraces in zstd, with one reader and one worker, against the reflector\n'
    print_rates trace_twitter 'Twitter' trace_oracle 'oracleGeneral' \
        trace_short 'Twitter, 10 million, scheduled' trace_long 'Twitter, 100 million, scheduled'
    print_target 'Twitter, M/s' "$(jq -n "$(median trace_twitter) / 1e6")" '>=' 5
    print_target 'oracleGeneral, M/s' "$(jq -n "$(median trace_oracle) / 1e6")" '>=' 10
    print_target 'Time for ten times the length' \
        "$(jq -n "10 * $(median trace_short) / $(median trace_long)")" '<=' 11
    print_target 'Memory for 100 million, MiB' \
        "$(awk '$1 > most { most = $1 } END { print most / 1024 }' "$scratch/trace_long.usage")" '<=' 256
}
