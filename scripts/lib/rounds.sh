# shellcheck shell=bash disable=SC2154 # common.sh sets scratch
# Side-by-side measurement. A machine's speed drifts, so contenders take turns, a ratio is taken
# within each round, and medians count. Noise only ever slows a round, so the best is shown too.
# A contender is a function that runs one turn and prints a figure, most often a rate. Needs lab.sh.

# shellcheck disable=SC2034 # for the sections
declare -i rounds=11 cpu=0 connections=2 depth=32 requests=50000
seconds=1

export LC_ALL=C

describe_machine() {
    printf '%s, %s cores, Linux %s\n' \
        "$(lscpu | sed -n 's/^Model name: *//p' | head -1)" "$(nproc)" "$(uname -r)"
    printf 'Medians of %s rounds of %s s, the generator on core %s\n' "$rounds" "$seconds" "$cpu"
}

other_cpu() { echo $(((cpu + 1) % $(nproc))); }

# generate COMMAND...: runs the current contender's generator on its core, noting its peak memory
# and its time.
generate() {
    "${IN_CLIENT[@]}" timeout --foreground -k 2 "$((${seconds%.*} + 30))" taskset -c "${cpus:-$cpu}" \
        time -f '%M %U %S' -a -o "$scratch/$contender.usage" "$@" 2>"$scratch/stderr" ||
        die "$contender failed with status $?: $(<"$scratch/stderr")"
}

# How many clock ticks the latest server has run for.
server_ticks() {
    [[ -r /proc/${server_pid:-none}/stat ]] || { echo 0 && return; }
    awk '{ sub(/.*\) /, ""); print $12 + $13 }' "/proc/$server_pid/stat"
}

# take_turns CONTENDER...
take_turns() {
    local round contender rate ticks
    for contender; do rm -f "$scratch/$contender".*; done
    for ((round = 1; round <= rounds; round++)); do
        for contender; do
            ticks=$(server_ticks)
            rate=$("$contender")
            echo $(($(server_ticks) - ticks)) >>"$scratch/$contender.ticks"
            [[ $rate =~ ^[1-9][0-9]*(\.[0-9]+)?$ ]] || die "$contender measured no rate: '$rate'"
            say "$(printf 'round %s of %s: %-16s %9.0f' "$round" "$rounds" "$contender" "$rate")"
            echo "$rate" >>"$scratch/$contender.rates"
        done
    done
}

# rates CONTENDER: prints the median, the lowest and the highest.
rates() {
    jq -rs 'sort | [(.[(length - 1) / 2 | floor] + .[length / 2 | floor]) / 2, min, max] | @tsv' \
        "$scratch/$1.rates"
}

median() { rates "$1" | cut -f1; }

peak_mib() { cut -d' ' -f1 "$scratch/$1.usage" | jq -s 'max / 1024'; }

# print_costs CONTENDER LABEL [CONTENDER LABEL]...: a generator that polls spends its whole core
# whatever the rate, so its time is an upper bound. Starting and stopping count too, so use long turns.
print_costs() {
    printf '\n%-36s %10s %10s\n' 'Processor time' 'µs/request' 'server, %'
    while (($#)); do
        paste "$scratch/$1".{usage,rates,ticks} | awk -v to="$scratch" -v hz="$(getconf CLK_TCK)" -v s="$seconds" '{
            print ($2 + $3) / s / $4 * 1e6 >(to "/cost.rates"); print $5 / hz / s * 100 >(to "/server.rates") }'
        printf '%-36s %10.1f %10.0f\n' "$2" "$(median cost)" "$(median server)"
        shift 2
    done
}

# print_rates CONTENDER LABEL [CONTENDER LABEL]...
print_rates() { print_figures 'Replies per second' "$@"; }

# print_figures HEADING CONTENDER LABEL [CONTENDER LABEL]...
print_figures() {
    local middle lowest highest
    printf '\n%-36s %10s %10s %10s\n' "$1" median lowest highest
    shift
    while (($#)); do
        read -r middle lowest highest < <(rates "$1")
        printf '%-36s %10.0f %10.0f %10.0f\n' "$2" "$middle" "$lowest" "$highest"
        shift 2
    done
    printf '\n%-36s %10s %10s\n' Goal measured wanted
}

# print_target LABEL MEASURED COMPARISON WANTED [REMARK]
print_target() {
    printf '%-36s %10.2f %10s  %s\n' "$1" "$2" "$3 $4" \
        "$(jq -nr "if $2 $3 $4 then \"met\" else \"MISSED\" end")${5:+  $5}"
}

# print_ratio LABEL CONTENDER RIVAL BOUND [COMPARISON]: the bound is a floor unless told otherwise.
print_ratio() {
    local middle lowest highest best
    best=$(jq -n "$(rates "$2" | cut -f3) / $(rates "$3" | cut -f3)")
    paste "$scratch/$2.rates" "$scratch/$3.rates" | awk '{ print $1 / $2 }' >"$scratch/ratio.rates"
    read -r middle lowest highest < <(rates ratio)
    print_target "$1" "$middle" "${5:->=}" "$4" "$(printf '(rounds: %.2f to %.2f; best / best: %.2f)' "$lowest" "$highest" "$best")"
}
