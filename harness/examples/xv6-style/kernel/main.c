#include "defs.h"

static int ready;

int main(void)
{
    if (cpuid() == 0) {
        printf("xv6-style: %d MiB\n", MEGABYTES);
        kinit();
        kvminit();
        userinit();
        __atomic_store_n(&ready, 1, __ATOMIC_RELEASE);
    }
    while (!__atomic_load_n(&ready, __ATOMIC_ACQUIRE))
        continue;
    kvminithart();
    csr_write(stvec, kernelvec);
    scheduler();
}
