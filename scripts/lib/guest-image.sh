# shellcheck shell=bash disable=SC2154 # common.sh sets scratch
# The guest's file system. Needs guest-fetch.sh.

readonly GUEST_ROOT=$scratch/root
# The real ones, where busybox has none or a lesser one.
readonly -a PROGRAMS=(bash env ethtool ip jq memcached nft nstat ping setpriv)

# add_program FILE NAME: copies it to the guest's /bin/NAME, and its libraries to their own paths.
add_program() {
    cp --remove-destination "$1" "$GUEST_ROOT/bin/$2"
    ldd "$1" &>/dev/null || return 0 # It is static.
    ldd "$1" | grep -o '/[^ ]*' | xargs cp --parents --dereference --update -t "$GUEST_ROOT"
}

# make_root XGEN: all that does not depend on the kernel.
make_root() {
    local name
    mkdir -p "$GUEST_ROOT"/{bin,dev,etc,proc,run,sys,tmp,var} "$GUEST_ROOT$(dirname "$1")"
    ln -s ../run "$GUEST_ROOT/var/run"
    echo 'root:x:0:0::/:/bin/sh' >"$GUEST_ROOT/etc/passwd"
    add_program "$(type -P busybox)" busybox
    for name in $(busybox --list | grep -vx busybox); do
        ln -s busybox "$GUEST_ROOT/bin/$name"
    done
    for name in "${PROGRAMS[@]}"; do
        add_program "$(type -P "$name")" "$name"
    done
    add_program "$1" xgen
    # The tests know the program by the path at which it was built.
    ln -s /bin/xgen "$GUEST_ROOT$1"
    cp --parents scripts/lib/{common,guest-checks*}.sh tests/e2e/lab/base.toml "$GUEST_ROOT"
    install -m 755 scripts/lib/guest-init.sh "$GUEST_ROOT/init"
}

# make_initramfs KERNEL-FOLDER OUTPUT
make_initramfs() {
    local name
    rm -rf "$GUEST_ROOT/modules"
    mkdir "$GUEST_ROOT/modules"
    for name in "${MODULES[@]}"; do
        [[ -e $1/$name.ko ]] || continue
        cp "$1/$name.ko" "$GUEST_ROOT/modules"
        echo "/modules/$name.ko" >>"$GUEST_ROOT/modules/order"
    done
    (cd "$GUEST_ROOT" && find . | cpio --quiet --create --format newc) >"$2"
}
