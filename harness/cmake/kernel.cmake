# How a kernel is compiled for the host. The flags also ship as response files, flags/VARIANT and
# flags/link, so that a user's kernel is built exactly as the core is.

set(VMFUZZ_VARIANTS plain checked fuzz cover detailed)

# Frame pointers and real calls give call stacks. Patterned locals make a read of an uninitialised
# variable deterministic.
set(VMFUZZ_KERNEL_plain -O2 -gdwarf-4 -fPIC -ffreestanding -fno-stack-protector
    -fno-omit-frame-pointer -mno-omit-leaf-frame-pointer -fno-optimize-sibling-calls
    -fno-strict-aliasing -fno-delete-null-pointer-checks -ffunction-sections -funsigned-char
    -ftrivial-auto-var-init=pattern)

# A kernel has no library for atomic operations. Without relaxation a symbol may lie anywhere, such
# as in the emulated RAM.
set(of_x86_64 -Wa,-mrelax-relocations=no)
set(of_aarch64 -mno-outline-atomics)
list(APPEND VMFUZZ_KERNEL_plain ${of_${VMFUZZ_PROCESSOR}})

# Each store calls the machine. Each load tests one shadow byte per page inline, and calls the machine
# only if it is set. backends/host/shadow.h has the same scale and offset.
set(store_hooks -fsanitize-coverage=trace-stores)
set(load_hooks -fsanitize=kernel-address -mllvm -asan-mapping-scale=12
    -mllvm -asan-mapping-offset=0x800000000 -mllvm -asan-instrumentation-with-call-threshold=1000000
    -mllvm -asan-instrument-writes=0 -mllvm -asan-instrument-atomics=0 -mllvm -asan-stack=0
    -mllvm -asan-globals=0 -mllvm -asan-instrument-dynamic-allocas=0)

# The trap keeps the return address of a panic within its caller, where GDB looks for it.
set(watched ${VMFUZZ_KERNEL_plain} ${store_hooks} ${load_hooks} -mllvm -trap-unreachable)
set(VMFUZZ_KERNEL_checked ${watched} -fsanitize-coverage=func)
set(VMFUZZ_KERNEL_fuzz ${watched} -fsanitize-coverage=edge,inline-8bit-counters,pc-table,trace-cmp)
# Without optimisation, each function and each condition of the source is one in the code.
set(VMFUZZ_KERNEL_detailed ${VMFUZZ_KERNEL_checked} -O0)
# Atomic updates do not call the store hooks, which would take the counters for wild memory.
set(VMFUZZ_KERNEL_cover ${VMFUZZ_KERNEL_checked} -fprofile-instr-generate -fcoverage-mapping
    -fprofile-update=atomic)

# Valgrind 3.19 fails on a library with two writable segments, which relro makes.
set(VMFUZZ_KERNEL_link -shared -nostdlib -fuse-ld=lld -Wl,-Bsymbolic,--gc-sections,-z,now,-z,norelro,--no-relax)
# See backends/host/comparing.c.
foreach(hook cmp1 cmp2 cmp4 cmp8 const_cmp1 const_cmp2 const_cmp4 const_cmp8 switch)
  list(APPEND VMFUZZ_KERNEL_link -Wl,--wrap=__sanitizer_cov_trace_${hook})
endforeach()

foreach(name ${VMFUZZ_VARIANTS} link)
  list(JOIN VMFUZZ_KERNEL_${name} " " line)
  file(CONFIGURE OUTPUT "${VMFUZZ_RESOURCES}/flags/${name}" CONTENT "${line}\n")
endforeach()
file(CONFIGURE OUTPUT "${VMFUZZ_RESOURCES}/flags/exports"
     CONTENT "{ global: vmfuzz_kernel; local: *; };\n")

# In the sanitized build the real AddressSanitizer watches the core's loads.
if(VMFUZZ_SANITIZE)
  set(VMFUZZ_KERNEL_checked ${VMFUZZ_KERNEL_plain} ${store_hooks} -fsanitize-coverage=func
      ${VMFUZZ_SANITIZERS})
endif()
