# The adapter is compiled with each port, so it ships as source.
file(GLOB files CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" *.[ch] *.ld
     riscv/*)
foreach(file ${files})
  vmfuzz_resource("${file}" "src/backends/host/port/${file}")
endforeach()
vmfuzz_resource(include/vmfuzz/port.h include/vmfuzz/port.h)
install(FILES include/vmfuzz/port.h DESTINATION include/vmfuzz)

# Only so that warnings and lint reach the adapter and the ports.
file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(port-adapter OBJECT ${sources} riscv/bridge.c)
target_compile_definitions(port-adapter PRIVATE GUEST_PATH="")
target_link_libraries(port-adapter PRIVATE host)
target_include_directories(port-adapter PRIVATE include)
file(GLOB_RECURSE ports CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/harness/examples/port/*.c"
     tests/unusual/*.c)
add_library(port-examples OBJECT EXCLUDE_FROM_ALL ${ports} riscv/runtime.c)
target_include_directories(port-examples PRIVATE include "${PROJECT_SOURCE_DIR}/harness")
target_compile_options(port-examples PRIVATE --target=riscv64-unknown-elf -ffreestanding)

vmfuzz_test(port SOURCES tests/port.c USES drive)
vmfuzz_test(port-kinds SOURCES tests/kinds.c USES drive)
vmfuzz_test(port-cpu SOURCES tests/cpu.c USES drive)
