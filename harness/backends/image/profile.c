#include "backends/image/profile.h"

#include "backends/image/image.h"
#include "backends/image/omissions.h"

#include <string.h>

enum {
    CORE_RAM = 128 << 20,
    SMALLEST_CORE_RAM = 16 << 20, // its files take half
    CORE_ARGUMENTS = 32,
    USUAL_PROCESSES = 16,
    USUAL_ARGUMENTS = 8,
    USUAL_PATH = 128,
};

// These functions only serve others, so a finding blames their caller.
static const char tree_helpers[] =
    "w_satp walk walkaddr mappages kvmmap panic memset memmove memcpy strlen "
    "safestrcpy myproc mycpu cpuid either_copyin either_copyout sleep acquiresleep";
static const char core_helpers[] = "entry_load run_is_empty table_page_create entry_store "
                                   "slot_replace slot_read slot_seek first_used "
                                   "walk walk_next put_entry put_range frames_drop zone_of "
                                   "references_of hw_panic panic memset memmove "
                                   "memcpy hw_set_satp hw_lock hw_unlock hw_kernel_address";

static void choose_for_core(struct image *image, struct machine_options *options)
{
    options->mode = options->mode ?: MODE_SV39;
    options->ram = MAXIMUM(options->ram ?: CORE_RAM, SMALLEST_CORE_RAM);
    options->harts = options->harts ?: HART_LIMIT;
    options->strict = 1;
    bool has_opensbi =
        description_launch(image->description, options)->firmware_kind != LAUNCH_FIRMWARE_NONE;
    options->firmware = has_opensbi ? FIRMWARE_OPENSBI : FIRMWARE_NONE;
}

// More harts than the launch command has could show races that the kernel never meets.
static bool choose_for_tree(struct image *image, struct machine_options *options,
                            struct text *error)
{
    const struct launch *launch = description_launch(image->description, options);
    enum paging_mode own = image->words.own_mode ?: launch->xlen == 32 ? MODE_SV32 : MODE_UNSET;
    if (options->mode && (own ? options->mode != own : options->mode == MODE_SV32))
        return text_fail(error,
                         "an image runs only in its own paging mode: leave out the option `mode`");
    options->mode = own ?: options->mode ?: MODE_SV39;
    options->ram = options->ram ?: MINIMUM(launch->ram_size, RAM_MAXIMUM);
    options->harts = MINIMUM(MINIMUM(options->harts ?: HART_LIMIT, launch->harts), HART_LIMIT);
    options->firmware = FIRMWARE_UNSET;
    return true;
}

bool profile_describe(struct image *image, const struct machine_options *options,
                      struct kernel_profile *profile, struct text *error)
{
    bool is_core = description_is_core(image->description);
    *profile = (struct kernel_profile){.options = *options,
                                       .process_operations = OPERATION_BIT(OP_EXEC),
                                       .break_limit = UINT64_MAX / 2,
                                       .keeps_files = true,
                                       .arguments_from_user = true,
                                       .takes_interrupts = true};
    profile->functions[OP_EXEC] = "the boot"; // until the kernel is up
    struct machine_options *chosen = &profile->options;
    if (is_core)
        choose_for_core(image, chosen);
    else if (!choose_for_tree(image, chosen, error))
        return false;
    chosen->layout = LAYOUT_FLAT;
    chosen->posix =
        !is_core && (chosen->posix || description_binding(image->description)->is_posix);
    chosen->asids =
        MINIMUM(chosen->asids ?: UINT32_MAX, 1U << geometry_of(chosen->mode)->asid_bits);
    profile->ram[0] = (struct kernel_span){DEVICES_RAM_BASE, DEVICES_RAM_BASE + chosen->ram};
    profile->has = (struct kernel_capabilities){.bare_user_tables = is_core,
                                                .least_permissions = is_core,
                                                .skips_holes = is_core,
                                                .checked_requests = is_core,
                                                .coherent_files = is_core,
                                                .precise_break = is_core,
                                                .sound_loader = is_core};
    return true;
}

static const char *name_of(const struct image *image, const char *names)
{
    const struct kernel_function *function = kernel_file_find(&image->kernel_file, names);
    return function ? function->name : NULL;
}

// The function that does a call's work often has the call's own name.
static const char *handler_of(const struct image *image, enum call call)
{
    if (!calls_has(&image->calls, call))
        return NULL;
    const char *name = image->calls.forms[call]->name;
    char *names = text_format("%s k%s sys_%s", name, name, name);
    const char *found = name_of(image, names);
    free(names);
    return found;
}

static void name_culprits(const struct image *image, struct kernel_profile *profile)
{
    const char **functions = profile->functions;
    const struct taker *taker = image->allocator.takers;
    functions[OP_SBRK] = name_of(image, "space_sbrk sys_sbrk sys_brk sbrk");
    functions[OP_LOAD] = functions[OP_STORE] = functions[OP_FETCH] =
        name_of(image, "uvmfault usertrap trap_handler");
    functions[OP_EXEC] = name_of(image, "kexec exec sys_execve sys_exec");
    functions[OP_FORK] = name_of(image, "space_fork kfork fork sys_clone sys_fork");
    functions[OP_EXIT] = name_of(image, "space_exit kexit exit sys_exit");
    functions[OP_WAIT] = name_of(image, "copyout");
    const char *protector =
        handler_of(image, CALL_PROTECT) ?: handler_of(image, CALL_FORBID_WRITES);
    functions[OP_PROTECT] = name_of(image, "uvmprotect") ?: protector;
    functions[OP_MMAP] = name_of(image, "space_mmap") ?: handler_of(image, CALL_MMAP);
    functions[OP_MUNMAP] = name_of(image, "space_munmap") ?: handler_of(image, CALL_MUNMAP);
    functions[OP_THREAD] = name_of(image, "thread_clone") ?: handler_of(image, CALL_THREAD);
    functions[OP_SHMGET] = handler_of(image, CALL_SHMGET);
    functions[OP_SHMAT] = handler_of(image, CALL_SHMAT);
    functions[OP_SHMDT] = handler_of(image, CALL_SHMDT);
    functions[OP_SHMRM] = handler_of(image, CALL_SHMRM);
    functions[OP_LEND] = handler_of(image, CALL_LEND);
    functions[OP_MERGE] = handler_of(image, CALL_MERGE);
    functions[OP_KALLOC] = functions[OP_DRAIN] =
        image->allocator.taker_count ? taker->hook.function->name : NULL;
    profile->switch_function = name_of(image, "uvmswitch userret");
}

static bool is_lock_file(const char *file)
{
    const char *name = file_base_name(file), *found = strstr(name, "lock");
    return found && (found == name || found[-1] != 'b');
}

void profile_list_helpers(struct image *image, struct kernel_profile *profile)
{
    struct text *list = &image->words.helpers;
    const struct allocator *allocator = &image->allocator;
    const char *home = allocator->taker_count ? allocator->takers->hook.function->file : "";
    text_clear(list);
    text_add(list, description_is_core(image->description) ? core_helpers : tree_helpers);
    VECTOR_EACH(function, &image->kernel_file.functions) {
        bool handles_faults =
            strcasestr(function->name, "cow") || strcasestr(function->name, "fault");
        bool is_of_heap =
            image->objects.function_count &&
            strcmp(function->file, image->objects.functions->hook.function->file) == 0 &&
            !function->is_rust;
        if (allocator_has(allocator, function) || (is_of_heap && !handles_faults) ||
            is_lock_file(function->file) ||
            (*home && strcmp(function->file, home) == 0 && !handles_faults))
            text_printf(list, " %s", function->name);
    }
    profile->helpers = text_string(list);
}

static void offer_operations(const struct image *image, struct kernel_profile *profile)
{
    const struct calls *calls = &image->calls;
    const struct habits *habits = &image->habits;
    bool has_channel =
        channels_have(&image->channels, true) || channels_have(&image->channels, false);
    const bool offered[OPERATION_COUNT] = {
        [OP_SBRK] = calls_has(calls, CALL_SBRK),
        [OP_LOAD] = true,
        [OP_STORE] = true,
        [OP_FETCH] = true,
        [OP_COPYIN] = has_channel,
        [OP_COPYOUT] = has_channel,
        [OP_COPYINSTR] = habits->fetcher.hook.function,
        [OP_FORK] = true,
        [OP_EXEC] = calls_has(calls, CALL_EXEC),
        [OP_EXIT] = true,
        [OP_WAIT] = habits->reports_status,
        [OP_SP] = true,
    };
    profile->process_operations = image->features.operations;
    profile->sharing = image->features.sharing;
    profile->resident_limit = image->limits.capacities.resident_limit;
    profile->swap_pages = image->limits.capacities.swap_pages;
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        profile->process_operations |= offered[operation] ? OPERATION_BIT(operation) : 0;
}

static void tell_features(struct image *image, const struct kernel_profile *profile)
{
    struct text *lines = &image->words.detected;
    const char *start = "confirmed by trial:";
    for (enum call call = CALL_PROTECT; call < CALL_COUNT; call++) {
        if (calls_has(&image->calls, call)) {
            text_printf(lines, "%s %s", start, image->calls.forms[call]->name);
            start = ",";
        }
    }
    if (calls_has(&image->calls, CALL_MMAP) && !description_is_core(image->description))
        text_add(lines, profile->options.posix
                            ? "; mappings are checked against POSIX"
                            : "; mappings are checked against the usual assignment (see --posix)");
    text_add(lines, *start == ',' ? "\n" : "");
    if (image->limits.capacities.ballast)
        text_printf(lines, "it swaps when it has no frames, so vmfuzz keeps all but %lu of them\n",
                    profile->resident_limit);
    else if (profile->resident_limit)
        text_printf(lines, "it swaps once a process has about %lu pages\n",
                    profile->resident_limit);
}

static void tell_detected(struct image *image, const struct kernel_profile *profile)
{
    struct text *line = &image->words.detected;
    const struct allocator *allocator = &image->allocator;
    unsigned harts = __builtin_popcount(image->habits.harts);
    text_clear(line);
    text_printf(line, "%s on an emulated RV%u with %u hart%s",
                description_is_core(image->description) ? "the kernel in fw/"
                                                        : "the tree's own image",
                image->board.xlen, harts, harts == 1 ? "" : "s");
    for (unsigned i = 0; i < allocator->taker_count; i++)
        text_printf(line, "%s%s", i ? " and " : ", frames from ",
                    allocator->takers[i].hook.function->name);
    if (image->objects.function_count)
        text_printf(line, ", small objects from %s", image->objects.functions->hook.function->name);
    if (profile->promised_break && profile->promised_break < 1 << 20)
        text_printf(line, ", processes of about %lu KiB at most", profile->promised_break >> 10);
    text_add(line, "\n");
    tell_features(image, profile);
}

static unsigned page_rights(struct image *image, const struct kernel_reply *first, uint64_t address)
{
    struct mmu mmu = machine_mmu(&image->machine, first->root);
    struct translation translation;
    mmu_translate(&mmu, address, ACCESS_LOAD, &translation);
    return entry_user_rights(translation_entry(&translation));
}

static void state_layout(struct image *image, struct kernel_profile *profile,
                         const struct kernel_reply *first)
{
    const struct habits *habits = &image->habits;
    const struct kernel_file *file = &image->kernel_file;
    uint64_t size = UINT64_C(1) << image->machine.geometry->virtual_bits;
    bool has_low_trampoline = habits->trampoline && habits->trampoline < size;
    profile->maxva = has_low_trampoline ? habits->trampoline + FRAME_SIZE : size / 2;
    profile->trampoline = has_low_trampoline ? habits->trampoline : 0;
    profile->trapframe = has_low_trampoline ? habits->trapframe : 0;
    profile->break_limit = profile->trapframe ?: profile->trampoline ?: profile->maxva;
    profile->varies_layout = image->limits.varies_layout;
    profile->kernel_root = habits->kernel_root;
    uint64_t text = kernel_file_physical(file, file->code.start);
    if (file->code.end <= file->variables.start)
        profile->text = (struct kernel_span){
            frame_up(text), frame_down(text + (file->code.end - file->code.start))};
    // A loader that gives everything every right does so by design. One that gives only some too
    // many has a bug.
    profile->ignores_segment_flags = page_rights(image, first, first->entry) == ENTRY_RWX &&
                                     page_rights(image, first, first->stack_pointer) == ENTRY_RWX &&
                                     !description_is_core(image->description);
}

void profile_complete(struct image *image, struct kernel_profile *profile,
                      const struct kernel_reply *first)
{
    bool is_core = description_is_core(image->description);
    uint64_t slots = description_constant_or(image->description, "NPROC", USUAL_PROCESSES);
    // A wait step on each hart may have a child of its own.
    uint64_t taken = MINIMUM(image->users.stranger_count, STRANGER_LIMIT) + image->users.alive +
                     image->board.hart_count;
    state_layout(image, profile, first);
    profile->process_limit = slots - MINIMUM(slots, taken);
    profile->argument_limit =
        is_core ? CORE_ARGUMENTS
                : description_constant_or(image->description, "MAXARG", USUAL_ARGUMENTS) - 1;
    bool is_like_xv6 = image->calls.convention <= CONVENTION_XV6;
    profile->argument_limit = is_like_xv6 ? profile->argument_limit : 0;
    profile->keeps_program =
        image->calls.convention == CONVENTION_LINUX || !calls_has(&image->calls, CALL_EXEC);
    uint64_t number;
    profile->has_own_calls = image->calls.convention == CONVENTION_LINUX ||
                             !description_call(image->description, "open", &number);
    profile->inherits_program = !calls_has(&image->calls, CALL_EXEC);
    profile->adds_pages_freely = image->habits.adds_pages_freely;
    profile->string_limit = description_constant_or(image->description, "MAXPATH", USUAL_PATH);
    profile->sbrk_limit = is_core ? UINT64_MAX : INT32_MAX;
    profile->promised_break = is_core ? 0 : image->limits.largest_growth;
    profile->panics_without_memory = !image->allocator.taker_count;
    offer_operations(image, profile);
    name_culprits(image, profile);
    tell_detected(image, profile);
    omissions_tell(image, &image->words.unchecked, &image->words.binding_advice);
    profile->binding_advice = text_string(&image->words.binding_advice);
    profile->detected = text_string(&image->words.detected);
    profile->unchecked = text_string(&image->words.unchecked);
}

void profile_complete_for_watching(struct image *image, struct kernel_profile *profile)
{
    struct profile_words *words = &image->words;
    text_clear(&words->detected);
    text_printf(&words->detected,
                "the tree's own image on an emulated RV%u, watched as it runs its own programs\n"
                "it is not driven by system calls, as %s\n",
                image->board.xlen, image->watch.reason);
    text_clear(&words->unchecked);
    text_add(&words->unchecked,
             "what watching cannot show: wrong bytes, wrong permissions, leaks, frames that are "
             "freed too soon, what happens without memory, and whether a panic is meant\n");
    text_add(&words->unchecked, image->watch.entries ? "" : "user mode, which it never enters\n");
    text_add(
        &words->unchecked,
        profile->options.strict
            ? ""
            : "writable code, the A and D bits, fence.i and the exact fences (see --strict)\n");
    profile->functions[OP_TYPE] = profile->functions[OP_RUN] = profile->functions[OP_TICK] =
        "the kernel";
    profile->process_operations = OPERATIONS_OF_WATCHING;
    profile->is_watched = profile->panics_without_memory = profile->never_frees = true;
    profile->maxva = UINT64_C(1) << (image->machine.geometry->virtual_bits - 1);
    profile->has_own_calls = true;
    profile->detected = text_string(&words->detected);
    profile->unchecked = text_string(&words->unchecked);
}

void profile_free(struct profile_words *words)
{
    text_free(&words->helpers);
    text_free(&words->detected);
    text_free(&words->unchecked);
    text_free(&words->binding_advice);
}
