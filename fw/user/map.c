// Prints its own leaves, in the form of the monitor's `info mem`.
#include "user.h"

int program(void)
{
    sbrk(4 * MEBIBYTE - (intptr_t)sbrk(0, false), true);
    sbrk(4 * MEBIBYTE, false); // aligned, so that superpages show

    print("%-16s %-16s %-16s attr\n", "vaddr", "paddr", "size");
    struct mapping leaf;
    for (uintptr_t from = 0; system_call(SYS_mapping, from, (uintptr_t)&leaf, 0) == 0;
         from = leaf.address + leaf.size) {
        char attributes[] = "rwxugad";
        for (unsigned i = 0; attributes[i]; i++)
            if (!(leaf.flags & PROTECT_READ << i))
                attributes[i] = '-';
        print("%016llx %016llx %016llx %s\n", (unsigned long long)leaf.address,
              (unsigned long long)leaf.physical, (unsigned long long)leaf.size, attributes);
    }
    return 0;
}
