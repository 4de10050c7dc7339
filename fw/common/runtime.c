// What the compiler calls on its own. Debian has no compiler runtime for bare RISC-V.
#include "hw.h"

enum {
    BURST = 16, // words a round: junk fills and page copies are most of the kernel's work
    BURST_BYTES = BURST * sizeof(uintptr_t),
};

static bool aligned(const void *pointer)
{
    return (uintptr_t)pointer % sizeof(uintptr_t) == 0;
}

void *memset(void *to, int byte, size_t length)
{
    uint8_t *next = to;
    uintptr_t word = UINTPTR_MAX / 0xff * (uint8_t)byte;
    if (aligned(to))
        for (; length >= BURST_BYTES; next += BURST_BYTES, length -= BURST_BYTES)
            for (unsigned i = 0; i < BURST; i++)
                ((uintptr_t *)next)[i] = word;
    while (length-- > 0)
        *next++ = (uint8_t)byte;
    return to;
}

// Ascending, which memmove relies on.
void *memcpy(void *to, const void *from, size_t length)
{
    uint8_t *next = to;
    const uint8_t *source = from;
    if (aligned(to) && aligned(from))
        for (; length >= BURST_BYTES;
             next += BURST_BYTES, source += BURST_BYTES, length -= BURST_BYTES)
            for (unsigned i = 0; i < BURST; i++)
                ((uintptr_t *)next)[i] = ((const uintptr_t *)source)[i];
    while (length-- > 0)
        *next++ = *source++;
    return to;
}

void *memmove(void *to, const void *from, size_t length)
{
    if ((uintptr_t)to - (uintptr_t)from >= length)
        return memcpy(to, from, length);
    while (length-- > 0)
        ((uint8_t *)to)[length] = ((const uint8_t *)from)[length];
    return to;
}
