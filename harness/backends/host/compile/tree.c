#include "backends/host/compile/tree.h"

#include "backends/host/compile/cache.h"
#include "backends/host/compile/words.h"

#include <fnmatch.h>
#include <string.h>

enum {
    ASSEMBLY_LIMIT = 1 << 20
};

// These would wait for devices. They are still compiled, for their errors and their signatures.
static const char *const replaced_files[] = {
    "start.c",   "console.c", "uart.c", "print[fk].c", "plic.c",  "virtio*",
    "ramdisk.c", "bio.c",     "fs.c",   "log.c",       "e1000.c", "pci.c",
    "net.c",     "rtc.c",     "sbi.c",  "sysnet.c",    "kcsan.c"};

static const char *const adapter_files[] = {"adapter.c", "devices.c", "kernel_table.c", "pools.c",
                                            "process.c", "switch.c",  "table_trial.c",  "tables.c",
                                            "trap.c",    "trial.c"};

static bool is_replaced(const char *source)
{
    for (size_t i = 0; i < COUNT_OF(replaced_files); i++)
        if (fnmatch(replaced_files[i], file_base_name(source), 0) == 0)
            return true;
    return false;
}

const struct tree_file *tree_definer(const struct tree *tree, const char *name)
{
    const struct tree_file *weak = NULL;
    VECTOR_EACH(file, &tree->files) {
        const struct symbol *symbol = object_definition(&file->object, name);
        if (symbol && !symbol->is_weak)
            return file;
        if (symbol && (!weak || (weak->replaced && !file->replaced)))
            weak = file;
    }
    return weak;
}

const struct symbol *tree_find(const struct tree *tree, const char *names,
                               const struct object **object)
{
    string_list choices = {0};
    const struct symbol *found = NULL;
    words_split(names, &choices);
    VECTOR_EACH(name, &choices) {
        const struct tree_file *file = found ? NULL : tree_definer(tree, *name);
        if (file) {
            *object = &file->object;
            found = object_definition(*object, *name);
        }
    }
    strings_free(&choices);
    return found;
}

static bool add_source(struct plan *plan, const struct make_rule *rule, struct text *error)
{
    bool replaced = is_replaced(rule->source);
    struct unit *unit =
        plan_add_foreign(plan, rule->source, replaced ? VARIANT_PLAIN : plan->variant, error);
    if (!unit)
        return false;
    words_split(replaced ? "-D__riscv_xlen=64 -O0" : "-D__riscv_xlen=64", &unit->flags);
    // What lies past an array differs from the real kernel's layout, and may be the host's stack.
    if (!replaced && plan->variant != VARIANT_PLAIN)
        strings_add(&unit->flags, "-fsanitize=array-bounds");
    // Nothing in it is wrapped, and much of a run is spent in its small functions.
    if (strcmp(file_base_name(rule->source), "spinlock.c") == 0 &&
        plan->variant != VARIANT_DETAILED)
        words_split("-O2 -fno-semantic-interposition", &unit->flags);
    words_copy(&unit->flags, &rule->flags);
    return true;
}

static bool add_adapter(struct plan *plan, struct text *error)
{
    bool good = plan_add_interpreter(plan, error);
    for (size_t i = 0; good && i < COUNT_OF(adapter_files); i++) {
        char *source = text_format("backends/host/xv6/%s", adapter_files[i]);
        struct unit *unit = plan_add_shipped(plan, source, error);
        good = unit;
        if (good && plan->variant != VARIANT_PLAIN)
            plan_take_compiled(unit);
        free(source);
    }
    return good;
}

// constants.c sees the macros that the tree's own files see, whatever their headers are called.
static bool add_constants(struct plan *plan, const struct tree *tree, const make_rules *rules,
                          struct text *error)
{
    static const char *const viewpoints[] = {"syscall", "sys_sbrk", "usertrap", "kalloc"};
    char *source = resource_path("src/backends/host/xv6/constants.c");
    struct unit *unit = plan_add(plan, plan->folder, source, VARIANT_PLAIN, error);
    free(source);
    if (!unit)
        return false;
    words_split("-Wno-everything -iquote", &unit->flags);
    *VECTOR_PUSH(&unit->flags) = resource_path("src");
    for (size_t i = 0; i < COUNT_OF(viewpoints); i++) {
        const struct tree_file *file = tree_definer(tree, viewpoints[i]);
        VECTOR_EACH(rule, rules) {
            if (!file || strcmp(rule->source, file->source) != 0)
                continue;
            words_copy(&unit->flags, &rule->flags);
            strings_add(&unit->flags, "-imacros");
            strings_add(&unit->flags, rule->source);
        }
    }
    return true;
}

static bool add_bindings(struct plan *plan, const struct tree *tree, struct text *error)
{
    struct text bindings = {0};
    char *path = tree_bind(tree, &bindings, error) ? cache_store(&bindings, ".c", error) : NULL;
    bool good = path && plan_add_shipped(plan, path, error);
    text_free(&bindings);
    free(path);
    return good;
}

// These files are searched for the names that they define and for the trampoline's fences. One that
// cannot be read is left out.
static void read_assembly(const struct plan *plan, const make_rules *rules, struct text *assembly)
{
    string_list paths = {0};
    struct text ignored = {0};
    char *kernel = text_format("%s/kernel", plan->folder);
    folder_list(kernel, &paths, &ignored);
    VECTOR_EACH(rule, rules)
        words_printf(&paths, "%s/%s", plan->folder, rule->source);
    VECTOR_EACH(path, &paths)
        if (file_has_suffix(*path, ".S") || file_has_suffix(*path, ".ld"))
            file_read(*path, ASSEMBLY_LIMIT, assembly, &ignored);
    strings_free(&paths);
    text_free(&ignored);
    free(kernel);
}

static bool open_objects(const struct plan *plan, struct tree *tree, struct text *error)
{
    VECTOR_EACH(unit, &plan->units) {
        struct tree_file file = {.source = unit->source, .replaced = is_replaced(unit->source)};
        if (!unit->foreign)
            continue;
        if (!object_open(&file.object, unit->object, error))
            return false;
        *VECTOR_PUSH(&tree->files) = file;
    }
    return true;
}

bool tree_plan(struct plan *plan, struct text *error)
{
    make_rules rules = {0};
    struct tree tree = {0};
    enum make_result made = makefile_read(plan->folder, &rules, error);
    bool good = made == MAKE_ANSWERED;
    plan->needs_no_advice = made == MAKE_STOPPED;
    VECTOR_EACH(rule, &rules)
        if (file_has_suffix(rule->source, ".c"))
            good = good && add_source(plan, rule, error);
    read_assembly(plan, &rules, &tree.assembly);
    good = good && add_adapter(plan, error) && plan_compile(plan, error) &&
           open_objects(plan, &tree, error) && add_bindings(plan, &tree, error) &&
           add_constants(plan, &tree, &rules, error);
    VECTOR_EACH(file, &tree.files)
        object_close(&file->object);
    VECTOR_FREE(&tree.files);
    text_free(&tree.assembly);
    makefile_free(&rules);
    return good;
}
