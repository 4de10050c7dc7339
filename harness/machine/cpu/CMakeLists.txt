set(handlers op_float.c op_integer.c op_jump.c op_memory.c op_system.c)
set(compiler access.c executable.c integer.c jump.c stretch.c system.c x86.c)
list(TRANSFORM compiler PREPEND compiler/)
set(sources ${handlers} ${compiler}
  access.c code.c compressed.c cpu.c csr.c decode.c frames.c ieee.c pmp.c run.c trap.c views.c)
vmfuzz_library(cpu USES mmu base SOURCES ${sources})
# Most handlers are a handful of host instructions, to which a frame would add three.
set_source_files_properties(${handlers} PROPERTIES COMPILE_OPTIONS -fomit-frame-pointer)

foreach(name caches control departures memory)
  vmfuzz_test(cpu-${name} SOURCES tests/${name}.c tests/rig.c USES cpu)
  add_test(NAME cpu-${name}-compiled COMMAND test-cpu-${name})
  set_tests_properties(cpu-${name}-compiled PROPERTIES ENVIRONMENT VMFUZZ_CPU_COMPILE_ALL=1)
endforeach()
foreach(name executable programs)
  vmfuzz_test(cpu-${name} SOURCES tests/${name}.c tests/rig.c USES cpu)
endforeach()

# The fuzzer has its own copy of the CPU, with coverage and sanitizers in any build.
set(sanitizers -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
add_executable(test-cpu-fuzz tests/fuzz.c ${sources})
target_compile_options(test-cpu-fuzz PRIVATE ${sanitizers} -fno-sanitize-coverage=trace-cmp)
target_link_options(test-cpu-fuzz PRIVATE ${sanitizers})
target_link_libraries(test-cpu-fuzz PRIVATE mmu base)
add_test(NAME cpu-fuzz COMMAND test-cpu-fuzz -seed=1 -runs=5000 -max_len=128 -len_control=0 -verbosity=0)
