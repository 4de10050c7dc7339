# The core on its own, over a plain array of RAM. The harness tests it far harder; these check its
# documented contracts without trusting the harness.
file(GLOB sources CONFIGURE_DEPENDS ../*.c)
add_library(core-bare STATIC ${sources} bench.c array_file.c)
target_include_directories(core-bare PUBLIC ..)
target_link_libraries(core-bare PUBLIC host PkgConfig::CHECK)
target_compile_options(core-bare PRIVATE -Wno-gnu-zero-variadic-macro-arguments)

vmfuzz_test(core-kalloc SOURCES kalloc.c USES core-bare)
vmfuzz_test(core-vm SOURCES vm.c USES core-bare)
vmfuzz_test(core-exec SOURCES exec.c USES core-bare trace)
vmfuzz_test(core-mmap SOURCES mmap.c USES core-bare)
vmfuzz_test(core-thread SOURCES thread.c USES core-bare)
vmfuzz_test(core-types SOURCES types.c USES base)
target_compile_definitions(test-core-types PRIVATE COMPILER="${CMAKE_C_COMPILER}")

add_executable(core-alone EXCLUDE_FROM_ALL alone.c)
target_link_libraries(core-alone PRIVATE core-bare trace)
