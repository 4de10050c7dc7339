// The part of host.h that only passes a kernel's doings on to the machine, with their place.

#include "backends/host/call.h"
#include "backends/host/host.h"
#include "backends/host/pages.h"
#include "backends/host/watcher.h"
#include "machine/satp.h"
#include "machine/tlb.h"

_Static_assert((int)HOST_FENCE_ADDRESS == (int)FENCE_ADDRESS &&
                   (int)HOST_FENCE_ASID == (int)FENCE_ASID &&
                   (int)HOST_RELEASE_KEPT == (int)POOL_RELEASE_KEPT &&
                   (int)HOST_RELEASE_DONE == (int)POOL_RELEASE_DONE,
               "host.h is freestanding, and repeats the machine's numbers");

enum {
    PAGES_PER_UNIT_OF_WORK = 24
};

unsigned host_running_hart;

unsigned host_hart(void)
{
    return host_running_hart;
}

void host_boot_hart(unsigned number)
{
    struct hart_call call = *host.call;
    host.call->escape = NULL;
    host.calls[number] = call;
    state_select_hart(number);
}

void host_panic(const char *message)
{
    NOTE_INCIDENT(INCIDENT_PANIC, site_of(THIS_FRAME->caller), "panicked: \"%.150s\"",
                  message ? message : "");
    call_escape();
}

void host_wild_access(const char *what)
{
    NOTE_INCIDENT(INCIDENT_WILD_ACCESS, site_of(THIS_FRAME->caller), "%s", what);
    call_escape();
}

void host_unsupported(const char *reason)
{
    incident_clear(&host.machine.incident); // whatever came before may be due to what is missing
    NOTE_INCIDENT(INCIDENT_UNSUPPORTED, 0, "%s", reason);
    call_escape();
}

void host_call_leavable(void (*code)(void *context), void *context)
{
    jmp_buf way_out;
    host.call->way_out = &way_out;
    if (_setjmp(way_out) == 0)
        code(context);
    host.call->way_out = NULL;
}

void host_leave(void)
{
    _longjmp(*host.call->way_out, 1);
}

// What the allocator does while the harness empties it is no part of the trace.
void host_enter(void)
{
    if (!host.machine.pool.asking)
        ways_reach(&host.ways, THIS_FRAME->return_address - 1);
}

bool host_decide(bool outcome)
{
    return host.machine.pool.asking
               ? outcome
               : ways_decide(&host.ways, THIS_FRAME->return_address - 1, outcome);
}

void host_kernel_is_up(void)
{
    host.machine.pool.up_at = ++host.machine.clock;
}

void host_expect_loop(uint64_t pages)
{
    if (!machine_spend(&host.machine, pages / PAGES_PER_UNIT_OF_WORK))
        call_escape();
    call_extend((double)pages * SECONDS_PER_PAGE);
}

bool host_exempt(bool exempt)
{
    bool before = host.machine.hart->allowance->exempt;
    host.machine.hart->allowance->exempt = exempt;
    return before;
}

// Nobody needs to know where the allocator was called while the harness empties it.
static site_t allocation_site(const struct call_frame *wrapper)
{
    return host.machine.pool.asking ? 0 : site_of(wrapper);
}

bool host_allocation_begin(uint64_t frames)
{
    return pool_allocation_begin(&host.machine, frames, (uintptr_t)THIS_FRAME,
                                 allocation_site(THIS_FRAME->caller));
}

void host_allocation_end(uint64_t physical, uint64_t frames)
{
    if (!pool_allocation_end(&host.machine, physical, frames, allocation_site(THIS_FRAME->caller)))
        call_escape();
    if (frames && host.machine.pool.searches)
        call_note_allocation();
    if (host.machine.pool.tracks_frames || !frames)
        return;
    pages_note_issue(physical, frames);
    if (host.describes_frames)
        watcher_allow(host_pointer(physical), frames * FRAME_SIZE);
}

void host_note_block(uint64_t physical, uint64_t frames)
{
    const struct frame *frame = ram_frame(&host.machine.ram, physical);
    if (frame && (frame->state == FRAME_FREE || frame->state == FRAME_SPARE) &&
        host_allocation_begin(frames))
        host_allocation_end(physical, frames);
}

void host_release_begin(uint64_t physical)
{
    pool_release_begin(&host.machine, physical, site_of(THIS_FRAME->caller));
}

void host_release_end(enum host_release result)
{
    const struct allocator_call *call = &host.machine.hart->allocator;
    pool_release_end(&host.machine, (enum pool_release)result);
    if (host.describes_frames && !host.machine.pool.tracks_frames && result == HOST_RELEASE_DONE &&
        !call->releasing && !call->release.settled)
        watcher_forbid(host_pointer(call->release.start), FRAME_SIZE);
}

uint64_t host_satp(void)
{
    return tlb_satp(&host.machine);
}

void host_set_satp(uint64_t value)
{
    tlb_write_satp(&host.machine, value, site_of(THIS_FRAME));
}

void host_return_to_user(uint64_t satp, uint64_t root)
{
    satp_check_selects(&host.machine, satp, root, site_of(THIS_FRAME));
}

void host_sfence(unsigned operands, uint64_t address, uint64_t asid)
{
    tlb_fence(&host.machine, (struct fence){operands, address, asid});
}

void host_sfence_remote(unsigned targets, unsigned operands, uint64_t address, uint64_t asid)
{
    tlb_request_fence(&host.machine, targets, (struct fence){operands, address, asid},
                      site_of(THIS_FRAME->caller));
}

void host_fence_i_remote(unsigned hart)
{
    tlb_request_fence(&host.machine, 1U << hart, (struct fence){.operands = FENCE_CODE},
                      site_of(THIS_FRAME->caller));
}

void host_sfence_wait(void)
{
    tlb_await_fences(&host.machine);
}

void host_fence_i(void)
{
    tlb_fence_code(&host.machine);
}
