#include "backends/host/compile/object.h"

#include <dwarf.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <string.h>
#include <unistd.h>

enum {
    SIGNATURE_SIZE = 12
};

// Debug information is in the file itself or nowhere; the standard search would ask servers for it.
static int no_separate_file(Dwfl_Module *module, void **data, const char *name, Dwarf_Addr base,
                            const char *file, const char *link, GElf_Word checksum, char **found)
{
    (void)module, (void)data, (void)name, (void)base, (void)file, (void)link, (void)checksum;
    (void)found;
    return -1;
}

bool object_open(struct object *object, const char *path, struct text *error)
{
    static const Dwfl_Callbacks callbacks = {.find_debuginfo = no_separate_file,
                                             .section_address = dwfl_offline_section_address};
    *object = (struct object){.session = dwfl_begin(&callbacks)};
    object->module = dwfl_report_offline(object->session, path, path, -1);
    dwfl_report_end(object->session, NULL, NULL);
    int count = dwfl_module_getsymtab(object->module);
    if (count < 0) {
        object_close(object);
        return text_fail(error, "%s is damaged: remove it", path);
    }
    for (int i = 1; i < count; i++) {
        GElf_Sym entry;
        GElf_Addr address;
        const char *name =
            dwfl_module_getsym_info(object->module, i, &entry, &address, NULL, NULL, NULL);
        if (name && GELF_ST_BIND(entry.st_info) != STB_LOCAL)
            *VECTOR_PUSH(&object->symbols) = (struct symbol){
                name, entry.st_shndx != SHN_UNDEF, GELF_ST_TYPE(entry.st_info) == STT_FUNC,
                GELF_ST_BIND(entry.st_info) == STB_WEAK, entry.st_size};
    }
    return true;
}

void object_close(struct object *object)
{
    VECTOR_FREE(&object->symbols);
    dwfl_end(object->session);
    *object = (struct object){0};
}

// This reads the file. libdwfl would map it, and Valgrind 3.19 would think that it had been loaded.
bool library_imports(const char *path, string_list *names, struct text *error)
{
    elf_version(EV_CURRENT);
    int file = open(path, O_RDONLY | O_CLOEXEC);
    Elf *elf = elf_begin(file, ELF_C_READ, NULL);
    Elf_Scn *section = NULL;
    GElf_Shdr header = {0};
    while (header.sh_type != SHT_DYNSYM && (section = elf_nextscn(elf, section)))
        gelf_getshdr(section, &header);
    GElf_Sym symbol;
    for (int i = 1; section && gelf_getsym(elf_getdata(section, NULL), i, &symbol); i++) {
        const char *name = elf_strptr(elf, header.sh_link, symbol.st_name);
        if (name && symbol.st_shndx == SHN_UNDEF)
            strings_add(names, name);
    }
    elf_end(elf);
    if (file >= 0)
        close(file);
    return section || text_fail(error, "%s is damaged: remove it", path);
}

const struct symbol *object_definition(const struct object *object, const char *name)
{
    VECTOR_EACH(symbol, &object->symbols)
        if (symbol->defined && strcmp(symbol->name, name) == 0)
            return symbol;
    return NULL;
}

bool name_is_like(const char *name, const char *pattern)
{
    return fnmatch(pattern, name, FNM_EXTMATCH | FNM_CASEFOLD) == 0;
}

bool symbol_is_like(const struct symbol *symbol, const char *pattern)
{
    return symbol->defined && symbol->is_function && name_is_like(symbol->name, pattern);
}

static bool is_named(Dwarf_Die *entry, const char *name)
{
    const char *own = dwarf_diename(entry);
    return own && strcmp(own, name) == 0;
}

// Looks for a definition, passing over declarations.
static bool find_child(Dwarf_Die *parent, int tag, const char *name, Dwarf_Die *child)
{
    for (int end = dwarf_child(parent, child); !end; end = dwarf_siblingof(child, child))
        if (dwarf_tag(child) == tag && is_named(child, name) &&
            !dwarf_hasattr(child, DW_AT_declaration))
            return true;
    return false;
}

static bool find_global(const struct object *object, int tag, const char *name, Dwarf_Die *entry)
{
    Dwarf_Addr bias;
    Dwarf_Die *unit = dwfl_module_nextcu(object->module, NULL, &bias);
    return unit && find_child(unit, tag, name, entry);
}

static bool declared_type(Dwarf_Die *entry, Dwarf_Die *type)
{
    Dwarf_Attribute attribute;
    return dwarf_formref_die(dwarf_attr_integrate(entry, DW_AT_type, &attribute), type);
}

// Without typedefs and qualifiers. Returns false for void.
static bool plain_type(Dwarf_Die *entry, Dwarf_Die *type)
{
    return declared_type(entry, type) && dwarf_peel_type(type, type) == 0;
}

static char type_letter(Dwarf_Die *entry)
{
    Dwarf_Die type, target;
    if (!plain_type(entry, &type))
        return 'v';
    if (dwarf_tag(&type) == DW_TAG_base_type || dwarf_tag(&type) == DW_TAG_enumeration_type)
        return dwarf_bytesize(&type) == 8 ? 'l' : 'i';
    if (dwarf_tag(&type) != DW_TAG_pointer_type)
        return '?';
    bool to_words = plain_type(&type, &target) && dwarf_tag(&target) == DW_TAG_base_type &&
                    dwarf_bytesize(&target) == 8;
    return to_words ? 't' : 'p';
}

// Empty if the function is not described.
static void describe(const struct object *object, const char *function,
                     char signature[SIGNATURE_SIZE])
{
    Dwarf_Die entry, child;
    size_t length = 0;
    if (find_global(object, DW_TAG_subprogram, function, &entry)) {
        signature[length++] = type_letter(&entry);
        for (int end = dwarf_child(&entry, &child); !end; end = dwarf_siblingof(&child, &child))
            if (dwarf_tag(&child) == DW_TAG_formal_parameter && length < SIGNATURE_SIZE - 1)
                signature[length++] = type_letter(&child);
    }
    signature[length] = 0;
}

bool object_matches(const struct object *object, const char *function, const char *pattern)
{
    char signature[SIGNATURE_SIZE];
    describe(object, function, signature);
    return fnmatch(pattern, signature, FNM_EXTMATCH) == 0;
}

void object_functions(const struct object *object, string_list *names)
{
    Dwarf_Addr bias;
    Dwarf_Die *unit = dwfl_module_nextcu(object->module, NULL, &bias), child;
    for (int end = !unit || dwarf_child(unit, &child); !end; end = dwarf_siblingof(&child, &child))
        if (dwarf_tag(&child) == DW_TAG_subprogram && dwarf_hasattr(&child, DW_AT_name) &&
            !dwarf_hasattr(&child, DW_AT_declaration))
            strings_add(names, dwarf_diename(&child));
}

bool object_has_parameter(const struct object *object, const char *function, const char *name)
{
    Dwarf_Die entry, child;
    return find_global(object, DW_TAG_subprogram, function, &entry) &&
           find_child(&entry, DW_TAG_formal_parameter, name, &child);
}

long object_struct_size(const struct object *object, const char *tag)
{
    Dwarf_Die entry;
    return find_global(object, DW_TAG_structure_type, tag, &entry) ? dwarf_bytesize(&entry) : -1;
}

static bool find_member(const struct object *object, const char *tag, const char *name,
                        Dwarf_Die *member)
{
    Dwarf_Die entry;
    return find_global(object, DW_TAG_structure_type, tag, &entry) &&
           find_child(&entry, DW_TAG_member, name, member);
}

static long number(Dwarf_Die *entry, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Word value;
    return dwarf_formudata(dwarf_attr(entry, name, &attribute), &value) == 0 ? (long)value : -1;
}

long object_member_offset(const struct object *object, const char *tag, const char *member)
{
    Dwarf_Die entry;
    return find_member(object, tag, member, &entry) ? number(&entry, DW_AT_data_member_location)
                                                    : -1;
}

long object_member_size(const struct object *object, const char *tag, const char *member)
{
    Dwarf_Die entry, type;
    Dwarf_Word size;
    bool found = find_member(object, tag, member, &entry) && plain_type(&entry, &type) &&
                 dwarf_aggregate_size(&type, &size) == 0;
    return found ? (long)size : -1;
}

long object_enumerator(const struct object *object, const char *tag, const char *member,
                       const char *name)
{
    Dwarf_Die entry, type, enumerator;
    bool found = find_member(object, tag, member, &entry) && plain_type(&entry, &type) &&
                 find_child(&type, DW_TAG_enumerator, name, &enumerator);
    return found ? number(&enumerator, DW_AT_const_value) : -1;
}

long object_second_table(const struct object *object, const char *tag, const char *first)
{
    Dwarf_Die entry, member, type;
    if (!find_global(object, DW_TAG_structure_type, tag, &entry))
        return -1;
    for (int end = dwarf_child(&entry, &member); !end; end = dwarf_siblingof(&member, &member))
        if (declared_type(&member, &type) && is_named(&type, "pagetable_t") &&
            !is_named(&member, first))
            return number(&member, DW_AT_data_member_location);
    return -1;
}
