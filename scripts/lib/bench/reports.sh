# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# What reports and the live view cost at xgen's own ceiling. The other core is left to them.

# reports_rate FLAG...: runs on a terminal of its own.
reports_rate() {
    local -a command=("$xgen" -P benches/peak.toml --backend mirror --duration "${seconds}s"
        -o "$scratch/result.json" "$@")
    cpus=$cpu,$(other_cpu) generate env TERM=xterm script -qec "${command[*]@Q}" /dev/null \
        </dev/null >/dev/null
    jq .total.rate_per_s "$scratch/result.json"
}

reports_off() { reports_rate -l error; }

reports_on() { reports_rate -o "$scratch/run.html" -o "$scratch/run.csv" -o "$scratch/run.hlog"; }

bench_reports() {
    take_turns reports_off reports_on
    printf '\nReports and the live view, one worker over rings in memory\n'
    print_rates reports_off 'JSON only, no progress' reports_on 'live view, HTML, CSV and log'
    print_ratio 'With / without' reports_on reports_off 0.98
}
