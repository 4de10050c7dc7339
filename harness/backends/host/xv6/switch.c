// Plays the trampoline's switches between tables, on strict hardware.
#include "backends/host/xv6/adapter.h"

static uint64_t kernel_satp;

static void perform(const char *actions, uint64_t satp)
{
    for (const char *action = actions; *action; action++) {
        if (*action == XV6_SET_SATP)
            host_set_satp(satp);
        else if (*action == XV6_SFENCE)
            host_sfence(0, 0, 0);
        else
            host_fence_i();
    }
}

void xv6_prepare_switches(void)
{
    kernel_satp = host_satp();
}

void xv6_switch(const struct kernel_call *call)
{
    if (call->request == REQUEST_ENTER) {
        uint64_t root = call->space < FIRST_TABLE_SPACE
                            ? PROC(uint64_t, xv6_process(call->space), pagetable)
                            : xv6_table_root(call->space);
        perform(xv6_tree.entering, (kernel_satp & ~SATP_PAGE_MASK) | root / FRAME_SIZE);
    } else if (call->request == REQUEST_LEAVE) {
        perform(xv6_tree.leaving, kernel_satp);
    }
}
