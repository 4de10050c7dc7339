// What a port promises, worked out from the members that it filled in.
#include "backends/host/port/adapter.h"
#include "backends/host/port/note.h"

#define DEFAULT_RAM_START UINT64_C(0x80000000)
#define DEFAULT_RAM (UINT64_C(64) << 20)
#define ALL_MODES (VMFUZZ_SV32 | VMFUZZ_SV39 | VMFUZZ_SV48 | VMFUZZ_SV57)

enum {
    PROMISED_MAPPINGS = 8
};

_Static_assert(VMFUZZ_PRIVATE_FILES == MAPPING_KIND(true, false) &&
                   VMFUZZ_SHARED_ZEROES == MAPPING_KIND(false, true),
               "port.h includes nothing, and repeats these numbers");

static const struct vmfuzz_port *const port = &vmfuzz_port;

static bool has_mode(enum paging_mode mode)
{
    return port->modes & VMFUZZ_SV32 << (mode - MODE_SV32);
}

static const char *check_members(void)
{
    if (!port->modes || port->modes & ~ALL_MODES)
        return "the port must set .modes, to VMFUZZ_SV32, VMFUZZ_SV39, VMFUZZ_SV48 or VMFUZZ_SV57";
    if (!port->allocate_frame || !(port->map || port->grow))
        return "the port must set .allocate_frame, and .map or .grow";
    if (port->dense && !port->map)
        return "a dense port must set .map, for its guard pages";
    if (port->space_limit < 0)
        return "the port's .space_limit must not be negative";
    if (port->unmap_physical && !port->map_physical)
        return "the port has .unmap_physical without .map_physical";
    if (!port->mappings != !port->map_memory || (port->unmap_memory && !port->map_memory) ||
        port->mappings & ~MAPPING_ALL_KINDS)
        return "the port must set both .mappings, to kinds such as VMFUZZ_SHARED_FILES, and "
               ".map_memory";
    if ((port->ram_start | port->ram_end | port->user_start | port->user_end) % FRAME_SIZE)
        return "the port's .ram_start, .ram_end, .user_start and .user_end must be multiples of "
               "4096";
    return NULL;
}

static const char *choose_cpu(struct machine_options *options)
{
    unsigned most = port->harts < 1 ? 1 : port->harts > HART_LIMIT ? HART_LIMIT : port->harts;
    if (options->mode && !has_mode(options->mode))
        return "that paging mode is not among the port's .modes";
    if (options->harts > most)
        return "that is more harts than the port's .harts";
    if (!options->mode)
        for (options->mode = has_mode(MODE_SV39) ? MODE_SV39 : MODE_SV32; !has_mode(options->mode);)
            options->mode++;
    options->harts = options->harts ? options->harts : most;
    if (!options->asids)
        options->asids = options->mode == MODE_SV32 ? 1U << 9 : 1U << 16;
    return NULL;
}

static const char *choose_ram(struct machine_options *options, struct kernel_span *ram)
{
    ram->start = port->ram_start ? port->ram_start : DEFAULT_RAM_START;
    ram->end =
        port->ram_end ? port->ram_end : ram->start + (options->ram ? options->ram : DEFAULT_RAM);
    uint64_t size = ram->end - ram->start;
    if (size < RAM_MINIMUM || size > RAM_MAXIMUM)
        return "from the port's .ram_start to its .ram_end there must be 1M to 8G";
    if (options->ram && options->ram != size)
        return "the port's .ram_end fixes the size of RAM: leave out the option `ram`";
    if (options->layout > LAYOUT_FLAT)
        return "a port has one region of RAM: leave out the option `layout`";
    if (port->reserved_end &&
        (port->reserved_start < ram->start || port->reserved_start > port->reserved_end ||
         port->reserved_end > ram->end))
        return "the port's .reserved_start and .reserved_end must lie in its RAM, in that order";
    options->ram = size;
    options->layout = LAYOUT_FLAT;
    return NULL;
}

static const char *choose_user_range(enum paging_mode mode, struct kernel_span *user)
{
    static const unsigned bits[] = {
        [MODE_SV32] = 31, [MODE_SV39] = 38, [MODE_SV48] = 47, [MODE_SV57] = 56};
    uint64_t half = UINT64_C(1) << bits[mode], top = mode == MODE_SV32 ? 2 * half : half;
    *user = (struct kernel_span){port->user_start, port->user_end ? port->user_end : half};
    user->end = user->end < top ? user->end : top;
    return user->start < user->end ? NULL : "the port's .user_end must be above its .user_start";
}

#define BIT_IF(condition, operation) ((condition) ? OPERATION_BIT(operation) : 0)

static void list_operations(struct kernel_profile *profile)
{
    uint64_t accesses = OPERATION_BIT(OP_LOAD) | OPERATION_BIT(OP_STORE) | OPERATION_BIT(OP_FETCH);
    uint64_t services = BIT_IF(port->copy_in, OP_COPYIN) | BIT_IF(port->copy_out, OP_COPYOUT) |
                        BIT_IF(port->copy_string, OP_COPYINSTR) | BIT_IF(port->protect, OP_PROTECT);
    profile->process_operations = accesses | services | OPERATION_BIT(OP_SBRK) |
                                  OPERATION_BIT(OP_EXIT) | BIT_IF(port->fork, OP_FORK) |
                                  BIT_IF(port->map_memory, OP_MMAP) |
                                  BIT_IF(port->unmap_memory, OP_MUNMAP);
    if (port->mappings & (VMFUZZ_PRIVATE_FILES | VMFUZZ_SHARED_FILES))
        profile->process_operations |=
            OPERATION_BIT(OP_OPEN) | OPERATION_BIT(OP_CLOSE) | OPERATION_BIT(OP_READ);
    profile->table_operations = accesses | OPERATION_BIT(OP_UVMCREATE) | OPERATION_BIT(OP_UVMFREE) |
                                BIT_IF(port->map || port->map_physical, OP_MAPPAGES) |
                                BIT_IF(port->unmap || port->unmap_physical, OP_UVMUNMAP) |
                                BIT_IF(port->translate, OP_WALKADDR);
    if (!port->dense) // a dense kernel goes by the size of a space, which only a process has
        profile->table_operations |= services | BIT_IF(port->fork, OP_UVMCOPY) |
                                     BIT_IF(port->grow, port->fault ? OP_UVMRESERVE : OP_UVMALLOC);
}

static void name_culprits(struct kernel_profile *profile)
{
    static const char *const members[OPERATION_COUNT] = {
        [OP_COPYIN] = "port.copy_in",        [OP_COPYOUT] = "port.copy_out",
        [OP_COPYINSTR] = "port.copy_string", [OP_FORK] = "port.fork",
        [OP_EXIT] = "port.destroy",          [OP_UVMFREE] = "port.destroy",
        [OP_PROTECT] = "port.protect",       [OP_UVMCREATE] = "port.create",
        [OP_MAPPAGES] = "port.map",          [OP_UVMUNMAP] = "port.unmap",
        [OP_UVMALLOC] = "port.grow",         [OP_UVMRESERVE] = "port.grow",
        [OP_WALKADDR] = "port.translate",    [OP_DRAIN] = "port.allocate_frame",
        [OP_UVMCOPY] = "port.fork",          [OP_MMAP] = "port.map_memory",
        [OP_MUNMAP] = "port.unmap_memory",
    };
    const char **functions = profile->functions;
    for (unsigned i = 0; i < OPERATION_COUNT; i++)
        functions[i] = members[i];
    functions[OP_KALLOC] = functions[OP_DRAIN];
    functions[OP_SBRK] = functions[OP_EXEC] = port->grow ? "port.grow" : "port.map";
    functions[OP_LOAD] = functions[OP_STORE] = functions[OP_FETCH] =
        port->fault ? "port.fault" : functions[OP_SBRK];
    profile->switch_function = "port.activate";

    static struct note helpers;
    helpers.length = 0;
    vmfuzz_note_add(&helpers, "panic ");
    vmfuzz_note_add(&helpers, port->helpers ? port->helpers : "");
    profile->helpers = helpers.text;
}

// Appends the names of the operations that the port has, or of those that it lacks.
static void note_members(struct note *note, const char *opening, bool present)
{
#define MEMBER(name)                                                                               \
    {                                                                                              \
#name, port->name != NULL                                                                  \
    }
    const struct {
        const char *name;
        bool present;
    } members[] = {
        MEMBER(free_frame), MEMBER(create),       MEMBER(destroy),        MEMBER(fork),
        MEMBER(map),        MEMBER(grow),         MEMBER(unmap),          MEMBER(protect),
        MEMBER(translate),  MEMBER(map_physical), MEMBER(unmap_physical), MEMBER(fault),
        MEMBER(copy_in),    MEMBER(copy_out),     MEMBER(copy_string),    MEMBER(activate),
        MEMBER(map_memory), MEMBER(unmap_memory),
    };
    size_t before = note->length;
    for (size_t i = 0; i < sizeof members / sizeof members[0]; i++) {
        if (members[i].present != present)
            continue;
        vmfuzz_note_add(note, note->length == before ? opening : ", ");
        vmfuzz_note_add(note, members[i].name);
    }
    vmfuzz_note_add(note, note->length == before ? "" : "\n");
}

static void write_notes(struct kernel_profile *profile)
{
    static struct note detected, unchecked, image;
    detected.length = unchecked.length = image.length = 0;
    note_members(&detected, "a port with ", true);
    vmfuzz_note_add(&unchecked,
                    "exec, traps, the kernel's own table, its memset, memcpy and memmove\n");
    note_members(&unchecked, "what the port leaves out: ", false);
    vmfuzz_note_add(&unchecked,
                    profile->never_frees ? "leaks, which take free_frame and destroy\n" : "");
    vmfuzz_note_add(&unchecked, port->activate ? "" : "fences, which take activate\n");
    vmfuzz_note_add(&unchecked, port->panics_without_memory ? "running out of memory\n" : "");
    vmfuzz_note_add(&unchecked, profile->options.harts > 1 && port->fork
                                    ? ""
                                    : "races, which take fork and several harts\n");
    if (port->maps_before_running)
        vmfuzz_note_add(&unchecked, "changes to a space that has run\n");
    if (port->growth_not_zeroed)
        vmfuzz_note_add(&unchecked, "that new pages are cleared, and tables made at a fault\n");
    profile->detected = detected.text;
    profile->unchecked = unchecked.text;

    // A port has no way to write a page that is not writable, so the text is all zeroes.
    vmfuzz_note_printf(&image, "default,ph0.filesz=0,entry=0x%lx,ph0.vaddr=0x%lx,ph1.vaddr=0x%lx",
                       port->user_start, port->user_start, port->user_start + FRAME_SIZE);
    profile->first_image = image.text;
}

static const char *with_advice(const char *objection)
{
    static struct note note;
    note.length = 0;
    vmfuzz_note_printf(&note, "%s" SEE("Settings"), objection);
    return note.text;
}

const char *vmfuzz_describe(const struct machine_options *options, struct kernel_profile *profile)
{
    struct port_machine *machine = &vmfuzz_machine;
    const char *objection;
    profile->options = *options;
    if ((objection = check_members()) || (objection = choose_cpu(&profile->options)) ||
        (objection = choose_ram(&profile->options, &machine->ram)) ||
        (objection = choose_user_range(profile->options.mode, &machine->user)))
        return with_advice(objection);
    machine->mode = profile->options.mode;

    profile->ram[0] = machine->ram;
    profile->reserved[0] = (struct kernel_span){port->reserved_start, port->reserved_end};
    profile->ram_at_real_address = true;
    profile->maxva = profile->break_limit = machine->user.end;
    profile->sbrk_limit = UINT64_MAX;
    profile->options.posix = port->map_memory != NULL;
    profile->sharing = (struct kernel_sharing){.mapping_kinds = port->mappings,
                                               .mapping_limit = PROMISED_MAPPINGS};
    profile->sparse_tables = profile->clones_tables = !port->dense;
    profile->never_frees = !port->free_frame || !port->destroy;
    profile->panics_without_memory = port->panics_without_memory;
    profile->switches_tables = port->activate != NULL;
    profile->process_limit = PROCESS_LIMIT; // a fork past `space_limit` is skipped, and cannot fail
    profile->boot_advice =
        "If the kernel does boot in QEMU, the port has left something undone. docs/ports.md, "
        "Building, has the usual cures.";
    list_operations(profile);
    name_culprits(profile);
    write_notes(profile);
    return NULL;
}
