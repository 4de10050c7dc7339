// vmfuzz decode [address|entry|satp] VALUE...
#include "cli/cli.h"

#include "cli/fields.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

// Each adds to the object what --json prints, and to the text what people read.
typedef void decoder(const struct geometry *geometry, uint64_t value, json_t *object,
                     struct text *out);

static void set_hexadecimal(json_t *object, const char *key, uint64_t value)
{
    json_object_set_new(object, key, json_sprintf("0x%lx", value));
}

static void add_problem(json_t *object, struct text *out, const char *problem)
{
    json_array_append_new(json_object_get(object, "problems"), json_string(problem));
    text_printf(out, "  %s\n", problem);
}

static void decode_address(const struct geometry *geometry, uint64_t address, json_t *object,
                           struct text *out)
{
    json_t *indices = json_array();
    text_add(out, "  indices ");
    for (unsigned level = geometry->levels; level-- > 0;) {
        json_array_append_new(indices, json_integer(geometry_index(geometry, address, level)));
        text_printf(out, "%u%s", geometry_index(geometry, address, level), level ? ", " : "");
    }
    text_printf(out, " (from level %u down); offset 0x%03lx\n", geometry->levels - 1,
                frame_offset(address));
    json_object_set_new(object, "indices", indices);
    set_hexadecimal(object, "offset", frame_offset(address));
    if (geometry_canonical(geometry, address) == address)
        return;
    char *problem =
        text_format("not canonical, so any access faults: bits 63 to %u must equal bit %u",
                    geometry->virtual_bits, geometry->virtual_bits - 1);
    add_problem(object, out, problem);
    free(problem);
}

static void decode_entry(const struct geometry *geometry, uint64_t entry, json_t *object,
                         struct text *out)
{
    char letters[8];
    entry_letters(entry, letters);
    text_add(out, "  ");
    fields_describe_entry(entry, out);
    text_add(out, "\n");
    json_object_set_new(object, "type",
                        json_string(entry_is_leaf(entry)      ? "leaf"
                                    : entry_is_pointer(entry) ? "pointer"
                                                              : "invalid"));
    if (!(entry & ENTRY_V))
        return;
    set_hexadecimal(object, "physical", entry_physical(entry));
    json_object_set_new(object, "attributes", json_string(letters));
    enum mmu_fault flaw = mmu_check_entry(geometry, entry, entry_is_pointer(entry) ? 1 : 0);
    if (flaw != MMU_OK) {
        add_problem(object, out, mmu_reason(flaw));
        return;
    }
    unsigned top = 0;
    while (top + 1 < geometry->levels && mmu_check_entry(geometry, entry, top + 1) == MMU_OK)
        top++;
    if (entry_is_pointer(entry))
        text_add(out, "  well formed at any level but 0\n");
    else if (top)
        text_printf(out, "  well formed as a page, and as a superpage up to level %u\n", top);
    else
        text_add(out, "  well formed only at level 0: the frame is not aligned for a superpage\n");
}

static const char *satp_mode_name(const struct geometry *geometry, unsigned number)
{
    for (enum paging_mode mode = MODE_SV32; mode < MODE_COUNT; mode++)
        if (geometry_of(mode)->satp_mode == number &&
            geometry_of(mode)->entry_bytes == geometry->entry_bytes)
            return mode_name(mode);
    return number ? "reserved" : "bare";
}

static void decode_satp(const struct geometry *geometry, uint64_t value, json_t *object,
                        struct text *out)
{
    struct satp satp = satp_split(geometry, value);
    const char *mode = satp_mode_name(geometry, satp.mode);
    json_object_set_new(object, "paging", json_string(mode));
    json_object_set_new(object, "asid", json_integer(satp.asid));
    set_hexadecimal(object, "root", satp.root);
    text_printf(out, "  paging %s (%s), ASID %u, root at 0x%lx\n", satp.mode ? "on" : "off", mode,
                satp.asid, satp.root);
    if (satp.mode == 0 && value)
        add_problem(object, out, "it has no mode, and then its other fields must be zero");
    if (strcmp(mode, "reserved") == 0)
        add_problem(object, out, "no such mode exists, so the write would have no effect");
    uint64_t page_number = satp.root >> FRAME_SHIFT;
    if (page_number >= UINT64_C(0x80000000) && !frame_offset(page_number))
        add_problem(object, out, "the page number looks like an address; shift that right by 12");
}

static const struct kind {
    const char *name, *other_name;
    decoder *decode;
} kinds[] = {
    {"address", "va", decode_address},
    {"entry", "pte", decode_entry},
    {"satp", "satp", decode_satp},
};

// Debuggers and books break long numbers up, and QEMU prints them without 0x.
static uint64_t read_value(const struct cli_options *options, const char *word,
                           const struct geometry *geometry)
{
    char digits[80], *end;
    size_t length = 0;
    bool has_letters = false;
    for (const char *next = word; *next && length + 1 < sizeof digits; next++) {
        has_letters |= isalpha((unsigned char)*next) != 0;
        if (!strchr("_'", *next))
            digits[length++] = *next;
    }
    digits[length] = '\0';
    errno = 0;
    uint64_t value = strtoull(digits, &end, has_letters || digits[0] == '0' ? 16 : 10);
    if (!isxdigit((unsigned char)digits[0]) || *end)
        cli_fail(options, "'%s' is not a number; write decimal, or hexadecimal with 0x", word);
    if (errno || length + 1 == sizeof digits || (geometry->mode == MODE_SV32 && value > UINT32_MAX))
        cli_fail(options, "%s does not fit in the %u bits that it has in %s", word,
                 8 * geometry->entry_bytes, mode_name(geometry->mode));
    return value;
}

static void decode(const struct kind *kind, const struct geometry *geometry, uint64_t value,
                   json_t *values, struct text *out)
{
    json_t *object = json_pack("{ss s[]}", "kind", kind->name, "problems");
    set_hexadecimal(object, "value", value);
    text_printf(out, "%s %s 0x%lx\n", mode_name(geometry->mode), kind->name, value);
    kind->decode(geometry, value, object, out);
    json_array_append_new(values, object);
}

int cli_decode(const struct cli_options *options)
{
    const struct geometry *geometry =
        geometry_of(options->machine.mode ? options->machine.mode : MODE_SV39);
    // Until a kind is named, each value is read in all three ways.
    const struct kind *first = kinds, *end = kinds + COUNT_OF(kinds);
    json_t *values = json_array();
    struct text out = {0};
    VECTOR_EACH(word, &options->arguments) {
        const struct kind *named = kinds;
        while (named < kinds + COUNT_OF(kinds) && strcasecmp(*word, named->name) != 0 &&
               strcasecmp(*word, named->other_name) != 0)
            named++;
        if (named == kinds + COUNT_OF(kinds)) {
            for (const struct kind *kind = first; kind < end; kind++)
                decode(kind, geometry, read_value(options, *word, geometry), values, &out);
        } else if (word + 1 == options->arguments.items + options->arguments.count) {
            cli_fail(options, "a value must follow '%s'", *word);
        } else {
            first = named;
            end = named + 1;
        }
    }
    if (options->json)
        cli_print_json(json_pack("{ss sO}", "mode", mode_name(geometry->mode), "values", values));
    else
        fputs(text_string(&out), stdout);
    json_decref(values);
    text_free(&out);
    return STATUS_CLEAN;
}
