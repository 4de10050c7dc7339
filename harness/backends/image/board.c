#include "backends/image/board.h"

#include "backends/image/image.h"
#include "backends/image/memory.h"
#include "backends/image/stack.h"
#include "machine/comparisons.h"
#include "machine/devices/loader.h"
#include "machine/tlb.h"

#include <string.h>

enum {
    FILE_LIMIT = 1 << 30,
    UART = 0x10000000,
    LONGEST_SWITCH = 200, // instructions from a write of satp to its fence
};

static uint64_t tell_time(void *context)
{
    const struct image *image = context;
    return cpu_time(image->board.cpu);
}

static void set_line(void *context, unsigned hart, enum cpu_interrupt line, bool raised)
{
    struct image *image = context;
    cpu_set_line(image->board.cpu, hart, line, raised);
    if (raised && line == CPU_MACHINE_SOFTWARE && hart != image_hart(image)) {
        image->board.signals++;
        cpu_stop(image->board.cpu);
    }
}

static void switch_power(void *context, enum devices_power event, unsigned status)
{
    (void)event, (void)status;
    crash_note_power_off(context);
}

static bool read_device(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                        uint64_t *value)
{
    (void)hart;
    return devices_read(((struct image *)context)->board.devices, physical, bytes, value);
}

static bool write_device(void *context, unsigned hart, uint64_t physical, unsigned bytes,
                         uint64_t value)
{
    (void)hart;
    struct image *image = context;
    struct board *board = &image->board;
    if (frame_down(physical) != UART)
        hooks_note_side_effect(image);
    bool was_idle = devices_disk_due(board->devices) == DEVICES_NEVER;
    bool exists = devices_write(board->devices, physical, bytes, value);
    if (was_idle && devices_disk_due(board->devices) != DEVICES_NEVER) {
        board->disk_requests++;
        cpu_stop(board->cpu);
    }
    return exists;
}

static void stop_at_incident(struct image *image)
{
    if (image_has_stopped(image))
        cpu_stop(image->board.cpu);
}

static void ask_for_mode(struct image *image, uint64_t value)
{
    for (enum paging_mode mode = MODE_SV39; mode < MODE_COUNT; mode++) {
        if (satp_split(geometry_of(mode), value).mode != geometry_of(mode)->satp_mode)
            continue;
        image->board.wanted_mode = mode;
        image_give_up(image, "it wants another paging mode");
    }
}

// Just before a fence or a switch, which would hide that the kernel has run without one.
static void check_kernel_stretch(struct image *image)
{
    const struct cpu_hart *registers = image_registers(image);
    uint64_t length = registers->executed - image->machine.hart->switched_at;
    if (!image->machine.refills && length > LONGEST_SWITCH &&
        registers->privilege == CPU_SUPERVISOR)
        tlb_use_stack(&image->machine, image_register(image, CPU_SP) - 1);
    stop_at_incident(image);
}

// Unless the machine is strict, it forgets as much as QEMU does: everything, at any fence and at
// any change of satp.
static void follow_satp(void *context, unsigned hart, uint64_t value, bool is_void)
{
    struct image *image = context;
    struct machine *machine = &image->machine;
    uint64_t before = tlb_satp(machine);
    check_kernel_stretch(image);
    machine->harts[hart].switched_at = image_registers(image)->executed;
    machine->harts[hart].switched_by = crash_site(image, image_registers(image)->pc);
    if (is_void && image->board.may_change_mode)
        ask_for_mode(image, value);
    tlb_write_satp(machine, value, machine->harts[hart].switched_by);
    if (!machine->strict && tlb_satp(machine) != before)
        tlb_fence(machine, (struct fence){0});
    stop_at_incident(image);
}

static void follow_fence(void *context, unsigned hart, const struct cpu_fence *fence)
{
    (void)hart;
    struct machine *machine = &((struct image *)context)->machine;
    check_kernel_stretch(context);
    unsigned operands =
        (fence->has_address ? FENCE_ADDRESS : 0) | (fence->has_asid ? FENCE_ASID : 0);
    tlb_fence(machine, (struct fence){machine->strict ? operands : 0, fence->address, fence->asid});
}

static void follow_code_fence(void *context, unsigned hart)
{
    (void)hart;
    tlb_fence_code(&((struct image *)context)->machine);
}

// Course kernels from before QEMU asked for PMP have none, and it is no fault of their students.
static void follow_unguarded_start(void *context, unsigned hart)
{
    struct image *image = context;
    if (image->watch.reason || description_is_core(image->description))
        incident_note(&image->machine.incident, INCIDENT_NO_PMP, stack_site(image),
                      "left machine mode with no PMP entry on hart %u, so every access faults",
                      hart);
    stop_at_incident(image);
}

static void follow_trap(void *context, unsigned hart, const struct cpu_trap *trap)
{
    (void)hart;
    struct image *image = context;
    if (trap->from == CPU_USER)
        users_note_trap(image, trap);
    hooks_note_side_effect(image);
    if (!trap->interrupt)
        crash_note_trap(image, trap);
    stop_at_incident(image);
}

static void follow_walk(void *context, unsigned hart, uint64_t address, enum access access,
                        enum cpu_privilege privilege, const struct translation *translation)
{
    (void)hart, (void)access;
    struct image *image = context;
    if (privilege != CPU_SUPERVISOR || translation->fault ||
        image->machine.ram.epoch == EPOCH_TRIAL)
        return;
    tlb_use(&image->machine, address, translation->physical);
    stop_at_incident(image);
}

static bool read_optional(const char *path, struct text *contents, struct loader_file *file,
                          struct text *error)
{
    if (!path)
        return true;
    bool good = file_read(path, FILE_LIMIT, contents, error);
    *file = (struct loader_file){text_string(contents), contents->length};
    return good;
}

static bool create_devices(struct image *image, const struct launch *launch, struct text *error)
{
    struct board *board = &image->board;
    struct devices_options options = {
        .xlen = board->xlen, .harts = board->hart_count, .legacy_virtio = launch->legacy_virtio};
    for (unsigned i = 0; i < LAUNCH_SLOTS; i++) {
        struct loader_file file = {0};
        if (!read_optional(launch->disks[i].file, &board->disks[i], &file, error))
            return false;
        options.disks[i] = (struct devices_disk){file.bytes, file.size, launch->disks[i].read_only};
    }
    board->devices = devices_create(
        &options, &(struct devices_owner){image, tell_time, memory_read_physical,
                                          memory_write_physical, set_line, switch_power});
    return true;
}

static void create_cpu(struct image *image, const struct machine_options *options)
{
    struct board *board = &image->board;
    bool checks_tlb = options->strict && image->watching != WATCH_NOTHING;
    struct cpu_owner owner = {.context = image,
                              .ask = memory_ask,
                              .read_device = read_device,
                              .write_device = write_device,
                              .satp_written = follow_satp,
                              .fenced = follow_fence,
                              .fenced_code = follow_code_fence,
                              .unguarded = follow_unguarded_start,
                              .trapped = follow_trap,
                              .translated = checks_tlb ? follow_walk : NULL,
                              .breakpoint = hooks_reach};
    board->cpu = cpu_create(&(struct cpu_options){.xlen = board->xlen,
                                                  .harts = board->hart_count,
                                                  .modes = 1U << options->mode,
                                                  .asid_bits = __builtin_ctz(options->asids)},
                            &owner);
    cpu_hold_time(board->cpu, true);
    cpu_stop_in_user(board->cpu, true);
    for (unsigned hart = 0; hart < board->hart_count; hart++) {
        board->harts[hart] = cpu_hart(board->cpu, hart);
        board->harts[hart]->pc = DEVICES_RESET_ADDRESS;
    }
    board_cover(board, false);
}

static void mark(struct image *image, uint64_t start, uint64_t end, enum frame_state state)
{
    for (uint64_t address = start; address < end; address += FRAME_SIZE) {
        struct frame *frame = ram_frame(&image->machine.ram, address);
        if (frame)
            pool_believe(&image->machine, frame, state);
    }
}

static void mark_kernel(struct image *image)
{
    const struct kernel_file *file = &image->kernel_file;
    VECTOR_EACH(segment, &file->segments)
        mark(image, frame_down(segment->physical), segment->physical + segment->size, FRAME_KERNEL);
    VECTOR_EACH(arena, &file->arenas) {
        uint64_t start = kernel_file_physical(file, arena->start);
        mark(image, frame_up(start), frame_down(start + (arena->end - arena->start)), FRAME_SPARE);
    }
    uint64_t start = kernel_file_physical(file, file->variables.start);
    image->board.variables =
        (struct kernel_span){start, start + (file->variables.end - file->variables.start)};
}

static bool load(struct image *image, const struct launch *launch, uint64_t ram, struct text *error)
{
    struct text files[4] = {0};
    struct devices_boot boot;
    struct loader_request request = {.xlen = image->board.xlen,
                                     .harts = image->board.hart_count,
                                     .ram_size = ram,
                                     .kernel_address = launch->kernel_address,
                                     .arguments = launch->append,
                                     .write_ram = memory_write_physical,
                                     .context = image};
    bool good = read_optional(launch->firmware, &files[0], &request.firmware, error) &&
                read_optional(launch->kernel, &files[1], &request.kernel, error) &&
                read_optional(launch->initrd, &files[2], &request.initrd, error) &&
                read_optional(launch->device_tree, &files[3], &request.device_tree, error) &&
                loader_load(&request, &boot, error);
    for (size_t i = 0; i < COUNT_OF(files); i++)
        text_free(&files[i]);
    if (!good)
        return false;
    devices_set_boot(image->board.devices, &boot);
    kernel_file_place(&image->kernel_file, boot.kernel);
    mark_kernel(image);
    return true;
}

bool board_open(struct image *image, const struct launch *launch,
                const struct machine_options *options, struct text *error)
{
    struct board *board = &image->board;
    struct ram_span span = {DEVICES_RAM_BASE, DEVICES_RAM_BASE + options->ram, FRAME_SPARE};
    // RAM goes back to a snapshot by what was written to it, so stores are always watched.
    struct ram_plan ram = {
        .spans = &span,
        .span_count = 1,
        .starts_zeroed = true,
        .is_dense = !description_is_core(image->description),
        .watching = image->watching == WATCH_NOTHING ? WATCH_CHANGES : image->watching,
        .hooks = {.context = image,
                  .changed = memory_follow_frame,
                  .watch_stores = memory_follow_frame},
    };
    board_close(board);
    board->xlen = launch->xlen;
    board->hart_count = options->harts;
    board->wanted_mode = MODE_UNSET;
    if (!machine_open(&image->machine, &(struct machine_plan){ram, *options}, error))
        return false;
    image->machine.refills = !options->strict || image->watching == WATCH_NOTHING;
    image->machine.journal.keeps_unissued = true;
    create_cpu(image, options);
    return create_devices(image, launch, error) && load(image, launch, options->ram, error);
}

void board_close(struct board *board)
{
    if (board->devices)
        devices_destroy(board->devices);
    if (board->cpu)
        cpu_destroy(board->cpu);
    board->devices = NULL;
    board->cpu = NULL;
    for (unsigned i = 0; i < LAUNCH_SLOTS; i++)
        text_free(&board->disks[i]);
}

static bool decide(void *ways, const struct cpu_decision *decision)
{
    if (ways && decision->is_conditional)
        return ways_decide(ways, decision->physical, decision->is_taken);
    if (ways)
        ways_reach(ways, decision->physical);
    return decision->is_taken;
}

static bool overhear(void *comparisons, const struct cpu_decision *decision)
{
    if (comparisons && decision->is_conditional)
        comparisons_note(comparisons, decision->physical, decision->left, decision->right, false);
    return decision->is_taken;
}

void board_cover(struct board *board, bool counts)
{
    struct cpu_coverage coverage = {0};
    if (board->ways.taken)
        coverage = (struct cpu_coverage){.decide = decide, .context = counts ? &board->ways : NULL};
    else if (board->counts_coverage)
        coverage = (struct cpu_coverage){counts ? board->counters : board->ignored_counters,
                                         BOARD_COUNTERS, board->comparisons ? overhear : NULL,
                                         counts ? board->comparisons : NULL};
    if (board->cpu)
        cpu_set_coverage(board->cpu, &coverage);
}

void board_last_line(const struct board *board, char *line, size_t size)
{
    const struct text *output = devices_output(board->devices);
    const char *bytes = text_string(output);
    size_t end = output->length;
    while (end && (unsigned char)bytes[end - 1] <= ' ')
        end--;
    size_t start = end;
    while (start && bytes[start - 1] != '\n')
        start--;
    size_t length = 0;
    for (size_t i = start; i < end && length < size - 1; i++) {
        if (bytes[i] == '\033' && bytes[i + 1] == '[') // a colour
            i += 2 + strspn(bytes + i + 2, "0123456789;");
        else
            line[length++] = bytes[i];
    }
    line[length] = '\0';
}
