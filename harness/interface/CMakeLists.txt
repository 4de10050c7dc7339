vmfuzz_library(interface SOURCES operation.c space.c)
