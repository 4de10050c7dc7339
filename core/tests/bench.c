#include "bench.h"

#include "kvm.h"

#include <stdlib.h>

jmp_buf bench_escape;
bool bench_expects_panic;

static uint8_t ram[RAM_SIZE];
static struct hw_lock *held;
static uint64_t satp_register;

void bench_start(enum paging_scheme scheme, const struct memory_map *map)
{
    struct memory_map whole = {.region_count = 1,
                               .regions = {{paddr(RAM_BASE), paddr(RAM_BASE + RAM_SIZE)}}};
    paging_select(scheme);
    kinit(map ? map : &whole);
    trampoline_frame = paddr(RAM_BASE);
}

void bench_leave_free(uint64_t frames)
{
    while (kalloc_free_frames() > frames)
        kalloc();
}

void hw_panic(const char *message)
{
    ck_assert_msg(bench_expects_panic, "panic: %s", message);
    if (held)
        hw_unlock(held);
    longjmp(bench_escape, 1);
}

unsigned hw_hart(void)
{
    return 0;
}

// Check's assertions cost a system call each, which is too much here.
kaddr_t hw_kernel_address(paddr_t address)
{
    if (address.value - RAM_BASE >= RAM_SIZE)
        ck_abort_msg("0x%lx is outside RAM", address.value);
    return kaddr((uintptr_t)ram + (address.value - RAM_BASE));
}

void hw_lock(struct hw_lock *lock)
{
    if (held)
        ck_abort_msg("a lock is held already");
    held = lock;
}

void hw_unlock(struct hw_lock *lock)
{
    if (held != lock)
        ck_abort_msg("the lock is not held");
    held = NULL;
}

uint64_t hw_satp(void)
{
    return satp_register;
}

void hw_set_satp(uint64_t satp)
{
    satp_register = satp;
}

// This machine caches nothing.
void hw_sfence_all(void)
{
}
void hw_sfence_asid(unsigned asid)
{
    (void)asid;
}
void hw_sfence_page(unsigned asid, uaddr_t address)
{
    (void)asid, (void)address;
}
void hw_sfence_remote_asid(unsigned hart, unsigned asid)
{
    (void)hart, (void)asid;
}
void hw_sfence_remote_page(unsigned hart, unsigned asid, uaddr_t address)
{
    (void)hart, (void)asid, (void)address;
}
void hw_sfence_wait(void)
{
}
void hw_fence_i(void)
{
}
