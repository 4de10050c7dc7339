// What the compiler calls for each comparison in a kernel that is built for fuzzing. These lie in
// the kernel's own library, as libFuzzer has slow ones of the same names.
#include "backends/host/host.h"

#define CALLER ((uintptr_t)__builtin_return_address(0))
#define UNWATCHED __attribute__((no_sanitize("kernel-address")))

// A constant comes first.
#define COMPARISON_HOOKS(size, type, widened)                                                      \
    void __sanitizer_cov_trace_cmp##size(type left, type right);                                   \
    void __sanitizer_cov_trace_const_cmp##size(type constant, type left);                          \
    UNWATCHED void __sanitizer_cov_trace_cmp##size(type left, type right)                          \
    {                                                                                              \
        if (__builtin_expect(host_listens, false))                                                 \
            host_compare(CALLER, (widened)left, (widened)right, false);                            \
    }                                                                                              \
    UNWATCHED void __sanitizer_cov_trace_const_cmp##size(type constant, type left)                 \
    {                                                                                              \
        if (__builtin_expect(host_listens, false))                                                 \
            host_compare(CALLER, (widened)left, (widened)constant, true);                          \
    }

COMPARISON_HOOKS(1, uint8_t, uint8_t)
COMPARISON_HOOKS(2, uint16_t, uint16_t)
COMPARISON_HOOKS(4, uint32_t, int32_t)
COMPARISON_HOOKS(8, uint64_t, uint64_t)

// The list has the count of cases, their width, and then each. A case gets a site of its own.
void __sanitizer_cov_trace_switch(uint64_t value, const uint64_t *cases);
UNWATCHED void __sanitizer_cov_trace_switch(uint64_t value, const uint64_t *cases)
{
    for (uint64_t i = 0; host_listens && i < cases[0]; i++)
        host_compare(CALLER + (i << 24), value, cases[2 + i], true);
}
