# shellcheck shell=bash
# What the release and proof scripts share: the project's version, the folder of fetched tools, and Debian's packages.
# It is sourced from the top of the checkout.

TARGET_DIR=$(realpath -m "${CARGO_TARGET_DIR:-target}")
TOOLS=$TARGET_DIR/tools
# shellcheck disable=SC2034
VERSION=$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml | head -n 1)
ARCHITECTURES=(amd64 arm64 armhf)

say() {
    echo "== $*" >&2
}

fail() {
    echo "error: $*" >&2
    exit 1
}

# Installs those of these packages that this machine lacks.
need_packages() {
    local package missing=() sudo=()
    for package; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing ${missing[*]}"
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Runs apt-get or apt-cache with lists of its own that hold every architecture, so the machine's stay as they are.
private_apt() {
    local tool=$1 state=$TOOLS/apt architecture
    shift
    local options=(-o "Dir::State::lists=$state/lists" -o "Dir::Cache=$state/cache" -o "APT::Sandbox::User=$(id -un)")
    for architecture in "${ARCHITECTURES[@]}"; do
        options+=(-o "APT::Architectures::=$architecture")
    done
    # The archive drops a package soon after its next version arrives, so old lists lead nowhere.
    if [ -z "$(find "$state/updated" -mmin -360 2>/dev/null)" ]; then
        mkdir -p "$state/lists/partial" "$state/cache/archives/partial"
        apt-get "${options[@]}" update -qq >&2
        touch "$state/updated"
    fi
    "$tool" "${options[@]}" "$@"
}

# Prints the names that a package depends on directly and that match a pattern, without their architecture.
dependencies() {
    private_apt apt-cache depends "$1" | sed -n 's/^ *Depends: \([^<:]*\).*/\1/p' | grep -E "$2"
}

# Unpacks packages into a folder without installing them. The folder appears only when it is whole.
unpack() {
    local folder=$1 package
    shift
    say "fetching $*"
    rm -rf "$folder" "$folder.part"
    mkdir -p "$folder.part/debs"
    (cd "$folder.part/debs" && private_apt apt-get download -qq "$@")
    for package in "$folder.part"/debs/*.deb; do
        dpkg-deb --extract "$package" "$folder.part"
    done
    rm -r "$folder.part/debs"
    mv "$folder.part" "$folder"
}
