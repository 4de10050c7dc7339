vmfuzz_test(fw-boot SOURCES boot.c USES base)
add_dependencies(test-fw-boot kernels)

vmfuzz_test(fw-sbi SOURCES sbi.c USES base)
add_dependencies(test-fw-sbi sbi-caller-rv32 sbi-caller-rv64 sbi-caller-rv64-sbi)

vmfuzz_test(fw-devicetree SOURCES devicetree.c ../common/devicetree.c USES base fdt)
target_include_directories(test-fw-devicetree PRIVATE ..)

add_executable(test-fw-devicetree-fuzz devicetree_fuzz.c ../common/devicetree.c)
target_include_directories(test-fw-devicetree-fuzz PRIVATE ..)
target_link_libraries(test-fw-devicetree-fuzz PRIVATE host)
set(sanitizers -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
target_compile_options(test-fw-devicetree-fuzz PRIVATE ${sanitizers})
target_link_options(test-fw-devicetree-fuzz PRIVATE ${sanitizers})
# The seeds are named as files, so libFuzzer adds none to them and every run is the same.
add_test(NAME fw-devicetree-fuzz COMMAND test-fw-devicetree-fuzz -seed=1 -runs=50000 -verbosity=0
         -seed_inputs=seeds/random,seeds/qemu-system-riscv32,seeds/qemu-system-riscv64)
set_tests_properties(fw-devicetree PROPERTIES FIXTURES_SETUP devicetree-seeds)
set_tests_properties(fw-devicetree-fuzz PROPERTIES FIXTURES_REQUIRED devicetree-seeds)
