#include "run/boot.h"

#include "check/check.h"
#include "check/verdict.h"
#include "machine/globals.h"
#include "machine/lock.h"
#include "machine/pages.h"
#include "machine/watcher.h"
#include "run/startup.h"

struct boot boot;

static struct machine_options last_asked;
static struct space first; // p0 as each trace finds it
static uint64_t free_at_boot;

struct description {
    const struct machine_options *options;
    struct kernel_profile *profile;
    const char *objection;
};

static void call_describe(void *context)
{
    struct description *description = context;
    description->objection = guest.adapter->describe(description->options, description->profile);
}

static bool run_on_first_hart(void (*code)(void *context), void *context,
                              struct kernel_profile *profile)
{
    hart = harts;
    hart->allowance = (struct allowance){.exempt = true};
    hart->windows[0] = (struct window){profile, sizeof *profile};
    hart->windows[1] = (struct window){&boot.reply, sizeof boot.reply};
    // Most kernels touch every frame, and for the host each may be a page fault.
    double gibibytes = (double)profile->options.ram / (1 << 30);
    return hart_call(code, context, 1 + gibibytes * (profile->exact ? 4 : 80));
}

static bool describe(const struct machine_options *options, struct kernel_profile *profile,
                     struct text *error)
{
    struct description description = {.options = options, .profile = profile};
    *profile = (struct kernel_profile){0};
    incident_clear();
    if (!run_on_first_hart(call_describe, &description, profile))
        return text_fail(error, "the kernel's adapter %s", incident.what);
    return !description.objection || text_fail(error, "%s", description.objection);
}

static bool open_ram(const struct kernel_profile *profile, struct text *error)
{
    struct ram_span spans[2 * SPAN_LIMIT + 3];
    size_t count = 0;
    for (unsigned i = 0; i < SPAN_LIMIT; i++)
        spans[count++] = (struct ram_span){profile->ram[i].start, profile->ram[i].end,
                                           profile->exact ? FRAME_FREE : FRAME_SPARE};
    for (unsigned i = 0; i < SPAN_LIMIT; i++)
        spans[count++] =
            (struct ram_span){profile->reserved[i].start, profile->reserved[i].end, FRAME_RESERVED};
    spans[count++] = (struct ram_span){profile->text.start, profile->text.end, FRAME_TEXT};
    spans[count++] = (struct ram_span){profile->data.start, profile->data.end, FRAME_KERNEL};
    if (profile->ram[0].start == 0) // address 0 means "no frame"
        spans[count++] = (struct ram_span){0, FRAME_SIZE, FRAME_KERNEL};

    size_t kept = 0;
    for (size_t i = 0; i < count; i++)
        if (spans[i].start < spans[i].end)
            spans[kept++] = spans[i];
    struct ram_plan plan = {.spans = spans,
                            .span_count = kept,
                            .at_real_address = profile->ram_at_real_address,
                            .unwatched = guest.checks == CHECKS_NONE,
                            .defers_fills = guest.checks == CHECKS_STEP};
    return ram_open(&plan, error);
}

static void reset_pool(void)
{
    pool.budget = PRESSURE_OFF;
    pool.free_frames = free_at_boot;
    pool.work = 0;
    pool.work_limit = UINT64_MAX;
    pool.asking = false;
    incident_clear();
    lock_forget();
    world_reset();
}

static void prepare_world(void)
{
    world.profile = &boot.profile;
    world.geometry = geometry_of(boot.profile.options.mode);
    world.thorough = guest.checks == CHECKS_FULL;
    world.pool_is_known = boot.profile.exact;
    world.trampoline = 0;
    world.ask_allocator = guest_ask_allocator;
    free_at_boot = ram_count_free();
    reset_pool();
    pool.exact = boot.profile.exact;
    pool.largest_block = boot.profile.largest_block;
    pool.is_allocator_code = NULL;
    pool.booting = true;
    pool.up_at = 0;
    pool.tracks_frames = !ram.unwatched || pool.exact; // pages.h must know which frames are free
    tlb_open(world.geometry, boot.profile.options.asids);
}

static void call_boot(void *unused)
{
    (void)unused;
    guest.adapter->boot(&boot.profile, &boot.call, &boot.reply);
}

// A kernel that crashes at once cannot be fuzzed. One that does so only on an unusual machine has a
// bug.
static bool is_unbootable(const struct machine_options *options)
{
    bool crashed = incident.kind >= INCIDENT_PANIC && incident.kind <= INCIDENT_LOCK_MISUSE;
    bool usual = options->layout <= LAYOUT_FLAT && !options->ram;
    return incident.kind == INCIDENT_UNSUPPORTED ||
           (crashed && !evidence.found && !pool.up_at && (usual || !boot.profile.exact));
}

static bool explain_failure(struct text *error)
{
    text_printf(error, "the kernel does not boot: %s%s",
                incident.kind == INCIDENT_UNSUPPORTED ? "" : "it ", incident.what);
    verdict_print_stack(incident.site, error);
    return text_fail(error, "\nIf it fails in QEMU too, fix that first. If not, it needs something "
                            "that vmfuzz does not emulate: see `man vmfuzz`.");
}

static void take_snapshot(void)
{
    model_clear(&first.memory);
    first.root = world.spaces[0].root;
    space_inherit(&first, &world.spaces[0]);
    space_end(&world.spaces[0]); // so that no frame counts as used; each trace adopts it again
    free_at_boot = pool.free_frames;
    if (boot.profile.exact)
        ram_describe_frames();
    ram_snapshot();
    globals_snapshot();
    tlb_snapshot();
    pool.tracks_frames = !ram.unwatched;
    if (ram.unwatched && !watcher_is_present())
        pages_snapshot(!boot.profile.exact);
}

static bool boot_afresh(const struct machine_options *options, struct text *error)
{
    boot_forget();
    if (!open_ram(&boot.profile, error) || !describe(options, &boot.profile, error))
        return false;
    prepare_world();
    const struct image *image = image_get_first(error);
    if (!image)
        return false;
    boot.reply = (struct kernel_reply){0};
    boot.call = (struct kernel_call){.operation = OP_EXEC};
    image_fill_call(image, &boot.call);
    sites.deep = true;
    boot.has_finding = false;
    boot.takes_steps = run_on_first_hart(call_boot, NULL, &boot.profile) &&
                       incident.kind == INCIDENT_NONE && startup_run(image);
    sites.deep = pool.booting = false;
    if (!boot.takes_steps && !boot.has_finding && is_unbootable(options))
        return explain_failure(error);
    if (boot.takes_steps)
        take_snapshot();
    else
        startup_keep_finding();
    boot.done = true;
    return true;
}

static bool are_same(const struct machine_options *a, const struct machine_options *b)
{
    return a->mode == b->mode && a->layout == b->layout && a->ram == b->ram &&
           a->harts == b->harts && a->asids == b->asids && a->strict == b->strict;
}

bool boot_with(const struct machine_options *options, struct text *error)
{
    // Write protection would hide from a watcher what it is there to see.
    bool can_return = boot.done && !(ram.unwatched && watcher_is_present());
    if (can_return && are_same(options, &last_asked))
        return true;
    struct kernel_profile profile;
    if (!boot.done)
        ram.unwatched = guest.checks == CHECKS_NONE;
    if (!describe(options, &profile, error))
        return false;
    last_asked = *options;
    if (can_return && are_same(&profile.options, &boot.profile.options))
        return true;
    boot.profile = profile;
    return boot_afresh(options, error);
}

void boot_restore(void)
{
    ram_restore();
    if (!ram.unwatched)
        globals_restore();
    else if (!watcher_is_present())
        pages_restore();
    tlb_restore();
    reset_pool();
    if (!boot.profile.process_operations)
        return;
    space_begin(&world.spaces[0], first.root);
    space_inherit(&world.spaces[0], &first);
    if (!ram.unwatched)
        check_accept();
}

void boot_forget(void)
{
    boot.done = false;
    pages_release();
    globals_reset();
    image_forget();
}
