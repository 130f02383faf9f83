# shellcheck shell=bash disable=SC2154 # scripts/bench and its libraries set the variables
# The sections redis and http over TLS 1.3, with one cipher suite for every generator.

# shellcheck source=scripts/lib/bench/redis.sh
source scripts/lib/bench/redis.sh
# shellcheck source=scripts/lib/bench/http.sh
source scripts/lib/bench/http.sh

tls_redis_xdp() { redis_xgen -k --backend xdp --iface "$CLIENT_IFACE"; }
tls_redis_socket() { redis_xgen -k --backend socket; }
tls_benchmark() { redis_benchmark redis-benchmark --tls --insecure; }

tls_http_xgen() {
    xgen_figure .rate_per_s benches/http.toml --target "https://$SERVER_IP/small" -k "$@"
}
tls_http_xdp() { tls_http_xgen --backend xdp --iface "$CLIENT_IFACE"; }
tls_http_socket() { tls_http_xgen --backend socket; }
tls_wrk() { wrk_rate "https://$SERVER_IP/small"; }

bench_tls() {
    need_packages nginx-light openssl redis-server wrk
    local cipher=TLS_AES_128_GCM_SHA256 pem=$scratch/server.pem
    # shellcheck disable=SC2034 # for the section redis
    local pipeline=1 redis_port=6378
    openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=bench -keyout "$pem" -out "$pem" 2>/dev/null
    start_server "${IN_SERVER[@]}" taskset -c "$(other_cpu)" redis-server --bind "$SERVER_IP" \
        --protected-mode no --save '' --dir "$scratch" --port "$redis_port" --tls-port 6379 \
        --tls-cert-file "$pem" --tls-key-file "$pem" --tls-auth-clients no --tls-ciphersuites $cipher
    await_server "${IN_CLIENT[@]}" redis-cli -h "$SERVER_IP" -p "$redis_port" \
        set key:000000000000 "$(printf '%032d' 0)"
    take_turns tls_redis_xdp tls_redis_socket tls_benchmark
    printf '\nRedis GETs over TLS on 16 connections at depth 1, over veth\n'
    print_rates tls_redis_xdp 'xgen on XDP' tls_redis_socket 'xgen on sockets' tls_benchmark redis-benchmark
    print_ratio 'xgen on XDP / redis-benchmark' tls_redis_xdp tls_benchmark 1.3
    print_ratio 'xgen on sockets / redis-benchmark' tls_redis_socket tls_benchmark 1.3
    print_costs tls_redis_socket 'xgen on sockets'
    stop_server "$server_pid"

    printf '%0128d' 0 >"$scratch/small"
    start_nginx "listen $SERVER_IP:443 ssl; ssl_certificate $pem; ssl_certificate_key $pem;
        ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites $cipher;"
    take_turns tls_http_xdp tls_http_socket tls_wrk
    printf '\nHTTPS GETs of a 128-byte file on 16 connections, nginx over veth\n'
    print_rates tls_http_xdp 'xgen on XDP' tls_http_socket 'xgen on sockets' tls_wrk wrk
    print_ratio 'xgen on XDP / wrk' tls_http_xdp tls_wrk 1
    print_ratio 'xgen on sockets / wrk' tls_http_socket tls_wrk 1
    print_costs tls_http_socket 'xgen on sockets' tls_wrk wrk
    stop_server "$server_pid"
}
