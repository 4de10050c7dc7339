#include "backends/host/compile/binder.h"
#include "backends/host/compile/words.h"
#include "backends/host/xv6/tree.h"

#include <string.h>

enum {
    SUPERPAGE_FRAMES = 512
};

// The names that the adapter itself defines or wraps.
static const char provided[] = "swtch trampoline uservec userret etext end "
                               "panic memset memmove memcpy namei idup readi";

// Their result is a count of characters, which no caller needs.
static const char printers[] = "printf printk vprintf puts";

// They start the file system, or lock, release and log what the adapter's one file does not need.
static const char harmless_storage_functions[] =
    "@(binit|iinit|fsinit|ireclaim|*disk?(_)init|*_op|ilock*|iunlock*|iput*)";

static const char well_known_helpers[] = "walk walkaddr mappages kvmmap panic memset memmove "
                                         "memcpy strlen safestrcpy myproc mycpu cpuid "
                                         "either_copyin either_copyout";

static void bind_pool_function(struct binder *binder, const char *name, bool allocates, bool large,
                               unsigned index)
{
    int frames = large ? SUPERPAGE_FRAMES : 1;
    if (allocates)
        text_printf(&binder->declarations, "XV6_ALLOCATOR(%s, %d, xv6_deals_in_frames[%u])\n", name,
                    frames, index);
    else
        text_printf(&binder->declarations, "XV6_RELEASE(%s, xv6_deals_in_frames[%u])\n", name,
                    index);
    text_printf(&binder->fields, "    .pool_functions[%u] = {\"%s\", %d, .%s = __wrap_%s},\n",
                index, name, frames, allocates ? "allocate" : "release", name);
    if (allocates && large)
        text_printf(&binder->detected, ", superpages from %s", name);
}

// A signature does not tell a free function from one that only counts references, nor the size of a
// block; the name must help. The adapter tries each candidate, and whatever this misses, the
// harness finds out by asking the allocator.
static void bind_pools_of(struct binder *binder, const struct tree_file *file, unsigned *count)
{
    const struct object *object = &file->object;
    bool is_home = object_definition(object, "kalloc");
    VECTOR_EACH(symbol, &object->symbols) {
        const char *name = symbol->name;
        bool large = symbol_is_like(symbol, "*@(super|huge|mega|large|big|2m)*");
        if ((!large && !is_home) || words_include("kalloc kfree", name) ||
            tree_definer(binder->tree, name) != file)
            continue;
        bool allocates = symbol_is_like(symbol, "*alloc*") && object_matches(object, name, "[pt]");
        bool releases = symbol_is_like(symbol, "*free*") &&
                        !symbol_is_like(symbol, "*@(range|mem|count|num)*") &&
                        object_matches(object, name, "[vi][lp]?(i)");
        if ((allocates || releases) && *count < XV6_POOL_FUNCTION_LIMIT)
            bind_pool_function(binder, name, allocates, large, (*count)++);
    }
}

static void bind_pools(struct binder *binder)
{
    unsigned count = 0;
    text_add(&binder->declarations, "XV6_ALLOCATOR(kalloc, 1, true)\nXV6_RELEASE(kfree, true)\n");
    VECTOR_EACH(file, &binder->tree->files)
        if (!file->replaced)
            bind_pools_of(binder, file, &count);
}

static bool is_used_by_running_code(const struct tree *tree, const char *name)
{
    VECTOR_EACH(file, &tree->files)
        VECTOR_EACH(symbol, &file->object.symbols)
            if (!file->replaced && strcmp(symbol->name, name) == 0)
                return true;
    return false;
}

static bool mentions(const char *text, const char *name)
{
    static const char letters[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_";
    for (const char *at = text; (at = strstr(at, name)); at++)
        if ((at == text || !strchr(letters, at[-1])) && strspn(at, letters) == strlen(name))
            return true;
    return false;
}

// A function with no result can be skipped if it drives the console or a network card. One of the
// file system or the disk may be swapping a page out, so it is skipped only if it is known not to.
static bool can_be_ignored(const struct tree_file *file, const struct symbol *symbol)
{
    bool stores = name_is_like(file_base_name(file->source), "@(bio|fs|log|ramdisk|virtio*).c");
    return words_include(printers, symbol->name) ||
           (object_matches(&file->object, symbol->name, "v*") &&
            (!stores || name_is_like(symbol->name, harmless_storage_functions)));
}

static void bind_stub(struct binder *binder, const struct tree_file *file,
                      const struct symbol *symbol)
{
    const char *name = symbol->name;
    struct text *out = &binder->declarations;
    if (words_include(provided, name))
        return;
    if (!symbol->defined) {
        if (!tree_definer(binder->tree, name) && !mentions(text_string(out), name) &&
            mentions(text_string(&binder->tree->assembly), name))
            text_printf(out, "XV6_MISSING(%s, \"%s\")\n", name, name);
    } else if (file->replaced && symbol->is_function && tree_definer(binder->tree, name) == file &&
               is_used_by_running_code(binder->tree, name)) {
        if (symbol_is_like(symbol, "*panic*"))
            text_printf(out, "XV6_PANIC(__wrap_%s, \"%s\")\n", name, name);
        else if (can_be_ignored(file, symbol))
            text_printf(out, "XV6_IGNORED(__wrap_%s)\n", name);
        else
            text_printf(out, "XV6_MISSING(__wrap_%s, \"%s\")\n", name, name);
    }
}

// A helper is a function whose caller gets the blame. The functions in the files of kalloc and of
// acquire are helpers, unless they handle faults. In the file of mappages, so is one that takes
// nothing and returns a frame.
static void add_helpers(const struct object *object, struct text *helpers)
{
    bool all = object_definition(object, "kalloc") || object_definition(object, "acquire");
    string_list names = {0};
    if (all || object_definition(object, "mappages"))
        object_functions(object, &names);
    VECTOR_EACH(name, &names)
        if (all ? !name_is_like(*name, "*@(cow|fault)*") : object_matches(object, *name, "[pt]"))
            text_printf(helpers, " %s", *name);
    strings_free(&names);
}

static void bind_helpers(struct binder *binder)
{
    struct text helpers = {0};
    text_add(&helpers, well_known_helpers);
    VECTOR_EACH(file, &binder->tree->files)
        add_helpers(&file->object, &helpers);
    bind_string(binder, "helpers", helpers.bytes);
    text_free(&helpers);
}

// No process ever sleeps here, and wakeup takes every process's lock: that would be most of an
// exit's time, and most of its switch points.
static void skip_wakeup(struct binder *binder)
{
    const struct object *object;
    if (tree_find(binder->tree, "wakeup", &object) && object_matches(object, "wakeup", "vp"))
        text_add(&binder->declarations, "XV6_IGNORED(__wrap_wakeup)\n");
}

void bind_wrappers(struct binder *binder)
{
    VECTOR_EACH(file, &binder->tree->files)
        VECTOR_EACH(symbol, &file->object.symbols)
            bind_stub(binder, file, symbol);
    skip_wakeup(binder);
    bind_pools(binder);
    bind_helpers(binder);
}
