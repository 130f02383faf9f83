# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# xgen's own ceiling: the XDP back end's code against the reflector. It measures no NIC.

ceiling_floor() { generate "$floor" "$seconds"; }

ceiling_one() { xgen_figure .rate_per_s benches/peak.toml --backend mirror "$@"; }

ceiling_two() {
    cpus=$cpu,$(other_cpu) ceiling_one --set 'traffic_groups.0.threads=[0, 1]'
}

# overdriven PROFILE ARGUMENT...: requests are due faster than they can be sent, and their count ends
# the run. The long timeout keeps an overdue request from going unsent.
overdriven() {
    local count=$((seconds * 10))M
    seconds=$((seconds + 20)) xgen_figure 'if .unsent == 0 then .rate_per_s else error("requests went unsent") end' \
        "$@" --backend mirror --rate 100M --set target.timeout=1m --set "experiment.requests=$count"
}

ceiling_text() { overdriven benches/ceiling.toml "$@"; }

ceiling_binary() { ceiling_text --protocol memcached-binary; }

ceiling_meta() { ceiling_text --protocol memcached-meta; }

ceiling_mix() {
    overdriven profiles/memcached-udp.toml --set workload.preload=false \
        --set traffic_groups.0.max_pending_per_connection=16
}

ceiling_cold() {
    XGEN_MIRROR_COLD=1 ceiling_text --set traffic_groups.0.connections_per_thread=256
}

# The highest Poisson rate, in steps of 5% of this round's unpaced one, with nothing unsent and a
# median send lag under 1 µs.
ceiling_punctual() {
    local unpaced rate percent
    unpaced=$(tail -1 "$scratch/ceiling_text.rates")
    for ((percent = 95; percent > 0; percent -= 5)); do
        rate=$(jq -n "$unpaced * $percent / 100 | floor")
        seconds=0.2 xgen_figure 'select(.unsent == 0 and .send_lag_us.p50 < 1) | .rate_per_s' \
            benches/ceiling.toml --backend mirror --rate "$rate" --set experiment.requests=1G |
            grep . && return
    done
}

# Shares out the time of a request among the functions that perf finds it in.
print_nanoseconds() {
    has perf || return 0
    perf record -q -F 10000 -o "$scratch/perf.data" -- taskset -c "$cpu" \
        "$xgen" -P benches/ceiling.toml --backend mirror --set target.timeout=1m &>/dev/null || return 0
    printf '\n%-36s %10s\n' 'Where a request spends its time' ns
    perf report -i "$scratch/perf.data" --stdio --quiet --sort symbol --percent-limit 1 2>/dev/null |
        awk -v rate="$(median ceiling_text)" 'NF {
            share = $1 + 0; sub(/.*\[.\] /, ""); sub(/::vectorised.*/, ""); n = split($0, path, "::")
            sub(/<.*|>.*/, "", path[n - 1]); sub(/ .*/, "", path[n])
            printf "%-36s %10.1f\n", (n > 1 ? path[n - 1] "::" : "") path[n], share * 1e7 / rate }'
}

bench_ceiling() {
    local floor
    floor=$(build_release floor)
    take_turns ceiling_floor ceiling_text ceiling_punctual ceiling_binary ceiling_meta ceiling_mix \
        ceiling_cold ceiling_one ceiling_two

    printf "\nxgen's own ceiling, not a NIC measurement: GETs over UDP, Zipf, rings in memory\n"
    print_rates ceiling_floor 'the floor' ceiling_text 'text, Poisson' ceiling_binary binary \
        ceiling_meta meta ceiling_mix profiles/memcached-udp.toml ceiling_cold 'text, cold frames' \
        ceiling_punctual 'text, median send lag under 1 µs' ceiling_one 'text, closed loop' \
        ceiling_two 'the same with two workers'
    print_ratio 'Text / the floor' ceiling_text ceiling_floor 0.7
    print_ratio 'Binary / the floor' ceiling_binary ceiling_floor 0.5
    print_ratio 'Meta / the floor' ceiling_meta ceiling_floor 0.5
    print_ratio 'memcached-udp.toml / the floor' ceiling_mix ceiling_floor 0.5
    print_ratio 'Punctual / unpaced' ceiling_punctual ceiling_text 0.8
    print_ratio 'Two workers / one' ceiling_two ceiling_one 1.8
    print_nanoseconds
}
