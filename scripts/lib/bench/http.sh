# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# GETs of a small file and of a large one on 16 connections, with nginx on the other core.

http_xgen() {
    xgen_figure .rate_per_s benches/http.toml --target "$SERVER_IP:80" --set "workload.http.path=/$file" "$@"
}

http_xgen_xdp() { http_xgen --backend xdp --iface "$CLIENT_IFACE"; }

http_xgen_socket() { http_xgen --backend socket; }

# wrk_rate URL
wrk_rate() {
    generate wrk -t 1 -c 16 -d "${seconds}s" "$1" |
        awk '/Non-2xx|Socket errors/ { exit } /^Requests\/sec/ { print $2 }'
}

http_wrk() { wrk_rate "http://$SERVER_IP/$file"; }

http_oha() {
    generate oha --no-tui -c 16 -z "${seconds}s" "http://$SERVER_IP/$file" |
        awk '/Requests\/sec/ { print $2 }'
}

# start_nginx SETTINGS: serves the scratch folder from the other core.
start_nginx() {
    rm -f "$scratch/nginx.pid"
    cat >"$scratch/nginx.conf" <<END
daemon off;
master_process off;
pid $scratch/nginx.pid;
events {}
http {
    access_log off;
    keepalive_requests 1000000000;
    open_file_cache max=16;
    server { $1 root $scratch; }
}
END
    start_server "${IN_SERVER[@]}" taskset -c "$(other_cpu)" nginx -e stderr -c "$scratch/nginx.conf"
    await_server test -s "$scratch/nginx.pid"
}

bench_http() {
    need_packages nginx-light wrk
    printf '%0128d' 0 >"$scratch/small"
    head -c 1000000 /dev/zero >"$scratch/large"
    start_nginx "listen $SERVER_IP:80;"

    local file=small
    local -a oha=()
    ! has oha || oha=(http_oha)
    take_turns http_xgen_xdp http_xgen_socket http_wrk "${oha[@]}"
    printf '\nHTTP GETs of a 128-byte file on 16 connections, nginx over veth\n'
    print_rates http_xgen_xdp 'xgen on XDP' http_xgen_socket 'xgen on sockets' http_wrk wrk ${oha:+http_oha oha}
    print_ratio 'xgen on XDP / wrk' http_xgen_xdp http_wrk 1
    print_ratio 'xgen on sockets / wrk' http_xgen_socket http_wrk 1
    ! has oha || print_ratio 'xgen on sockets / oha' http_xgen_socket http_oha 1
    print_costs http_xgen_socket 'xgen on sockets' http_wrk wrk

    # The server's end has no segmentation offload, since it has no checksum offload.
    file=large
    take_turns http_xgen_xdp http_wrk
    printf '\nThe same for a file of 1 MB\n'
    print_rates http_xgen_xdp 'xgen on XDP' http_wrk wrk
    print_ratio 'xgen on XDP / wrk' http_xgen_xdp http_wrk 1.1
    print_costs http_xgen_xdp 'xgen on XDP' http_wrk wrk
    stop_server "$server_pid"
}
