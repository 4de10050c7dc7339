// Boot: from the device tree to the first process.
#include "common/cpu.h"
#include "common/devices.h"
#include "common/devicetree.h"
#include "common/library.h"
#include "common/sbi.h"
#include "console.h"
#include "hart.h"
#include "kalloc.h"
#include "kvm.h"
#include "trap.h"

_Noreturn void kernel_main(uintptr_t hart_id, const void *tree);

// From entry.S, trampoline.S and kernel.ld.
void kernel_entry(void);
_Noreturn void run_on_stack(void (*function)(void), uintptr_t top);
extern char trampoline[], firmware_start[], firmware_end[];
extern char text_start[], constants_start[], data_start[], data_end[];

_Static_assert(BOARD_HART_LIMIT == HW_HART_LIMIT, "each hart that is started needs a stack");

static const char *const scheme_names[] = {
    [SV32] = "sv32", [SV39] = "sv39", [SV48] = "sv48", [SV57] = "sv57"};

static enum paging_scheme scheme = WORD == 4 ? SV32 : SV39;
static unsigned harts_paging;

static bool choose_scheme(const char *word)
{
    for (enum paging_scheme named = SV32; named <= SV57; named++) {
        if (string_equal(word, scheme_names[named]) && (named == SV32) == (WORD == 4)) {
            scheme = named;
            return true;
        }
    }
    return false;
}

// The words are a paging mode and `no-asids`, both optional.
static void apply_command_line(char *line)
{
    char *words[BOARD_ARGUMENTS_LIMIT / 2];
    bool asids = true;
    for (unsigned i = 0, count = string_split(line, words, COUNT_OF(words)); i < count; i++) {
        if (string_equal(words[i], "no-asids"))
            asids = false;
        else if (!choose_scheme(words[i]))
            panic("the command line has '%s', which is not a mode of this CPU", words[i]);
    }
    paging_select(scheme);
    if (!asids)
        cpu_limit_asids(1);
}

static struct memory_range between(const char *start, const char *end)
{
    return (struct memory_range){paddr((uintptr_t)start), paddr((uintptr_t)end)};
}

static struct memory_range range_of(struct board_range range)
{
    return (struct memory_range){paddr(range.start), paddr(range.start + range.size)};
}

// The device tree is not reserved: all that the kernel wants from it has been copied.
static void describe_memory(const struct board *board, struct memory_map *map)
{
    *map = (struct memory_map){.region_count = board->ram.count};
    for (unsigned i = 0; i < board->ram.count; i++) {
        map->regions[i] = range_of(board->ram.items[i]);
        if (map->regions[i].end.value > paging.kernel_limit) {
            console_print("RAM above 0x%llx is out of the direct map's reach and stays unused\n",
                          (unsigned long long)paging.kernel_limit);
            map->regions[i].end = paddr(paging.kernel_limit);
        }
    }
    for (unsigned i = 0; i < board->reserved.count; i++)
        map->reserved[map->reserved_count++] = range_of(board->reserved.items[i]);
    map->reserved[map->reserved_count++] = between(firmware_start, firmware_end);
    map->reserved[map->reserved_count++] = between(text_start, data_end);
}

static struct memory_range device_page(uintptr_t address)
{
    return range_of((struct board_range){page_down(address), PAGE_SIZE});
}

static void start_memory(const struct board *board)
{
    struct memory_map map;
    describe_memory(board, &map);
    kinit(&map);
    kvminit(&map, &(struct kernel_layout){
                      .text = between(text_start, constants_start),
                      .constants = between(constants_start, data_start),
                      .data = between(data_start, data_end),
                      .trampoline = paddr((uintptr_t)trampoline),
                      .device_count = 2,
                      .devices = {device_page(uart_address), device_page(finisher_address)},
                      .stack_count = board->hart_count,
                  });
}

static void start_paging(void)
{
    kvminithart();
    if (!hw_satp())
        panic("hart %u does not implement %s", hw_hart(), scheme_names[scheme]);
    __atomic_fetch_add(&harts_paging, 1, __ATOMIC_RELEASE);
}

static void start_other_harts(const struct board *board, uintptr_t own_id)
{
    unsigned started = 1;
    for (unsigned i = 0; i < board->hart_count && started < board->hart_count; i++)
        if (board->hart_ids[i] != own_id && sbi_hart_start(board->hart_ids[i], kernel_entry))
            started++;
    while (__atomic_load_n(&harts_paging, __ATOMIC_ACQUIRE) < started)
        continue;
}

static void boot(uintptr_t hart_id, const void *tree)
{
    struct board board;
    const char *error = devicetree_read(tree, SIZE_MAX, &board);
    if (error || !board.uart || !board.finisher)
        panic("%s", error ? error : "the device tree lacks a serial port or a power switch");
    uart_address = board.uart;
    finisher_address = board.finisher;
    trap_set_clock(board.ticks_per_second);
    apply_command_line(board.arguments);
    start_memory(&board);
    start_paging();
    start_other_harts(&board, hart_id);
    console_print("vmfuzz kernel: %s, %u hart%s, %u frames free, booted by %s\n",
                  scheme_names[scheme], harts_paging, harts_paging == 1 ? "" : "s",
                  (unsigned)kalloc_free_frames(),
                  firmware_end - firmware_start == 0 ? "SBI firmware" : "its own firmware");
    process_start_first((const char *[]){"prompt", NULL});
}

void kernel_main(uintptr_t hart_id, const void *tree)
{
    hart_register(hart_id);
    if (hw_hart() == 0)
        boot(hart_id, tree);
    else
        start_paging();
    run_on_stack(trap_loop, kernel_stack(hw_hart()).value + KERNEL_STACK_PAGES * PAGE_SIZE);
}
