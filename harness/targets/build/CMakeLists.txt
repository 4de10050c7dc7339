vmfuzz_library(target_build SOURCES target.c USES base)
add_dependencies(target_build core)
