#!/bin/sh
# Stands in for QEMU, and wraps compilers, assemblers and linkers, in the build of a user's tree.
# It is called through links in bin/ of a cache entry (see entry.h), and acts by the link's name.
name=${0##*/}
notes=${0%/*}/../notes
IFS= read -r PATH <"${0%/*}/path"

stand_in() {
    case " $* " in
    " -version " | " --version ") echo "QEMU emulator version 7.2.0" ;;
    " -h " | " -help " | " --help ") printf '%s\n' "usage: $name [options]" "-gdb dev" "-machine" ;;
    *" help " | *" ? ") printf '%s\n' virt rv32 rv64 virtio-blk-device ;;
    *) printf '%s\0' "$(pwd -P)" "$name" "$@" >"$notes/draft" && mv "$notes/draft" "$notes/launch" ;;
    esac
    exit
}

# Prints the prefix of an installed RISC-V GCC, a bare-metal one if possible.
installed_prefix() (
    IFS=:
    for kind in '*-elf' '*'; do
        for folder in $PATH; do
            # shellcheck disable=SC2231
            for path in "$folder"/riscv*$kind-gcc; do
                [ -x "$path" ] && path=${path##*/} && echo "${path%gcc}" && exit
            done
        done
    done
)

# Sets `real`, `prefix` and `defaults`. A toolchain that is not installed is played by one that is.
choose_cross_tool() {
    prefix=${name%-*}-
    command -v "${prefix}gcc" >/dev/null && return
    other=$(installed_prefix)
    if [ -z "$other" ]; then
        : >"$notes/no-toolchain"
        return
    fi
    real=$other$tool
    case $prefix$other:$tool in
    riscv32-*-riscv64-*:gcc | riscv32-*-riscv64-*:g++ | riscv32-*-riscv64-*:as)
        defaults="-march=rv32gc -mabi=ilp32" ;;
    riscv32-*-riscv64-*:ld) defaults="-m elf32lriscv" ;;
    riscv64-*-riscv32-*:gcc | riscv64-*-riscv32-*:g++ | riscv64-*-riscv32-*:as)
        defaults="-march=rv64gc -mabi=lp64" ;;
    riscv64-*-riscv32-*:ld) defaults="-m elf64lriscv" ;;
    esac
    case $other:$tool in
    *linux*:gcc | *linux*:g++) defaults="$defaults -fno-pie -no-pie -fno-stack-protector" ;;
    esac
    # The tree's own linker may be too old to give attributes a program header, the first of all.
    case $tool in
    gcc | g++) defaults="$defaults -mno-riscv-attribute -Wa,-mno-arch-attr" ;;
    as) defaults="$defaults -mno-arch-attr" ;;
    esac
    prefix=$other
}

# Keeps the preprocessed text of a source that speaks of system calls or their flags.
note_definitions() {
    skip=
    for word; do
        shift
        case $skip$word in
        -o | -MF | -MT | -MQ) skip=+ ;;
        +* | -c | -o* | -M* | -Wp,-M*) skip= ;;
        *) set -- "$@" "$word" ;;
        esac
    done
    note=$notes/compiled/$(echo "$source" | tr / _ | tail -c 200)
    if grep -qE 'SYS_|SYSCALL_|__NR_|O_CREAT|O_RD|PROT_|MAP_' "$source"; then
        "$real" "$@" -E -dD -P -o "$note" 2>/dev/null
    else
        rm -f "$note"
    fi
}

# Debug information can make a user program too large for a small file system. Kernels are not
# linked this low: the machine has no RAM there.
shrink_program() {
    [ -e "$notes/small-programs" ] && [ -n "$prefix" ] || return 0
    case $("${prefix}objdump" -f "$output" 2>/dev/null) in
    *EXEC_P*"start address 0x"000000000??????? | *EXEC_P*"start address 0x"0???????)
        "${prefix}strip" -g "$output" ;;
    esac
}

# The second try has the defaults of older compilers, which do not know the flags that ask for them,
# and the C library's headers, which Debian's bare-metal GCC lacks and most others have.
run_with_fallback() {
    errors=$notes/../errors.$$
    # shellcheck disable=SC2086
    "$real" $defaults "$@" 2>"$errors" ||
        { [ -n "$fallback" ] && "$real" $fallback $defaults "$@" 2>"$errors.again" && : >"$errors"; }
    status=$?
    if [ -s "$errors" ]; then
        [ ! -s "$errors.again" ] || grep -qE 'unrecognized.* option|unknown argument' "$errors.again" ||
            mv "$errors.again" "$errors"
        cat "$errors" >&2
    fi
    rm -f "$errors" "$errors.again"
    return $status
}

real=$name tool=$name prefix='' defaults='' fallback=''
case $name in
qemu-system-*) stand_in "$@" ;;
riscv*) tool=${name##*-} && choose_cross_tool ;;
esac
case $tool in
gcc | cc | clang | g++ | c++ | clang++) role=compiler ;;
ld | ld.lld) role=linker ;;
as) role=assembler ;;
*) exec "$real" "$@" ;;
esac

cross=$prefix debug=-g source='' output=a.out previous='' compiles='' links=yes
for word; do
    shift
    case $previous in -o) output=$word ;; esac
    case $previous:$role:$word in
    -Xlinker:* | -o:*) ;;
    *:-Werror* | *:-pedantic-errors | *:--fatal-warnings | *:-W[al],--fatal-warnings) continue ;;
    *:-g0 | *:-s | *:-Wl,-[sS] | *:linker:-S | *[:,]--strip-all | *[:,]--strip-debug) continue ;;
    *:-g | *:-g[1-3] | *:-ggdb* | *:-gdwarf*) debug= ;;
    *:--target=riscv* | -target:*:riscv*) cross=yes ;;
    *:-c) compiles=yes links= ;;
    *:-[ESM] | *:-MM | *:--version | *:-v | *:-dump* | *:-print-*) links= ;;
    *.c | *.S | *.cc | *.cpp) source=$word ;;
    esac
    set -- "$@" "$word"
    previous=$word
done

[ -z "$prefix" ] || [ "$role" = linker ] || fallback=-misa-spec=2.2
if [ "$role" = compiler ]; then
    case $tool in *++) ;; *) fallback="$fallback -std=gnu17" ;; esac
    [ -z "$prefix" ] || fallback="$fallback -idirafter /usr/include/newlib"
    defaults="$defaults -fcommon -w -Wno-error=implicit-function-declaration -Wno-error=implicit-int"
    defaults="$defaults -Wno-error=int-conversion -Wno-error=incompatible-pointer-types"
fi
[ -z "$cross" ] || [ "$role" = linker ] || defaults="$defaults $debug"

run_with_fallback "$@" || exit
if [ -n "$cross" ] && [ -n "$source" ] && [ -n "$compiles$links" ]; then
    # shellcheck disable=SC2086
    note_definitions $defaults "$@"
fi
[ -z "$links" ] || [ "$role" = assembler ] || shrink_program
exit 0
