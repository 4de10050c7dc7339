// core/hw.h on the emulated machine.
#include "hw.h"

#include "backends/host/host.h"

void hw_panic(const char *message)
{
    host_panic(message);
}

unsigned hw_hart(void)
{
    return host_hart();
}

// The loads here are the machine's own, so they are not watched.
__attribute__((no_sanitize("kernel-address", "address"))) kaddr_t hw_kernel_address(paddr_t address)
{
    uint64_t offset = address.value - host_ram.base;
    return kaddr((uintptr_t)(offset < host_ram.size ? host_ram.bytes + offset
                                                    : host_pointer(address.value)));
}

void hw_lock(struct hw_lock *lock)
{
    host_lock(&lock->word);
}

void hw_unlock(struct hw_lock *lock)
{
    host_unlock(&lock->word);
}

uint64_t hw_satp(void)
{
    return host_satp();
}

void hw_set_satp(uint64_t satp)
{
    host_set_satp(satp);
}

void hw_sfence_all(void)
{
    host_sfence(0, 0, 0);
}

void hw_sfence_asid(unsigned asid)
{
    host_sfence(HOST_FENCE_ASID, 0, asid);
}

void hw_sfence_page(unsigned asid, uaddr_t address)
{
    host_sfence(HOST_FENCE_ASID | HOST_FENCE_ADDRESS, address.value, asid);
}

void hw_sfence_remote_asid(unsigned hart, unsigned asid)
{
    host_sfence_remote(1U << hart, HOST_FENCE_ASID, 0, asid);
}

void hw_sfence_remote_page(unsigned hart, unsigned asid, uaddr_t address)
{
    host_sfence_remote(1U << hart, HOST_FENCE_ASID | HOST_FENCE_ADDRESS, address.value, asid);
}

void hw_sfence_wait(void)
{
    host_sfence_wait();
}

void hw_fence_i(void)
{
    host_fence_i();
}

void hw_fence_i_remote(unsigned hart)
{
    host_fence_i_remote(hart);
}
