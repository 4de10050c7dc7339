vmfuzz_library(model USES base SOURCES executable.c model.c object.c sharing.c space.c)

vmfuzz_test(model-space SOURCES tests/space.c USES model)
vmfuzz_test(model-executable SOURCES tests/executable.c USES model trace)
vmfuzz_test(model-sharing SOURCES tests/sharing.c USES model trace)
