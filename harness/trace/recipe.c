#include "trace/recipe.h"

#include "base/memory.h"
#include "trace/emit.h"

#include <string.h>

static const char *const bases[] = {
    [BASE_DEFAULT] = "default",
    [BASE_MISSING] = "missing",
    [BASE_ELF] = "elf",
    [BASE_FILE] = "file",
};

static const char *const header_types[HEADER_TYPE_COUNT] = {
    [HEADER_LOAD] = "load",       [HEADER_NULL] = "null",
    [HEADER_NOTE] = "note",       [HEADER_PHDR] = "phdr",
    [HEADER_TLS] = "tls",         [HEADER_STACK] = "stack",
    [HEADER_RELRO] = "relro",     [HEADER_ATTRIBUTES] = "attributes",
    [HEADER_DYNAMIC] = "dynamic", [HEADER_INTERP] = "interp",
};

static const char *const fields[FIELD_COUNT] = {
    [FIELD_MAGIC] = "magic",      [FIELD_CLASS] = "class",     [FIELD_DATA] = "data",
    [FIELD_TYPE] = "type",        [FIELD_MACHINE] = "machine", [FIELD_VERSION] = "version",
    [FIELD_ENTRY] = "entry",      [FIELD_PHOFF] = "phoff",     [FIELD_EHSIZE] = "ehsize",
    [FIELD_PHNUM] = "phnum",      [FIELD_CUT] = "cut",         [FIELD_PHENTSIZE] = "phentsize",
    [FIELD_TRIM] = "trim",        [FIELD_PH_TYPE] = "type",    [FIELD_PH_FLAGS] = "flags",
    [FIELD_PH_OFFSET] = "offset", [FIELD_PH_VADDR] = "vaddr",  [FIELD_PH_PADDR] = "paddr",
    [FIELD_PH_FILESZ] = "filesz", [FIELD_PH_MEMSZ] = "memsz",  [FIELD_PH_ALIGN] = "align",
};

void recipe_start(struct recipe *recipe, enum recipe_base base)
{
    recipe->base = base;
    recipe->file = (struct word){"", 0};
    recipe->header_count = recipe->override_count = recipe->argument_count = 0;
}

bool recipe_name_allows(char character)
{
    char lower = scan_lower(character);
    return (lower >= 'a' && lower <= 'z') || (lower >= '0' && lower <= '9') || lower == '.' ||
           lower == '_' || lower == '-' || lower == '+';
}

static bool parse_base(struct scanner *scanner, struct word word, struct recipe *recipe)
{
    bool named = false;
    struct word file = word;
    size_t base = word_find(word_split(&file, ':', &named), bases, COUNT_OF(bases));
    if (base == COUNT_OF(bases) || named != (base == BASE_FILE))
        return scan_fail(scanner, word,
                         "an image starts with default, missing, elf or file:NAME, not '%.*s'",
                         WORD_QUOTE(word));
    recipe_start(recipe, (enum recipe_base)base);
    recipe->file = file;
    bool sound = file.length > 0 && file.length <= RECIPE_NAME_LIMIT && file.start[0] != '.';
    for (size_t i = 0; sound && i < file.length; i++)
        sound = recipe_name_allows(file.start[i]);
    return sound || !named ||
           scan_fail(scanner, file,
                     "NAME is a file beside the trace: 1 to %d letters, digits and '._-+', with no "
                     "folder or leading dot",
                     RECIPE_NAME_LIMIT);
}

static bool parse_header(struct scanner *scanner, struct word name, struct word value,
                         struct recipe *recipe)
{
    if (recipe->base == BASE_FILE)
        return scan_fail(scanner, name, "a file has its own headers; change them with phN.FIELD=");
    if (recipe->header_count == RECIPE_HEADER_LIMIT)
        return scan_fail(scanner, name, "an image has at most %d headers", RECIPE_HEADER_LIMIT);
    uint64_t room = RECIPE_BYTES_LIMIT;
    for (unsigned i = 0; i < recipe->header_count; i++)
        room -= recipe->headers[i].file_size;
    struct recipe_header *header = &recipe->headers[recipe->header_count++];
    header->type = (enum header_type)word_find(name, header_types, HEADER_TYPE_COUNT);
    return scan_number(scanner, word_split(&value, ':', NULL), "a header's address", 0, UINT64_MAX,
                       &header->address) &&
           scan_number(scanner, word_split(&value, ':', NULL), "a header's file size", 0, room,
                       &header->file_size) &&
           scan_number(scanner, word_split(&value, ':', NULL), "a header's memory size", 0,
                       UINT64_MAX, &header->memory_size) &&
           scan_permissions(scanner, value, ENTRY_RWX, &header->permissions);
}

static bool parse_override(struct scanner *scanner, struct word name, struct word value,
                           struct recipe *recipe)
{
    if (recipe->override_count == RECIPE_OVERRIDE_LIMIT)
        return scan_fail(scanner, name, "an image has at most %d overrides", RECIPE_OVERRIDE_LIMIT);
    bool of_header = false;
    struct word rest = name;
    struct word prefix = word_split(&rest, '.', &of_header);
    of_header = of_header && prefix.length > 2 && word_is((struct word){prefix.start, 2}, "ph");
    uint64_t header = 0;
    if (of_header && !scan_number(scanner, (struct word){prefix.start + 2, prefix.length - 2},
                                  "the N of phN", 0, UINT16_MAX, &header))
        return false;

    size_t first = of_header ? FIRST_HEADER_FIELD : 0;
    size_t end = of_header ? FIELD_COUNT : FIRST_HEADER_FIELD;
    size_t field = first + word_find(of_header ? rest : name, fields + first, end - first);
    if (field == end)
        return scan_fail(scanner, name, "'%.*s' is neither a type of header nor an ELF field",
                         WORD_QUOTE(name));
    struct recipe_override *override = &recipe->overrides[recipe->override_count++];
    *override = (struct recipe_override){(enum field)field, (unsigned)header, 0};
    return scan_number(scanner, value, "a field's value", 0, UINT64_MAX, &override->value);
}

static bool parse_image(struct scanner *scanner, struct word word, struct recipe *recipe)
{
    bool more = false;
    bool sound = parse_base(scanner, word_split(&word, ',', &more), recipe);
    if (sound && more && recipe->base == BASE_MISSING)
        return scan_fail(scanner, word, "a missing file has no parts");
    while (sound && more) {
        struct word value = word_split(&word, ',', &more);
        struct word name = word_split(&value, '=', NULL);
        if (word_find(name, header_types, HEADER_TYPE_COUNT) < HEADER_TYPE_COUNT)
            sound = parse_header(scanner, name, value, recipe);
        else
            sound = parse_override(scanner, name, value, recipe);
    }
    return sound;
}

static bool parse_argument(struct scanner *scanner, struct word word,
                           struct recipe_argument *argument)
{
    bool quoted = word.start[0] == '"', closed = false, copied = false;
    struct word rest = {word.start + quoted, word.length - quoted};
    if (quoted)
        argument->text = word_split(&rest, '"', &closed);
    struct word bare = word_split(&rest, '*', &copied);
    if (!quoted)
        argument->text = bare;

    bool sound = quoted ? closed && bare.length == 0 : bare.length > 0;
    for (size_t i = 0; sound && i < argument->text.length; i++) {
        char character = argument->text.start[i];
        sound = character >= ' ' && character <= '~' && character != '"';
    }
    if (!sound)
        return scan_fail(scanner, word, "an argument is TEXT or \"TEXT\", then perhaps *COPIES");
    uint64_t copies = 1;
    if (copied && !scan_number(scanner, rest, "COPIES", 1, UINT32_MAX, &copies))
        return false;
    if (MAXIMUM(argument->text.length, 1) * copies > ARGUMENT_LENGTH_LIMIT)
        return scan_fail(scanner, word, "an argument has at most %d bytes", ARGUMENT_LENGTH_LIMIT);
    argument->copies = (unsigned)copies;
    return true;
}

bool recipe_parse(struct scanner *scanner, struct recipe *recipe)
{
    bool sound = parse_image(scanner, scan_take(scanner), recipe);
    while (sound && !scan_at_suffix(scanner)) {
        struct word word = scan_take(scanner);
        if (recipe->argument_count == ARGUMENT_LIMIT)
            return scan_fail(scanner, word, "exec takes at most %d arguments", ARGUMENT_LIMIT);
        sound = parse_argument(scanner, word, &recipe->arguments[recipe->argument_count++]);
    }
    return sound;
}

void recipe_read(const char *command, struct recipe *recipe)
{
    struct text error = {0};
    struct scanner scanner;
    scan_start(&scanner, command, strlen(command), NULL, &error);
    if (!recipe_parse(&scanner, recipe))
        fatal("exec %s: %s", command, text_string(&error));
}

static void print_header(const struct recipe_header *header, struct text *out)
{
    char part[EMIT_ROOM];
    char *at = emit_string(emit_string(part, ","), header_types[header->type]);
    at = emit_signed(emit_string(at, "="), header->address);
    at = emit_number(emit_string(at, ":"), header->file_size);
    at = emit_signed(emit_string(at, ":"), header->memory_size);
    at = emit_permissions(emit_string(at, ":"), header->permissions);
    text_append(out, part, (size_t)(at - part));
}

static void print_override(const struct recipe_override *override, struct text *out)
{
    char part[EMIT_ROOM];
    char *at = emit_string(part, ",");
    if (override->field >= FIRST_HEADER_FIELD)
        at = emit_string(emit_decimal(emit_string(at, "ph"), override->header), ".");
    at = emit_signed(emit_string(emit_string(at, fields[override->field]), "="), override->value);
    text_append(out, part, (size_t)(at - part));
}

static void print_argument(const struct recipe_argument *argument, struct text *out)
{
    struct word text = argument->text;
    bool quoted = text.length == 0 || word_is(text, "concurrent");
    for (size_t i = 0; i < text.length; i++)
        quoted = quoted || strchr(" #*=", text.start[i]);
    text_add(out, quoted ? " \"" : " ");
    text_append(out, text.start, text.length);

    char tail[EMIT_ROOM];
    char *at = emit_string(tail, quoted ? "\"" : "");
    if (argument->copies > 1)
        at = emit_decimal(emit_string(at, "*"), argument->copies);
    text_append(out, tail, (size_t)(at - tail));
}

static void print_recipe(const struct recipe *recipe, struct text *out)
{
    text_add(out, bases[recipe->base]);
    if (recipe->base == BASE_FILE) {
        text_add(out, ":");
        text_append(out, recipe->file.start, recipe->file.length);
    }
    for (unsigned i = 0; i < recipe->header_count; i++)
        print_header(&recipe->headers[i], out);
    for (unsigned i = 0; i < recipe->override_count; i++)
        print_override(&recipe->overrides[i], out);
    for (unsigned i = 0; i < recipe->argument_count; i++)
        print_argument(&recipe->arguments[i], out);
}

void recipe_store(const struct recipe *recipe, struct trace *trace, struct step *step)
{
    step->command = (uint32_t)trace->commands.length;
    print_recipe(recipe, &trace->commands);
    text_append(&trace->commands, "", 1);
}
