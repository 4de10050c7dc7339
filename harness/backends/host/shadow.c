#include "backends/host/shadow.h"

#include "backends/host/watcher.h"
#include "base/memory.h"

#include <errno.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    VALGRIND_ADDRESS_BITS = 38,
    LEAST_ADDRESS_BITS = 40,
};

bool shadow_exists;

// Linux puts the stack at the top of the address space, whose size differs between machines.
static unsigned address_bits(void)
{
    unsigned of_stack = 64 - __builtin_clzl(getauxval(AT_RANDOM));
    return RUNNING_ON_VALGRIND ? VALGRIND_ADDRESS_BITS : MAXIMUM(of_stack, LEAST_ADDRESS_BITS);
}

bool shadow_create(struct text *error)
{
    if (shadow_exists || WATCHER_IS_ASAN)
        return true;
    // Read-only pages of zeroes cost neither memory nor commit charge.
    size_t size = (size_t)1 << (address_bits() - SHADOW_SHIFT);
    void *wanted = (void *)SHADOW_BASE;
    if (mmap(wanted, size, PROT_READ,
             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1, 0) != wanted)
        return text_fail(error,
                         "cannot reserve %zu MiB of address space, which takes no memory: %s (is "
                         "`ulimit -v` set?)",
                         size >> 20, strerror(errno));
    shadow_exists = true;
    return true;
}

void shadow_trap_range(const void *start, size_t size, bool trap)
{
    if (!shadow_exists || size == 0)
        return;
    uintptr_t first = SHADOW_BASE + ((uintptr_t)start >> SHADOW_SHIFT);
    uintptr_t end = SHADOW_BASE + (((uintptr_t)start + size - 1) >> SHADOW_SHIFT) + 1;
    uintptr_t page = first - first % (uintptr_t)getpagesize();
    if (mprotect((void *)page, end - page, PROT_READ | PROT_WRITE) != 0)
        fatal("cannot make the shadow writable: %s", strerror(errno));
    memset((void *)first, trap ? SHADOW_TRAP : 0, end - first);
}
