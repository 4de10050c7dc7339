// tree_bind: the tree's functions, layouts and dialect, written out as C for the adapter.
#include "backends/host/compile/binder.h"
#include "backends/host/compile/words.h"

#include <string.h>

// What the steps of a trace call, and the rest of a stock tree's, which do not touch mappings.
static const char usual_system_calls[] =
    "fork exit wait exec sbrk read write open pipe kill fstat chdir dup getpid sleep pause uptime "
    "mknod unlink link mkdir close sync";

static const struct function {
    const char *field, *names, *signature;
    bool optional;
} functions[] = {
    {"main", "main", "*", false},
    {"usertrap", "usertrap", "?", false},
    {"release", "release", "?p", false},
    {"exec", "kexec exec", "ipp", false},
    {"filealloc", "filealloc", "p", false},
    {"either_copyout", "either_copyout", "iilp[il]", false},
    {"either_copyin", "either_copyin", "ipil[il]", false},
    {"kfree", "kfree", "?[lpt]", false},
    {"kalloc", "kalloc", "[lpt]", false},
    {"uvmcreate", "uvmcreate", "t", true},
    {"mappages", "mappages", "itllli", true},
    {"uvmalloc", "uvmalloc", "ltll?(i)", true},
    {"uvmdealloc", "uvmdealloc", "ltll", true},
    {"uvmunmap", "uvmunmap", "?tlli", true},
    {"uvmcopy", "uvmcopy", "ittl", true},
    {"uvmfree", "uvmfree", "?tl", true},
};

// Appends to `unusual` the optional ones that cannot be called.
static void bind_functions(struct binder *binder, struct text *unusual)
{
    const struct object *object;
    for (const struct function *row = functions; row < functions + COUNT_OF(functions); row++) {
        const struct symbol *symbol = tree_find(binder->tree, row->names, &object);
        if (symbol && object_matches(object, symbol->name, row->signature))
            bind_address(binder, row->field, symbol->name);
        else if (row->optional)
            text_printf(unusual, " %s", row->field);
        else
            words_printf(&binder->lacks, "%s()%s", symbol ? symbol->name : row->names,
                         symbol ? " with xv6's parameters" : "");
    }
    if (tree_find(binder->tree, "scheduler", &object))
        bind_address(binder, "scheduler", "__real_scheduler");
    else
        strings_add(&binder->lacks, "scheduler()");
}

static void bind_name(struct binder *binder, const char *field, const char *names)
{
    const struct object *object;
    const struct symbol *symbol = tree_find(binder->tree, names, &object);
    if (symbol)
        bind_string(binder, field, symbol->name);
}

// The first answer that a file gives, since only some of them use any one type.
static long ask(const struct tree *tree, const char *tag, const char *member,
                long (*question)(const struct object *, const char *, const char *))
{
    long answer = -1;
    VECTOR_EACH(file, &tree->files)
        if (answer < 0)
            answer = question(&file->object, tag, member);
    return answer;
}

static const struct member {
    const char *tag, *name;
    long size; // 0 if any will do
    const char *older_name;
} members[] = {
    {"proc", "lock", 0, NULL},      {"proc", "state", 4, NULL},     {"proc", "pid", 4, NULL},
    {"proc", "parent", 8, NULL},    {"proc", "kstack", 8, NULL},    {"proc", "sz", 8, NULL},
    {"proc", "pagetable", 8, NULL}, {"proc", "trapframe", 8, "tf"}, {"proc", "ofile", 0, NULL},
    {"cpu", "proc", 8, NULL},       {"context", "ra", 8, NULL},     {"trapframe", "epc", 8, NULL},
    {"trapframe", "sp", 8, NULL},   {"trapframe", "a0", 8, NULL},   {"trapframe", "a1", 8, NULL},
    {"trapframe", "a2", 8, NULL},   {"trapframe", "a7", 8, NULL},   {"file", "type", 4, NULL},
    {"file", "readable", 0, NULL},  {"file", "writable", 0, NULL},  {"file", "ip", 8, NULL},
    {"file", "major", 0, NULL},     {"devsw", "read", 8, NULL},     {"devsw", "write", 8, NULL},
};

static void bind_members(struct binder *binder)
{
    for (const struct member *row = members; row < members + COUNT_OF(members); row++) {
        const char *name = row->name;
        if (row->older_name && ask(binder->tree, row->tag, name, object_member_offset) < 0)
            name = row->older_name;
        long offset = ask(binder->tree, row->tag, name, object_member_offset);
        if (offset < 0 ||
            (row->size && row->size != ask(binder->tree, row->tag, name, object_member_size)))
            words_printf(&binder->lacks, "`%s` in struct %s, with xv6's type", row->name, row->tag);
        text_printf(&binder->fields, "    .%s.%s = %ld,\n", row->tag, row->name, offset);
    }
}

static const struct enumerator {
    const char *field, *tag, *member, *name;
} enumerators[] = {
    {"runnable", "proc", "state", "RUNNABLE"},
    {"running", "proc", "state", "RUNNING"},
    {"zombie", "proc", "state", "ZOMBIE"},
    {"device_file", "file", "type", "FD_DEVICE"},
};

static void bind_enumerators(struct binder *binder)
{
    for (size_t i = 0; i < COUNT_OF(enumerators); i++) {
        const struct enumerator *row = &enumerators[i];
        long value = -1;
        VECTOR_EACH(file, &binder->tree->files)
            if (value < 0)
                value = object_enumerator(&file->object, row->tag, row->member, row->name);
        if (value < 0)
            strings_add(&binder->lacks, row->name);
        bind_number(binder, row->field, value);
    }
}

static const struct array {
    const char *field, *name, *tag, *count_field, *size_field;
} arrays[] = {
    {"processes", "proc", "proc", "process_count", "process_size"},
    {"cpus", "cpus", "cpu", "cpu_count", "cpu_size"},
    {"devices", "devsw", "devsw", "device_count", "device_size"},
};

static void bind_arrays(struct binder *binder)
{
    for (const struct array *row = arrays; row < arrays + COUNT_OF(arrays); row++) {
        const struct object *object;
        const struct symbol *symbol = tree_find(binder->tree, row->name, &object);
        long size = symbol ? object_struct_size(object, row->tag) : -1;
        if (size <= 0 || symbol->size < (size_t)size || symbol->size % (size_t)size) {
            words_printf(&binder->lacks, "the array `%s` of struct %s", row->name, row->tag);
            continue;
        }
        bind_address(binder, row->field, row->name);
        bind_number(binder, row->count_field, (long)symbol->size / size);
        bind_number(binder, row->size_field, size);
    }
}

static bool is_called(const struct tree *tree, const char *name)
{
    VECTOR_EACH(file, &tree->files)
        VECTOR_EACH(symbol, &file->object.symbols)
            if (!symbol->defined && strcmp(symbol->name, name) == 0)
                return true;
    return false;
}

static void bind_kernel_tables(struct binder *binder)
{
    long offset = ask(binder->tree, "proc", "pagetable", object_second_table);
    if (offset < 0)
        return;
    bool copies = is_called(binder->tree, "copyin_new") && is_called(binder->tree, "copyinstr_new");
    bind_number(binder, "proc.kernel_table", offset);
    bind_number(binder, "has_kernel_tables", true);
    bind_number(binder, "cannot_copy_in", !copies);
    text_add(&binder->detected, ", a kernel table for each process");
    text_add(&binder->unchecked, copies
                                     ? "copyin_new and copyinstr_new: vmfuzz reads through the "
                                       "process's kernel table in their place\n"
                                     : "each process's kernel table, and what may read through it: "
                                       "copyin, copyinstr, fetching the arguments of exec\n");
}

static void bind_dialect(struct binder *binder)
{
    const struct object *object;
    bool flags =
        tree_find(binder->tree, "uvmalloc", &object) && object_matches(object, "uvmalloc", "*i");
    bool bytes = tree_find(binder->tree, "uvmunmap", &object) &&
                 object_has_parameter(object, "uvmunmap", "size");
    bind_number(binder, "uvmalloc_takes_flags", flags);
    bind_number(binder, "uvmunmap_counts_bytes", bytes);
    bind_name(binder, "exec_name", "kexec exec");
    bind_name(binder, "fork_name", "kfork fork");
    bind_name(binder, "exit_name", "kexit exit");
}

static void bind_unchecked(struct binder *binder, const struct text *unusual)
{
    struct text lines = {0}, calls = {0};
    text_add(&lines,
             "assembly (the trampoline, swtch), devices, the file system, memset, memmove\n");
    VECTOR_EACH(file, &binder->tree->files)
        VECTOR_EACH(symbol, &file->object.symbols)
            if (symbol_is_like(symbol, "sys_*") &&
                !words_include(usual_system_calls, symbol->name + strlen("sys_")))
                text_printf(&calls, " %s", symbol->name + strlen("sys_"));
    if (calls.length)
        text_printf(&lines, "the tree's own system calls, which are not exercised:%s\n",
                    calls.bytes);
    if (unusual->length)
        text_printf(&lines, "table-level steps that need, with xv6's parameters:%s\n",
                    unusual->bytes);
    text_add(&lines, text_string(&binder->unchecked));
    bind_string(binder, "unchecked", lines.bytes);
    text_free(&lines);
    text_free(&calls);
}

bool tree_bind(const struct tree *tree, struct text *out, struct text *error)
{
    struct binder binder = {.tree = tree};
    struct text unusual = {0};
    size_t running = 0;
    VECTOR_EACH(file, &tree->files)
        running += !file->replaced;
    text_printf(&binder.detected, "an xv6 tree, running %zu of its %zu C files", running,
                tree->files.count);
    bind_functions(&binder, &unusual);
    bind_members(&binder);
    bind_enumerators(&binder);
    bind_arrays(&binder);
    bind_wrappers(&binder);
    bind_trampoline(&binder);
    bind_dialect(&binder);
    bind_kernel_tables(&binder);
    bind_unchecked(&binder, &unusual);
    bind_string(&binder, "detected", binder.detected.bytes);
    text_printf(
        out,
        "#line 1 \"backends/host/xv6/generated.c\"\n#include \"backends/host/xv6/tree.h\"\n%s"
        "const struct xv6_tree xv6_tree = {\n%s};\n",
        text_string(&binder.declarations), binder.fields.bytes);
    VECTOR_EACH(lack, &binder.lacks)
        text_printf(error, "%s%s", lack == binder.lacks.items ? "vmfuzz cannot find " : ", ",
                    *lack);
    bool complete = binder.lacks.count == 0;
    strings_free(&binder.lacks);
    text_free(&binder.declarations);
    text_free(&binder.fields);
    text_free(&binder.detected);
    text_free(&binder.unchecked);
    text_free(&unusual);
    return complete;
}
