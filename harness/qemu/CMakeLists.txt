vmfuzz_library(qemu-session SOURCES session.c USES base PkgConfig::JANSSON)
vmfuzz_library(qemu SOURCES mappings.c replay.c script.c USES qemu-session run)
add_dependencies(qemu-session agent-rv32 agent-rv64 sbi-rv32)

vmfuzz_test(qemu-mmu SOURCES tests/mmu.c tests/probes.c USES qemu-session mmu trace)
vmfuzz_test(qemu-replay SOURCES tests/replay.c USES drive qemu target_build)

foreach(bits 32 64)
  add_custom_command(OUTPUT cpu-runner-rv${bits}.bin DEPENDS tests/cpu_runner.S tests/cpu_layout.h
    COMMAND ${CMAKE_C_COMPILER} --target=riscv${bits}-unknown-elf -march=rv${bits}imafd -mno-relax
            -nostdlib -fuse-ld=lld -Wl,-Ttext=0x80000000,--oformat=binary
            "${CMAKE_CURRENT_SOURCE_DIR}/tests/cpu_runner.S" -o cpu-runner-rv${bits}.bin)
endforeach()
vmfuzz_test(qemu-cpu USES cpu SOURCES tests/cpu.c tests/cpu_cases.c tests/cpu_departures.c
  tests/cpu_privileged.c cpu-runner-rv32.bin cpu-runner-rv64.bin)
