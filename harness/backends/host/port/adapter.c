#include "backends/host/port/adapter.h"

struct port_machine vmfuzz_machine;

const struct kernel_adapter vmfuzz_kernel = {vmfuzz_describe, vmfuzz_boot, vmfuzz_serve,
                                             vmfuzz_take, NULL};
