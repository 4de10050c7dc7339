#include "backends/host/compile/plan.h"

#include "backends/host/compile/cache.h"
#include "backends/host/compile/clang.h"
#include "backends/host/compile/object.h"
#include "backends/host/compile/words.h"
#include "base/random.h"

#define CACHE_LIMIT (UINT64_C(256) << 20)
#define WRAPPER "__wrap_"
#define SYMBOL "vmfuzz_symbol_" // from VMFUZZ_SYMBOL

// The library depends on no absolute path, so equal trees share their objects.
static const char common_flags[] =
    "-fdebug-compilation-dir=. -fcoverage-compilation-dir=. -fno-color-diagnostics -ferror-limit=5";

// Warnings are the business of the kernel's own compiler. Interposition keeps calls inside a file
// open to wrappers.
static const char foreign_flags[] = "-fwrapv -fcommon -fdata-sections -fsemantic-interposition "
                                    "-Wno-everything -D__riscv";

struct unit *plan_add(struct plan *plan, const char *folder, const char *source,
                      enum variant variant, struct text *error)
{
    struct unit *unit = VECTOR_PUSH(&plan->units);
    *unit = (struct unit){.folder = memory_string(folder),
                          .source = memory_string(source),
                          .is_detailed = variant == VARIANT_DETAILED};
    if (!clang_add_flags(&unit->flags, target_variant_name(variant), error))
        return NULL;
    words_split(common_flags, &unit->flags);
    return unit;
}

void plan_include(struct unit *unit, const char *header)
{
    char *folder = resource_path("src/backends/host/compile/guest");
    strings_add(&unit->flags, "-include");
    words_printf(&unit->flags, "%s/%s", folder, header);
    free(folder);
}

struct unit *plan_add_shipped(struct plan *plan, const char *source, struct text *error)
{
    char *folder = resource_path("src");
    enum variant variant = plan->variant == VARIANT_PLAIN ? VARIANT_PLAIN : VARIANT_CHECKED;
    struct unit *unit = plan_add(plan, folder, source, variant, error);
    if (unit)
        words_split("-I. -I../include", &unit->flags);
    free(folder);
    return unit;
}

// A library is named after its objects' names, so this object is copied to a name that is its hash.
void plan_take_compiled(struct unit *unit)
{
    struct text bytes = {0}, ignored = {0};
    char *name = text_format("compiled/%s.o", unit->source), *path = resource_path(name);
    if (file_read(path, CACHE_LIMIT, &bytes, &ignored))
        unit->object = cache_store(&bytes, ".shipped", &ignored);
    text_free(&bytes);
    text_free(&ignored);
    free(name);
    free(path);
}

struct unit *plan_add_foreign(struct plan *plan, const char *source, enum variant variant,
                              struct text *error)
{
    struct unit *unit = plan_add(plan, plan->folder, source, variant, error);
    if (!unit)
        return NULL;
    unit->foreign = true;
    if (variant != VARIANT_DETAILED)
        strings_add(&unit->flags, "-O1");
    words_split(foreign_flags, &unit->flags);
    plan_include(unit, "prelude.h");
    return unit;
}

bool plan_add_interpreter(struct plan *plan, struct text *error)
{
    char *folder = resource_path("src");
    struct unit *unit =
        plan_add(plan, folder, "backends/host/compile/guest/assembly.c", VARIANT_PLAIN, error);
    if (unit)
        strings_add(&unit->flags, "-I.");
    free(folder);
    return unit;
}

bool plan_list_sources(const char *folder, const char *prefix, string_list *sources,
                       struct text *error)
{
    string_list entries = {0};
    char *path = text_format("%s/%s", folder, prefix);
    bool good = folder_list(path, &entries, error);
    VECTOR_EACH(entry, &entries)
        if (file_has_suffix(*entry, ".c"))
            words_printf(sources, "%s%s", prefix, file_base_name(*entry));
    strings_free(&entries);
    free(path);
    return good;
}

bool plan_add_adapter(struct plan *plan, const char *prefix, const char *headers,
                      struct text *error)
{
    string_list sources = {0};
    char *shipped = resource_path("src");
    bool good = plan_list_sources(shipped, prefix, &sources, error);
    strings_add(&sources, "backends/host/runtime.c");
    VECTOR_EACH(source, &sources) {
        struct unit *unit = good ? plan_add_shipped(plan, *source, error) : NULL;
        good = unit;
        if (good)
            words_printf(&unit->flags, "-I%s", headers);
    }
    strings_free(&sources);
    free(shipped);
    return good;
}

static bool is_the_harness(const char *name)
{
    static const char *const prefixes[] = {
        "host_",    "__asan_", "__sanitizer_", "__wrap___sanitizer_",
        "__start_", "__stop_", "__sancov_"};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (strncmp(name, prefixes[i], strlen(prefixes[i])) == 0)
            return true;
    return false;
}

// Lists the names that nothing defines. The loader would take them from the C library.
static bool list_missing(const char *library, string_list *missing, struct text *error)
{
    string_list imports = {0};
    bool readable = library_imports(library, &imports, error);
    VECTOR_EACH(name, &imports)
        if (!is_the_harness(*name))
            strings_add(missing, *name);
    strings_free(&imports);
    return readable;
}

static bool is_defined(const struct object *objects, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++)
        if (object_definition(&objects[i], name))
            return true;
    return false;
}

// A weak symbol that nobody defines is null in the real kernel, and must not be left to the loader.
static void add_symbol_flags(const struct object *objects, size_t count, string_list *flags)
{
    for (size_t i = 0; i < count; i++) {
        VECTOR_EACH(symbol, &objects[i].symbols) {
            const char *name = symbol->name;
            if (symbol->defined && strncmp(name, WRAPPER, strlen(WRAPPER)) == 0)
                words_printf(flags, "-Wl,--wrap=%s", name + strlen(WRAPPER));
            else if (symbol->defined && strncmp(name, SYMBOL, strlen(SYMBOL)) == 0)
                words_printf(flags, "-Wl,--defsym=%s=%s", name + strlen(SYMBOL), name);
            else if (symbol->is_weak && !symbol->defined && !is_the_harness(name) &&
                     !is_defined(objects, count, name))
                words_printf(flags, "-Wl,--defsym=%s=0", name);
        }
    }
}

static bool add_objects(const struct plan *plan, string_list *arguments, struct text *error)
{
    struct object *objects = memory_zeroed(plan->units.count, sizeof *objects);
    size_t count = 0;
    while (count < plan->units.count &&
           object_open(&objects[count], plan->units.items[count].object, error))
        strings_add(arguments, plan->units.items[count++].object);
    add_symbol_flags(objects, count, arguments);
    for (size_t i = 0; i < count; i++)
        object_close(&objects[i]);
    free(objects);
    return count == plan->units.count;
}

static bool link_into(const struct plan *plan, string_list *flags, const char *library,
                      struct text *error)
{
    if (!add_objects(plan, flags, error))
        return false;
    clang_jobs jobs = {0};
    struct clang_job *job = VECTOR_PUSH(&jobs);
    *job = (struct clang_job){.product = memory_string(library)};
    words_copy(&job->arguments, flags);
    bool good = clang_run(&jobs, error);
    cache_trim(CACHE_LIMIT);
    return good;
}

static char *product_path(const struct plan *plan, const string_list *flags, const char *suffix)
{
    uint64_t key = clang_identity();
    VECTOR_EACH(flag, flags)
        key = hash_string(key, *flag);
    VECTOR_EACH(unit, &plan->units)
        key = hash_string(key, unit->object);
    return cache_path(key, suffix);
}

// The names in `absent` get the address 0, and `missing` gets any others that nothing defines.
static char *link_without(const struct plan *plan, const string_list *absent, string_list *missing,
                          struct text *error)
{
    string_list flags = {0};
    char *library = NULL, *exports = resource_path("flags/exports");
    if (clang_add_flags(&flags, "link", error)) {
        // Whoever reads source coverage writes the profile, so no runtime is linked for it.
        words_split("-Wl,--defsym=__llvm_profile_runtime=0 -Xlinker", &flags);
        words_printf(&flags, "--version-script=%s", exports);
        words_copy(&flags, &plan->link_flags);
        VECTOR_EACH(name, absent)
            words_printf(&flags, "-Wl,--defsym=%s=0", *name);
        library = product_path(plan, &flags, ".so");
        if (!(cache_holds(library) || link_into(plan, &flags, library, error)) ||
            !list_missing(library, missing, error) || missing->count) {
            free(library);
            library = NULL;
        }
    }
    strings_free(&flags);
    free(exports);
    return library;
}

char *plan_link(struct plan *plan, struct text *error)
{
    string_list absent = {0}, missing = {0};
    char *library = plan_compile(plan, error) ? link_without(plan, &absent, &missing, error) : NULL;
    // Without optimisation, calls remain that can never be made.
    if (missing.count && plan->variant == VARIANT_DETAILED) {
        absent = missing;
        missing = (string_list){0};
        library = link_without(plan, &absent, &missing, error);
    }
    for (size_t i = 0; i < missing.count; i++)
        text_printf(error, "%s%s", i ? ", " : "undefined reference to ", missing.items[i]);
    strings_free(&absent);
    strings_free(&missing);
    return library;
}

char *plan_link_bare(struct plan *plan, const string_list *flags, struct text *error)
{
    if (!plan_compile(plan, error))
        return NULL;
    string_list arguments = {0};
    char *program = product_path(plan, flags, ".elf");
    words_copy(&arguments, flags);
    bool good = cache_holds(program) || link_into(plan, &arguments, program, error);
    strings_free(&arguments);
    if (good)
        return program;
    free(program);
    return NULL;
}

void plan_free(struct plan *plan)
{
    VECTOR_EACH(unit, &plan->units) {
        free(unit->folder);
        free(unit->source);
        free(unit->object);
        strings_free(&unit->flags);
    }
    VECTOR_FREE(&plan->units);
    strings_free(&plan->link_flags);
}
