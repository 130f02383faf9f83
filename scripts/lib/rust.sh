# shellcheck shell=bash
# The Rust toolchain, and builds. Needs packages.sh.

# Under sudo the calling user builds, with their own toolchain, so that their files stay theirs.
builder=
builder_home=${HOME:-/root}
if is_root && [[ ${SUDO_USER:-root} != root && ! -O . ]]; then
    builder=$SUDO_USER
    builder_home=$(getent passwd "$builder" | cut -d: -f6)
fi
builder_path=${CARGO_HOME:-$builder_home/.cargo}/bin:$PATH

as_builder() {
    local -a switch_user=()
    [[ -z $builder ]] ||
        switch_user=(setpriv --reuid "$builder" --regid "$(id -g "$builder")" --init-groups)
    "${switch_user[@]}" env HOME="$builder_home" PATH="$builder_path" "$@"
}

cargo() { as_builder cargo "$@"; }

# is_new_enough VERSION
is_new_enough() {
    local oldest
    oldest=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
    [[ $1 == [0-9]* ]] && printf '%s\n' "$oldest" "$1" | sort --version-sort --check=quiet
}

has_rust() { is_new_enough "$(cargo --version 2>/dev/null | cut -d' ' -f2)"; }

has_rustup() { as_builder rustup --version &>/dev/null; }

# Debian 12 keeps a current compiler under this name. It cannot stand beside the old one.
debian_offers_rust() {
    has apt-cache && ! is_installed rustc &&
        is_new_enough "$(LC_ALL=C apt-cache policy rustc-web | sed -n 's/^ *Candidate: //p')"
}

install_rust() {
    say "installing a Rust toolchain"
    if ! has_rustup; then
        if debian_offers_rust; then
            need_packages rustc-web cargo-web
            return
        fi
        need_packages curl
        curl --proto '=https' --tlsv1.2 -fsS https://sh.rustup.rs |
            as_builder sh -s -- -y --no-modify-path --profile minimal >&2
    fi
    as_builder rustup toolchain install stable --profile minimal >&2
    # Leaves the user's default toolchain as it is.
    export RUSTUP_TOOLCHAIN=stable
}

# need_build_tools [PACKAGE]...: all that a build needs, and these packages with it.
need_build_tools() {
    need_packages build-essential ca-certificates clang jq libbpf-dev libclang-dev libelf-dev \
        llvm m4 pkg-config zlib1g-dev "$@"
    has_rust || install_rust
    has_rust || die "found no Rust as new as Cargo.toml's rust-version; install one with rustup"
}

need_linters() {
    if cargo fmt --version &>/dev/null && cargo clippy --version &>/dev/null; then
        return
    elif has_rustup; then
        as_builder rustup component add rustfmt clippy
    elif is_installed rustc-web; then
        need_packages rustfmt-web rust-web-clippy
    else
        need_packages rustfmt rust-clippy
    fi
}

# artifacts CARGO-ARGUMENT...: builds, and prints cargo's JSON record of each executable.
artifacts() {
    cargo "$@" --locked --message-format json-render-diagnostics | jq -c 'select(.executable)'
}

# build_release PACKAGE: prints the executable's path.
build_release() {
    say "building $1"
    artifacts build --release --workspace --bin "$1" | jq -er .executable
}
