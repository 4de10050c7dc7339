#include "backends/image/omissions.h"

#include "backends/image/image.h"

#include <string.h>

// They have nothing to do with memory, so nobody misses them.
static const char *const other_calls[] = {"fstat", "chdir", "dup",   "uptime", "mknod", "link",
                                          "mkdir", "sleep", "pause", "dup2",   "fcntl", "invalid"};

// What a call probably is, by a part of its name. The first that fits counts.
static const struct {
    const char *part;
    enum call call;
} hints[] = {
    {"unmap_sh", CALL_SHMDT}, {"shmdt", CALL_SHMDT},      {"detach", CALL_SHMDT},
    {"unmap", CALL_MUNMAP},   {"map_sh", CALL_LEND},      {"shmget", CALL_SHMGET},
    {"shmctl", CALL_SHMRM},   {"shmat", CALL_SHMAT},      {"shmmap", CALL_SHMAT},
    {"attach", CALL_SHMAT},   {"map", CALL_MMAP},         {"unprot", CALL_ALLOW_WRITES},
    {"prot", CALL_PROTECT},   {"join", CALL_THREAD_WAIT}, {"thread_exit", CALL_THREAD_EXIT},
    {"thread", CALL_THREAD},  {"clone", CALL_THREAD},     {"merge", CALL_MERGE},
    {"dedup", CALL_MERGE},    {"shm", CALL_SHMGET},       {"share", CALL_LEND},
};

static bool is_accounted_for(const struct image *image, const char *name)
{
    uint64_t number;
    description_call(image->description, name, &number);
    for (enum call call = 0; call < CALL_COUNT; call++)
        if (calls_has(&image->calls, call) && image->calls.forms[call]->number == number)
            return true;
    for (size_t i = 0; i < COUNT_OF(other_calls); i++)
        if (strcmp(other_calls[i], name) == 0)
            return true;
    return false;
}

// `suggested` has a bit for each call that has a section already.
static void suggest(const struct image *image, const char *name, uint64_t *suggested,
                    struct text *advice)
{
    const char *prototype = description_prototype(image->description, name);
    size_t i = 0;
    while (i < COUNT_OF(hints) && !strstr(name, hints[i].part))
        i++;
    if (i == COUNT_OF(hints) || calls_has(&image->calls, hints[i].call) ||
        *suggested >> hints[i].call & 1)
        return;
    *suggested |= UINT64_C(1) << hints[i].call;
    if (prototype)
        text_printf(advice, "; %s\n", prototype);
    binding_print_start(hints[i].call, name, advice);
}

static void tell_unknown_calls(const struct image *image, struct text *unchecked,
                               struct text *advice)
{
    struct text names = {0};
    char *list = memory_string(description_calls(image->description)), *first = NULL;
    uint64_t suggested = 0;
    for (char *rest = list; rest;) {
        char *name = strsep(&rest, " ");
        if (!*name || is_accounted_for(image, name))
            continue;
        first = first ?: name;
        text_printf(&names, " %s", name);
        suggest(image, name, &suggested, advice);
    }
    if (first)
        text_printf(unchecked, "the tree's own system calls, which are not exercised:%s\n",
                    names.bytes);
    if (first && !advice->length) {
        text_printf(advice,
                    "; only if %s works on memory, and under the section for what it does\n",
                    first);
        binding_print_start(CALL_MMAP, first, advice);
    }
    text_free(&names);
    free(list);
}

static void tell_refuted_forms(const struct image *image, struct text *unchecked)
{
    VECTOR_EACH(form, &description_binding(image->description)->forms)
        if (form->line && *form->name && image->calls.forms[form->call] != form)
            text_printf(unchecked,
                        "[%s] of %s:%u, as a trial of it did not do what that section stands for\n",
                        binding_section(form->call), description_binding_path(image->description),
                        form->line);
}

static void tell_missing_calls(const struct image *image, struct text *unchecked)
{
    const struct calls *calls = &image->calls;
    if (!calls_has(calls, CALL_EXEC))
        text_printf(unchecked, "exec, as %s; each process keeps the program of the kernel's own\n",
                    calls->lacks_disk ? "no file could be written"
                                      : "it did not take one of vmfuzz's");
    else if (calls->convention > CONVENTION_XV6)
        text_add(unchecked, "how exec passes arguments, which is known only for xv6\n");
    if (!calls_has(calls, CALL_SBRK))
        text_add(unchecked, "growth of the heap, as no call for it worked when it was tried\n");
    if (calls->convention == CONVENTION_LINUX && !calls_has(calls, CALL_MMAP))
        text_add(unchecked, "mmap, which did not work when it was tried\n");
}

static void tell_machine(const struct image *image, struct text *unchecked)
{
    const struct launch *launch = description_launch(image->description, &image->profile->options);
    VECTOR_EACH(name, &launch->absent)
        text_printf(unchecked, "the device %s, which vmfuzz does not emulate\n", *name);
    if (launch->cpu && strchr(launch->cpu, '='))
        text_printf(unchecked, "-cpu %s, as vmfuzz has only one kind of CPU\n", launch->cpu);
}

void omissions_tell(const struct image *image, struct text *unchecked, struct text *advice)
{
    text_clear(unchecked);
    text_clear(advice);
    if (!description_is_core(image->description) && image->calls.convention != CONVENTION_LINUX)
        tell_unknown_calls(image, unchecked, advice);
    tell_missing_calls(image, unchecked);
    tell_refuted_forms(image, unchecked);
    if (!description_is_core(image->description))
        tell_machine(image, unchecked);
    if (calls_has(&image->calls, CALL_THREAD) && !image->features.sharing.threads_part)
        text_add(unchecked, "exec, a fatal fault or the first thread's exit while other threads "
                            "run, as that ends them too\n");
    if (!image->allocator.taker_count)
        text_add(unchecked,
                 "leaks, freed frames and shortages of memory, as no allocator was recognised\n");
    if (!image->habits.reports_status)
        text_add(unchecked, "wait, which did not give the status of a child when it was tried\n");
    if (!image->habits.fetcher.hook.function)
        text_add(unchecked, "copyinstr, as no function was seen to fetch the path of an open\n");
    if (!channels_have(&image->channels, true) && !channels_have(&image->channels, false))
        text_add(unchecked, "copyin and copyout, as no pipe or file worked when it was tried\n");
    else if (!channels_have(&image->channels, false))
        text_add(unchecked, "long copies, as no file could be made\n");
}
