vmfuzz_library(qemu-session SOURCES session.c USES base PkgConfig::JANSSON)
vmfuzz_library(qemu SOURCES mappings.c replay.c script.c USES qemu-session run)
add_dependencies(qemu-session agent-rv32 agent-rv64)

vmfuzz_test(qemu-mmu SOURCES tests/mmu.c tests/probes.c USES qemu-session mmu trace)
vmfuzz_test(qemu-replay SOURCES tests/replay.c USES drive qemu target_build)
