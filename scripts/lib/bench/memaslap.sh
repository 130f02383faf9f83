# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# The same memaslap command line for both programs, with memcached on the other core.

# memaslap_tps PROGRAM...
memaslap_tps() {
    local server=$SERVER_IP:11211
    # memcaslap now and then fails an assertion on its own request ids.
    for _ in 1 2 3; do
        (generate env HOME="$scratch" "$@" -s "$server" -T 1 -c 64 -w 1k -t "${seconds}s" \
            "${over[@]}" >"$scratch/memaslap") && break
    done
    sed -n 's/^Run time: .* TPS: \([0-9]*\) .*/\1/p' "$scratch/memaslap"
}

memaslap_xgen() { memaslap_tps "$xgen" memaslap; }

memaslap_original() { memaslap_tps memcaslap; }

bench_memaslap() {
    need_packages libmemcached-tools memcached
    start_server "${IN_SERVER[@]}" taskset -c "$(other_cpu)" \
        memcached -u root -l "$SERVER_IP" -p 11211 -U 11211 -t 1 -m 1024
    await_server "${IN_CLIENT[@]}" memcping --servers="$SERVER_IP:11211"
    local transport
    local -a over
    for transport in TCP UDP; do
        if [[ $transport == UDP ]]; then over=(-U); else over=(); fi
        take_turns memaslap_xgen memaslap_original
        printf '\nmemaslap -T 1 -c 64 over %s, memcached on veth\n' "$transport"
        print_rates memaslap_xgen 'xgen memaslap' memaslap_original memcaslap
        print_ratio 'xgen memaslap / memcaslap' memaslap_xgen memaslap_original 1
        print_costs memaslap_xgen 'xgen memaslap' memaslap_original memcaslap
    done
    stop_server "$server_pid"
}
