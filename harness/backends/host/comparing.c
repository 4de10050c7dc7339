#include "backends/host/comparing.h"

#include "backends/host/processor.h"
#include "backends/host/state.h"
#include "machine/comparisons.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    BUSY = 128,     // times in one step; such a comparison is not heard for the rest of the case
    CASE_SHIFT = 24 // each case of a switch gets a site of its own
};

#define FAR_AWAY (UINT64_C(3) << 45 | 1)

static void overwrite(uint8_t *place, const uint8_t *bytes)
{
    memcpy(place, bytes, sizeof processor_no_op);
    __builtin___clear_cache((char *)place, (char *)place + sizeof processor_no_op);
}

static bool may_patch(void)
{
    struct comparing *comparing = &host.comparing;
    if (comparing->has_asked)
        return comparing->may_patch;
    uintptr_t start = host.code_base + host.code_start;
    start -= start % getpagesize();
    comparing->may_patch = mprotect((void *)start, host.code_base + host.code_size - start,
                                    PROT_READ | PROT_WRITE | PROT_EXEC) == 0;
    comparing->has_asked = true;
    return comparing->may_patch;
}

static void silence(uint8_t *return_address)
{
    uint8_t *place = return_address - sizeof processor_no_op;
    if (!may_patch() || !processor_is_call(place))
        return;
    struct silenced_call *call = VECTOR_PUSH(&host.comparing.silenced);
    call->place = place;
    memcpy(call->bytes, place, sizeof processor_no_op);
    overwrite(place, processor_no_op);
}

void comparing_rearm(void)
{
    VECTOR_EACH(call, &host.comparing.silenced)
        overwrite(call->place, call->bytes);
    host.comparing.silenced.count = 0;
}

// Returns whether the place is still worth hearing.
static bool hear(uint32_t site, uint64_t left, uint64_t right, bool has_constant)
{
    struct comparisons *comparisons = host.comparing.comparisons;
    if (!comparisons)
        return false;
    // Pointers count as equal, so that nothing aims at them. What is compared with a number is no
    // pointer, but a user's address or a size that only looks like one.
    if (has_constant && right && comparison_may_be_of_host(left))
        left = FAR_AWAY;
    else if (comparison_may_be_of_host(left) || (!has_constant && comparison_may_be_of_host(right)))
        left = right = 0;
    return comparisons_note(comparisons, site, left, right, has_constant) < BUSY ||
           site == comparisons->focus;
}

static void compare(void *caller, uint64_t left, uint64_t right, bool has_constant)
{
    if (!hear((uintptr_t)caller - host.code_base, left, right, has_constant))
        silence(caller);
}

// The names are the compiler's, and a constant comes first. The kernel's library is linked with
// --wrap for them, as libFuzzer has its own.
#define COMPARISON_HOOKS(size, type, widened)                                                      \
    void __wrap___sanitizer_cov_trace_cmp##size(type left, type right);                            \
    void __wrap___sanitizer_cov_trace_const_cmp##size(type constant, type left);                   \
    void __wrap___sanitizer_cov_trace_cmp##size(type left, type right)                             \
    {                                                                                              \
        compare(__builtin_return_address(0), (widened)left, (widened)right, false);                \
    }                                                                                              \
    void __wrap___sanitizer_cov_trace_const_cmp##size(type constant, type left)                    \
    {                                                                                              \
        compare(__builtin_return_address(0), (widened)left, (widened)constant, true);              \
    }

COMPARISON_HOOKS(1, uint8_t, uint8_t)
COMPARISON_HOOKS(2, uint16_t, uint16_t)
COMPARISON_HOOKS(4, uint32_t, int32_t)
COMPARISON_HOOKS(8, uint64_t, uint64_t)

// The list has the count of cases, their width, and then each.
void __wrap___sanitizer_cov_trace_switch(uint64_t value, const uint64_t *list);
void __wrap___sanitizer_cov_trace_switch(uint64_t value, const uint64_t *list)
{
    void *caller = __builtin_return_address(0);
    bool is_wanted = false;
    for (uint64_t i = 0; i < list[0]; i++)
        is_wanted |=
            hear((uintptr_t)caller - host.code_base + (i << CASE_SHIFT), value, list[2 + i], true);
    if (!is_wanted)
        silence(caller);
}
