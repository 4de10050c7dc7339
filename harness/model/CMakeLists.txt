vmfuzz_library(model USES base SOURCES executable.c pages.c regions.c)

vmfuzz_test(model-memory SOURCES tests/memory.c USES model)
vmfuzz_test(model-executable SOURCES tests/executable.c USES model trace)
