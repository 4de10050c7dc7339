// Opens the host back end, boots its kernel and goes back to that state.

#include "backends/host/backend.h"

#include "backends/host/access.h"
#include "backends/host/call.h"
#include "backends/host/host.h"
#include "backends/host/jobs.h"
#include "backends/host/library.h"
#include "backends/host/lock.h"
#include "backends/host/pages.h"
#include "backends/host/shadow.h"
#include "backends/host/watcher.h"

#include <string.h>
#include <unistd.h>

struct host host;

static void close_ram(void)
{
    pages_release();
    access_forget_frames();
    shadow_trap_range(host.machine.ram.bytes, host.machine.ram.size, false);
}

static void close_backend(struct backend *backend)
{
    close_ram();
    machine_close(&host.machine);
    guest_close();
    library_unload();
    fitness_forget(&host.fitness);
    ways_free(&host.ways);
    free((char *)backend->symbols.path);
    host = (struct host){0};
}

struct startup {
    const struct machine_options *options;
    struct kernel_profile *profile;
    struct job *first;
    const char *objection;
};

static void call_describe(void *context)
{
    struct startup *startup = context;
    startup->objection = host.adapter->describe(startup->options, startup->profile);
}

static void call_boot(void *context)
{
    struct startup *startup = context;
    host.adapter->boot(startup->profile, &startup->first->call, &startup->first->reply);
}

static bool run_on_first_hart(void (*code)(void *context), struct startup *startup)
{
    const struct kernel_profile *profile = startup->profile;
    state_select_hart(0);
    host.call->windows[0] = (struct window){startup->profile, sizeof *profile};
    host.call->windows[1] =
        startup->first ? (struct window){&startup->first->reply, sizeof startup->first->reply}
                       : (struct window){0};
    // Most allocators touch every frame, and for the host each may be a page fault.
    double gibibytes = (double)profile->options.ram / (1 << 30);
    return call_guarded(code, startup, 1 + gibibytes * (profile->has.reported_pool ? 4 : 80));
}

static bool describe(struct backend *backend, const struct machine_options *options,
                     struct kernel_profile *profile, struct text *error)
{
    struct startup startup = {.options = options, .profile = profile};
    *profile = (struct kernel_profile){0};
    incident_clear(&backend->machine->incident);
    if (!run_on_first_hart(call_describe, &startup))
        return text_fail(error, "the kernel's adapter %s", backend->machine->incident.what);
    return !startup.objection || text_fail(error, "%s", startup.objection);
}

struct host_ram host_ram;

// Only a load clears the trap again, having found that it may go ahead.
static void trap_frame(void *ram, struct frame *frame)
{
    shadow_trap(ram_raw(ram, frame), true);
}

static void show_frame_to_watcher(void *ram, struct frame *frame)
{
    trap_frame(ram, frame);
    // AddressSanitizer takes the place of the hooks that would let a load catch up.
    if (WATCHER_IS_ASAN && !host.describes_frames)
        ram_catch_up(ram, frame, ALL_LINES);
    if (host.describes_frames && frame->state == FRAME_FREE)
        watcher_forbid(ram_raw(ram, frame), FRAME_SIZE);
}

static void uncover_frame(void *ram, struct frame *frame)
{
    watcher_allow(ram_raw(ram, frame), FRAME_SIZE);
}

static size_t list_spans(const struct kernel_profile *profile, struct ram_span *spans)
{
    size_t count = 0, kept = 0;
    for (unsigned i = 0; i < SPAN_LIMIT; i++)
        spans[count++] = (struct ram_span){profile->ram[i].start, profile->ram[i].end,
                                           profile->has.reported_pool ? FRAME_FREE : FRAME_SPARE};
    if (host.adapter->guest) // its image lies outside the RAM that it manages
        spans[count++] = (struct ram_span){profile->text.start, profile->data.end, FRAME_SPARE};
    for (unsigned i = 0; i < SPAN_LIMIT; i++)
        spans[count++] =
            (struct ram_span){profile->reserved[i].start, profile->reserved[i].end, FRAME_RESERVED};
    spans[count++] = (struct ram_span){profile->text.start, profile->text.end, FRAME_TEXT};
    spans[count++] = (struct ram_span){profile->data.start, profile->data.end, FRAME_KERNEL};
    if (profile->ram[0].start == 0) // address 0 means "no frame"
        spans[count++] = (struct ram_span){0, FRAME_SIZE, FRAME_KERNEL};
    for (size_t i = 0; i < count; i++)
        if (spans[i].start < spans[i].end)
            spans[kept++] = spans[i];
    return kept;
}

static bool open_machine(const struct kernel_profile *profile, struct text *error)
{
    struct machine *machine = &host.machine;
    struct ram_span spans[RAM_SPAN_LIMIT];
    bool watched = watcher_is_present();
    struct ram_plan ram = {
        .spans = spans,
        .span_count = list_spans(profile, spans),
        .at_real_address = profile->ram_at_real_address,
        // A watcher must see the bytes themselves.
        .watching = watched && host.watches ? WATCH_EVERYTHING : host.watching,
        .hooks = {.context = &machine->ram,
                  .changed = watched ? show_frame_to_watcher : trap_frame,
                  .uncover = watched ? uncover_frame : NULL},
    };
    if (ram.at_real_address && WATCHER_IS_ASAN)
        return text_fail(error,
                         "this kernel needs its RAM at its real address, 0x%lx, which a vmfuzz "
                         "built with AddressSanitizer cannot give",
                         profile->ram[0].start);
    close_ram();
    host.describes_frames = false;
    if (!machine_open(machine, &(struct machine_plan){ram, profile->options}, error))
        return false;
    host_ram = (struct host_ram){machine->ram.bytes, machine->ram.base, machine->ram.size};
    shadow_trap_range(machine->ram.bytes, machine->ram.size, true);
    for (unsigned i = 0; i < HART_LIMIT; i++)
        machine->harts[i].allowance = &host.idle;
    machine->pool.reported = profile->has.reported_pool;
    machine->pool.largest_block = profile->largest_block;
    // Even when nothing is watched, pages.c gains from knowing which frames the boot left free.
    machine->pool.tracks_frames = host.watches || profile->has.reported_pool;
    host.backend.pointer_offset = (uintptr_t)machine->ram.bytes - machine->ram.base;
    return true;
}

static void start_other_harts(const struct kernel_profile *profile)
{
    for (unsigned i = 1; profile->switches_tables && i < profile->options.harts &&
                         !machine_has_incident(&host.machine);
         i++) {
        struct job job = {.call = {.request = REQUEST_START_HART, .hart = i},
                          .allowance.exempt = true};
        jobs_run(&host.backend, &(struct job *){&job}, 1);
    }
}

static bool boot(struct backend *backend, struct kernel_profile *profile, struct job *first,
                 struct text *error)
{
    struct machine_options options = profile->options;
    if (!open_machine(profile, error))
        return false;
    variables_reset(&host.variables); // so the adapter must work out its description again
    if (!describe(backend, &options, profile, error))
        return false;
    host.profile = profile;
    memset(host.lodgers, 0, sizeof host.lodgers);
    fitness_forget(&host.fitness);
    lock_forget();
    run_on_first_hart(call_boot, &(struct startup){.profile = profile, .first = first});
    lock_forget(); // a scheduler may have been left with one
    start_other_harts(profile);
    fitness_excuse_boot();
    state_select_hart(0);
    return true;
}

static void snapshot(struct backend *backend)
{
    struct ram *ram = &backend->machine->ram;
    host.describes_frames = host.profile->has.reported_pool && watcher_is_present();
    for (size_t i = 0; host.describes_frames && i < ram->seen.count; i++)
        ram_publish(ram, ram->seen.items[i]);
    machine_snapshot(backend->machine);
    variables_snapshot(&host.variables);
    backend->machine->pool.tracks_frames = host.watches;
    if (!host.watches && backend->can_restore)
        pages_snapshot(!host.profile->has.reported_pool);
}

static void restore(struct backend *backend)
{
    machine_restore(backend->machine);
    memset(host.lodgers, 0, sizeof host.lodgers);
    state_select_hart(0);
    if (host.watches)
        variables_restore(&host.variables);
    else
        pages_restore();
    lock_forget();
    if (host.comparing.comparisons)
        comparing_rearm();
}

static void visit_variables(struct backend *backend,
                            void (*visit)(void *context, const uint8_t *bytes, size_t size),
                            void *context)
{
    (void)backend;
    variables_visit(&host.variables, visit, context);
    guest_visit_variables(visit, context);
}

static struct ways *watch_ways(struct backend *backend, bool watches)
{
    (void)backend;
    host.guest.notes_ways = watches;
    return &host.ways;
}

static void listen(struct backend *backend, struct comparisons *comparisons)
{
    (void)backend;
    host.comparing.comparisons = comparisons;
}

static const struct backend_methods methods = {
    .listen = listen,
    .watch_ways = watch_ways,
    .close = close_backend,
    .describe = describe,
    .boot = boot,
    .run = jobs_run,
    .attempt = jobs_attempt,
    .ask_allocator = jobs_ask_allocator,
    .snapshot = snapshot,
    .restore = restore,
    .visit_variables = visit_variables,
};

// With a guest, the library holds none of the kernel's code. RAM goes back to a snapshot by what
// the CPU is seen to write, so stores are always watched.
static bool open_guest(struct text *error)
{
    struct backend *backend = &host.backend;
    if (!guest_open(host.adapter->guest, error))
        return false;
    struct guest_layout layout = host.guest.file.layout;
    free((char *)backend->symbols.path);
    backend->symbols.path = memory_string(host.adapter->guest);
    backend->symbols.base = layout.code.start;
    backend->pointer_size = layout.word_size;
    backend->coverage.counters = host.guest.counters;
    backend->coverage.count = GUEST_COUNTERS;
    host.watching = host.watching ?: WATCH_CHANGES;
    host.watches = true;
    host.code_size = 0;
    ways_cover(&host.ways, layout.code.start, layout.code.end - layout.code.start);
    return true;
}

struct backend *host_backend_open(const char *library, enum watching watching, struct text *error)
{
    if (host.library) {
        text_fail(error, "cannot load %s: this process has another kernel open", library);
        return NULL;
    }
    host.backend =
        (struct backend){.methods = &methods,
                         .machine = &host.machine,
                         .pointer_size = sizeof(void *),
                         .symbols = {.path = memory_string(library), .glue = "backends/host/"}};
    host.watching = watching;
    host.watches = watching != WATCH_NOTHING;
    host.idle.exempt = true;
    state_select_hart(0);
    if (!shadow_create(error) || !library_load(library, error) ||
        (host.adapter->guest && !open_guest(error))) {
        close_backend(&host.backend);
        return NULL;
    }
    if (!host.adapter->guest)
        ways_cover(&host.ways, host.code_base, host.code_size);
    // Write protection would hide from a watcher what it is there to see, and it cannot single
    // out a frame where the host's pages are larger.
    host.backend.can_restore =
        host.watches || (!watcher_is_present() && getpagesize() == FRAME_SIZE);
    host.backend.can_ask_allocator = host.adapter->take;
    call_setup();
    return &host.backend;
}
