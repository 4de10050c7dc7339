#include "hart.h"

#include "common/riscv.h"
#include "common/sbi.h"

enum fence_kind {
    FENCE_PAGE,
    FENCE_ASID,
    FENCE_CODE,
};

// Written by one hart while `pending` is 0, and read by another while it is 1.
struct fence_request {
    uint32_t pending;
    enum fence_kind kind;
    unsigned asid;
    uaddr_t address;
};

static uintptr_t hart_ids[HW_HART_LIMIT];
static struct fence_request requests[HW_HART_LIMIT][HW_HART_LIMIT]; // by sender, then by target
static unsigned fences_served;

unsigned hw_hart(void)
{
    uintptr_t index;
    __asm__("mv %0, tp" : "=r"(index));
    return index;
}

void hart_register(uintptr_t id)
{
    hart_ids[hw_hart()] = id;
    CSR_WRITE(sie, SUPERVISOR_SOFTWARE | SUPERVISOR_TIMER);
}

void hart_wake(unsigned index)
{
    __asm__ volatile("fence" : : : "memory");
    sbi_send_ipi(hart_ids[index]);
}

static bool is_pending(const struct fence_request *request)
{
    return __atomic_load_n(&request->pending, __ATOMIC_ACQUIRE);
}

static void serve_fences(void)
{
    for (unsigned sender = 0; sender < HW_HART_LIMIT; sender++) {
        struct fence_request *request = &requests[sender][hw_hart()];
        if (!is_pending(request))
            continue;
        if (request->kind == FENCE_PAGE)
            hw_sfence_page(request->asid, request->address);
        else if (request->kind == FENCE_ASID)
            hw_sfence_asid(request->asid);
        else
            hw_fence_i();
        __atomic_fetch_add(&fences_served, 1, __ATOMIC_RELAXED);
        __atomic_store_n(&request->pending, 0, __ATOMIC_RELEASE);
        hart_wake(sender);
    }
}

void hart_answer(void)
{
    CSR_CLEAR(sip, SUPERVISOR_SOFTWARE);
    __asm__ volatile("fence" : : : "memory");
    serve_fences();
}

unsigned hart_remote_fences(void)
{
    return __atomic_load_n(&fences_served, __ATOMIC_RELAXED);
}

// Sleeps rather than spins: under an emulator, the target may need this hart's host core. A tick
// that falls due meanwhile stays pending.
static void await(const struct fence_request *request)
{
    CSR_CLEAR(sie, SUPERVISOR_TIMER);
    for (hart_answer(); is_pending(request); hart_answer())
        wait_for_interrupt();
    CSR_SET(sie, SUPERVISOR_TIMER);
}

static void ask(unsigned target, enum fence_kind kind, unsigned asid, uaddr_t address)
{
    struct fence_request *request = &requests[hw_hart()][target];
    await(request);
    *request = (struct fence_request){.kind = kind, .asid = asid, .address = address};
    __atomic_store_n(&request->pending, 1, __ATOMIC_RELEASE);
    hart_wake(target);
}

void hw_sfence_remote_asid(unsigned hart, unsigned asid)
{
    ask(hart, FENCE_ASID, asid, uaddr(0));
}

void hw_sfence_remote_page(unsigned hart, unsigned asid, uaddr_t address)
{
    ask(hart, FENCE_PAGE, asid, address);
}

void hw_fence_i_remote(unsigned hart)
{
    ask(hart, FENCE_CODE, 0, uaddr(0));
}

void hw_sfence_wait(void)
{
    for (unsigned target = 0; target < HW_HART_LIMIT; target++)
        await(&requests[hw_hart()][target]);
}

void hw_lock(struct hw_lock *lock)
{
    while (__atomic_exchange_n(&lock->word, 1, __ATOMIC_ACQUIRE))
        serve_fences();
}

void hw_unlock(struct hw_lock *lock)
{
    __atomic_store_n(&lock->word, 0, __ATOMIC_RELEASE);
}
