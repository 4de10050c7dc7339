#!/bin/sh
# Boots the kernel on QEMU's virt machine: boot.sh BUILD_FOLDER [--gdb]
# The environment chooses MODE (sv39), HARTS (4), RAM (128M), BIOS (opensbi or none), ASIDS (on or
# off) and GDB_PORT (1234).
set -eu

fail() {
    echo "boot.sh: $*" >&2
    exit 2
}

[ $# -eq 1 ] || [ "$#${2-}" = 2--gdb ] || fail "usage: boot.sh BUILD_FOLDER [--gdb]"

mode=${MODE:-sv39}
case $mode in
sv32) bits=32 bios=${BIOS:-none} ;;
sv39 | sv48 | sv57) bits=64 bios=${BIOS:-opensbi} ;;
*) fail "MODE is '$mode'; use sv32, sv39, sv48 or sv57" ;;
esac

case $bits-$bios in
64-opensbi) image=$1/fw/kernel-rv64-sbi.elf bios=default ;;
*-none) image=$1/fw/kernel-rv$bits.elf ;;
32-opensbi) fail "Debian has no OpenSBI for 32-bit CPUs; sv32 boots with BIOS=none" ;;
*) fail "BIOS is '$bios'; use opensbi or none" ;;
esac

case ${ASIDS:-on} in
on) words=$mode ;;
off) words="$mode no-asids" ;;
*) fail "ASIDS is '$ASIDS'; use on or off" ;;
esac

qemu=qemu-system-riscv$bits
command -v "$qemu" >/dev/null || fail "$qemu is not installed (Debian: qemu-system-misc)"
[ -f "$image" ] || fail "$image is missing; run make first"

if [ $# -eq 2 ]; then
    address=127.0.0.1:${GDB_PORT:-1234}
    echo "Waiting for: gdb-multiarch -ex 'target remote $address' '$image'" >&2
    set -- -S -gdb "tcp:$address"
else
    set --
fi
exec "$qemu" -machine virt -nographic -nic none -smp "${HARTS:-4}" -m "${RAM:-128M}" \
    -bios "$bios" -kernel "$image" -append "$words" "$@"
