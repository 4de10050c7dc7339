#include "backends/host/shadow.h"

#include "backends/host/watcher.h"
#include "base/memory.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

enum {
    HOST_PAGE = 4096,
    HOST_ADDRESS_BITS = 47,
    VALGRIND_ADDRESS_BITS = 38,
};

bool shadow_exists;

bool shadow_create(struct text *error)
{
    if (shadow_exists || WATCHER_IS_ASAN)
        return true;
    // Read-only pages of zeroes cost neither memory nor commit charge.
    size_t size = (size_t)1 << ((RUNNING_ON_VALGRIND ? VALGRIND_ADDRESS_BITS : HOST_ADDRESS_BITS) -
                                SHADOW_SHIFT);
    void *wanted = (void *)SHADOW_BASE;
    if (mmap(wanted, size, PROT_READ,
             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE, -1, 0) != wanted)
        return text_fail(error,
                         "cannot reserve 32 GiB of address space, which takes no memory: %s (is "
                         "`ulimit -v` set?)",
                         strerror(errno));
    shadow_exists = true;
    return true;
}

void shadow_trap_range(const void *start, size_t size, bool trap)
{
    if (!shadow_exists || size == 0)
        return;
    uintptr_t first = SHADOW_BASE + ((uintptr_t)start >> SHADOW_SHIFT);
    uintptr_t end = SHADOW_BASE + (((uintptr_t)start + size - 1) >> SHADOW_SHIFT) + 1;
    uintptr_t page = first - first % HOST_PAGE;
    if (mprotect((void *)page, end - page, PROT_READ | PROT_WRITE) != 0)
        fatal("cannot make the shadow writable: %s", strerror(errno));
    memset((void *)first, trap ? SHADOW_TRAP : 0, end - first);
}

uintptr_t shadow_subject(uintptr_t address)
{
    bool inside = shadow_exists && address - SHADOW_BASE < SHADOW_BASE;
    return inside ? (address - SHADOW_BASE) << SHADOW_SHIFT : address;
}
