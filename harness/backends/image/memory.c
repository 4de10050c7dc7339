#include "backends/image/memory.h"

#include "backends/image/image.h"
#include "backends/image/stack.h"
#include "machine/stores.h"

#include <string.h>

enum {
    LARGEST_STACK_FRAME = 1024 // an access this close above sp counts as one to the stack
};

void memory_check_access(struct image *image, struct frame *frame, bool writes, site_t site)
{
    bool had_stopped = image_has_stopped(image);
    allocator_follow_thread(image);
    pool_stray_access(&image->machine, frame, writes, site);
    if (!had_stopped && image_has_stopped(image))
        cpu_stop(image->board.cpu);
}

// The page above the stack pointer's may be anything, such as a trapframe.
static bool is_on_stack(const struct image *image, const struct cpu_request *request)
{
    uint64_t sp = image_register(image, CPU_SP);
    return request->address - sp < FRAME_SIZE - frame_offset(sp);
}

// Whether other harts may be using the same line. This must not depend on who asks, or one access
// could hide another that should be a point to switch at.
static bool is_shared(const struct image *image, const struct frame *frame,
                      const struct cpu_request *request)
{
    const struct kernel_span *variables = &image->board.variables;
    if (frame->stack & lines_of(frame_offset(request->physical), 1))
        return false;
    if (frame->state == FRAME_KERNEL)
        return request->physical + LINE_SIZE > variables->start &&
               request->physical < variables->end + LINE_SIZE;
    return frame->state != FRAME_ISSUED || request->use != CPU_LOAD;
}

static bool is_own_business(const struct image *image, const struct cpu_request *request)
{
    return image_registers(image)->privilege != CPU_SUPERVISOR || is_on_stack(image, request) ||
           request->address - image_register(image, CPU_SP) < LARGEST_STACK_FRAME;
}

static uint64_t grant_load(struct image *image, struct frame *frame, uint64_t lines)
{
    // A free frame holds the allocator's link and little else, so the rest of its fill can wait.
    if (!frame_allows(frame, false)) {
        memory_check_access(image, frame, false, stack_site(image));
        ram_read(&image->machine.ram, frame, lines);
        return 0;
    }
    ram_read(&image->machine.ram, frame, ALL_LINES);
    return races_are_on(&image->races) && frame->state != FRAME_ISSUED ? lines : ALL_LINES;
}

// The lines in which later stores may go unseen.
static uint64_t lines_to_grant(struct image *image, struct frame *frame,
                               const struct cpu_request *request, uint64_t lines)
{
    if (frame->tlb_table || frame->uses.table || frame->state == FRAME_FREE)
        return 0;
    enum cpu_privilege privilege = image_registers(image)->privilege;
    bool is_stack = privilege != CPU_USER && is_on_stack(image, request);
    if (is_stack && privilege == CPU_SUPERVISOR)
        turns_note_stack(image);
    if (frame->state == FRAME_KERNEL)
        return races_are_on(&image->races) ? lines : ALL_LINES;
    if (is_stack) {
        ram_touch(&image->machine.ram, frame);
        frame->stack |= lines;
    }
    if (frame->stack & lines)
        return frame->stack;
    return image->machine.sites.deep && !image->native.site ? 0 : lines;
}

static uint64_t grant_store(struct image *image, struct frame *frame,
                            const struct cpu_request *request, uint64_t lines)
{
    struct machine *machine = &image->machine;
    image->board.fresh_stores++;
    if (!frame_allows(frame, true))
        memory_check_access(image, frame, true, stack_site(image));
    uint64_t granted = lines_to_grant(image, frame, request, lines);
    if (granted && (frame->state == FRAME_KERNEL || frame->stack & lines)) {
        ram_write(&machine->ram, frame, granted);
        return granted;
    }
    image->board.table_stores += frame->tlb_table != 0;
    if (memory_is_live_table(frame))
        hooks_note_side_effect(image);
    size_t offset =
        granted ? (size_t)__builtin_ctzll(lines) * LINE_SIZE : frame_offset(request->physical);
    size_t length = granted ? (size_t)__builtin_popcountll(lines) * LINE_SIZE : request->bytes;
    store_begin(machine, frame, offset, length, stack_site(image));
    return granted;
}

static enum cpu_answer ask_outside_ram(struct image *image, const struct cpu_request *request,
                                       struct cpu_grant *grant)
{
    if (request->use == CPU_FETCH && frame_down(request->physical) == DEVICES_RESET_ADDRESS) {
        *grant = (struct cpu_grant){devices_rom(image->board.devices), ALL_LINES};
        return CPU_MEMORY;
    }
    crash_note_address(image, request->physical);
    return devices_has(request->physical) ? CPU_DEVICE : CPU_NOTHING;
}

static enum touch touch_of(enum cpu_use use)
{
    return use == CPU_LOAD ? TOUCH_LOAD : use == CPU_STORE ? TOUCH_STORE : TOUCH_ATOMIC;
}

enum cpu_answer memory_ask(void *context, const struct cpu_request *request,
                           struct cpu_grant *grant)
{
    struct image *image = context;
    struct ram *ram = &image->machine.ram;
    struct frame *frame = ram_frame(ram, request->physical);
    if (!frame)
        return ask_outside_ram(image, request, grant);
    uint64_t lines = lines_of(frame_offset(request->physical), request->bytes);
    *grant = (struct cpu_grant){ram_raw(ram, frame), ALL_LINES};
    if (request->use == CPU_FETCH || request->use == CPU_WALK) {
        ram_read(ram, frame, ALL_LINES);
        return CPU_MEMORY;
    }
    if (request->use == CPU_UPDATE) { // whoever wrote the entry stays its author
        tlb_finish_store(&image->machine);
        if (image->watch.reason)
            scrutiny_of_update(image, request);
        ram_write(ram, frame, lines);
        grant->lines = 0;
        return CPU_MEMORY;
    }
    bool shared = races_are_on(&image->races) && is_shared(image, frame, request);
    if (shared && !is_own_business(image, request) &&
        races_pause_at(image, touch_of(request->use), request->physical, request->bytes))
        return CPU_NOT_NOW;
    grant->lines = request->use == CPU_LOAD ? grant_load(image, frame, lines)
                                            : grant_store(image, frame, request, lines);
    if (image->objects.all.count)
        grant->lines &=
            objects_check(image, request->physical, request->bytes, request->use != CPU_LOAD);
    if (shared)
        grant->lines = 0;
    return CPU_MEMORY;
}

void memory_follow_frame(void *context, struct frame *frame)
{
    struct image *image = context;
    uint64_t physical = ram_address(&image->machine.ram, frame);
    if (!image->board.cpu)
        return;
    cpu_revoke_frame(image->board.cpu, physical);
    cpu_memory_changed(image->board.cpu, physical, FRAME_SIZE);
}

static bool is_ram(const struct ram *ram, uint64_t physical, size_t length)
{
    return physical - ram->base <= ram->size && length <= ram->size - (physical - ram->base);
}

bool memory_read_physical(void *context, uint64_t physical, void *bytes, size_t length)
{
    struct ram *ram = &((struct image *)context)->machine.ram;
    if (!is_ram(ram, physical, length))
        return false;
    for (size_t done = 0, part; done < length; done += part) {
        size_t offset = frame_offset(physical + done);
        part = MINIMUM(length - done, FRAME_SIZE - offset);
        memcpy((uint8_t *)bytes + done,
               ram_read(ram, ram_frame(ram, physical + done), lines_of(offset, part)) + offset,
               part);
    }
    return true;
}

bool memory_write_physical(void *context, uint64_t physical, const void *bytes, size_t length)
{
    struct image *image = context;
    struct ram *ram = &image->machine.ram;
    if (!is_ram(ram, physical, length))
        return false;
    for (size_t done = 0, part; done < length; done += part) {
        size_t offset = frame_offset(physical + done);
        part = MINIMUM(length - done, FRAME_SIZE - offset);
        memcpy(store_begin(&image->machine, ram_frame(ram, physical + done), offset, part, 0) +
                   offset,
               (const uint8_t *)bytes + done, part);
    }
    cpu_memory_changed(image->board.cpu, physical, length);
    return true;
}

static uint64_t translate(struct image *image, uint64_t address, enum access access, bool updates)
{
    struct cpu *cpu = image->board.cpu;
    struct translation translation;
    if (cpu_recall(cpu, image_hart(image), address, access, &translation.physical))
        return is_ram(&image->machine.ram, translation.physical, 1) ? translation.physical : 0;
    if (cpu_translate(cpu, image_hart(image), address, access, image_registers(image)->privilege,
                      ram_load, &image->machine.ram, &translation) != MMU_OK)
        return 0;
    if (updates)
        machine_update_entry(&image->machine, &translation);
    return translation.physical;
}

uint64_t memory_locate(struct image *image, uint64_t address, enum access access)
{
    return translate(image, address, access, false);
}

uint64_t memory_reach(struct image *image, uint64_t address, enum access access)
{
    return translate(image, address, access, true);
}

bool memory_peek(struct image *image, uint64_t address, void *bytes, size_t length)
{
    for (size_t done = 0, part; done < length; done += part) {
        part = MINIMUM(length - done, FRAME_SIZE - frame_offset(address + done));
        uint64_t physical = memory_locate(image, address + done, ACCESS_LOAD);
        if (!physical || !memory_read_physical(image, physical, (uint8_t *)bytes + done, part))
            return false;
    }
    return true;
}

bool memory_peek_string(struct image *image, uint64_t address, char *string, size_t size)
{
    for (size_t done = 0, part; done < size; done += part) {
        part = MINIMUM(size - done, FRAME_SIZE - frame_offset(address + done));
        if (!memory_peek(image, address + done, string + done, part))
            return false;
        if (memchr(string + done, 0, part))
            return true;
    }
    return false;
}
