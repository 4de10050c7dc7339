#include "backends/host/access.h"

#include "backends/host/call.h"
#include "backends/host/host.h"
#include "backends/host/schedule.h"
#include "backends/host/shadow.h"
#include "backends/host/watcher.h"
#include "machine/stores.h"

#include <string.h>

static struct machine *const machine = &host.machine;
static struct ram *const ram = &host.machine.ram;

static frame_list untrapped; // shared frames whose loads do not trap at present

static bool is_in_ram(uintptr_t address)
{
    return address - (uintptr_t)ram->bytes < ram->size;
}

static bool is_on_stack(uintptr_t address, size_t length)
{
    return address >= (uintptr_t)THIS_FRAME && address < host.stack_top &&
           length <= host.stack_top - address;
}

static _Noreturn void stop_wild(uintptr_t address, const char *verb, const struct call_frame *from)
{
    if (address - (uintptr_t)ram->bytes <= ram->size) // a gap, or just past the end
        address += ram->base - (uintptr_t)ram->bytes;
    else if (address >> 32) // host addresses differ from run to run
        NOTE_INCIDENT(INCIDENT_WILD_ACCESS, site_of(from),
                      "%s memory that is neither RAM nor one of its variables", verb);
    NOTE_INCIDENT(INCIDENT_WILD_ACCESS, site_of(from), "%s address 0x%lx, where there is no RAM",
                  verb, address);
    call_escape();
}

static inline struct frame *frame_to_touch(uintptr_t address, bool writes,
                                           const struct call_frame *from)
{
    struct frame *frame = ram_frame(ram, address - (uintptr_t)ram->bytes + ram->base);
    if (!frame)
        stop_wild(address, writes ? "wrote to" : "read", from);
    if (!frame_allows(frame, writes) && !pool_stray_access(machine, frame, writes, site_of(from)))
        call_escape();
    return frame;
}

static size_t length_in_frame(uintptr_t address, size_t length)
{
    return MINIMUM(length, FRAME_SIZE - frame_offset(address));
}

// An allocator that changes a process's entry is choosing a victim. A frame from the boot may be a
// table of a hidden process, which nobody has looked at.
static __attribute__((noinline)) void stop_at_eviction(struct frame *frame, size_t offset,
                                                       size_t length)
{
    if (machine->pool.reported || !(frame->uses.table || frame->uses.from_boot) ||
        length != machine->geometry->entry_bytes || offset % length)
        return;
    uint64_t entry = entry_in(machine->geometry, ram_read(ram, frame, lines_of(offset, length)),
                              offset / length);
    const struct frame *victim = ram_frame(ram, entry_physical(entry));
    if (entry_is_leaf(entry) && entry & ENTRY_U && victim && victim->state == FRAME_ISSUED)
        host_unsupported("the allocator takes a page away from a process");
}

static inline void store_in_frame(uintptr_t address, size_t length, const struct call_frame *from)
{
    struct frame *frame = frame_to_touch(address, true, from);
    if (machine->hart->allocator.allocating && frame->state == FRAME_ISSUED)
        stop_at_eviction(frame, frame_offset(address), length);
    store_begin(machine, frame, frame_offset(address), length, site_of(from));
}

static bool is_in_window(uintptr_t address, size_t length)
{
    for (const struct window *window = host.call->windows;
         window < host.call->windows + WINDOW_COUNT; window++) {
        size_t offset = address - (uintptr_t)window->start;
        if (offset < window->size && length <= window->size - offset)
            return true;
    }
    return false;
}

void access_store(uintptr_t address, size_t length, const struct call_frame *from)
{
    struct area *area = variables_area(&host.variables, address, length);
    if (area) {
        variables_write(&host.variables, area, address, length, ram->epoch);
    } else if (is_in_ram(address)) {
        for (size_t part; length; address += part, length -= part) {
            part = length_in_frame(address, length);
            store_in_frame(address, part, from);
        }
    } else if (!is_on_stack(address, length) && !is_in_window(address, length)) {
        stop_wild(address, "wrote to", from);
    }
}

static __attribute__((noinline)) void store_slowly(uintptr_t address, size_t length,
                                                   const struct call_frame *from)
{
    if (machine->concurrent && !is_in_window(address, length))
        schedule_point(TOUCH_STORE, (void *)address, length, from);
    access_store(address, length, from);
}

// The allocator's records are written far more often than anything else in RAM, and nothing needs
// to know more about them than how to restore them.
static inline bool is_saved_record(uintptr_t address)
{
    const struct frame *frame = &ram->frames[(address - (uintptr_t)ram->bytes) >> FRAME_SHIFT];
    return frame->state == FRAME_KERNEL && frame->epoch == ram->epoch && !frame->uses.table &&
           !frame->tlb_table &&
           (frame->touched & frame->content) >> (frame_offset(address) >> LINE_SHIFT) & 1;
}

static __attribute__((noinline)) void store_in_line(uintptr_t address, size_t length,
                                                    const struct call_frame *from)
{
    store_in_frame(address, length, from);
}

// Most stores go to the stack, or to a line that has been saved already.
static inline __attribute__((always_inline)) void on_store(uintptr_t address, size_t length,
                                                           const struct call_frame *from)
{
    if (address - (uintptr_t)from < host.stack_top - (uintptr_t)from)
        return;
    bool simple = !machine->concurrent && address % LINE_SIZE + length <= LINE_SIZE;
    if (simple && is_in_ram(address)) {
        if (!is_saved_record(address))
            store_in_line(address, length, from);
    } else if (!simple || !variables_are_saved(&host.variables, address, length, ram->epoch)) {
        store_slowly(address, length, from);
    }
}

void access_note(enum touch kind, const volatile void *address, size_t length,
                 const struct call_frame *from)
{
    if (machine->concurrent)
        schedule_point(kind, address, length, from);
    if (host.watches &&
        !variables_are_saved(&host.variables, (uintptr_t)address, length, ram->epoch))
        access_store((uintptr_t)address, length, from);
}

static void trap_shared_frames(void)
{
    while (untrapped.count)
        shadow_trap(ram_raw(ram, untrapped.items[--untrapped.count]), true);
}

// Lets loads from the frame go ahead unseen, until it changes or harts come to share it.
static void stop_trapping(struct frame *frame, bool shared)
{
    if (shared &&
        untrapped.count > ram->seen.count) // restores list the same frames again and again
        trap_shared_frames();
    if (shared)
        *VECTOR_PUSH(&untrapped) = frame;
    shadow_trap(ram_raw(ram, frame), false);
}

void access_forget_frames(void)
{
    VECTOR_FREE(&untrapped);
}

static void load_from_frame(uintptr_t address, size_t length, const struct call_frame *from)
{
    struct frame *frame = frame_to_touch(address, false, from);
    bool shared = frame->state == FRAME_KERNEL || frame->state == FRAME_SPARE;
    // A free frame holds the allocator's link and little else, so the rest of its fill can wait.
    ram_read(ram, frame,
             frame->state == FRAME_FREE ? lines_of(frame_offset(address), length) : ALL_LINES);
    if (frame->state != FRAME_FREE && !(machine->concurrent && shared))
        stop_trapping(frame, shared);
}

// Whether a load is a switch point. The shadow cannot tell, as it depends on earlier traces.
static bool is_shared(uintptr_t address)
{
    const struct area *area = variables_area(&host.variables, address, 1);
    if (area)
        return variables_were_written(area, address);
    const struct frame *frame =
        is_in_ram(address) ? ram_frame(ram, address - (uintptr_t)ram->bytes + ram->base) : NULL;
    return frame && frame->state != FRAME_ISSUED && frame->state != FRAME_TEXT;
}

static void on_load(uintptr_t address, size_t length, const struct call_frame *from)
{
    if (machine->concurrent && is_shared(address))
        schedule_point(TOUCH_LOAD, (void *)address, length, from);
    else if (machine->concurrent && !is_in_ram(address))
        schedule_note_quiet_load(from);
    if (!is_in_ram(address)) {
        if (!machine->concurrent)
            shadow_trap((void *)address, false);
        return;
    }
    for (size_t part; length; address += part, length -= part) {
        part = length_in_frame(address, length);
        load_from_frame(address, part, from);
    }
}

void access_expose_shared_memory(void)
{
    for (const struct area *area = host.variables.areas; area < host.variables.areas + AREA_COUNT;
         area++)
        for (uintptr_t page = frame_down((uintptr_t)area->bytes);
             area->size && page < (uintptr_t)area->bytes + area->size; page += FRAME_SIZE)
            shadow_trap((void *)page, true);
    trap_shared_frames();
}

void *host_pointer(uint64_t physical)
{
    if (physical - ram->base >= ram->size) {
        NOTE_INCIDENT(INCIDENT_WILD_ACCESS, site_of(THIS_FRAME->caller),
                      "used physical address 0x%lx, where there is no RAM", physical);
        call_escape();
    }
    return ram->bytes + (physical - ram->base);
}

static __attribute__((noinline)) void fill_ram(uintptr_t address, int byte, size_t length,
                                               const struct call_frame *from)
{
    for (size_t part; length; address += part, length -= part) {
        part = length_in_frame(address, length);
        if (part < FRAME_SIZE) {
            store_in_frame(address, part, from);
            memset((void *)address, byte, part);
        } else if (!machine->pool.asking) {
            // What the allocator fills for the harness is left out, as nobody will read it.
            store_fill(machine, frame_to_touch(address, true, from), byte, site_of(from));
        }
    }
}

// The kernel's memset stands between the caller and this function, and likewise for host_copy.
void host_fill(void *to, int byte, size_t length)
{
    const struct call_frame *from = THIS_FRAME->caller;
    uintptr_t address = (uintptr_t)to;
    if (!host.watches) {
        if (host.describes_frames && machine->hart->allocator.allocating)
            watcher_allow(to, length);
    } else if (is_in_ram(address)) {
        if (machine->concurrent)
            schedule_point(TOUCH_STORE, to, length, from);
        fill_ram(address, byte, length, from);
        return;
    } else if (length && !is_on_stack(address, length)) {
        store_slowly(address, length, from);
    }
    memset(to, byte, length);
}

static void prepare_source(uintptr_t address, size_t length, const struct call_frame *from)
{
    if (address < FRAME_SIZE)
        stop_wild(address, "read", from);
    for (size_t part; is_in_ram(address) && length; address += part, length -= part) {
        part = length_in_frame(address, length);
        ram_read(ram, frame_to_touch(address, false, from), lines_of(frame_offset(address), part));
    }
}

static void copy_frame(uintptr_t to, uintptr_t source, const struct call_frame *from)
{
    struct frame *original = frame_to_touch(source, false, from);
    store_copy(machine, frame_to_touch(to, true, from), original, site_of(from));
}

void host_copy(void *to, const void *from, size_t length)
{
    const struct call_frame *caller = THIS_FRAME->caller;
    uintptr_t target = (uintptr_t)to, source = (uintptr_t)from;
    if (host.watches && length) {
        if (machine->concurrent && is_in_ram(source))
            schedule_point(TOUCH_LOAD, from, length, caller);
        if (machine->concurrent && !is_on_stack(target, length) && !is_in_window(target, length))
            schedule_point(TOUCH_STORE, to, length, caller);
        if (length == FRAME_SIZE && !frame_offset(target | source) && is_in_ram(target) &&
            is_in_ram(source)) {
            copy_frame(target, source, caller);
            return;
        }
        prepare_source(source, length, caller);
        access_store(target, length, caller);
    }
    memmove(to, from, length);
}

// The names below are the compiler's. The sanitizers' own libraries have weak ones.
#define STORE_HOOK(size)                                                                           \
    void __sanitizer_cov_store##size(void *address);                                               \
    void __sanitizer_cov_store##size(void *address)                                                \
    {                                                                                              \
        on_store((uintptr_t)address, size, THIS_FRAME);                                            \
    }

STORE_HOOK(1)
STORE_HOOK(2)
STORE_HOOK(4)
STORE_HOOK(8)
STORE_HOOK(16)

// Where the real AddressSanitizer is linked in, it watches the kernel's loads and these give way.
#define LOAD_HOOK(name, length, ...)                                                               \
    void __asan_report_load##name##_noabort(__VA_ARGS__);                                          \
    __attribute__((weak)) void __asan_report_load##name##_noabort(__VA_ARGS__)                     \
    {                                                                                              \
        on_load(address, length, THIS_FRAME);                                                      \
    }

LOAD_HOOK(1, 1, uintptr_t address)
LOAD_HOOK(2, 2, uintptr_t address)
LOAD_HOOK(4, 4, uintptr_t address)
LOAD_HOOK(8, 8, uintptr_t address)
LOAD_HOOK(16, 16, uintptr_t address)
LOAD_HOOK(_n, length, uintptr_t address, size_t length)

// The instrumentation also calls these. A fuzzing engine brings its own of the last two.
void __sanitizer_cov_8bit_counters_init(const char *start, const char *end);
void __sanitizer_cov_pcs_init(const uintptr_t *start, const uintptr_t *end);

__attribute__((weak)) void __asan_handle_no_return(void)
{
}

__attribute__((weak)) void __sanitizer_cov_8bit_counters_init(const char *start, const char *end)
{
    (void)start, (void)end;
}

__attribute__((weak)) void __sanitizer_cov_pcs_init(const uintptr_t *start, const uintptr_t *end)
{
    (void)start, (void)end;
}
