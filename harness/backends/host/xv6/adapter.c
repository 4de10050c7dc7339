// An xv6 tree as a kernel for the harness: what it promises, and how it boots.
#include "backends/host/xv6/adapter.h"

#define LOWEST_DEVICE 0x2000000 // the CLINT of QEMU's virt machine

struct xv6_hart xv6_harts[HART_LIMIT];
enum xv6_phase xv6_phase;
const char vmfuzz_assembly_advice[] = "";

static enum paging_mode own_mode(void)
{
    uint64_t maxva = xv6_constants.maxva;
    return maxva == UINT64_C(1) << 38   ? MODE_SV39
           : maxva == UINT64_C(1) << 47 ? MODE_SV48
           : maxva == UINT64_C(1) << 56 ? MODE_SV57
                                        : MODE_UNSET;
}

static const char *choose_options(struct machine_options *options)
{
    uint64_t ram = xv6_constants.ram_end - xv6_constants.ram_start;
    if (own_mode() == MODE_UNSET)
        return "the tree's MAXVA is not half the address space of Sv39, Sv48 or Sv57";
    if (ram <= RAM_MINIMUM || ram > RAM_MAXIMUM || ram % FRAME_SIZE)
        return "the tree's RAM, from KERNBASE to PHYSTOP, must be whole pages, over 1M and up to "
               "8G";
    if (options->mode && options->mode != own_mode())
        return "an xv6 tree runs only in its own paging mode: leave out the option `mode`";
    if ((options->ram && options->ram != ram) || options->layout > LAYOUT_FLAT)
        return "an xv6 tree has the RAM that its PHYSTOP gives it: leave out `ram` and `layout`";
    if (options->harts > xv6_tree.cpu_count)
        return "the tree's NCPU is below the number of harts";
    options->mode = own_mode();
    options->ram = ram;
    options->layout = LAYOUT_FLAT;
    if (!options->harts)
        options->harts = xv6_tree.cpu_count < HART_LIMIT ? xv6_tree.cpu_count : HART_LIMIT;
    if (!options->asids)
        options->asids = UINT32_C(1) << 16;
    if (xv6_tree.process_count < 2 * options->harts + 2)
        return "the tree's NPROC leaves no room for processes: raise it, or use fewer harts";
    return NULL;
}

static void name_culprits(struct kernel_profile *profile)
{
    profile->functions[OP_SBRK] = "sys_sbrk";
    profile->functions[OP_LOAD] = profile->functions[OP_STORE] = profile->functions[OP_FETCH] =
        "usertrap";
    profile->functions[OP_EXEC] = xv6_tree.exec_name;
    profile->functions[OP_FORK] = xv6_tree.fork_name;
    profile->functions[OP_EXIT] = xv6_tree.exit_name;
    profile->functions[OP_WAIT] = "copyout";
    profile->functions[OP_DRAIN] = "kalloc";
    profile->switch_function = "userret";
    profile->helpers = xv6_tree.helpers;
}

static void state_promises(struct kernel_profile *profile)
{
    uint64_t reads = OPERATION_BIT(OP_COPYIN) | OPERATION_BIT(OP_COPYINSTR);
    profile->process_operations = (OPERATION_BIT(OP_WAIT + 1) - 1) | OPERATION_BIT(OP_SP);
    profile->table_operations = xv6_table_operations();
    profile->maxva = xv6_constants.maxva;
    profile->trampoline = xv6_constants.trampoline;
    profile->trapframe = profile->break_limit = xv6_constants.trapframe;
    profile->sbrk_limit = INT32_MAX;
    // Beside init, each hart has a reaper, and may have a child for a wait step.
    profile->process_limit = xv6_tree.process_count - 1 - 2 * profile->options.harts;
    profile->argument_limit = xv6_constants.argument_limit;
    profile->string_limit = xv6_constants.path_limit;
    profile->arguments_from_user = !xv6_tree.cannot_copy_in;
    profile->switches_tables = profile->options.strict && xv6_tree.entering;
    if (xv6_tree.cannot_copy_in)
        profile->process_operations &= ~reads;
    if (xv6_tree.has_kernel_tables) { // the devices share those tables with the heap
        profile->break_limit = xv6_constants.interrupt_controller;
        profile->promised_break = LOWEST_DEVICE;
    }
}

static const char *describe(const struct machine_options *options, struct kernel_profile *profile)
{
    const struct xv6_constants *constants = &xv6_constants;
    profile->options = *options;
    const char *objection = choose_options(&profile->options);
    if (objection)
        return objection;
    profile->ram[0] = (struct kernel_span){constants->ram_start, constants->ram_end};
    profile->text = (struct kernel_span){constants->ram_start, constants->text_end};
    profile->data = (struct kernel_span){constants->text_end, frame_up(constants->image_end)};
    profile->ram_at_real_address = true;
    profile->detected = xv6_tree.detected;
    profile->unchecked = xv6_tree.unchecked;
    state_promises(profile);
    name_culprits(profile);
    return NULL;
}

// Only a stack with an address of its own can have a guard; the others are plain frames.
static void list_kernel_stacks(struct kernel_profile *profile)
{
    unsigned count = 0;
    for (unsigned i = 0; i < xv6_tree.process_count && count < KERNEL_STACK_LIMIT; i++) {
        uint64_t stack = PROC(uint64_t, xv6_tree.processes + i * xv6_tree.process_size, kstack);
        if (stack >= xv6_constants.ram_end && xv6_leaf(profile->kernel_root, stack))
            profile->kernel_stacks[count++] = (struct kernel_span){stack, stack + FRAME_SIZE};
    }
}

static void boot(struct kernel_profile *profile, const struct kernel_call *call,
                 struct kernel_reply *reply)
{
    // QEMU's RAM starts as zeroes, and a tree that keeps its counts at `end` may rely on that.
    if (!profile->options.strict)
        host_fill((void *)profile->data.start, 0, xv6_constants.ram_end - profile->data.start);
    for (unsigned hart = 0; hart < profile->options.harts; hart++) {
        host_boot_hart(hart);
        xv6_hart()->call = call;
        xv6_start_hart(hart);
    }
    host_boot_hart(0);
    profile->kernel_root = (host_satp() & SATP_PAGE_MASK) * FRAME_SIZE;
    xv6_prepare_switches();
    if (profile->kernel_root)
        list_kernel_stacks(profile);
    xv6_create_processes(profile->options.harts, call, reply);
    // Where uvmalloc takes permissions, writable text is a bug and not the loader's way.
    profile->ignores_segment_flags = !xv6_tree.uvmalloc_takes_flags &&
                                     reply->outcome == OUTCOME_OK &&
                                     xv6_leaf(reply->root, reply->entry) & ENTRY_W;
    xv6_phase = XV6_TRYING;
    if (reply->outcome == OUTCOME_OK) {
        xv6_try_pools();
        xv6_try_system_calls(profile, call, reply);
        xv6_try_tables(profile);
    }
    xv6_phase = XV6_RUNNING;
}

void xv6_serve(const struct kernel_call *call, struct kernel_reply *reply)
{
    xv6_hart()->call = call;
    xv6_hart()->reply = reply;
    if (call->request != REQUEST_STEP && call->request != REQUEST_FAULT)
        xv6_switch(call);
    else if (call->space < FIRST_TABLE_SPACE)
        xv6_process_call(call, reply);
    else
        xv6_table_call(call, reply);
}

const struct kernel_adapter vmfuzz_kernel = {describe, boot, xv6_serve, xv6_take, NULL};
