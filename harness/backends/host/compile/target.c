// Tells the kinds of kernel apart, and plans the core.
#include "backends/host/target.h"

#include "backends/host/compile/cache.h"
#include "backends/host/compile/clang.h"
#include "backends/host/compile/guest.h"
#include "backends/host/compile/plan.h"
#include "backends/host/compile/port.h"
#include "backends/host/compile/tree.h"

#include <errno.h>
#include <string.h>

const char *target_variant_name(enum variant variant)
{
    static const char *const names[VARIANT_COUNT] = {"plain", "checked", "fuzz", "cover",
                                                     "detailed"};
    return names[variant];
}

static bool plan_core(struct plan *plan, struct text *error)
{
    string_list sources = {0};
    const char *prefix = file_exists_in(plan->folder, "hw.h") ? "" : "core/";
    char *headers = text_format("%s/%s", plan->folder, prefix);
    bool good = plan_list_sources(plan->folder, prefix, &sources, error);
    VECTOR_EACH(source, &sources) {
        struct unit *unit =
            good ? plan_add(plan, plan->folder, *source, plan->variant, error) : NULL;
        good = unit;
        if (good)
            plan_include(unit, "updates.h");
    }
    good = good && plan_add_adapter(plan, "backends/host/core/", headers, error);
    strings_free(&sources);
    free(headers);
    return good;
}

static const char *core_advice(const char *failure)
{
    (void)failure;
    return "Fix that and run vmfuzz again.";
}

static const char *tree_advice(const char *failure)
{
    (void)failure;
    return "Fix that and run vmfuzz again. If the tree does build with its own `make`, it is too "
           "far from xv6 for the host back end: use `--backend image`, or give it a port "
           "(docs/ports.md).";
}

static const struct kind {
    const char *marks[2]; // the folder holds both
    bool (*plan)(struct plan *plan, struct text *error);
    const char *(*advice)(const char *failure);
} kinds[] = {
    {{"port.c", "port.c"}, port_plan, port_advice},
    {{"port.cpp", "port.cpp"}, port_plan, port_advice},
    {{"hw.h", "vm.c"}, plan_core, core_advice},
    {{"core/hw.h", "core/vm.c"}, plan_core, core_advice},
    {{"Makefile", "kernel"}, tree_plan, tree_advice},
};

static const struct kind *recognize(const char *folder, struct text *error)
{
    for (const struct kind *kind = kinds; kind < kinds + COUNT_OF(kinds); kind++)
        if (file_exists_in(folder, kind->marks[0]) && file_exists_in(folder, kind->marks[1]))
            return kind;
    if (!file_is_folder(folder))
        text_fail(error, "%s: %s", folder, strerror(file_exists(folder) ? ENOTDIR : ENOENT));
    else if (file_exists_in(folder, "../Makefile") && file_exists_in(folder, "proc.c"))
        text_fail(error, "%s is part of an xv6 tree: name the folder with the Makefile", folder);
    else
        text_fail(error,
                  "%s is not an xv6 tree (a Makefile and kernel/), a port (port.c) or a copy of "
                  "the core (hw.h)",
                  folder);
    return NULL;
}

static char *build_in_cache(const struct kind *kind, const char *folder, enum variant variant,
                            struct text *error)
{
    if (!clang_find(error))
        return NULL;
    char *absolute = realpath(folder, NULL), *library = NULL;
    struct plan plan = {.folder = absolute ? absolute : folder, .variant = variant};
    struct text cause = {0};
    if (!kind->plan(&plan, &cause) || !(library = plan_link(&plan, &cause)))
        text_fail(error, "cannot build %s:\n%s", folder, text_string(&cause));
    if (!library && !plan.needs_no_advice)
        text_fail(error, "\n%s", kind->advice(text_string(&cause)));
    text_free(&cause);
    plan_free(&plan);
    free(absolute);
    return library;
}

// A full disk can make any part of a build fail, in words that would blame the kernel.
static char *build(const struct kind *kind, const char *folder, enum variant variant,
                   struct text *error)
{
    if (!kind || !cache_open(error))
        return NULL;
    struct text cause = {0}, no_room = {0}, ignored = {0};
    char *library = build_in_cache(kind, folder, variant, &cause);
    bool full = !library && cache_is_full(&no_room);
    if (full && cache_move_aside() && !cache_is_full(&ignored)) {
        full = false;
        text_clear(&cause);
        library = build_in_cache(kind, folder, variant, &cause);
    }
    if (!library)
        text_fail(error, "%s", text_string(full ? &no_room : &cause));
    text_free(&cause);
    text_free(&no_room);
    text_free(&ignored);
    return library;
}

char *target_build(const char *folder, enum variant variant, struct text *error)
{
    // A campaign needs both a checked library and one with counters. The counters cost a replay
    // less time than a second build would, so one library serves as both.
    if (folder)
        return build(recognize(folder, error), folder,
                     variant == VARIANT_CHECKED ? VARIANT_FUZZ : variant, error);
    // Two variants of the core are built only when they are wanted, which is rare. Source coverage
    // must also come from the clang whose llvm-cov will read it.
    bool ships = variant != VARIANT_COVER && variant != VARIANT_DETAILED;
    char *name =
        ships ? text_format("core-%s.so", target_variant_name(variant)) : resource_path("src");
    char *library =
        ships ? resource_path(name) : build(recognize(name, error), name, variant, error);
    free(name);
    return library;
}

char *target_build_for_cpu(const char *folder, struct text *error)
{
    static const struct kind port = {.plan = guest_plan, .advice = port_advice};
    return build(&port, folder, VARIANT_CHECKED, error);
}
