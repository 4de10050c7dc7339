#include "cpu.h"

#include "hw.h"

static uint64_t missing_satp_bits;

void cpu_limit_asids(unsigned count)
{
    uint64_t field = (1U << paging.asid_bits) - 1;
    missing_satp_bits = (field & ~(uint64_t)(count - 1)) << paging.asid_shift;
}

kaddr_t hw_kernel_address(paddr_t address)
{
    return kaddr(address.value);
}

uint64_t hw_satp(void)
{
    return CSR_READ(satp);
}

void hw_set_satp(uint64_t satp)
{
    CSR_WRITE(satp, satp & ~missing_satp_bits);
}

void hw_sfence_all(void)
{
    __asm__ volatile("sfence.vma" : : : "memory");
}

// "r" never picks x0, which would mean every ASID or every address.
void hw_sfence_asid(unsigned asid)
{
    __asm__ volatile("sfence.vma zero, %0" : : "r"(asid) : "memory");
}

void hw_sfence_page(unsigned asid, uaddr_t address)
{
    __asm__ volatile("sfence.vma %0, %1" : : "r"((uintptr_t)address.value), "r"(asid) : "memory");
}

void hw_fence_i(void)
{
    __asm__ volatile("fence.i" : : : "memory");
}
