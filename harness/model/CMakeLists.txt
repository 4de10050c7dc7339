vmfuzz_library(model USES base SOURCES executable.c pages.c regions.c)
