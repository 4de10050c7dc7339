// The machine that the core is given, and what the core promises on it.
#include "calls.h"
#include "kalloc.h"
#include "kvm.h"

#define RAM_BASE UINT64_C(0x80000000)
#define MEBIBYTE (UINT64_C(1) << 20)

enum {
    TEXT_PAGES = 4,
    CONSTANT_PAGES = 1,
    DATA_PAGES = 3,
    STACK_COUNT = 2,
};

static const enum paging_scheme schemes[] = {
    [MODE_SV32] = SV32, [MODE_SV39] = SV39, [MODE_SV48] = SV48, [MODE_SV57] = SV57};

static struct kernel_span span(uint64_t start, uint64_t size)
{
    return (struct kernel_span){start, start + size};
}

// Neither regions nor holes line up with the allocator's blocks, and some not even with frames.
static void lay_out_holes(struct kernel_profile *profile, uint64_t ram)
{
    uint64_t first = page_down(ram / 2) + 3 * PAGE_SIZE, second = page_down(ram / 8) - PAGE_SIZE;
    profile->ram[0] = span(RAM_BASE, first);
    profile->ram[1] = span(profile->ram[0].end + 5 * PAGE_SIZE, second);
    profile->ram[2] = span(profile->ram[1].end + MEBIBYTE + 2 * PAGE_SIZE, ram - first - second);
    profile->reserved[0] = span(profile->ram[2].end - 2 * PAGE_SIZE, 2 * PAGE_SIZE);
    profile->reserved[1] = span(RAM_BASE + page_down(ram / 4) + 0x800, 3 * PAGE_SIZE);
    profile->reserved[2] = span(profile->ram[1].start, PAGE_SIZE + 1);
    profile->reserved[3] = span(profile->reserved[1].start + PAGE_SIZE, 4 * PAGE_SIZE);
}

static void lay_out_ram(struct kernel_profile *profile)
{
    uint64_t ram = profile->options.ram, image = RAM_BASE;
    if (profile->options.layout == LAYOUT_HOLES) {
        lay_out_holes(profile, ram);
    } else if (profile->options.layout == LAYOUT_FAR) {
        uint64_t low = smaller(page_down(ram / 4), 64 * MEBIBYTE);
        profile->ram[0] = span(0, low);
        profile->ram[1] = span(UINT64_C(0x100000000) + 7 * PAGE_SIZE, ram - low);
        profile->reserved[0] = span(profile->ram[1].start + 0x9800, 2 * PAGE_SIZE);
        image = 16 * PAGE_SIZE;
    } else {
        profile->ram[0] = span(RAM_BASE, ram);
    }
    profile->text = span(image, TEXT_PAGES * PAGE_SIZE);
    profile->data = span(profile->text.end, (CONSTANT_PAGES + DATA_PAGES) * PAGE_SIZE);
}

static uint64_t operations(enum operation first, enum operation last)
{
    return OPERATION_BIT(last + 1) - OPERATION_BIT(first);
}

static void state_promises(struct kernel_profile *profile)
{
    profile->process_operations = operations(OP_SBRK, OP_SP);
    profile->table_operations = operations(OP_LOAD, OP_COPYINSTR) | OPERATION_BIT(OP_PROTECT) |
                                operations(OP_UVMCREATE, OP_KFREE);
    profile->maxva = paging.maxva;
    profile->trampoline = TRAMPOLINE.value;
    profile->trapframe = profile->break_limit = TRAPFRAME.value;
    profile->sbrk_limit = UINT64_MAX;
    profile->process_limit = PROCESS_LIMIT;
    profile->argument_limit = EXEC_ARGUMENT_LIMIT;
    profile->largest_block = 1U << KALLOC_MAX_ORDER;
    profile->switch_function = "uvmswitch";
    profile->sparse_tables = true;
    profile->has = (struct kernel_capabilities){
        .any_machine = true,
        .reported_pool = true,
        .no_own_frames = true,
        .junk_fills = true,
        .bare_user_tables = true,
        .described_kernel_table = true,
        .largest_pages = true,
        .least_permissions = true,
        .skips_holes = true,
        .checked_requests = true,
        .error_codes = true,
        .full_rollback = true,
        .precise_break = true,
        .precise_copies = true,
        .sound_loader = true,
        .kept_trapframe = true,
    };
    profile->switches_tables = true;
    profile->functions[OP_SBRK] = "space_sbrk";
    profile->functions[OP_FORK] = "space_fork";
    profile->functions[OP_EXIT] = "space_exit";
    profile->functions[OP_WAIT] = "copyout";
    profile->functions[OP_PROTECT] = "uvmprotect";
    profile->functions[OP_KALLOC] = profile->functions[OP_DRAIN] = "kalloc_block";
    profile->functions[OP_LOAD] = profile->functions[OP_STORE] = profile->functions[OP_FETCH] =
        "uvmfault";
    profile->helpers = "kalloc kalloc_block kfree kshare kshared zone_of references_of frames_drop "
                       "entry_load run_is_empty table_page_create entry_store slot_replace "
                       "slot_read slot_seek first_used "
                       "walk walk_next put_entry put_range";
}

void core_describe(const struct machine_options *options, struct kernel_profile *profile)
{
    struct machine_options *chosen = &profile->options;
    chosen->mode = options->mode ? options->mode : MODE_SV39;
    chosen->layout = options->layout ? options->layout : LAYOUT_FLAT;
    chosen->ram = options->ram ? options->ram : 128 * MEBIBYTE;
    chosen->harts = options->harts ? options->harts : HART_LIMIT;
    chosen->strict = 1;
    paging_select(schemes[chosen->mode]);
    chosen->asids = smaller(options->asids ? options->asids : UINT32_MAX, 1U << paging.asid_bits);
    lay_out_ram(profile);
    state_promises(profile);
}

static struct memory_range range_of(struct kernel_span span)
{
    return (struct memory_range){paddr(span.start), paddr(span.end)};
}

void core_start(struct kernel_profile *profile)
{
    struct memory_map memory = {0};
    for (unsigned i = 0; i < SPAN_LIMIT; i++) {
        if (profile->ram[i].end)
            memory.regions[memory.region_count++] = range_of(profile->ram[i]);
        if (profile->reserved[i].end)
            memory.reserved[memory.reserved_count++] = range_of(profile->reserved[i]);
    }
    memory.reserved[memory.reserved_count++] =
        range_of((struct kernel_span){profile->text.start, profile->data.end});

    struct kernel_span constants = span(profile->data.start, CONSTANT_PAGES * PAGE_SIZE);
    struct kernel_span device = span(0x10000000, PAGE_SIZE);
    struct kernel_layout layout = {
        .text = range_of(profile->text),
        .constants = range_of(constants),
        .data = range_of((struct kernel_span){constants.end, profile->data.end}),
        .trampoline = paddr(profile->text.end - PAGE_SIZE),
        .device_count = 1,
        .devices = {range_of(device)},
        .stack_count = STACK_COUNT,
    };
    paging_select(schemes[profile->options.mode]);
    struct memory_range kept = kinit(&memory);
    kvminit(&memory, &layout);

    profile->bookkeeping = (struct kernel_span){kept.start.value, kept.end.value};
    profile->constants = constants;
    profile->device = device;
    profile->kernel_root = kernel_table.root.value;
    for (unsigned i = 0; i < STACK_COUNT; i++)
        profile->kernel_stacks[i] = span(kernel_stack(i).value, KERNEL_STACK_PAGES * PAGE_SIZE);
}
