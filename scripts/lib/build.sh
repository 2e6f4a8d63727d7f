# shellcheck shell=bash
# Builds the static binary for one architecture, with rustup's target where that is installed and Debian's otherwise.

declare -A RUST_TARGET=(
    [amd64]=x86_64-unknown-linux-gnu [arm64]=aarch64-unknown-linux-gnu [armhf]=armv7-unknown-linux-gnueabihf
)
declare -A GNU_TARGET=([amd64]=x86_64-linux-gnu [arm64]=aarch64-linux-gnu [armhf]=arm-linux-gnueabihf)
HOST=$(dpkg --print-architecture)

binary_of() {
    echo "$TARGET_DIR/${RUST_TARGET[$1]}/dist/lowtide"
}

build() {
    local architecture=$1 target=${RUST_TARGET[$1]} gnu=${GNU_TARGET[$1]} compiler=${RUSTC:-rustc}
    need_c_compiler "$architecture"
    if ! compgen -G "$("$compiler" --print target-libdir --target "$target")/libstd-*.rlib" >/dev/null; then
        fetch_debian_rust
        compiler=$TOOLS/rust/rustc
    fi
    say "building $target with $("$compiler" --version)"
    # The builder's home folder is no business of a panic message.
    local flags=(-Ctarget-feature=+crt-static "-Clinker=$gnu-gcc" "--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=cargo")
    # A panic aborts, and a stripped binary has no names for a backtrace, so tables for unwinding serve nothing.
    # The standard library brings its own whatever the flag, and the linker drops those: a tenth of the binary.
    flags+=(-Cforce-unwind-tables=no)
    local link=("-Clink-arg=-Wl,-T,$PWD/scripts/lib/no-unwinding.ld")
    # Packed relocations save 300 KB of flash and memory. Debian 12's linker has them for x86 only.
    [ "$architecture" != amd64 ] || link+=('-Clink-arg=-Wl,-z,pack-relative-relocs')
    env RUSTC="$compiler" "CC_${target//-/_}=$gnu-gcc" CARGO_ENCODED_RUSTFLAGS="$(IFS=$'\x1f' && echo "${flags[*]}")" \
        cargo rustc --locked --profile dist --target "$target" --bin lowtide -- "${link[@]}"
}

need_c_compiler() {
    need_packages gcc libc6-dev
    [ "$1" = "$HOST" ] || need_packages "gcc-${GNU_TARGET[$1]//_/-}" "libc6-dev-$1-cross"
}

# A standard library fits only the compiler that built it, so Debian's compiler comes along. It is unpacked and not
# installed, as its package conflicts with rustup's.
fetch_debian_rust() {
    [ ! -x "$TOOLS/rust/rustc" ] || return 0
    local runtime llvm architecture packages=(rustc-web)
    runtime=$(dependencies libstd-rust-web-dev '^libstd-rust') ||
        fail "apt has no rustc-web; run \`rustup target add ${RUST_TARGET[*]}\`"
    llvm=$(dependencies "$runtime" '^libllvm')
    packages+=("$runtime" "$llvm")
    for architecture in "${ARCHITECTURES[@]}"; do
        packages+=("libstd-rust-web-dev:$architecture")
    done
    # shellcheck disable=SC2046
    need_packages $(dependencies "$llvm" '^lib')
    unpack "$TOOLS/rust" "${packages[@]}"
    cat >"$TOOLS/rust/rustc" <<WRAPPER
#!/bin/sh
root=\$(dirname "\$0")/usr
LD_LIBRARY_PATH=\$root/lib:\$root/lib/${GNU_TARGET[$HOST]} exec "\$root/bin/rustc" --sysroot "\$root" "\$@"
WRAPPER
    chmod +x "$TOOLS/rust/rustc"
}
