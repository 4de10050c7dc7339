// The core as a kernel for the harness: its allocator observed, and the trampoline's part played.
#include "backends/host/adapter.h"
#include "backends/host/host.h"
#include "calls.h"
#include "kalloc.h"
#include "kvm.h"
#include "sharing.h"

paddr_t __real_kalloc(void);
paddr_t __wrap_kalloc(void);
paddr_t __real_kalloc_block(unsigned order);
paddr_t __wrap_kalloc_block(unsigned order);
bool __real_kfree(paddr_t frame);
bool __wrap_kfree(paddr_t frame);

static paddr_t issued(paddr_t block, uint64_t frames)
{
    host_allocation_end(block.value, block.value ? frames : 0);
    return block;
}

paddr_t __wrap_kalloc(void)
{
    return host_allocation_begin(1) ? issued(__real_kalloc(), 1) : paddr(0);
}

paddr_t __wrap_kalloc_block(unsigned order)
{
    uint64_t frames = UINT64_C(1) << order;
    return host_allocation_begin(frames) ? issued(__real_kalloc_block(order), frames) : paddr(0);
}

bool __wrap_kfree(paddr_t frame)
{
    host_release_begin(frame.value);
    bool last = __real_kfree(frame);
    host_release_end(last ? HOST_RELEASE_DONE : HOST_RELEASE_KEPT);
    return last;
}

// What the trampoline keeps in the trapframe for the way back.
static struct table_switch way_back[HART_LIMIT];

static void switch_to(struct table_switch next)
{
    host_set_satp(next.satp);
    if (next.fence)
        host_sfence(0, 0, 0);
}

static void serve(const struct kernel_call *call, struct kernel_reply *reply)
{
    if (call->request == REQUEST_ENTER) {
        struct table_switch next = core_switch(call->space);
        way_back[call->hart] = (struct table_switch){host_satp(), next.fence};
        switch_to(next);
    } else if (call->request == REQUEST_LEAVE) {
        switch_to(way_back[call->hart]);
    } else if (call->request == REQUEST_START_HART) {
        kvminithart();
    } else if (!core_call_sharing(call, reply)) {
        core_call(call, reply);
    }
}

static const char *describe(const struct machine_options *options, struct kernel_profile *profile)
{
    core_describe(options, profile);
    core_offer_sharing(profile);
    return NULL;
}

static void boot(struct kernel_profile *profile, const struct kernel_call *call,
                 struct kernel_reply *reply)
{
    core_start(profile);
    core_start_sharing();
    kvminithart();
    core_call(call, reply);
}

static bool take(unsigned hart)
{
    (void)hart;
    bool taken = kalloc().value != 0;
    if (!taken && kalloc_free_frames() != 0)
        host_panic("kalloc_free_frames counts frames that kalloc does not have");
    return taken;
}

const struct kernel_adapter vmfuzz_kernel = {describe, boot, serve, take, NULL};
