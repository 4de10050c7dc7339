// The kernel's reader against libfdt, on QEMU's own trees and on random ones.
#include "common/devicetree.h"
#include "base/file.h"
#include "base/process.h"
#include "base/random.h"
#include "base/tests/suite.h"

#include <libfdt.h>
#include <stdio.h>

static _Alignas(uint64_t) char tree[1 << 16];

static uint64_t number_at(const fdt32_t *cells, int count)
{
    return count == 2 ? fdt64_ld((const fdt64_t *)cells) : fdt32_ld(cells);
}

static void add_range(struct board_ranges *ranges, uint64_t start, uint64_t size)
{
    ck_assert_uint_lt(ranges->count, BOARD_RANGE_LIMIT);
    if (size)
        ranges->items[ranges->count++] = (struct board_range){start, size};
}

static bool has_string(int node, const char *property, const char *string)
{
    return fdt_stringlist_search(tree, node, property, string) == 0;
}

static bool is_enabled(int node)
{
    return !fdt_getprop(tree, node, "status", NULL) || has_string(node, "status", "okay");
}

static void add_reg(struct board_ranges *ranges, int node)
{
    int parent = fdt_parent_offset(tree, node), length = 0;
    int address_cells = fdt_address_cells(tree, parent), size_cells = fdt_size_cells(tree, parent);
    const fdt32_t *reg = fdt_getprop(tree, node, "reg", &length);
    for (int i = 0; is_enabled(node) && i < length / 4; i += address_cells + size_cells)
        add_range(ranges, number_at(reg + i, address_cells),
                  number_at(reg + i + address_cells, size_cells));
}

static uint64_t address_of(int node)
{
    return number_at(fdt_getprop(tree, node, "reg", NULL),
                     fdt_address_cells(tree, fdt_parent_offset(tree, node)));
}

// Whether the buses above the node lead to its address, which becomes the CPU's.
static bool translate(int node, uint64_t *address)
{
    for (int bus = fdt_parent_offset(tree, node); bus > 0; bus = fdt_parent_offset(tree, bus)) {
        int length, inner = fdt_address_cells(tree, bus), size = fdt_size_cells(tree, bus);
        int outer = fdt_address_cells(tree, fdt_parent_offset(tree, bus));
        const fdt32_t *window = fdt_getprop(tree, bus, "ranges", &length);
        if (!window)
            return false;
        if (length == 0)
            continue;
        while (length > 0 &&
               (*address < number_at(window, inner) ||
                *address - number_at(window, inner) >= number_at(window + inner + outer, size))) {
            window += inner + outer + size;
            length -= 4 * (inner + outer + size);
        }
        if (length <= 0)
            return false;
        *address += number_at(window + inner, outer) - number_at(window, inner);
    }
    return true;
}

static uint64_t find_device(const char *kind)
{
    for (int node = -1; (node = fdt_node_offset_by_compatible(tree, node, kind)) >= 0;) {
        uint64_t address = address_of(node);
        if (is_enabled(node) && translate(node, &address))
            return address;
    }
    return 0;
}

static void read_with_libfdt(struct board *board)
{
    int node, cpus = fdt_path_offset(tree, "/cpus");
    int reserved = fdt_path_offset(tree, "/reserved-memory");
    *board = (struct board){0};
    for (int i = 0; i < fdt_num_mem_rsv(tree); i++) {
        uint64_t start, size;
        fdt_get_mem_rsv(tree, i, &start, &size);
        add_range(&board->reserved, start, size);
    }
    for (node = reserved < 0 ? -1 : fdt_first_subnode(tree, reserved); node >= 0;
         node = fdt_next_subnode(tree, node))
        add_reg(&board->reserved, node);
    for (node = fdt_first_subnode(tree, 0); node >= 0; node = fdt_next_subnode(tree, node))
        if (has_string(node, "device_type", "memory"))
            add_reg(&board->ram, node);
    for (node = fdt_first_subnode(tree, cpus); node >= 0; node = fdt_next_subnode(tree, node))
        if (has_string(node, "device_type", "cpu") && is_enabled(node) &&
            board->hart_count < BOARD_HART_LIMIT)
            board->hart_ids[board->hart_count++] = address_of(node);
    board->ticks_per_second = fdt32_ld(fdt_getprop(tree, cpus, "timebase-frequency", NULL));
    board->uart = find_device("ns16550a");
    board->clint = find_device("riscv,clint0");
    board->finisher = find_device("sifive,test0");
    const char *arguments = fdt_getprop(tree, fdt_path_offset(tree, "/chosen"), "bootargs", NULL);
    snprintf(board->arguments, sizeof board->arguments, "%s", arguments ? arguments : "");
}

static void expect_same_ranges(const struct board_ranges *ours, const struct board_ranges *theirs)
{
    ck_assert_uint_eq(ours->count, theirs->count);
    ck_assert_mem_eq(ours->items, theirs->items, sizeof ours->items);
}

static struct board expect_agreement(void)
{
    struct board ours, theirs;
    ck_assert_int_eq(fdt_check_full(tree, sizeof tree), 0);
    ck_assert_pstr_eq(devicetree_read(tree, fdt_totalsize(tree), &ours), NULL);
    read_with_libfdt(&theirs);
    expect_same_ranges(&ours.ram, &theirs.ram);
    expect_same_ranges(&ours.reserved, &theirs.reserved);
    ck_assert_uint_eq(ours.hart_count, theirs.hart_count);
    ck_assert_mem_eq(ours.hart_ids, theirs.hart_ids, sizeof ours.hart_ids);
    ck_assert_uint_eq(ours.ticks_per_second, theirs.ticks_per_second);
    ck_assert(ours.uart == theirs.uart && ours.clint == theirs.clint);
    ck_assert_uint_eq(ours.finisher, theirs.finisher);
    ck_assert_str_eq(ours.arguments, theirs.arguments);
    return ours;
}

// The fuzzer starts from these.
static void keep_as_seed(const char *name)
{
    struct text error = {0};
    char *path = text_format("seeds/%s", name);
    ck_assert(folder_create("seeds", &error) &&
              file_write(path, tree, fdt_totalsize(tree), &error));
    free(path);
}

static struct board read_from_qemu(const char *program, const char *ram, const char *harts)
{
    struct text output = {0}, file = {0};
    const char *arguments[] = {program,       "-machine", "virt,dumpdtb=virt.dtb",
                               "-nodefaults", "-display", "none",
                               "-nic",        "none",     "-bios",
                               "none",        "-m",       ram,
                               "-smp",        harts,      NULL};
    ck_assert_msg(process_run(arguments, NULL, 120, &output) == 0, "%s", text_string(&output));
    ck_assert(file_read("virt.dtb", 4 << 20, &file, &output) && fdt_pack(file.bytes) == 0);
    ck_assert_int_eq(fdt_move(file.bytes, tree, sizeof tree), 0);
    keep_as_seed(program);
    text_free(&output);
    text_free(&file);
    return expect_agreement();
}

START_TEST(reads_the_trees_of_qemu)
{
    struct board small = read_from_qemu("qemu-system-riscv32", "32M", "1");
    ck_assert(small.ram.items[0].size == 32 << 20 && small.hart_count == 1);
    struct board large = read_from_qemu("qemu-system-riscv64", "4G", "6");
    ck_assert(large.ram.items[0].size == UINT64_C(4) << 30 && large.hart_count == 4);
    ck_assert(large.uart && large.clint && large.finisher);
}

struct cells {
    unsigned address, size;
};

static int add_node(struct random *random, int parent, const char *kind)
{
    char name[40];
    snprintf(name, sizeof name, "%s@%x", kind, (unsigned)random_next(random));
    return fdt_add_subnode(tree, parent, name);
}

// Sometimes leaves the defaults.
static struct cells choose_cells(struct random *random, int node)
{
    if (random_one_in(random, 4))
        return (struct cells){2, 1};
    struct cells cells = {1 + random_below(random, 2), 1 + random_below(random, 2)};
    fdt_setprop_u32(tree, node, "#address-cells", cells.address);
    fdt_setprop_u32(tree, node, "#size-cells", cells.size);
    return cells;
}

static void append_reg(struct random *random, int node, struct cells cells)
{
    for (unsigned i = 0; i < cells.address + cells.size; i++)
        fdt_appendprop_u32(tree, node, "reg", 1 + (uint32_t)random_below(random, INT32_MAX));
}

// Nodes of one kind. The first is enabled; the others may not be.
static void add_nodes(struct random *random, int parent, struct cells cells, const char *property,
                      const char *kind, unsigned most)
{
    for (unsigned i = 0, count = 1 + random_below(random, most); i < count; i++) {
        int node = add_node(random, parent, "node");
        append_reg(random, node, cells);
        if (strcmp(property, "compatible") == 0 && random_one_in(random, 2))
            fdt_appendprop_string(tree, node, property, "vendor,more-exact");
        fdt_appendprop_string(tree, node, property, kind);
        if (random_one_in(random, 2))
            append_reg(random, node, cells);
        if (random_one_in(random, 2))
            fdt_setprop_string(tree, node, "status", i % 2 ? "disabled" : "okay");
        fdt_setprop(tree, node, "regulator", tree, (int)random_below(random, 8));
        if (random_one_in(random, 4))
            fdt_nop_property(tree, node, "regulator");
    }
}

static void append_number(int node, const char *property, unsigned cells, uint64_t number)
{
    if (cells == 2)
        fdt_appendprop_u64(tree, node, property, number);
    else
        fdt_appendprop_u32(tree, node, property, (uint32_t)number);
}

// None, an empty one, or windows that each hold a good part of the addresses that append_reg makes.
static void add_ranges(struct random *random, int bus, struct cells cells)
{
    unsigned outer = fdt_address_cells(tree, fdt_parent_offset(tree, bus));
    if (random_one_in(random, 8))
        return;
    fdt_setprop_empty(tree, bus, "ranges");
    for (uint64_t i = random_below(random, 4); i > 0; i--) {
        append_number(bus, "ranges", cells.address,
                      random_next(random) >> (98 - 32 * cells.address));
        append_number(bus, "ranges", outer, random_next(random) >> (98 - 32 * outer));
        append_number(bus, "ranges", cells.size, random_next(random) >> (97 - 32 * cells.size));
    }
}

static void make_random_tree(struct random *random)
{
    fdt_create_empty_tree(tree, sizeof tree);
    for (uint64_t i = random_below(random, 3); i > 0; i--)
        fdt_add_mem_rsv(tree, random_next(random) >> 1, 1 + random_below(random, UINT32_MAX));
    add_nodes(random, 0, choose_cells(random, 0), "device_type", "memory", 4);

    int node = fdt_add_subnode(tree, 0, "cpus");
    fdt_setprop_u32(tree, node, "timebase-frequency", 1 + random_below(random, INT32_MAX));
    add_nodes(random, node, choose_cells(random, node), "device_type", "cpu", 8);
    if (random_one_in(random, 2)) {
        node = fdt_add_subnode(tree, 0, "reserved-memory");
        add_nodes(random, node, choose_cells(random, node), "compatible", "pool", 3);
    }
    if (random_one_in(random, 2))
        fdt_setprop_string(tree, fdt_add_subnode(tree, 0, "chosen"), "bootargs", "sv48 no-asids");

    static const char *const kinds[] = {"ns16550", "ns16550a", "riscv,clint0", "sifive,test0"};
    node = 0;
    for (unsigned i = 0; i < 4; i++) {
        node = add_node(random, random_one_in(random, 2) ? node : 0, "bus");
        struct cells cells = choose_cells(random, node);
        add_ranges(random, node, cells);
        add_nodes(random, node, cells, "compatible", kinds[random_below(random, COUNT_OF(kinds))],
                  3);
    }
    fdt_pack(tree);
}

START_TEST(agrees_with_libfdt_on_random_trees)
{
    struct random random = {1};
    for (int i = 0; i < 1000; i++) {
        make_random_tree(&random);
        expect_agreement();
    }
    keep_as_seed("random");
}

START_TEST(refuses_a_tree_cut_anywhere)
{
    struct board board;
    make_random_tree(&(struct random){2});
    uint32_t whole = fdt_totalsize(tree), structure = fdt_size_dt_struct(tree);
    for (uint32_t size = 0; size < whole; size++)
        ck_assert_ptr_nonnull(devicetree_read(tree, size, &board));
    for (uint32_t size = 0; size < structure; size++) {
        fdt_set_size_dt_struct(tree, size);
        ck_assert_ptr_nonnull(devicetree_read(tree, whole, &board));
    }
}

static const char *error_with_reservations(unsigned count, uint64_t start)
{
    struct board board;
    make_random_tree(&(struct random){3});
    fdt_open_into(tree, tree, sizeof tree);
    while (count-- > 0)
        fdt_add_mem_rsv(tree, start, 4096);
    return devicetree_read(tree, sizeof tree, &board);
}

// Dropping a reserved range would hand firmware's memory to the allocator.
START_TEST(refuses_reservations_that_it_cannot_keep)
{
    ck_assert_pstr_eq(error_with_reservations(BOARD_RANGE_LIMIT + 1, 0),
                      "the device tree has too many ranges of memory");
    ck_assert_pstr_eq(error_with_reservations(1, UINT64_MAX),
                      "a range of memory in the device tree wraps around");
}

static int add_with_reg(int parent, const char *name, uint32_t address, uint32_t size)
{
    int node = fdt_add_subnode(tree, parent, name);
    fdt_appendprop_u64(tree, node, "reg", address);
    fdt_appendprop_u32(tree, node, "reg", size);
    return node;
}

static int add_bus(int parent, const char *name, uint32_t inside, uint32_t outside, uint32_t size)
{
    int bus = fdt_add_subnode(tree, parent, name);
    fdt_appendprop_u64(tree, bus, "ranges", inside);
    fdt_appendprop_u64(tree, bus, "ranges", outside);
    fdt_appendprop_u32(tree, bus, "ranges", size);
    return bus;
}

// Returns its one cpu node. No node has a timer frequency.
static int make_small_tree(void)
{
    fdt_create_empty_tree(tree, sizeof tree);
    fdt_setprop_string(tree, add_with_reg(0, "memory", 0x80000000, 1 << 20), "device_type",
                       "memory");
    int cpu = add_with_reg(fdt_add_subnode(tree, 0, "cpus"), "cpu@3", 3, 0);
    fdt_setprop_string(tree, cpu, "device_type", "cpu");
    return cpu;
}

START_TEST(a_cpu_node_may_hold_the_timer_frequency)
{
    struct board board;
    int cpu = make_small_tree();
    ck_assert_ptr_nonnull(devicetree_read(tree, sizeof tree, &board));
    fdt_setprop_u64(tree, cpu, "timebase-frequency", 1000);
    ck_assert(!devicetree_read(tree, sizeof tree, &board) && board.ticks_per_second == 1000);
    fdt_setprop_u32(tree, fdt_path_offset(tree, "/cpus"), "timebase-frequency", 2000);
    ck_assert(!devicetree_read(tree, sizeof tree, &board) && board.ticks_per_second == 1000);
    ck_assert_uint_eq(board.hart_ids[0], 3);
}

START_TEST(addresses_pass_through_the_ranges_of_each_bus)
{
    struct board board;
    fdt_setprop_u32(tree, make_small_tree(), "timebase-frequency", 1000);
    int inner = add_bus(add_bus(0, "soc", 0x4000, 0x10000000, 0x2000), "bus", 0, 0x5000, 0x800);
    fdt_setprop_string(tree, add_with_reg(inner, "serial", 0x100, 8), "compatible", "ns16550a");
    fdt_setprop_string(tree, add_with_reg(inner, "test", 0x800, 8), "compatible", "sifive,test0");
    int reserved = add_bus(0, "reserved-memory", 0, 0x80000000, 0x3000);
    add_with_reg(reserved, "firmware", 0x1000, 0x2000);
    ck_assert_pstr_eq(devicetree_read(tree, sizeof tree, &board), NULL);
    ck_assert(board.uart == 0x10001100 && !board.finisher);
    ck_assert_uint_eq(board.reserved.items[0].start, 0x80001000);

    add_with_reg(reserved, "too-long", 0x2000, 0x2000);
    ck_assert_pstr_eq(devicetree_read(tree, sizeof tree, &board),
                      "a range of memory in the device tree lies outside its parent's ranges");
}

TEST_MAIN("fw-devicetree", reads_the_trees_of_qemu, agrees_with_libfdt_on_random_trees,
          refuses_a_tree_cut_anywhere, refuses_reservations_that_it_cannot_keep,
          a_cpu_node_may_hold_the_timer_frequency, addresses_pass_through_the_ranges_of_each_bus)
