#include "bench.h"

#include "kvm.h"

#include <stdlib.h>

enum {
    LOCK_DEPTH = 3 // a space, a file and the allocator
};

jmp_buf bench_escape;
bool bench_expects_panic;
unsigned bench_hart;
bool bench_lacks_asids;
void (*bench_on_fence)(struct bench_fence fence);

static uint8_t ram[RAM_SIZE];
static struct hw_lock *held[LOCK_DEPTH];
static unsigned held_count;
static uint64_t satp_register;
static struct bench_fence asked[2 * HW_HART_LIMIT];
static unsigned asked_count;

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
    while (held_count)
        hw_unlock(held[held_count - 1]);
    longjmp(bench_escape, 1);
}

unsigned hw_hart(void)
{
    return bench_hart;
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
    if (lock->word || held_count == LOCK_DEPTH)
        ck_abort_msg("the lock is held already, or too many are");
    lock->word = 1;
    held[held_count++] = lock;
}

void hw_unlock(struct hw_lock *lock)
{
    if (!held_count || held[--held_count] != lock)
        ck_abort_msg("the lock is not the last that was taken");
    lock->word = 0;
}

uint64_t hw_satp(void)
{
    return satp_register;
}

void hw_set_satp(uint64_t satp)
{
    uint64_t asid_field = (uint64_t)((1U << paging.asid_bits) - 1) << paging.asid_shift;
    satp_register = bench_lacks_asids ? satp & ~asid_field : satp;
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
void hw_fence_i(void)
{
}

static void ask(struct bench_fence fence)
{
    if (asked_count == sizeof asked / sizeof *asked)
        ck_abort_msg("remote fences are not awaited");
    asked[asked_count++] = fence;
}

void hw_sfence_remote_asid(unsigned hart, unsigned asid)
{
    ask((struct bench_fence){FENCE_TABLE, hart, asid, uaddr(0)});
}

void hw_sfence_remote_page(unsigned hart, unsigned asid, uaddr_t address)
{
    ask((struct bench_fence){FENCE_PAGE, hart, asid, address});
}

void hw_fence_i_remote(unsigned hart)
{
    ask((struct bench_fence){FENCE_CODE, hart, 0, uaddr(0)});
}

void hw_sfence_wait(void)
{
    for (unsigned i = 0; bench_on_fence && i < asked_count; i++)
        bench_on_fence(asked[i]);
    asked_count = 0;
}
