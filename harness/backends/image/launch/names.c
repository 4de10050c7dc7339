#include "backends/image/launch/names.h"

#include "backends/image/launch/programs.h"
#include "backends/image/launch/survey.h"

#include <ctype.h>
#include <string.h>

enum {
    SOURCE_LIMIT = 16 << 20,
    LOAD_A7 = 0x00000893,        // addi a7, zero, N, with N in the top 12 bits
    LOAD_A7_COMPRESSED = 0x4881, // c.li a7, N, with N below 32 in bits 2 to 6
    ENVIRONMENT_CALL = 0x00000073,
};

// NULL if the name has none of the prefixes.
static const char *without_prefix(const char *name)
{
    static const char *const prefixes[] = {"SYS_", "SYSCALL_", "__NR_"};
    for (size_t i = 0; i < COUNT_OF(prefixes); i++)
        if (strncmp(name, prefixes[i], strlen(prefixes[i])) == 0)
            return name + strlen(prefixes[i]);
    return NULL;
}

static void add_call(struct launch_names *names, const char *name, uint64_t number)
{
    uint64_t known;
    char *lower = memory_string(name);
    for (char *letter = lower; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    if (launch_call_number(names, lower, &known))
        free(lower);
    else
        *VECTOR_PUSH(&names->calls) = (struct launch_call){lower, number, NULL};
}

static void add_defined_calls(struct launch_names *names)
{
    VECTOR_EACH(definition, &names->definitions) {
        const char *name = without_prefix(definition->name);
        uint64_t number;
        if ((name || definition->names_call) &&
            definitions_evaluate(&names->definitions, definition, &number))
            add_call(names, name ? name : definition->name, number);
    }
}

// A stub loads its number into a7 and then calls the kernel.
static bool read_stub(const uint8_t *code, size_t length, uint64_t *number)
{
    uint32_t first, second;
    if (length < 2 * sizeof first)
        return false;
    memcpy(&first, code, sizeof first);
    bool compressed = (first & 0xff83) == LOAD_A7_COMPRESSED;
    memcpy(&second, code + (compressed ? 2 : 4), sizeof second);
    *number = compressed ? first >> 2 & 31 : first >> 20;
    return (compressed || (first & 0x800fffff) == LOAD_A7) && second == ENVIRONMENT_CALL;
}

// Such a function may hold several calls, or pass its arguments on in another form.
static bool is_mangled(const char *name)
{
    return strncmp(name, "_R", 2) == 0 || strncmp(name, "_Z", 2) == 0;
}

static void add_stub(struct launch_names *names, Elf *elf, const GElf_Sym *symbol, const char *name)
{
    Elf_Scn *section = elf_getscn(elf, symbol->st_shndx);
    GElf_Shdr header;
    if (!name || is_mangled(name) || GELF_ST_BIND(symbol->st_info) == STB_LOCAL || !section ||
        !gelf_getshdr(section, &header) || !(header.sh_flags & SHF_EXECINSTR))
        return;
    const Elf_Data *code = elf_getdata(section, NULL);
    uint64_t offset = symbol->st_value - header.sh_addr, number;
    if (code && code->d_buf && offset < code->d_size &&
        read_stub((const uint8_t *)code->d_buf + offset, code->d_size - offset, &number))
        add_call(names, strncmp(name, "sys_", 4) == 0 ? name + 4 : name, number);
}

static bool add_stubs(void *names, const char *path, Elf *elf)
{
    (void)path;
    GElf_Shdr header;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(elf, section));) {
        if (!gelf_getshdr(section, &header) || header.sh_type != SHT_SYMTAB)
            continue;
        Elf_Data *table = elf_getdata(section, NULL);
        GElf_Sym symbol;
        for (int i = 0; table && gelf_getsym(table, i, &symbol); i++)
            add_stub(names, elf, &symbol, elf_strptr(elf, header.sh_link, symbol.st_name));
    }
    return true;
}

static void collect_definitions(struct launch_names *names, const char *source)
{
    definitions_collect(&names->definitions, source);
}

// Reads the files below the folder that have one of the suffixes, or all if that is NULL.
static void collect(struct launch_names *names, const char *folder, const char *suffixes,
                    void (*take)(struct launch_names *names, const char *source))
{
    survey files = {0};
    struct text ignored = {0};
    survey_take(folder, SURVEY_SOURCES, NULL, &files, &ignored);
    VECTOR_EACH(file, &files) {
        struct text source = {0};
        char *path = text_format("%s/%s", folder, file->path);
        if ((!suffixes || path_has_any_suffix(path, suffixes)) &&
            file_read(path, SOURCE_LIMIT, &source, &ignored))
            take(names, text_string(&source));
        free(path);
        text_free(&source);
    }
    survey_free(&files);
    text_free(&ignored);
}

// Without comments and directives, and with one space for any run of them.
static void flatten(const char *source, struct text *out)
{
    while (*source) {
        const char *end = strncmp(source, "/*", 2) == 0 ? strstr(source, "*/") : NULL;
        size_t gap = end ? (size_t)(end + 2 - source)
                     : *source == '#' || strncmp(source, "//", 2) == 0
                         ? strcspn(source, "\n")
                         : !isgraph((unsigned char)*source);
        if (!gap || (out->length && out->bytes[out->length - 1] != ' '))
            text_append(out, gap ? " " : source, 1);
        source += gap ?: 1;
    }
}

static void note_prototype(struct launch_names *names, char *declaration)
{
    declaration += strspn(declaration, " ");
    char *start = strchr(declaration, '('), *end = strstr(declaration, " __attribute__");
    if (!start || strpbrk(declaration, "{}"))
        return;
    if (end > start)
        *end = '\0';
    for (end = start; end > declaration && end[-1] == ' ';)
        end--;
    for (start = end;
         start > declaration && (isalnum((unsigned char)start[-1]) || start[-1] == '_');)
        start--;
    VECTOR_EACH(call, &names->calls)
        if (!call->prototype && strlen(call->name) == (size_t)(end - start) &&
            strncasecmp(call->name, start, end - start) == 0)
            call->prototype = memory_string(declaration);
}

static void collect_prototypes(struct launch_names *names, const char *source)
{
    struct text flat = {0};
    flatten(source, &flat);
    for (char *rest = flat.bytes; rest;)
        note_prototype(names, strsep(&rest, ";"));
    text_free(&flat);
}

void launch_names_read(const struct launch *launch, struct launch_names *names)
{
    *names = (struct launch_names){0};
    char *compiled = text_format("%s/notes/compiled", launch->entry);
    collect(names, compiled, NULL, collect_definitions);
    free(compiled);
    add_defined_calls(names);
    if (!names->calls.count)
        programs_visit(launch->built, add_stubs, names);
    if (!names->calls.count) {
        collect(names, launch->built, ".h .hpp .rs", collect_definitions);
        add_defined_calls(names);
    }
    uint64_t ignored;
    if (!launch_constant(names, "O_RDWR", &ignored))
        collect(names, launch->built, "fcntl.h fcntl.rs mman.h", collect_definitions);
    collect(names, launch->built, "/user.h", collect_prototypes);
}

void launch_names_read_headers(const char *folder, struct launch_names *names)
{
    *names = (struct launch_names){0};
    collect(names, folder, ".h", collect_definitions);
    add_defined_calls(names);
}

void launch_names_free(struct launch_names *names)
{
    VECTOR_EACH(call, &names->calls) {
        free(call->name);
        free(call->prototype);
    }
    VECTOR_FREE(&names->calls);
    definitions_free(&names->definitions);
}

bool launch_call_number(const struct launch_names *names, const char *name, uint64_t *number)
{
    for (size_t i = 0; i < names->calls.count; i++) {
        if (strcmp(names->calls.items[i].name, name) == 0) {
            *number = names->calls.items[i].number;
            return true;
        }
    }
    return false;
}

bool launch_constant(const struct launch_names *names, const char *name, uint64_t *value)
{
    return definitions_value(&names->definitions, name, value);
}
