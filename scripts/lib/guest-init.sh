#!/bin/bash
# The guest's first process.

(($$ == 1)) || exit 1
export PATH=/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
ln -s /proc/self/fd /dev/fd
xargs -n 1 insmod </modules/order
ip link set lo up
ip address add "$GUEST_IP/24" dev eth0
ip link set eth0 up
for _ in {1..100}; do
    [[ $(</sys/class/net/eth0/operstate) != up ]] || break
    sleep 0.1
done

bash /scripts/lib/guest-checks.sh &
checks=$!
sleep "$CHECKS_LIMIT_S" &
wait -n
if kill -0 "$checks" 2>/dev/null; then
    echo "error: the checks did not finish within $CHECKS_LIMIT_S s; this is where they are"
    ps
    dmesg | tail -30
fi
# Changing the console's settings waits until all of its output has left.
stty sane
reboot -f
