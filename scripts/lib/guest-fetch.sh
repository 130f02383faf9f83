# shellcheck shell=bash disable=SC2154 # common.sh sets scratch
# Fetches the guest's kernels and QEMU. Needs packages.sh, rust.sh and a `skip` function.
# Neither is installed: a kernel would change how this machine boots, and QEMU conflicts with
# other versions of its own tools.

# Delete this folder to move to newer versions.
readonly CACHE=target/guest
readonly KERNEL_SUITE=trixie-backports
readonly KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg
# Each comes after those that it needs. A kernel may have some built in.
readonly -a MODULES=(
    failover net_failover virtio_net dca i2c-algo-bit igb veth llc stp garp mrp 8021q tls bonding
)
readonly -a QEMU_PACKAGES=(qemu-system-x86 qemu-system-common qemu-system-data seabios)

# The Debian mirror that this machine's apt uses.
debian_mirror() {
    # shellcheck disable=SC2016 # apt expands it
    apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p
}

# use_suite SUITE: makes $apt_config describe that suite alone, apart from the machine's apt state.
use_suite() {
    local folder=$scratch/apt/$1 mirror
    apt_config=$folder/apt.conf
    [[ ! -d $folder ]] || return 0
    mirror=$(debian_mirror)
    if [[ -z $mirror ]]; then
        apt-get update -qq || say "some package lists could not be refreshed"
        mirror=$(debian_mirror)
    fi
    [[ -n $mirror && -e $KEYRING ]] || skip "it needs Debian's packages, and apt has no Debian mirror"
    mkdir -p "$folder"/{lists/partial,cache,sources.list.d}
    echo "deb [signed-by=$KEYRING] $mirror $1 main" >"$folder/sources.list"
    cat >"$apt_config" <<END
Dir::Etc::SourceList "$folder/sources.list";
Dir::Etc::SourceParts "$folder/sources.list.d";
Dir::State::Lists "$folder/lists";
Dir::State::status "/dev/null";
Dir::Cache "$folder/cache";
APT::Sandbox::User "root";
Acquire::Retries "3";
#clear APT::Update;
END
    timeout 300 apt-get -c "$apt_config" update -qq --error-on=any ||
        die "cannot list $1; check that this machine's Debian mirror carries it"
}

# unpack FOLDER PACKAGE...: from the suite in use.
unpack() {
    local folder=$1 downloads file
    shift
    say "fetching $*"
    downloads=$(mktemp -d -p "$scratch")
    env -C "$downloads" timeout 300 apt-get -c "$apt_config" download -qq "$@"
    for file in "$downloads"/*.deb; do
        dpkg-deb --extract "$file" "$folder"
    done
    rm -r "$downloads"
}

# kernel_packages SERIES: prints the packages of its newest generic kernel. The cloud one has no igb.
kernel_packages() {
    local names=$scratch/kernel-names pattern="${1//./\\.}\.[0-9.]+\+deb[0-9]+-amd64" release
    apt-cache -c "$apt_config" pkgnames linux- >"$names"
    # Up to Linux 6.18 one package holds a kernel. Later ones have two, which may not both be out yet.
    while read -r release; do
        if ! grep -qxF "linux-binary-$release" "$names"; then
            echo "linux-image-$release"
            return
        elif grep -qxF "linux-modules-$release" "$names"; then
            printf '%s\n' "linux-binary-$release" "linux-modules-$release"
            return
        fi
    done < <(sed -nE "s/^linux-image-($pattern)$/\1/p" "$names" | sort --version-sort --reverse)
}

# fetch_kernel FOLDER SERIES
fetch_kernel() {
    local files=$scratch/kernel module
    local -a packages
    use_suite "$KERNEL_SUITE"
    mapfile -t packages < <(kernel_packages "$2")
    ((${#packages[@]})) || die "$KERNEL_SUITE has no Linux $2; choose another series with --kernel"
    unpack "$files" "${packages[@]}"
    find "$files" -type f -name 'vmlinuz*' -exec cp {} "$1/vmlinuz" \;
    [[ -e $1/vmlinuz ]] || die "found no kernel in ${packages[*]}"
    for module in "${MODULES[@]}"; do
        find "$files" -name "$module.ko*" -exec cp {} "$1" \;
    done
    find "$1" -name '*.xz' -exec unxz {} +
    rm -r "$files"
}

# fetch_qemu FOLDER SUITE
fetch_qemu() {
    use_suite "$2"
    unpack "$1" "${QEMU_PACKAGES[@]}"
    LC_ALL=C apt-cache -c "$apt_config" depends "${QEMU_PACKAGES[@]}" |
        sed -n 's/^[ |]*Depends: <\?\(lib[^>]*\).*/\1/p' | sort -u >"$1/libraries"
}

# need_cached FOLDER FETCHER ARGUMENT: fills FOLDER unless it exists. It appears whole or not at all.
need_cached() {
    [[ ! -d $1 ]] || return 0
    as_builder mkdir -p "$CACHE"
    rm -rf "$1.new"
    mkdir "$1.new"
    at_exit rm -rf "$1.new"
    "$2" "$1.new" "$3"
    chown -R --reference "$CACHE" "$1.new"
    mv "$1.new" "$1"
}

# need_kernel SERIES: sets $kernel to a folder with its vmlinuz and modules.
need_kernel() {
    kernel=$CACHE/linux-$1
    need_cached "$kernel" fetch_kernel "$1"
}

# Sets $qemu to its folder. Debian 12's own QEMU has no igb.
need_qemu() {
    local suite
    local -a libraries
    suite=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)-backports
    qemu=$CACHE/qemu-$suite
    need_cached "$qemu" fetch_qemu "$suite"
    mapfile -t libraries <"$qemu/libraries"
    need_packages "${libraries[@]}"
}
