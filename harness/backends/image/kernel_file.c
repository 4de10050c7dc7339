#include "backends/image/kernel_file.h"

#include "base/file.h"
#include "machine/cpu/cpu.h"

#include <ctype.h>
#include <dwarf.h>
#include <elfutils/libdw.h>
#include <fcntl.h>
#include <gelf.h>
#include <string.h>
#include <unistd.h>

enum {
    ARENA_SIZE = 256 << 10,
    RULES_CACHED = 4093,
};

static void read_segments(struct kernel_file *file)
{
    GElf_Phdr header;
    for (int i = 0; gelf_getphdr(file->elf, i, &header); i++)
        if (header.p_type == PT_LOAD && header.p_memsz)
            *VECTOR_PUSH(&file->segments) =
                (struct kernel_segment){header.p_vaddr, header.p_memsz, header.p_paddr};
}

static void widen(struct kernel_span *span, const GElf_Shdr *section)
{
    span->start = span->end ? MINIMUM(span->start, section->sh_addr) : section->sh_addr;
    span->end = MAXIMUM(span->end, section->sh_addr + section->sh_size);
}

// Assembly has labels in place of functions, and its author made the ones that matter global.
static bool is_function(const struct kernel_file *file, const GElf_Sym *symbol)
{
    bool is_label =
        GELF_ST_TYPE(symbol->st_info) == STT_NOTYPE && GELF_ST_BIND(symbol->st_info) != STB_LOCAL;
    return (GELF_ST_TYPE(symbol->st_info) == STT_FUNC || is_label) &&
           symbol->st_value >= file->code.start && symbol->st_value < file->code.end;
}

// From libiberty, whose header lies in another place on each system.
char *cplus_demangle(const char *mangled, int options);

// The last part of a name in Rust or C++, without the arguments of templates. A closure goes by the
// function that it is written in.
static const char *plain_name(struct kernel_file *file, const char *symbol)
{
    char *whole = strncmp(symbol, "_R", 2) == 0 || strncmp(symbol, "_Z", 2) == 0
                      ? cplus_demangle(symbol, 0)
                      : NULL;
    const char *part = whole;
    int depth = 0;
    for (const char *at = whole; at && *at; at++) {
        depth += (*at == '<') - (*at == '>');
        if (!depth && at[0] == ':' && at[1] == ':' &&
            (isalpha((unsigned char)at[2]) || at[2] == '_'))
            part = at + 2;
    }
    if (part)
        symbol = *VECTOR_PUSH(&file->names) = text_format("%.*s", (int)strcspn(part, "<:( "), part);
    free(whole);
    return symbol;
}

static void read_symbols(struct kernel_file *file, Elf_Scn *section, const GElf_Shdr *header)
{
    Elf_Data *data = elf_getdata(section, NULL);
    GElf_Sym symbol;
    for (int i = 0; data && gelf_getsym(data, i, &symbol); i++) {
        const char *name = elf_strptr(file->elf, header->sh_link, symbol.st_name);
        uint64_t end = symbol.st_value + symbol.st_size;
        if (name && *name && is_function(file, &symbol))
            *VECTOR_PUSH(&file->functions) =
                (struct kernel_function){.name = plain_name(file, name),
                                         .symbol = name,
                                         .file = "",
                                         .start = symbol.st_value,
                                         .end = end};
        else if (GELF_ST_TYPE(symbol.st_info) == STT_OBJECT && symbol.st_size >= ARENA_SIZE)
            *VECTOR_PUSH(&file->arenas) = (struct kernel_span){symbol.st_value, end};
    }
}

static void read_sections(struct kernel_file *file)
{
    GElf_Shdr header;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(file->elf, section));) {
        if (!gelf_getshdr(section, &header) || !(header.sh_flags & SHF_ALLOC) || !header.sh_size)
            continue;
        if (header.sh_flags & SHF_EXECINSTR)
            widen(&file->code, &header);
        if (header.sh_flags & SHF_WRITE)
            widen(&file->variables, &header);
    }
    for (Elf_Scn *section = NULL; (section = elf_nextscn(file->elf, section));)
        if (gelf_getshdr(section, &header) && header.sh_type == SHT_SYMTAB)
            read_symbols(file, section, &header);
}

// Of several names for one address the last is used, so that is one with a size if there is any.
static int by_address(const void *a, const void *b)
{
    const struct kernel_function *first = a, *second = b;
    if (first->start != second->start)
        return first->start < second->start ? -1 : 1;
    if (first->end != second->end)
        return first->end < second->end ? -1 : 1;
    return strcmp(first->name, second->name);
}

static void sort_functions(struct kernel_file *file)
{
    struct kernel_function *functions = file->functions.items;
    size_t count = file->functions.count;
    if (count)
        qsort(functions, count, sizeof *functions, by_address);
    for (size_t i = 0; i < count; i++)
        if (functions[i].end == functions[i].start)
            functions[i].end = i + 1 < count ? functions[i + 1].start : file->code.end;
}

static bool is_pointer(Dwarf_Die *parameter)
{
    Dwarf_Attribute attribute;
    Dwarf_Die type;
    return dwarf_formref_die(dwarf_attr_integrate(parameter, DW_AT_type, &attribute), &type) &&
           dwarf_peel_type(&type, &type) == 0 &&
           (dwarf_tag(&type) == DW_TAG_pointer_type || dwarf_tag(&type) == DW_TAG_reference_type);
}

static void describe_function(struct kernel_file *file, Dwarf_Die *unit, Dwarf_Die *die)
{
    Dwarf_Addr start;
    Dwarf_Die child;
    const struct kernel_function *found =
        dwarf_lowpc(die, &start) == 0 ? kernel_file_function_at(file, start) : NULL;
    if (!found || found->start != start || *found->file)
        return;
    struct kernel_function *function = &file->functions.items[found - file->functions.items];
    const char *path = dwarf_diename(unit);
    function->is_rust = dwarf_srclang(unit) == DW_LANG_Rust;
    if (function->is_rust) // a unit is a piece of a crate
        path = dwarf_decl_file(die);
    function->file = path ? path : "";
    function->is_also_inlined = dwarf_hasattr(die, DW_AT_abstract_origin);
    function->returns_value = dwarf_hasattr_integrate(die, DW_AT_type);
    for (int status = dwarf_child(die, &child); status == 0;
         status = dwarf_siblingof(&child, &child)) {
        if (dwarf_tag(&child) != DW_TAG_formal_parameter)
            continue;
        function->parameters++;
        function->takes_pointer |= is_pointer(&child);
    }
}

static void describe_scope(struct kernel_file *file, Dwarf_Die *unit, Dwarf_Die *scope)
{
    Dwarf_Die die;
    for (int status = dwarf_child(scope, &die); status == 0; status = dwarf_siblingof(&die, &die)) {
        if (dwarf_tag(&die) == DW_TAG_subprogram)
            describe_function(file, unit, &die);
        else if (dwarf_tag(&die) == DW_TAG_namespace || dwarf_tag(&die) == DW_TAG_structure_type)
            describe_scope(file, unit, &die);
    }
}

void kernel_file_open(struct kernel_file *file, const char *path)
{
    GElf_Ehdr header;
    Dwarf_Die die;
    *file = (struct kernel_file){.path = memory_string(path ? path : ""),
                                 .descriptor = path ? open(path, O_RDONLY | O_CLOEXEC) : -1,
                                 .rules = memory_zeroed(RULES_CACHED, sizeof *file->rules)};
    elf_version(EV_CURRENT);
    file->elf = file->descriptor >= 0 ? elf_begin(file->descriptor, ELF_C_READ_MMAP, NULL) : NULL;
    if (!file->elf || !gelf_getehdr(file->elf, &header))
        return;
    read_segments(file);
    read_sections(file);
    sort_functions(file);
    file->exception_frames = dwarf_getcfi_elf(file->elf);
    file->dwarf = dwarf_begin_elf(file->elf, DWARF_C_READ, NULL);
    for (Dwarf_CU *unit = NULL;
         file->dwarf && dwarf_get_units(file->dwarf, unit, &unit, NULL, NULL, &die, NULL) == 0;)
        describe_scope(file, &die, &die);
}

void kernel_file_close(struct kernel_file *file)
{
    if (!file->path)
        return;
    dwarf_cfi_end(file->exception_frames);
    dwarf_end(file->dwarf);
    elf_end(file->elf);
    if (file->descriptor >= 0)
        close(file->descriptor);
    VECTOR_EACH(name, &file->names)
        free(*name);
    VECTOR_FREE(&file->names);
    VECTOR_FREE(&file->functions);
    VECTOR_FREE(&file->segments);
    VECTOR_FREE(&file->arenas);
    free(file->rules);
    free(file->path);
    *file = (struct kernel_file){0};
}

void kernel_file_place(struct kernel_file *file, uint64_t physical)
{
    uint64_t lowest = UINT64_MAX;
    VECTOR_EACH(segment, &file->segments)
        lowest = MINIMUM(lowest, segment->physical);
    VECTOR_EACH(segment, &file->segments)
        segment->physical += physical - lowest;
}

uint64_t kernel_file_physical(const struct kernel_file *file, uint64_t address)
{
    VECTOR_EACH(segment, &file->segments)
        if (address - segment->start < segment->size)
            return segment->physical + (address - segment->start);
    return 0;
}

uint64_t kernel_file_address(const struct kernel_file *file, uint64_t physical)
{
    VECTOR_EACH(segment, &file->segments)
        if (physical - segment->physical < segment->size)
            return segment->start + (physical - segment->physical);
    return 0;
}

const struct kernel_function *kernel_file_function_at(const struct kernel_file *file,
                                                      uint64_t address)
{
    const struct kernel_function *functions = file->functions.items;
    size_t low = 0;
    for (size_t high = file->functions.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (functions[middle].start > address)
            high = middle;
        else
            low = middle + 1;
    }
    return low && address < functions[low - 1].end ? &functions[low - 1] : NULL;
}

const struct kernel_function *kernel_file_find(const struct kernel_file *file, const char *names)
{
    const struct kernel_function *found = NULL;
    for (size_t length; *names && !found; names += length + (names[length] == ' ')) {
        length = strcspn(names, " ");
        VECTOR_EACH(function, &file->functions)
            if (strncmp(function->name, names, length) == 0 && !function->name[length] &&
                (!found || function->end - function->start > found->end - found->start))
                found = function;
    }
    return found;
}

const struct kernel_function *kernel_file_find_in_rust(const struct kernel_file *file,
                                                       const char *name)
{
    VECTOR_EACH(function, &file->functions)
        if (file_has_suffix(function->symbol, name))
            return function;
    return NULL;
}

// libdw spells "saved at this offset from the caller's sp" as an expression.
static bool find_saved(Dwarf_Frame *frame, int number, int32_t *offset)
{
    Dwarf_Op room[3], *operations;
    size_t count;
    if (dwarf_frame_register(frame, number, room, &operations, &count) != 0 || count != 2 ||
        operations[0].atom != DW_OP_call_frame_cfa || operations[1].atom != DW_OP_plus_uconst)
        return false;
    *offset = (int32_t)operations[1].number;
    return true;
}

static void read_rule(Dwarf_CFI *frames, struct unwind_rule *rule)
{
    Dwarf_Frame *frame;
    Dwarf_Op *operations;
    size_t count;
    if (rule->is_known || !frames || dwarf_cfi_addrframe(frames, rule->address, &frame) != 0)
        return;
    if (dwarf_frame_cfa(frame, &operations, &count) == 0 && count == 1 &&
        operations->atom == DW_OP_bregx) {
        rule->base = operations->number;
        rule->size = (int32_t)operations->number2;
        rule->is_known = rule->base == CPU_SP || rule->base == CPU_FP;
        rule->saves_ra = find_saved(frame, CPU_RA, &rule->ra_offset);
        rule->saves_fp = find_saved(frame, CPU_FP, &rule->fp_offset);
    }
    free(frame);
}

const struct unwind_rule *kernel_file_unwind(struct kernel_file *file, uint64_t address)
{
    struct unwind_rule *rule = &file->rules[address % RULES_CACHED];
    if (rule->address != address) {
        *rule = (struct unwind_rule){.address = address};
        read_rule(file->dwarf ? dwarf_getcfi(file->dwarf) : NULL, rule);
        read_rule(file->exception_frames, rule);
    }
    return rule;
}
