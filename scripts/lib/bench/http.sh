# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# GETs of a small file on 16 connections, with nginx on the other core.

http_xgen() { xgen_figure .rate_per_s benches/http.toml --target "$SERVER_IP:80" "$@"; }

http_xgen_xdp() { http_xgen --backend xdp --iface "$CLIENT_IFACE"; }

http_xgen_socket() { http_xgen --backend socket; }

http_wrk() {
    generate wrk -t 1 -c 16 -d "${seconds}s" "http://$SERVER_IP/small" |
        awk '/Non-2xx|Socket errors/ { exit } /^Requests\/sec/ { print $2 }'
}

bench_http() {
    need_packages nginx-light wrk
    printf '%0128d' 0 >"$scratch/small"
    cat >"$scratch/nginx.conf" <<END
daemon off;
master_process off;
pid $scratch/nginx.pid;
events {}
http {
    access_log off;
    keepalive_requests 1000000000;
    open_file_cache max=16;
    server { listen $SERVER_IP:80; root $scratch; }
}
END
    start_server "${IN_SERVER[@]}" taskset -c "$(other_cpu)" nginx -e stderr -c "$scratch/nginx.conf"
    await_server test -s "$scratch/nginx.pid"
    take_turns http_xgen_xdp http_xgen_socket http_wrk
    stop_server "$server_pid"

    printf '\nHTTP GETs of a 128-byte file on 16 connections, nginx over veth\n'
    print_rates http_xgen_xdp 'xgen on XDP' http_xgen_socket 'xgen on sockets' http_wrk wrk
    print_ratio 'xgen on XDP / wrk' http_xgen_xdp http_wrk 1
    print_ratio 'xgen on sockets / wrk' http_xgen_socket http_wrk 1
}
