# shellcheck shell=bash
# Fetches QEMU, Debian's kernels and guest systems into the tools folder, and boots them.
# A guest's network cards lead only to each other.

declare -A KERNEL=([amd64]=linux-image-amd64 [arm64]=linux-image-arm64 [armhf]=linux-image-armmp)
MODULES=(tun veth)
PC_MODULES=(virtio_pci virtio_blk crc32c_generic ext4 e1000 e1000e)
DEBIAN_PACKAGES=systemd,dbus,frr,lldpd,ethtool,iproute2,iputils-ping,jq,procps,busybox
BOOT_LIMIT=40m

# Boots an architecture's kernel, with this folder as /proof. Further arguments go to QEMU.
boot() {
    local architecture=$1 payload=$2 machine console=ttyAMA0
    shift 2
    fetch_qemu
    fetch_small_system "$architecture"
    case $architecture in
    amd64) machine=(x86_64 -M q35) console=ttyS0 ;;
    arm64) machine=(aarch64 -M virt -cpu cortex-a53) ;;
    armhf) machine=(arm -M 'virt,highmem=off' -cpu cortex-a15) ;;
    esac
    local system=$TOOLS/small-$architecture root=$payload.root qemu=$TOOLS/qemu/usr
    cp -a "$system/root" "$root"
    cp -a "$payload" "$root/proof"
    cp scripts/guest/* "$root/proof"
    mv "$root/proof/init" "$root"
    (cd "$root" && find . | cpio --quiet --create --format newc --owner 0:0) >"$payload.cpio"
    rm -r "$root"
    QEMU_MODULE_DIR=$(echo "$qemu"/lib/*-linux-gnu/qemu) \
        timeout --foreground $BOOT_LIMIT "$qemu/bin/qemu-system-${machine[0]}" "${machine[@]:1}" \
        -L "$qemu/share/qemu" -L "$qemu/share/seabios" -accel tcg -m 768 -nodefaults -no-user-config -nic none \
        -display none -serial stdio -no-reboot -kernel "$system/kernel" -initrd "$payload.cpio" \
        -append "console=$console quiet loglevel=1 panic=-1 systemd.show_status=0" "$@" </dev/null
}

# Unpacked and not installed, since it conflicts with a qemu-utils from backports.
fetch_qemu() {
    [ ! -d "$TOOLS/qemu" ] || return 0
    # shellcheck disable=SC2046
    need_packages $({ dependencies qemu-system-x86 . && dependencies qemu-system-arm .; } | grep -E '^z?lib' | sort -u)
    unpack "$TOOLS/qemu" qemu-system-{x86,arm,common,data} seabios
}

# A kernel, and a root of busybox, ip, ethtool and a few modules.
fetch_small_system() {
    local architecture=$1 system=$TOOLS/small-$1 modules=("${MODULES[@]}") programs=(iproute2 ethtool) libraries
    [ ! -f "$system/kernel" ] || return 0
    need_packages kmod cpio
    [ "$architecture" != amd64 ] || modules+=("${PC_MODULES[@]}")
    programs=("${programs[@]/%/:$architecture}")
    mapfile -t libraries < <(private_apt apt-cache depends --recurse --important "${programs[@]}" |
        grep -E '^z?lib' | if [ "$architecture" = amd64 ]; then grep -v :; else grep ":$architecture"; fi)
    unpack "$system/root" "busybox-static:$architecture" "${programs[@]}" "${libraries[@]}"
    rm -r "$system/root/usr/share"

    local linux=$system/linux release module
    unpack "$linux" "$(dependencies "${KERNEL[$architecture]}:$architecture" '^linux-image'):$architecture"
    release=$(ls "$linux/lib/modules")
    /sbin/depmod --basedir "$linux" "$release"
    mkdir "$system/root/modules"
    /sbin/modprobe --dirname "$linux" --set-version "$release" --show-depends --all "${modules[@]}" |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | while read -r module; do
        cp "$module" "$system/root/modules"
        basename "$module"
    done >"$system/root/modules/order"
    mv "$linux/boot/vmlinuz-$release" "$system/kernel"
    rm -r "$linux"
}

# A disk with Debian 12, systemd, FRR and lldpd. It needs root.
fetch_debian_disk() {
    local disk=$TOOLS/debian.img root=$TOOLS/debian-root mirror
    [ ! -f "$disk" ] || return 0
    [ "$(id -u)" = 0 ] || fail "debootstrap needs root to make $disk"
    need_packages debootstrap e2fsprogs
    # shellcheck disable=SC2016
    mirror=$(private_apt apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    say "making a Debian disk"
    rm -rf --one-file-system "$root"
    # In a namespace, its mounts end with it however it ends.
    unshare --mount debootstrap --variant=minbase --include=$DEBIAN_PACKAGES bookworm "$root" "$mirror" \
        >"$TOOLS/debootstrap.log" || fail "debootstrap failed: see $TOOLS/debootstrap.log"
    /sbin/mke2fs -q -F -t ext4 -d "$root" "$disk.part" 1G
    mv "$disk.part" "$disk"
    rm -rf --one-file-system "$root"
}
