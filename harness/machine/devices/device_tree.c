// The names and values are QEMU's, since kernels and firmware look for them. Devices that this
// machine lacks are left out.
#include "machine/devices/device_tree.h"

#include "machine/devices/parts.h"

#include <inttypes.h>
#include <libfdt.h>

enum {
    ROOM = 16384, // for the machine's own tree, or for additions to another
    LARGEST_TREE = 1 << 20,
    UART_HERTZ = 3686400,
    MOST_CELLS = 4 * CPU_HART_LIMIT,
};

// The numbers by which nodes refer to each other.
enum {
    HANDLE_PLIC = 1,
    HANDLE_FINISHER,
    HANDLE_CPU,
    HANDLE_CPU_INTERRUPTS = HANDLE_CPU + CPU_HART_LIMIT,
};

// libfdt keeps a tree well-formed after a failure, so it is enough to remember that there was one.
struct writer {
    void *tree;
    int failure;
};

static void check(struct writer *writer, int result)
{
    writer->failure = result < 0 ? result : writer->failure;
}

static void add_cells(struct writer *writer, const char *name, const uint32_t *cells, size_t count)
{
    fdt32_t stored[MOST_CELLS];
    for (size_t i = 0; i < count; i++)
        stored[i] = cpu_to_fdt32(cells[i]);
    check(writer, fdt_property(writer->tree, name, stored, (int)(count * sizeof *stored)));
}

static void add_number(struct writer *writer, const char *name, uint32_t number)
{
    add_cells(writer, name, &number, 1);
}

// Spaces separate the strings of a list.
static void add_strings(struct writer *writer, const char *name, const char *strings)
{
    char *list = memory_string(strings);
    for (char *space = list; (space = strchr(space, ' '));)
        *space++ = '\0';
    check(writer, fdt_property(writer->tree, name, list, (int)strlen(strings) + 1));
    free(list);
}

static void begin(struct writer *writer, const char *name)
{
    check(writer, fdt_begin_node(writer->tree, name));
}

static void begin_numbered(struct writer *writer, const char *name, const char *joint,
                           uint64_t number)
{
    char *whole = text_format("%s%s%" PRIx64, name, joint, number);
    begin(writer, whole);
    free(whole);
}

static void end(struct writer *writer)
{
    check(writer, fdt_end_node(writer->tree));
}

static void begin_region(struct writer *writer, const char *name, uint64_t base, uint64_t size)
{
    begin_numbered(writer, name, "@", base);
    add_cells(writer, "reg", (uint32_t[]){base >> 32, base, size >> 32, size}, 4);
}

static void add_cell_counts(struct writer *writer, uint32_t address, uint32_t size)
{
    add_number(writer, "#address-cells", address);
    add_number(writer, "#size-cells", size);
}

static void add_controller(struct writer *writer, const char *compatible, uint32_t handle)
{
    add_strings(writer, "compatible", compatible);
    add_number(writer, "#interrupt-cells", 1);
    add_cells(writer, "interrupt-controller", NULL, 0);
    add_number(writer, "phandle", handle);
}

static void add_cpus(struct writer *writer, const struct loader_request *request)
{
    char *isa = text_format("rv%uimafdc_zicsr_zifencei_zba_zbb_zbs_sstc", request->xlen);
    begin(writer, "cpus");
    add_cell_counts(writer, 1, 0);
    add_number(writer, "timebase-frequency", DEVICES_TICKS_A_SECOND);
    for (unsigned hart = 0; hart < request->harts; hart++) {
        begin_numbered(writer, "cpu", "@", hart);
        add_number(writer, "phandle", HANDLE_CPU + hart);
        add_strings(writer, "device_type", "cpu");
        add_number(writer, "reg", hart);
        add_strings(writer, "status", "okay");
        add_strings(writer, "compatible", "riscv");
        add_strings(writer, "riscv,isa", isa);
        add_strings(writer, "mmu-type", request->xlen == 32 ? "riscv,sv32" : "riscv,sv48");
        begin(writer, "interrupt-controller");
        add_controller(writer, "riscv,cpu-intc", HANDLE_CPU_INTERRUPTS + hart);
        end(writer);
        end(writer);
    }
    begin(writer, "cpu-map");
    begin(writer, "cluster0");
    for (unsigned hart = 0; hart < request->harts; hart++) {
        begin_numbered(writer, "core", "", hart);
        add_number(writer, "cpu", HANDLE_CPU + hart);
        end(writer);
    }
    end(writer);
    end(writer);
    end(writer);
    free(isa);
}

static void add_hart_lines(struct writer *writer, unsigned harts, enum cpu_interrupt first,
                           enum cpu_interrupt second)
{
    uint32_t cells[MOST_CELLS];
    for (size_t i = 0; i < 2 * harts; i++) {
        cells[2 * i] = HANDLE_CPU_INTERRUPTS + i / 2;
        cells[2 * i + 1] = i % 2 ? second : first;
    }
    add_cells(writer, "interrupts-extended", cells, 4 * harts);
}

static void add_source(struct writer *writer, const char *compatible, unsigned source)
{
    add_strings(writer, "compatible", compatible);
    add_number(writer, "interrupt-parent", HANDLE_PLIC);
    add_number(writer, "interrupts", source);
}

static void add_pci(struct writer *writer)
{
    enum {
        SPACE_PORTS = 0x1000000,
        SPACE_MEMORY = 0x2000000,
    };
    // A range is a space, an address on the bus, a physical address and a size.
    static const uint32_t ranges[] = {
        SPACE_PORTS,
        0,
        0,
        0,
        PCI_PORTS_BASE,
        0,
        PCI_PORTS_SIZE,
        SPACE_MEMORY,
        0,
        PCI_MEMORY_BASE,
        0,
        PCI_MEMORY_BASE,
        0,
        PCI_MEMORY_SIZE,
    };
    begin_region(writer, "pci", PCI_CONFIGURATION_BASE, PCI_CONFIGURATION_SIZE);
    add_strings(writer, "compatible", "pci-host-ecam-generic");
    add_strings(writer, "device_type", "pci");
    add_cell_counts(writer, 3, 2);
    add_cells(writer, "bus-range", (uint32_t[]){0, 255}, 2);
    add_cells(writer, "ranges", ranges, COUNT_OF(ranges));
    end(writer);
}

static void add_devices(struct writer *writer, unsigned harts)
{
    begin(writer, "soc");
    add_cell_counts(writer, 2, 2);
    add_strings(writer, "compatible", "simple-bus");
    add_cells(writer, "ranges", NULL, 0);
    begin_region(writer, "rtc", RTC_BASE, 0x1000);
    add_source(writer, "google,goldfish-rtc", SOURCE_RTC);
    end(writer);
    begin_region(writer, "serial", UART_BASE, 0x100);
    add_source(writer, "ns16550a", SOURCE_UART);
    add_number(writer, "clock-frequency", UART_HERTZ);
    end(writer);
    begin_region(writer, "test", FINISHER_BASE, 0x1000);
    add_strings(writer, "compatible", "sifive,test1 sifive,test0 syscon");
    add_number(writer, "phandle", HANDLE_FINISHER);
    end(writer);
    add_pci(writer);
    for (unsigned slot = DEVICES_SLOTS; slot-- > 0;) {
        begin_region(writer, "virtio_mmio", VIRTIO_BASE + slot * VIRTIO_STRIDE, VIRTIO_STRIDE);
        add_source(writer, "virtio,mmio", SOURCE_VIRTIO + slot);
        end(writer);
    }
    begin_region(writer, "plic", PLIC_BASE, PLIC_SIZE);
    add_controller(writer, "sifive,plic-1.0.0 riscv,plic0", HANDLE_PLIC);
    add_number(writer, "#address-cells", 0);
    add_number(writer, "riscv,ndev", SOURCE_LIMIT - 1);
    add_hart_lines(writer, harts, CPU_MACHINE_EXTERNAL, CPU_SUPERVISOR_EXTERNAL);
    end(writer);
    begin_region(writer, "clint", CLINT_BASE, 0x10000);
    add_strings(writer, "compatible", "sifive,clint0 riscv,clint0");
    add_hart_lines(writer, harts, CPU_MACHINE_SOFTWARE, CPU_MACHINE_TIMER);
    end(writer);
    end(writer);
}

static void add_switch(struct writer *writer, const char *name, const char *compatible,
                       uint32_t value)
{
    begin(writer, name);
    add_strings(writer, "compatible", compatible);
    add_number(writer, "regmap", HANDLE_FINISHER);
    add_number(writer, "offset", 0);
    add_number(writer, "value", value);
    end(writer);
}

static void write_machine(struct writer *writer, const struct loader_request *request, int room)
{
    check(writer, fdt_create(writer->tree, room));
    check(writer, fdt_finish_reservemap(writer->tree));
    begin(writer, "");
    add_cell_counts(writer, 2, 2);
    add_strings(writer, "compatible", "riscv-virtio");
    add_strings(writer, "model", "riscv-virtio,qemu");
    begin(writer, "chosen");
    add_strings(writer, "stdout-path", "/soc/serial@10000000");
    end(writer);
    add_switch(writer, "poweroff", "syscon-poweroff", FINISHER_PASS);
    add_switch(writer, "reboot", "syscon-reboot", FINISHER_RESET);
    begin_region(writer, "memory", DEVICES_RAM_BASE, request->ram_size);
    add_strings(writer, "device_type", "memory");
    end(writer);
    add_cpus(writer, request);
    add_devices(writer, request->harts);
    end(writer);
    check(writer, fdt_finish(writer->tree));
}

static void choose(struct writer *writer, const char *arguments, uint64_t initrd_start,
                   uint64_t initrd_end)
{
    int chosen = fdt_path_offset(writer->tree, "/chosen");
    if (chosen < 0)
        chosen = fdt_add_subnode(writer->tree, 0, "chosen");
    if (*arguments)
        check(writer, fdt_setprop_string(writer->tree, chosen, "bootargs", arguments));
    if (initrd_end) {
        check(writer, fdt_setprop_u32(writer->tree, chosen, "linux,initrd-start", initrd_start));
        check(writer, fdt_setprop_u32(writer->tree, chosen, "linux,initrd-end", initrd_end));
    }
}

bool device_tree_make(const struct loader_request *request, uint64_t initrd_start,
                      uint64_t initrd_end, struct text *tree, struct text *error)
{
    const struct loader_file *given = &request->device_tree;
    const char *arguments = request->arguments ? request->arguments : "";
    if (request->harts < 1 || request->harts > CPU_HART_LIMIT)
        return text_fail(error, "the machine has 1 to %d harts, not %u", CPU_HART_LIMIT,
                         request->harts);
    if (given->size + strlen(arguments) > LARGEST_TREE)
        return text_fail(error, "the device tree would be larger than %d bytes", LARGEST_TREE);
    int room = (int)(ROOM + given->size + strlen(arguments));
    struct writer writer = {.tree = memory_zeroed((size_t)room, 1)};
    if (given->bytes)
        check(&writer, fdt_check_full(memcpy(writer.tree, given->bytes, given->size), given->size));
    else
        write_machine(&writer, request, room);
    void *opened = memory_zeroed((size_t)room, 1);
    if (!writer.failure)
        check(&writer, fdt_open_into(writer.tree, opened, room));
    free(writer.tree);
    writer.tree = opened;
    if (!writer.failure) {
        choose(&writer, arguments, initrd_start, initrd_end);
        check(&writer, fdt_pack(writer.tree));
        text_append(tree, writer.tree, fdt_totalsize(writer.tree));
    }
    free(writer.tree);
    return !writer.failure ||
           text_fail(error, "the device tree is damaged (%s)", fdt_strerror(writer.failure));
}
