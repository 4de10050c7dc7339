vmfuzz_library(base SOURCES memory.c text.c file.c process.c)
