set(sources block.c clint.c device_tree.c devices.c disk.c loader.c plic.c rtc.c snapshot.c uart.c
            virtio.c)
vmfuzz_library(devices SOURCES ${sources} USES base fdt PkgConfig::LIBDW)

vmfuzz_library(devices_board SOURCES tests/board.c USES devices cpu)
foreach(name boot disks loader qemu registers)
  vmfuzz_test(devices-${name} SOURCES tests/${name}.c USES devices_board)
endforeach()
add_dependencies(test-devices-boot kernels)

# The fuzzers have their own copy of the devices, with coverage and sanitizers in any build.
set(sanitizers -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
add_library(devices_fuzzed OBJECT ${sources} tests/board.c)
target_compile_options(devices_fuzzed PUBLIC ${sanitizers} -O1)
target_link_options(devices_fuzzed PUBLIC ${sanitizers})
target_link_libraries(devices_fuzzed PUBLIC cpu base fdt PkgConfig::LIBDW)
foreach(name guest loader)
  add_executable(test-devices-fuzz-${name} tests/fuzz_${name}.c)
  target_link_libraries(test-devices-fuzz-${name} PRIVATE devices_fuzzed)
  add_test(NAME devices-fuzz-${name} COMMAND test-devices-fuzz-${name}
           -seed=1 -runs=20000 -max_len=320 -len_control=0 -timeout=60 -verbosity=0)
endforeach()
