# shellcheck shell=bash disable=SC2154 # common.sh sets scratch, and guest-fetch.sh sets qemu
# The guest's NIC, the server behind it, and QEMU. Needs lab.sh, and the namespace $SERVER_NS.

readonly TAP=tap0 CHECKS_LIMIT_S=600 TIME_LIMIT_S=660

# nic_device NIC: prints QEMU's -device for it.
nic_device() {
    # virtio_net runs XDP only without the receive offloads.
    local virtio=virtio-net-pci,netdev=wire,romfile=,mq=on,rss=on,vectors=10
    virtio+=,guest_tso4=off,guest_tso6=off,guest_ecn=off,guest_ufo=off,guest_csum=off
    case $1 in
    igb) echo igb,netdev=wire,romfile= ;;
    # The driver offers zero-copy only to a device that uses the kernel's DMA interface.
    virtio) echo "$virtio,iommu_platform=on,disable-legacy=on" ;;
    virtio-copy) echo "$virtio" ;;
    esac
}

# make_tap QUEUES
make_tap() {
    local -a flags=(vnet_hdr)
    (($1 == 1)) || flags+=(multi_queue)
    "${IN_SERVER[@]}" ip tuntap add "$TAP" mode tap "${flags[@]}"
    # Without an IPv6 address the tap is silent until spoken to. A packet that waits for the
    # guest's driver can stall one of QEMU's queues for good.
    ip -n "$SERVER_NS" link set "$TAP" addrgenmode none
    bring_up "$SERVER_NS" "$TAP" "$SERVER_IP"
}

# boot KERNEL-FOLDER INITRAMFS NIC CHECKS: runs a guest beside a new memcached, and prints its
# console, which is also left in $server_log.
boot() {
    # QEMU's igb spreads packets over its own queues, from a tap with one.
    local -i queues=2
    [[ $3 != igb ]] || queues=1
    make_tap "$queues"
    start_server "${IN_SERVER[@]}" memcached -u root -l "$SERVER_IP" -p 11211 -U 11211 -t 1
    local memcached=$server_pid
    await_server "${IN_SERVER[@]}" bash -c ": </dev/tcp/$SERVER_IP/11211"

    # The kernel hands the settings that it does not know to init, as its environment.
    local settings="console=ttyS0 quiet panic=-1 no_timer_check mitigations=off"
    # As a module, virtio_net gives the device a wrong address for the header of zero-copy packets.
    # With nokaslr and at most 1 GiB, that address is past the end of memory and reads as the zeros
    # that were meant. Otherwise zero-copy sends nothing after some boots.
    settings+=" nokaslr"
    settings+=" GUEST_IP=$CLIENT_IP SERVER_IP=$SERVER_IP GUEST_NIC=$3"
    settings+=" CHECKS=$4 CHECKS_LIMIT_S=$CHECKS_LIMIT_S"
    start_server "${IN_SERVER[@]}" timeout --foreground -s KILL "$TIME_LIMIT_S" \
        setpriv --pdeathsig KILL env QEMU_MODULE_DIR="$qemu/usr/lib/x86_64-linux-gnu/qemu" \
        "$qemu/usr/bin/qemu-system-x86_64" -L "$qemu/usr/share/qemu" -L "$qemu/usr/share/seabios" \
        -accel tcg -smp 2 -m 1024 -nodefaults -display none -serial stdio -no-reboot \
        -kernel "$1/vmlinuz" -initrd "$2" -append "$settings" -device "$(nic_device "$3")" \
        -netdev "tap,id=wire,ifname=$TAP,queues=$queues,vhost=off,script=no,downscript=no"
    tail --pid "$server_pid" --sleep-interval 0.2 -n +1 -f "$server_log"
    wait "$server_pid" || die "QEMU failed, or the guest did not finish within $TIME_LIMIT_S s"
    stop_server "$memcached"
    ip -n "$SERVER_NS" link delete "$TAP"
}
