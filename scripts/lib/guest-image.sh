# shellcheck shell=bash disable=SC2154 # common.sh sets scratch
# The guest's emulator, kernel and file system. Needs packages.sh, rust.sh and a `skip` function.

# Delete this folder to move to newer versions.
readonly CACHE=target/guest
readonly KERNEL=$CACHE/kernel QEMU=$CACHE/qemu
# Each comes after those that it needs. A kernel may have some built in.
readonly -a MODULES=(failover net_failover virtio_net veth llc stp garp mrp 8021q tls bonding)
# The real ones, where busybox has none or a lesser one.
readonly -a PROGRAMS=(bash env ethtool ip jq memcached nft nstat ping setpriv)
readonly -a QEMU_PACKAGES=(qemu-system-x86 qemu-system-common qemu-system-data seabios)

# unpack FOLDER PACKAGE...
unpack() {
    local folder=$1 downloads file
    shift
    say "fetching $*"
    downloads=$(mktemp -d -p "$scratch")
    env -C "$downloads" timeout 300 apt-get download -qq -o APT::Sandbox::User=root "$@"
    for file in "$downloads"/*.deb; do
        dpkg-deb --extract "$file" "$folder"
    done
}

# fetch_kernel FOLDER
fetch_kernel() {
    local package module
    package=$(apt-cache search --names-only '^linux-image-6\.12\.[0-9]+.*-cloud-amd64$' |
        cut -d' ' -f1 | sort --version-sort | tail -1)
    [[ -n $package ]] || skip "apt offers no linux-image-6.12 cloud package, as Debian 12 and 13 do"
    unpack "$scratch/kernel" "$package"
    mkdir -p "$1"
    cp "$scratch"/kernel/boot/vmlinuz-* "$1/vmlinuz"
    for module in "${MODULES[@]}"; do
        find "$scratch/kernel" -name "$module.ko*" -exec cp {} "$1" \;
    done
    find "$1" -name '*.xz' -exec unxz {} +
}

# fetch_qemu FOLDER
fetch_qemu() {
    unpack "$1" "${QEMU_PACKAGES[@]}"
    LC_ALL=C apt-cache depends "${QEMU_PACKAGES[@]}" |
        sed -n 's/^[ |]*Depends: \(lib.*\)/\1/p' | sort -u >"$1/libraries"
}

# Neither is installed: a kernel would change how this machine boots, and QEMU conflicts with
# other versions of its own tools.
need_kernel_and_qemu() {
    if [[ ! -d $CACHE ]]; then
        apt-get update -qq || say "some package lists could not be refreshed"
        fetch_kernel "$scratch/cache/kernel"
        fetch_qemu "$scratch/cache/qemu"
        as_builder mkdir -p target
        chown -R --reference target "$scratch/cache"
        # The cache appears whole or not at all.
        rm -rf "$CACHE.new"
        mv "$scratch/cache" "$CACHE.new"
        mv "$CACHE.new" "$CACHE"
    fi
    local -a libraries
    mapfile -t libraries <"$QEMU/libraries"
    need_packages "${libraries[@]}"
}

# add_program ROOT FILE NAME: copies it to ROOT/bin/NAME, and its libraries to their own paths.
add_program() {
    cp --remove-destination "$2" "$1/bin/$3"
    ldd "$2" &>/dev/null || return 0 # It is static.
    ldd "$2" | grep -o '/[^ ]*' | xargs cp --parents --dereference --update -t "$1"
}

# make_initramfs OUTPUT XGEN E2E-TESTS
make_initramfs() {
    local root=$scratch/root name
    mkdir -p "$root"/{bin,dev,etc,modules,proc,run,sys,tmp,var} "$root$(dirname "$2")"
    ln -s ../run "$root/var/run"
    echo 'root:x:0:0::/:/bin/sh' >"$root/etc/passwd"
    add_program "$root" "$(type -P busybox)" busybox
    for name in $(busybox --list | grep -vx busybox); do
        ln -s busybox "$root/bin/$name"
    done
    for name in "${PROGRAMS[@]}"; do
        add_program "$root" "$(type -P "$name")" "$name"
    done
    add_program "$root" "$2" xgen
    add_program "$root" "$3" e2e
    # The tests know the program by the path at which it was built.
    ln -s /bin/xgen "$root$2"
    for name in "${MODULES[@]}"; do
        [[ -e $KERNEL/$name.ko ]] || continue
        cp "$KERNEL/$name.ko" "$root/modules"
        echo "/modules/$name.ko" >>"$root/modules/order"
    done
    cp --parents scripts/lib/{common,guest-checks}.sh tests/e2e/lab/base.toml "$root"
    install -m 755 scripts/lib/guest-init.sh "$root/init"
    (cd "$root" && find . | cpio --quiet --create --format newc) >"$1"
}
