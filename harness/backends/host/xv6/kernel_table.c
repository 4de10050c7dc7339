// The page-table lab of 2020 gives each process a kernel table, and vmcopyin.c then follows user
// pointers as they are. The host cannot, so these take its place and walk that table.
#include "backends/host/xv6/adapter.h"

int __wrap_copyin_new(uint64_t root, char *to, uint64_t from, uint64_t length);
int __wrap_copyinstr_new(uint64_t root, char *to, uint64_t from, uint64_t limit);

// NULL if the process itself may not read the byte.
static const char *locate(uint64_t root, uint64_t address)
{
    struct process *process = xv6_current();
    if (address >= PROC(uint64_t, process, sz))
        return NULL;
    uint64_t own = xv6_leaf(root, address);
    uint64_t twin = xv6_leaf(PROC(uint64_t, process, kernel_table), address);
    if (!own && !twin)
        host_unsupported("the kernel takes a page fault of its own on user memory");
    if (own && !(own & ENTRY_U))
        return NULL;
    if (!(twin & ENTRY_R))
        host_wild_access("read a user page that is missing from the process's kernel table");
    return (const char *)ENTRY_FRAME(twin) + address % FRAME_SIZE;
}

int __wrap_copyin_new(uint64_t root, char *to, uint64_t from, uint64_t length)
{
    uint64_t size = PROC(uint64_t, xv6_current(), sz);
    if (from > size || length > size - from)
        return -1;
    for (uint64_t part; length; to += part, from += part, length -= part) {
        const char *bytes = locate(root, from);
        if (!bytes)
            return -1;
        part = FRAME_SIZE - from % FRAME_SIZE;
        part = part < length ? part : length;
        host_copy(to, bytes, part);
    }
    return 0;
}

int __wrap_copyinstr_new(uint64_t root, char *to, uint64_t from, uint64_t limit)
{
    for (uint64_t i = 0; i < limit; i++) {
        const char *byte = locate(root, from + i);
        if (!byte)
            return -1;
        to[i] = *byte;
        if (to[i] == 0)
            return 0;
    }
    return -1;
}
