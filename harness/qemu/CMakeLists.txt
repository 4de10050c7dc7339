vmfuzz_library(qemu-session SOURCES session.c USES base PkgConfig::JANSSON)
add_dependencies(qemu-session agent-rv32 agent-rv64)

vmfuzz_test(qemu-mmu SOURCES tests/mmu.c tests/probes.c USES qemu-session mmu trace)
