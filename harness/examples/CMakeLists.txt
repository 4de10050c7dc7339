vmfuzz_test(example-boot SOURCES tests/boot.c USES base)
