#include "check/symbols.h"

#include "base/file.h"
#include "machine/machine.h"

#include <dwarf.h>
#include <elfutils/libdw.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum {
    INLINE_LIMIT = 10,
    CACHE_SIZE = 1021,
};

// All that one return address stands for.
struct lookup {
    uint32_t offset;
    unsigned count;
    struct place places[INLINE_LIMIT];
};

// A stretch of the code of a function that is not inlined.
struct body {
    Dwarf_Addr start, end;
    Dwarf_Die function;
};

struct symbols {
    const struct backend *backend;
    char *path;
    int descriptor;
    Dwarf *dwarf;
    struct lookup *cache;
    VECTOR(struct body) bodies; // ascending; listed when the cache is made
    string_list names;          // that places point to
};

struct symbols *symbols_open(const struct backend *backend)
{
    struct symbols *symbols = memory_zeroed(1, sizeof *symbols);
    symbols->backend = backend;
    symbols->path = memory_string(backend->symbols.path);
    // It is opened now, in case a rebuild replaces the file.
    symbols->descriptor = open(backend->symbols.path, O_RDONLY | O_CLOEXEC);
    return symbols;
}

void symbols_close(struct symbols *symbols)
{
    dwarf_end(symbols->dwarf);
    free(symbols->cache);
    VECTOR_FREE(&symbols->bodies);
    strings_free(&symbols->names);
    if (symbols->descriptor >= 0)
        close(symbols->descriptor);
    free(symbols->path);
    free(symbols);
}

struct symbols *symbols_renew(struct symbols *symbols)
{
    const struct backend *backend = symbols->backend;
    if (strcmp(symbols->path, backend->symbols.path) == 0)
        return symbols;
    symbols_close(symbols);
    return symbols_open(backend);
}

static bool next_unit(struct symbols *symbols, Dwarf_CU **unit, Dwarf_Die *die)
{
    if (!symbols->dwarf && symbols->descriptor >= 0)
        symbols->dwarf = dwarf_begin(symbols->descriptor, DWARF_C_READ);
    return symbols->dwarf &&
           dwarf_get_units(symbols->dwarf, *unit, unit, NULL, NULL, die, NULL) == 0;
}

// libdw puts the folder of the compilation in front.
static const char *as_given(Dwarf_Die *unit, const char *path)
{
    Dwarf_Attribute attribute;
    const char *folder = dwarf_formstring(dwarf_attr(unit, DW_AT_comp_dir, &attribute));
    if (!path)
        return "";
    if (folder && *folder && strncmp(path, folder, strlen(folder)) == 0 &&
        path[strlen(folder)] == '/')
        path += strlen(folder) + 1;
    while (strncmp(path, "./", 2) == 0)
        path += 2;
    return path;
}

static Dwarf_Word number_of(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Word value = 0;
    dwarf_formudata(dwarf_attr_integrate(die, name, &attribute), &value);
    return value;
}

static struct place place_in(Dwarf_Die *unit, Dwarf_Die *die, unsigned file, unsigned line)
{
    Dwarf_Files *files;
    const char *path = dwarf_getsrcfiles(unit, &files, NULL) == 0
                           ? dwarf_filesrc(files, number_of(die, file), NULL, NULL)
                           : NULL;
    return (struct place){.file = as_given(unit, path), .line = number_of(die, line)};
}

static bool is_container(Dwarf_Die *die)
{
    return dwarf_tag(die) == DW_TAG_namespace || dwarf_tag(die) == DW_TAG_structure_type;
}

static void list_bodies(struct symbols *symbols, Dwarf_Die die)
{
    for (int status = dwarf_child(&die, &die); status == 0; status = dwarf_siblingof(&die, &die)) {
        struct body body = {.function = die};
        Dwarf_Addr base;
        if (is_container(&die))
            list_bodies(symbols, die);
        for (ptrdiff_t next = 0;
             dwarf_tag(&die) == DW_TAG_subprogram &&
             (next = dwarf_ranges(&die, next, &base, &body.start, &body.end)) > 0;)
            if (body.start) // the linker puts there what it has dropped
                *VECTOR_PUSH(&symbols->bodies) = body;
    }
}

static int compare_bodies(const void *left, const void *right)
{
    const struct body *a = left, *b = right;
    return a->end <= b->start ? -1 : a->start >= b->end;
}

static void make_cache(struct symbols *symbols)
{
    Dwarf_Die die;
    symbols->cache = memory_zeroed(CACHE_SIZE, sizeof *symbols->cache);
    for (Dwarf_CU *unit = NULL; next_unit(symbols, &unit, &die);)
        list_bodies(symbols, die);
    if (symbols->bodies.count)
        qsort(symbols->bodies.items, symbols->bodies.count, sizeof(struct body), compare_bodies);
}

static struct body *body_at(struct symbols *symbols, Dwarf_Addr address)
{
    struct body key = {.start = address, .end = address + 1};
    return symbols->bodies.count ? bsearch(&key, symbols->bodies.items, symbols->bodies.count,
                                           sizeof key, compare_bodies)
                                 : NULL;
}

// Adds the function that holds the address and those inlined there, outermost first.
static unsigned find_functions(struct symbols *symbols, Dwarf_Addr address,
                               Dwarf_Die found[INLINE_LIMIT])
{
    const struct body *body = body_at(symbols, address);
    unsigned count = 0;
    if (!body)
        return 0;
    Dwarf_Die scope = found[count++] = body->function;
    for (int status = dwarf_child(&scope, &scope); status == 0 && count < INLINE_LIMIT;) {
        if (dwarf_haspc(&scope, address) != 1) {
            status = dwarf_siblingof(&scope, &scope);
            continue;
        }
        if (dwarf_tag(&scope) != DW_TAG_lexical_block)
            found[count++] = scope;
        status = dwarf_child(&scope, &scope);
    }
    return count;
}

// Without the arguments of a template or a generic function, which may have spaces in them. A
// closure goes by the function that it is written in.
static const char *plain_name(struct symbols *symbols, Dwarf_Die *function)
{
    const char *name = dwarf_diename(function);
    Dwarf_Die *scopes = NULL, origin = *function;
    Dwarf_Attribute attribute;
    dwarf_formref_die(dwarf_attr(function, DW_AT_abstract_origin, &attribute), &origin);
    for (int i = 1, count = name && *name == '{' ? dwarf_getscopes_die(&origin, &scopes) : 0;
         i < count && *name == '{'; i++)
        name = dwarf_diename(&scopes[i]) ?: name;
    free(scopes);
    size_t length = name ? strcspn(name, "<") : 0;
    if (!length || !name[length])
        return name;
    VECTOR_EACH(known, &symbols->names)
        if (strlen(*known) == length && strncmp(*known, name, length) == 0)
            return *known;
    return *VECTOR_PUSH(&symbols->names) = text_format("%.*s", (int)length, name);
}

static bool type_of(Dwarf_Die *die, Dwarf_Die *type)
{
    Dwarf_Attribute attribute;
    return dwarf_formref_die(dwarf_attr_integrate(die, DW_AT_type, &attribute), type) &&
           dwarf_peel_type(type, type) == 0;
}

static bool only_fetches(Dwarf_Die function)
{
    Dwarf_Attribute attribute;
    Dwarf_Die type;
    dwarf_formref_die(dwarf_attr(&function, DW_AT_abstract_origin, &attribute), &function);
    if (!type_of(&function, &type) || dwarf_tag(&type) != DW_TAG_pointer_type ||
        (type_of(&type, &type) && dwarf_tag(&type) != DW_TAG_base_type))
        return false;
    return dwarf_child(&function, &function) != 0 ||
           dwarf_tag(&function) != DW_TAG_formal_parameter;
}

static bool is_kernels(struct symbols *symbols, const struct place *place)
{
    const char *glue = symbols->backend->symbols.glue;
    bool is_of_rust = place->file[0] == '/' && strstr(place->file, "/library/"); // its own library
    return place->function && !is_of_rust &&
           !(glue && (strstr(place->function, "__wrap_") || strstr(place->file, glue)));
}

// In assembly, and in code without debugging information, a function is only a label.
static void look_in_symbol_table(struct symbols *symbols, Dwarf_Addr address, struct place place,
                                 struct lookup *lookup)
{
    const struct backend *backend = symbols->backend;
    place.function = backend->symbols.label ? backend->symbols.label(backend, address) : NULL;
    if (place.function)
        lookup->places[lookup->count++] = place;
}

// Returns whether the unit says what the code is, even if that is none of the kernel's.
static bool look_in_unit(struct symbols *symbols, Dwarf_Die *unit, Dwarf_Addr address,
                         struct lookup *lookup)
{
    Dwarf_Die functions[INLINE_LIMIT];
    Dwarf_Line *row = dwarf_getsrc_die(unit, address);
    int line = 0;
    if (row)
        dwarf_lineno(row, &line);
    struct place place = {.file = as_given(unit, row ? dwarf_linesrc(row, NULL, NULL) : NULL),
                          .line = line};
    unsigned count = find_functions(symbols, address, functions);
    if (count == 0)
        look_in_symbol_table(symbols, address, place, lookup);
    for (unsigned i = count; i-- > 0;) {
        if (place.line == 0) // the compiler merged code from several lines
            place = place_in(unit, &functions[i], DW_AT_decl_file, DW_AT_decl_line);
        place.function = plain_name(symbols, &functions[i]);
        place.first_line = number_of(&functions[i], DW_AT_decl_line);
        place.only_fetches = only_fetches(functions[i]);
        if (is_kernels(symbols, &place))
            lookup->places[lookup->count++] = place;
        place = place_in(unit, &functions[i], DW_AT_call_file, DW_AT_call_line);
    }
    return count || lookup->count;
}

static const struct lookup *look_up(struct symbols *symbols, uint32_t offset)
{
    if (!symbols->cache)
        make_cache(symbols);
    struct lookup *lookup = &symbols->cache[offset % CACHE_SIZE];
    if (lookup->offset == offset)
        return lookup;
    *lookup = (struct lookup){.offset = offset};
    Dwarf_Die die;
    // A return address lies just past its call.
    Dwarf_Addr address = symbols->backend->symbols.base + offset - 1;
    struct body *body = body_at(symbols, address);
    bool is_described = body && dwarf_diecu(&body->function, &die, NULL, NULL) &&
                        look_in_unit(symbols, &die, address, lookup);
    for (Dwarf_CU *unit = NULL; !is_described && next_unit(symbols, &unit, &die);)
        is_described =
            dwarf_haspc(&die, address) == 1 && look_in_unit(symbols, &die, address, lookup);
    if (!is_described)
        look_in_symbol_table(symbols, address, (struct place){.file = ""}, lookup);
    return lookup;
}

size_t symbols_places(struct symbols *symbols, site_t site, struct place places[PLACE_LIMIT])
{
    struct call_stack stack;
    size_t count = 0;
    for (unsigned i = 0, depth = site_expand(&symbols->backend->machine->sites, site, &stack);
         i < depth; i++) {
        const struct lookup *lookup = look_up(symbols, stack.offsets[i]);
        for (unsigned j = 0; j < lookup->count && count < PLACE_LIMIT; j++)
            places[count++] = lookup->places[j];
    }
    return count;
}

size_t symbols_fork(struct symbols *symbols, const struct place *places, size_t count, site_t other)
{
    struct place others[PLACE_LIMIT];
    size_t index = count, other_index = symbols_places(symbols, other, others);
    while (index && other_index &&
           strcmp(places[index - 1].function, others[other_index - 1].function) == 0)
        if (places[--index].line != others[--other_index].line)
            break;
    return index;
}

bool symbols_include(const struct place *places, size_t count, const char *function)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(places[i].function, function) == 0)
            return true;
    return false;
}

static bool find_definition(struct symbols *symbols, Dwarf_Die *unit, Dwarf_Die die,
                            const char *function, struct place *place)
{
    for (int status = dwarf_child(&die, &die); status == 0; status = dwarf_siblingof(&die, &die)) {
        if (dwarf_tag(&die) == DW_TAG_namespace &&
            find_definition(symbols, unit, die, function, place))
            return true;
        const char *name = dwarf_tag(&die) == DW_TAG_subprogram ? plain_name(symbols, &die) : NULL;
        if (!name || strcmp(name, function) != 0 || dwarf_hasattr(&die, DW_AT_declaration))
            continue;
        *place = place_in(unit, &die, DW_AT_decl_file, DW_AT_decl_line);
        place->function = name;
        place->first_line = place->line;
        if (is_kernels(symbols, place))
            return true;
    }
    return false;
}

bool symbols_definition(struct symbols *symbols, const char *function, struct place *place)
{
    Dwarf_Die top;
    for (Dwarf_CU *unit = NULL; next_unit(symbols, &unit, &top);)
        if (find_definition(symbols, &top, top, function, place))
            return true;
    return false;
}
