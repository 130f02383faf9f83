# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# xgen's own ceiling: the XDP back end's code against the reflector. It measures no NIC.

ceiling_one() { xgen_figure .rate_per_s benches/peak.toml --backend mirror "$@"; }

ceiling_two() {
    cpus=$cpu,$(other_cpu) ceiling_one --set 'traffic_groups.0.threads=[0, 1]'
}

# The count ends this run. The long timeout keeps a request that is overdue from going unsent.
ceiling_paced() {
    seconds=$((seconds + 20)) xgen_figure 'if .unsent == 0 then .rate_per_s else error("requests went unsent") end' \
        benches/ceiling.toml --backend mirror --set target.timeout=1m
}

# Shares out the time of a request among the functions that perf finds it in.
print_nanoseconds() {
    has perf || return 0
    perf record -q -F 10000 -o "$scratch/perf.data" -- taskset -c "$cpu" \
        "$xgen" -P benches/peak.toml --backend mirror --duration "${seconds}s" &>/dev/null || return 0
    printf '\n%-36s %10s\n' 'Where a request spends its time' ns
    perf report -i "$scratch/perf.data" --stdio --quiet --sort symbol --percent-limit 1 2>/dev/null |
        awk -v rate="$(median ceiling_one)" 'NF {
            share = $1 + 0; sub(/.*\[.\] /, ""); n = split($0, path, "::")
            sub(/<.*|>.*/, "", path[n - 1]); sub(/ .*/, "", path[n])
            printf "%-36s %10.1f\n", (n > 1 ? path[n - 1] "::" : "") path[n], share * 1e7 / rate }'
}

bench_ceiling() {
    take_turns ceiling_one ceiling_paced ceiling_two

    printf "\nxgen's own ceiling, not a NIC measurement: text GETs, Zipf over 1M keys, rings in memory\n"
    print_rates ceiling_one 'one worker, closed loop' ceiling_paced 'one worker, Poisson' \
        ceiling_two 'two workers, closed loop'
    print_target 'One worker, M/s' "$(jq -n "$(median ceiling_one) / 1e6")" '>=' 13
    print_ratio 'Two workers / one' ceiling_two ceiling_one 1.8
    print_nanoseconds
}
